//! An expression's value, gradient and round-off in plain f64. Throughout, `symbol` gives the value of each symbol.

use super::{Expr, Kind, Part, Symbol, Unary};
use smallvec::{SmallVec, smallvec};

/// A computed value, with a bound on its round-off.
#[derive(Debug, Clone, Copy)]
pub struct Rounded {
    pub value: f64,
    /// The bound on the absolute error, divided by the relative error of one operation.
    pub error: f64,
}

impl Rounded {
    /// The bound relative to the value. A value of 0 counts as exact.
    fn relative_error(self) -> f64 {
        if self.value == 0.0 { 0.0 } else { self.error / self.value.abs() }
    }
}

/// A number for each factor of a product. Most products have at most four factors, and then need no allocation.
type PerFactor = SmallVec<[f64; 4]>;

impl Expr {
    /// The value, or NaN. An infinite value becomes NaN at once, so that `1/(1/0)` does not come out as 0.
    pub fn evaluate(&self, symbol: &impl Fn(Symbol) -> f64) -> f64 {
        let value = match &self.kind {
            Kind::Number(value) => *value,
            Kind::Symbol(name) => symbol(*name),
            Kind::Sum(terms) => terms.iter().fold(0.0, |sum, Part { is_inverse: subtract, expr: term }| {
                let term = term.evaluate(symbol);
                if *subtract { sum - term } else { sum + term }
            }),
            Kind::Product(factors) => factors.iter().fold(1.0, |product, Part { is_inverse: divide, expr: factor }| {
                let factor = factor.evaluate(symbol);
                if *divide { product / factor } else { product * factor }
            }),
            Kind::Power { base, exponent } => base.evaluate(symbol).powf(exponent.evaluate(symbol)),
            Kind::Call(function, argument) => function.apply(argument.evaluate(symbol)),
        };
        if value.is_finite() { value } else { f64::NAN }
    }

    /// The value, if it is finite and follows from the expression's numbers alone.
    pub fn fixed_value(&self) -> Option<f64> {
        let value = self.evaluate(&|_| f64::NAN);
        value.is_finite().then_some(value)
    }

    /// Adds `weight` times the derivative by state j to `gradient[j]`, for each j. This is differentiation in reverse
    /// mode. A root has the slope 0 at 0, as in the kernels.
    pub fn add_gradient(&self, symbol: &impl Fn(Symbol) -> f64, weight: f64, gradient: &mut [f64]) {
        if !self.has_state {
            return;
        }
        match &self.kind {
            Kind::Symbol(Symbol::State(j)) => gradient[*j] += weight,
            Kind::Number(_) | Kind::Symbol(Symbol::Parameter(_)) => {}
            Kind::Sum(terms) => {
                for Part { is_inverse: subtract, expr: term } in terms {
                    term.add_gradient(symbol, if *subtract { -weight } else { weight }, gradient);
                }
            }
            Kind::Product(factors) => add_gradient_of_product(factors, symbol, weight, gradient),
            Kind::Power { base, exponent } => {
                // d(a^b) = b a^(b - 1) da + a^b ln(a) db.
                let a = base.evaluate(symbol);
                let b = exponent.evaluate(symbol);
                let is_root_of_zero = a == 0.0 && b < 1.0;
                let slope = if is_root_of_zero { 0.0 } else { b * a.powf(b - 1.0) };
                base.add_gradient(symbol, weight * slope, gradient);
                exponent.add_gradient(symbol, weight * a.powf(b) * a.ln(), gradient);
            }
            Kind::Call(function, argument) => {
                let slope = slope_of(*function, argument.evaluate(symbol));
                argument.add_gradient(symbol, weight * slope, gradient);
            }
        }
    }

    /// The value, with a first-order bound on its round-off. Each node, numbers and symbols included, adds the error of
    /// one operation to what it inherits from its children.
    pub fn round_off(&self, symbol: &impl Fn(Symbol) -> f64) -> Rounded {
        let value = self.evaluate(symbol);
        let absolute = |child: &Expr| child.round_off(symbol).error;
        let relative = |child: &Expr| child.round_off(symbol).relative_error();
        let inherited = match &self.kind {
            Kind::Number(_) | Kind::Symbol(_) => 0.0,
            Kind::Sum(terms) => terms.iter().map(|term| absolute(&term.expr)).sum(),
            Kind::Product(factors) => value.abs() * factors.iter().map(|factor| relative(&factor.expr)).sum::<f64>(),
            Kind::Power { base, exponent } => (value * exponent.evaluate(symbol)).abs() * relative(base),
            Kind::Call(Unary::Ln, argument) => relative(argument),
            Kind::Call(Unary::Exp, argument) => value * absolute(argument),
            // The slopes of these three functions are at most 1 in size.
            Kind::Call(Unary::Sin | Unary::Cos | Unary::Tanh, argument) => absolute(argument),
            Kind::Call(_, argument) => value.abs() * relative(argument),
        };
        Rounded { value, error: inherited + value.abs() }
    }
}

/// The product rule. The other factors are multiplied together for each factor, since dividing the whole product by
/// that factor would fail where it is 0.
fn add_gradient_of_product(factors: &[Part], symbol: &impl Fn(Symbol) -> f64, weight: f64, gradient: &mut [f64]) {
    // A divisor f counts as the multiplier 1/f.
    let multipliers: PerFactor = factors
        .iter()
        .map(|Part { is_inverse: divide, expr: factor }| factor.evaluate(symbol).powi(if *divide { -1 } else { 1 }))
        .collect();

    // `after[k]` is the product of the multipliers that follow number k.
    let mut after: PerFactor = smallvec![1.0; factors.len()];
    for k in (1..factors.len()).rev() {
        after[k - 1] = after[k] * multipliers[k];
    }

    // `before` is the weight times the multipliers that precede number k.
    let mut before = weight;
    for (k, Part { is_inverse: divide, expr: factor }) in factors.iter().enumerate() {
        let slope = if *divide { -multipliers[k] * multipliers[k] } else { 1.0 };
        factor.add_gradient(symbol, before * after[k] * slope, gradient);
        before *= multipliers[k];
    }
}

/// The derivative of a function at x.
fn slope_of(function: Unary, x: f64) -> f64 {
    match function {
        Unary::Neg => -1.0,
        Unary::Sqrt if x == 0.0 => 0.0,
        Unary::Sqrt => 0.5 / x.sqrt(),
        Unary::Ln | Unary::LnOrAbsent => 1.0 / x,
        Unary::Exp => x.exp(),
        Unary::Sin => x.cos(),
        Unary::Cos => -x.sin(),
        Unary::Tanh => 1.0 - x.tanh().powi(2),
        Unary::Step | Unary::Ceil => 0.0,
    }
}
