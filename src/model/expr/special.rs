//! Functions that are recorded in those that a kernel can expand into series.
//!
//! The logistic function, its integral and Bernoulli's function each have two formulas that are equal in exact arithmetic. Each takes
//! the one that keeps its digits. The choice is a weight of 0 or 1 that stays the same during a step, so the series of the whole is that of the chosen formula.

use crate::tape::{
    Tape, Unary, Value,
    bernoulli::{NEAR_ZERO, polynomial},
};

/// exp(x) - 1 is tanh(x/2) (exp(x) + 1), in which nothing cancels.
pub fn expm1(tape: &Tape, x: Value) -> Value {
    let tanh = tape.call(Unary::Tanh, tape.mul(tape.constant(0.5), x));
    tape.mul(tanh, tape.add(tape.call(Unary::Exp, x), Value::ONE))
}

/// ln(1 + x) loses the digits of a small x, and one step of Newton's method on `expm1` brings them back. Below -1/2 none are lost.
pub fn log1p(tape: &Tape, x: Value) -> Value {
    if let Some(number) = tape.as_constant(x) {
        return tape.constant(number.ln_1p());
    }
    let sum = tape.add(Value::ONE, x);
    let rough = tape.call(Unary::Ln, sum);
    let correction = tape.div(tape.sub(x, expm1(tape, rough)), sum);
    tape.mul_add(tape.call(Unary::Step, tape.add(x, tape.constant(0.5))), correction, rough)
}

/// `yes` where the weight is 1, and `no` where it is 0. Both must be finite.
fn choose(tape: &Tape, weight: Value, yes: Value, no: Value) -> Value {
    tape.mul_add(weight, yes, tape.mul(tape.sub(Value::ONE, weight), no))
}

/// A number's sign and size.
struct Split {
    /// 1 if the number is the size, and 0 if it is minus the size.
    is_positive: Value,
    size: Value,
}

impl Split {
    /// x and -x get the same size on the tape, so that they share its exponential.
    fn of(tape: &Tape, x: Value) -> Self {
        if x.is_negated() {
            let opposite = Self::of(tape, -x);
            return Self { is_positive: tape.sub(Value::ONE, opposite.is_positive), size: opposite.size };
        }
        let is_positive = tape.call(Unary::Step, x);
        let sign = tape.mul_add(tape.constant(2.0), is_positive, -Value::ONE);
        Self { is_positive, size: tape.mul(sign, x) }
    }
}

/// With d = exp(-|x|), the logistic function is 1/(1 + d) for a positive x, and d/(1 + d) for a negative one.
pub fn logistic(tape: &Tape, x: Value) -> Value {
    let Split { is_positive, size } = Split::of(tape, x);
    let decay = tape.call(Unary::Exp, -size);
    tape.div(choose(tape, is_positive, Value::ONE, decay), tape.add(Value::ONE, decay))
}

/// With d = exp(-|x|), ln(1 + exp(x)) is ln(1 + d), plus x if that is positive.
pub fn softplus(tape: &Tape, x: Value) -> Value {
    /// For a smaller d, the series of ln(1 + d) has more digits after three terms than the sum 1 + d leaves.
    const SMALL: f64 = 1e-4;
    let Split { is_positive, size } = Split::of(tape, x);
    let decay = tape.call(Unary::Exp, -size);
    let is_small = tape.call(Unary::Step, tape.sub(tape.constant(SMALL), decay));
    let by_series = tape.horner(&[0.0, 1.0, -1.0 / 2.0, 1.0 / 3.0].map(|number| tape.constant(number)), decay);
    let by_formula = tape.call(Unary::Ln, tape.add(Value::ONE, decay));
    tape.mul_add(is_positive, size, choose(tape, is_small, by_series, by_formula))
}

/// What Bernoulli's function and its slope share at x.
struct Bernoulli {
    is_positive: Value,
    /// 1 where the polynomial serves, and 0 where the formula does.
    is_near: Value,
    /// x where the polynomial serves, and otherwise 0.
    near_x: Value,
    /// |x| where the formula serves, and otherwise a harmless number.
    size: Value,
    /// B(size).
    of_size: Value,
}

impl Bernoulli {
    fn at(tape: &Tape, x: Value) -> Self {
        let Split { is_positive, size } = Split::of(tape, x);
        let is_near = tape.call(Unary::Step, tape.sub(tape.constant(NEAR_ZERO), size));
        let size = tape.add(size, is_near);
        let decay = tape.call(Unary::Exp, -size);
        let of_size = tape.div(tape.mul(size, decay), tape.sub(Value::ONE, decay));
        Self { is_positive, is_near, near_x: tape.mul(is_near, x), size, of_size }
    }

    /// The polynomial for the derivative of this order. Its even and its odd powers are summed apart, as most of one kind are
    /// missing.
    fn by_polynomial(&self, tape: &Tape, order: usize) -> Value {
        let coefficients: Vec<Value> = polynomial(order).into_iter().map(|number| tape.constant(number)).collect();
        let square = tape.mul(self.near_x, self.near_x);
        let every_other = |first: usize| coefficients[first..].iter().copied().step_by(2).collect::<Vec<_>>();
        let even = tape.horner(&every_other(0), square);
        let odd = tape.horner(&every_other(1), square);
        tape.mul_add(self.near_x, odd, even)
    }
}

/// For a negative x, B(x) = B(|x|) + |x|.
pub fn bernoulli(tape: &Tape, x: Value) -> Value {
    let parts = Bernoulli::at(tape, x);
    let by_formula = tape.add(parts.of_size, choose(tape, parts.is_positive, Value::ZERO, parts.size));
    choose(tape, parts.is_near, parts.by_polynomial(tape, 0), by_formula)
}

/// For a positive x, B' = B (1 - B - x)/x. For a negative x, B'(x) = -1 - B'(|x|).
pub fn bernoulli_slope(tape: &Tape, x: Value) -> Value {
    let parts = Bernoulli::at(tape, x);
    let bracket = tape.sub(tape.sub(Value::ONE, parts.of_size), parts.size);
    let of_size = tape.div(tape.mul(parts.of_size, bracket), parts.size);
    let by_formula = choose(tape, parts.is_positive, of_size, tape.sub(-Value::ONE, of_size));
    choose(tape, parts.is_near, parts.by_polynomial(tape, 1), by_formula)
}
