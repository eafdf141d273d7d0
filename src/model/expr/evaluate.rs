//! An expression's value, gradient and round-off in plain f64. Throughout, `symbol` gives the value of each symbol.

use super::{Expr, Kind, Part, Symbol, Unary, bernoulli};
use crate::tape::TINY;
use smallvec::{SmallVec, smallvec};
use std::cmp::Ordering;

/// A computed value, with a bound on its round-off.
#[derive(Debug, Clone, Copy)]
pub struct Rounded {
    pub value: f64,
    /// The bound on the absolute error, divided by the relative error of one operation.
    pub error: f64,
}

impl Rounded {
    fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    fn plus(self, term: Self, subtract: bool) -> Self {
        let value = if subtract { self.value - term.value } else { self.value + term.value };
        Self { value, error: self.error + term.error }
    }

    fn times(self, factor: Self, divide: bool) -> Self {
        if divide {
            let value = self.value / factor.value;
            return Self { value, error: (self.error + value.abs() * factor.error) / factor.value.abs() };
        }
        Self {
            value: self.value * factor.value,
            error: self.error * factor.value.abs() + self.value.abs() * factor.error,
        }
    }
}

/// A negative number that is nearer 0 than this has the root 0. A state that is below its seed has no digits, and may be that
/// far on the wrong side of 0.
pub const NEARLY_POSITIVE: f64 = 1e-24;

/// The base of a power with this exponent, or 0 if it is too small to have digits, or is `NEARLY_POSITIVE` under a root.
pub fn flushed_base(base: f64, exponent: f64) -> f64 {
    let is_remnant = base.abs() < TINY && exponent > 0.0;
    let has_strayed = (-NEARLY_POSITIVE..0.0).contains(&base) && exponent.fract() > 0.0;
    if is_remnant || has_strayed { 0.0 } else { base }
}

fn power(base: f64, exponent: f64) -> f64 {
    flushed_base(base, exponent).powf(exponent)
}

fn call(function: Unary, x: f64) -> f64 {
    match function {
        _ if x.is_nan() => x,
        Unary::Sqrt => function.apply(flushed_base(x, 0.5)),
        _ => function.apply(x),
    }
}

/// A number for each factor of a product. Most products have at most four factors, and then need no allocation.
type PerFactor = SmallVec<[f64; 4]>;

impl Expr {
    /// The branch of a choice that is taken. If the test has no value, it stands for both.
    pub fn taken<'a>(test: &'a Self, yes: &'a Self, no: &'a Self, symbol: &impl Fn(Symbol) -> f64) -> &'a Self {
        match test.evaluate(symbol).partial_cmp(&0.0) {
            Some(Ordering::Greater) => yes,
            Some(_) => no,
            None => test,
        }
    }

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
            Kind::Power { base, exponent } => power(base.evaluate(symbol), exponent.evaluate(symbol)),
            Kind::Call(function, argument) => call(*function, argument.evaluate(symbol)),
            Kind::Choice { test, yes, no } => Self::taken(test, yes, no, symbol).evaluate(symbol),
            Kind::Switch { kind, argument, .. } => call(kind.function(), argument.evaluate(symbol)),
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
            Kind::Number(_) | Kind::Symbol(Symbol::Parameter(_)) | Kind::Switch { .. } => {}
            Kind::Choice { test, yes, no } => Self::taken(test, yes, no, symbol).add_gradient(symbol, weight, gradient),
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
                base.add_gradient(symbol, weight * slope_of_power(a, b), gradient);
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
        self.round_off_from(&|name| Rounded::exact(symbol(name)))
    }

    /// `round_off`, for symbols that come with errors of their own.
    pub fn round_off_from(&self, symbol: &impl Fn(Symbol) -> Rounded) -> Rounded {
        let of = |child: &Expr| child.round_off_from(symbol);
        let Rounded { value, error } = match &self.kind {
            Kind::Number(value) => Rounded::exact(*value),
            Kind::Symbol(name) => symbol(*name),
            Kind::Sum(terms) => {
                terms.iter().fold(Rounded::exact(0.0), |sum, term| sum.plus(of(&term.expr), term.is_inverse))
            }
            Kind::Product(factors) => factors
                .iter()
                .fold(Rounded::exact(1.0), |product, factor| product.times(of(&factor.expr), factor.is_inverse)),
            Kind::Power { base, exponent } => {
                let base = of(base);
                let exponent = of(exponent).value;
                let error = slope_of_power(base.value, exponent).abs() * base.error;
                Rounded { value: power(base.value, exponent), error }
            }
            Kind::Call(function, argument) => {
                let Rounded { value: x, error } = of(argument);
                Rounded { value: call(*function, x), error: slope_of(*function, x).abs() * error }
            }
            Kind::Choice { test, yes, no } => return of(Self::taken(test, yes, no, &|name| symbol(name).value)),
            Kind::Switch { .. } => Rounded::exact(self.evaluate(&|name| symbol(name).value)),
        };
        Rounded { value, error: error + value.abs() }
    }
}

/// The derivative of a^b by a. A root has the slope 0 at 0.
fn slope_of_power(a: f64, b: f64) -> f64 {
    let a = flushed_base(a, b);
    if a == 0.0 && b < 1.0 { 0.0 } else { b * a.powf(b - 1.0) }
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
        let of_others = before * after[k];
        // The square of a divisor's multiplier could overflow by itself.
        let weight = if *divide { -(of_others * multipliers[k]) * multipliers[k] } else { of_others };
        factor.add_gradient(symbol, weight, gradient);
        before *= multipliers[k];
    }
}

/// The derivative of a function at x.
fn slope_of(function: Unary, x: f64) -> f64 {
    match function {
        Unary::Neg => -1.0,
        Unary::Sqrt if flushed_base(x, 0.5) == 0.0 => 0.0,
        Unary::Sqrt => 0.5 / x.sqrt(),
        Unary::Ln | Unary::LnOrAbsent => 1.0 / x,
        Unary::Exp => x.exp(),
        Unary::Sin => x.cos(),
        Unary::Cos => -x.sin(),
        Unary::Tanh => 1.0 - x.tanh().powi(2),
        Unary::Atan => 1.0 / (1.0 + x * x),
        Unary::Expm1 => x.exp(),
        Unary::Log1p => 1.0 / (1.0 + x),
        Unary::LnGamma => Unary::Digamma.apply(x),
        Unary::OrOne => 1.0,
        Unary::Logistic => function.apply(x) * function.apply(-x),
        Unary::Softplus => Unary::Logistic.apply(x),
        Unary::Bernoulli => bernoulli::slope(x),
        Unary::BernoulliSlope => bernoulli::curvature(x),
        // No derivative of a constant is differentiated again.
        Unary::Step | Unary::Floor | Unary::Ceil | Unary::Digamma => 0.0,
    }
}
