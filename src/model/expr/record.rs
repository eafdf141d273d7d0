//! Records an expression on a tape.

use super::{Expr, Kind, Part, Symbol, Unary, special};
use crate::tape::{Conversion, Tape, Value};

/// The largest whole exponent, in size, for which a power of a state is written as products. Products also serve a
/// negative base, as in a pulse made of a high power of a sine. Repeated squaring up to this takes at most 40 of them.
const LARGEST_MULTIPLIED_EXPONENT: f64 = 1e6;

impl Expr {
    /// Records the expression, where `symbol` gives the value of each symbol. With `fuses`, a term that is a product is
    /// added to its sum in one rounding.
    pub fn record(&self, tape: &Tape, symbol: &impl Fn(Symbol) -> Value, fuses: bool) -> Value {
        Recording { tape, symbol, fuses }.expr(self)
    }

    /// Records an expression without states, given the parameters' values.
    pub fn record_constant(&self, tape: &Tape, parameters: &[Value]) -> Value {
        let symbol = |symbol: Symbol| match symbol {
            Symbol::Parameter(k) => parameters[k],
            Symbol::State(_) => unreachable!("a constant has no state"),
        };
        Recording { tape, symbol: &symbol, fuses: false }.expr(self)
    }
}

/// The arguments of `Expr::record`, which stay the same all the way down the tree.
struct Recording<'a, S> {
    tape: &'a Tape,
    symbol: &'a S,
    fuses: bool,
}

impl<S: Fn(Symbol) -> Value> Recording<'_, S> {
    fn expr(&self, expr: &Expr) -> Value {
        match &expr.kind {
            Kind::Number(value) => self.tape.constant(*value),
            Kind::Symbol(name) => (self.symbol)(*name),
            Kind::Sum(terms) => self.sum(terms),
            Kind::Product(factors) => self.product(factors, expr),
            Kind::Power { base, exponent } => self.power(base, exponent),
            Kind::Call(Unary::Logistic, argument) => special::logistic(self.tape, self.expr(argument)),
            Kind::Call(Unary::Softplus, argument) => special::softplus(self.tape, self.expr(argument)),
            Kind::Call(Unary::Bernoulli, argument) => special::bernoulli(self.tape, self.expr(argument)),
            Kind::Call(Unary::BernoulliSlope, argument) => special::bernoulli_slope(self.tape, self.expr(argument)),
            Kind::Call(Unary::Expm1, argument) => special::expm1(self.tape, self.expr(argument)),
            Kind::Call(Unary::Log1p, argument) => special::log1p(self.tape, self.expr(argument)),
            Kind::Call(function, argument) => self.tape.call(*function, self.expr(argument)),
            Kind::Choice { test, yes, no } => {
                // A step is positive just where its argument is.
                let test = match &test.kind {
                    Kind::Call(Unary::Step, argument) => argument,
                    _ => test,
                };
                let value = self.expr(test);
                let chosen = self.tape.select(self.tape.less(Value::ZERO, value), self.expr(yes), self.expr(no));
                self.unless_undefined(test, value, chosen)
            }
            Kind::Switch { kind, argument, .. } => {
                let value = self.expr(argument);
                self.unless_undefined(argument, value, self.tape.call(kind.function(), value))
            }
        }
    }

    /// `result`, or NaN if the `value` of a constant `operand` is NaN. A comparison would hide that. For an operand with states,
    /// the kernel keeps track of what has a value.
    fn unless_undefined(&self, operand: &Expr, value: Value, result: Value) -> Value {
        if operand.has_state { result } else { self.tape.select(self.tape.equal(value, value), result, value) }
    }

    fn sum(&self, terms: &[Part]) -> Value {
        let mut sum = Value::ZERO;
        for Part { is_inverse: subtract, expr: term } in terms {
            let signed = |value: Value| if *subtract { -value } else { value };
            if self.fuses
                && let Kind::Product(factors) = &term.kind
                && let [others @ .., Part { is_inverse: divide, expr: last }] = factors.as_slice()
                && !divide
            {
                let others = self.product(others, term);
                let last = self.factor(last, term);
                sum = self.tape.mul_add(signed(others), last, sum);
            } else {
                sum = self.tape.add(signed(self.expr(term)), sum);
            }
        }
        sum
    }

    /// The product of `factors`, which are some or all of the factors of `whole`.
    fn product(&self, factors: &[Part], whole: &Expr) -> Value {
        let mut product = Value::ONE;
        for Part { is_inverse: divide, expr: factor } in factors {
            let factor = self.factor(factor, whole);
            product = if *divide { self.tape.div(product, factor) } else { self.tape.mul(product, factor) };
        }
        product
    }

    /// One factor of the product `whole`.
    fn factor(&self, factor: &Expr, whole: &Expr) -> Value {
        let value = self.expr(factor);
        // The tape drops a product with the constant 0. That would hide another factor that has no value, as in
        // 0*ln(x) at x = 0, so the tape must not see that this factor is 0.
        if value.is_zero() && whole.has_state { self.tape.convert(Conversion::Opaque, value) } else { value }
    }

    fn power(&self, base: &Expr, exponent: &Expr) -> Value {
        let tape = self.tape;
        let a = self.expr(base);
        let b = self.expr(exponent);
        if exponent.has_state {
            // a^b = exp(b ln a).
            tape.call(Unary::Exp, tape.mul(b, tape.call(Unary::Ln, a)))
        } else if base.has_state {
            power_of_state(tape, a, b)
        } else {
            tape.pow(a, b)
        }
    }
}

/// A power whose base alone depends on a state. It becomes a square root or products if its exponent allows.
fn power_of_state(tape: &Tape, base: Value, exponent: Value) -> Value {
    match tape.as_constant(exponent) {
        Some(0.5) => tape.call(Unary::Sqrt, base),
        Some(whole) if whole.fract() == 0.0 && whole.abs() <= LARGEST_MULTIPLIED_EXPONENT => {
            let power = power_by_squaring(tape, base, whole.abs() as u32);
            if whole < 0.0 { tape.div(Value::ONE, power) } else { power }
        }
        _ => tape.pow(base, exponent),
    }
}

fn power_by_squaring(tape: &Tape, base: Value, exponent: u32) -> Value {
    let mut power = Value::ONE;
    let mut square = base;
    let mut bits_left = exponent;
    while bits_left > 0 {
        if bits_left & 1 == 1 {
            power = tape.mul(power, square);
        }
        square = tape.mul(square, square);
        bits_left >>= 1;
    }
    power
}
