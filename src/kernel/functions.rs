//! A model's functions, recorded in the operations that both fast paths have, with the domains in which they keep their digits.
//! Outside it each gives an arbitrary number. The reference uses the standard library's.

use super::Target;
use crate::{
    problem::Precision,
    tape::{ABSENT, Condition, Conversion, Tape, Unary, Value},
};
use std::{
    f64::consts::{FRAC_1_PI, PI},
    ops::Deref,
};

/// π less its nearest f64.
const PI_REST: f64 = 1.224_646_799_147_353_2e-16;

#[derive(Clone, Copy)]
pub struct Functions<'a> {
    pub tape: &'a Tape,
    pub target: Target,
}

impl Deref for Functions<'_> {
    type Target = Tape;
    fn deref(&self) -> &Tape {
        self.tape
    }
}

impl Functions<'_> {
    fn in_pairs(&self, conversion: Conversion, x: Value) -> Value {
        if self.target.precision() == Precision::Df64 { self.convert(conversion, x) } else { x }
    }

    fn word(&self, x: Value) -> Value {
        self.in_pairs(Conversion::Word, x)
    }

    fn opaque(&self, x: Value) -> Value {
        self.convert(Conversion::Opaque, x)
    }

    pub fn is_zero(&self, x: Value) -> Condition {
        self.equal(self.word(x), Value::ZERO)
    }

    /// Whether it is positive, and keeps its digits.
    fn is_ordinary(&self, x: Value) -> Condition {
        let range = self.target.range();
        self.and(self.at_most(self.constant(range.least()), self.word(x)), self.within(self.word(x), range.largest))
    }

    pub fn can_divide_by(&self, x: Value) -> Condition {
        self.is_ordinary(self.abs(self.word(x)))
    }

    /// 1/x, or 0 for 0.
    pub fn inverse_or_zero(&self, x: Value) -> Value {
        self.select(self.is_zero(x), Value::ZERO, self.div(Value::ONE, self.select(self.is_zero(x), Value::ONE, x)))
    }

    pub fn sqrt(&self, x: Value) -> (Value, Condition) {
        (self.call(Unary::Sqrt, x), self.or(self.is_ordinary(x), self.is_zero(x)))
    }

    pub fn ln(&self, x: Value) -> (Value, Condition) {
        (self.call(Unary::Ln, x), self.is_ordinary(x))
    }

    pub fn ln_or_absent(&self, x: Value) -> (Value, Condition) {
        let (is_zero, (logarithm, defined)) = (self.is_zero(x), self.ln(x));
        (self.select(is_zero, self.constant(ABSENT), logarithm), self.or(is_zero, defined))
    }

    pub fn step(&self, x: Value) -> Value {
        self.select(self.less(Value::ZERO, self.word(x)), Value::ONE, Value::ZERO)
    }

    /// It is 0 under the precision's range.
    pub fn exp(&self, x: Value) -> (Value, Condition) {
        let (range, size) = (self.target.range(), self.word(x));
        let most = self.constant(-0.69 * f64::from(self.target.precision().exponents().smallest));
        let vanishes = self.less(size, -most);
        let value = self.call(Unary::Exp, self.select(vanishes, Value::ZERO, x));
        (self.select(vanishes, Value::ZERO, value), self.and(self.within(size, range.largest), self.less(size, most)))
    }

    /// At a base of 0 every term of the power's series is taken for 0. An exponent that varies must be over 1 for that.
    pub fn pow(&self, base: Value, exponent: Value) -> (Value, Condition) {
        let (is_zero, least) =
            (self.is_zero(base), if self.as_constant(exponent).is_some() { Value::ZERO } else { Value::ONE });
        let (logarithm, is_positive) = self.ln(self.select(is_zero, Value::ONE, base));
        let (power, is_in_range) = self.exp(self.mul(exponent, logarithm));
        let is_allowed = self.unless(is_in_range, self.and(is_zero, self.at_most(exponent, least)));
        (self.select(is_zero, Value::ZERO, power), self.and(is_positive, is_allowed))
    }

    /// The whole number nearest to a word.
    fn round(&self, x: Value) -> Value {
        let shift =
            self.constant(if self.target.precision().is_narrow() { 1.5 * 2f64.powi(23) } else { 1.5 * 2f64.powi(52) });
        self.opaque(self.sub(self.opaque(self.add(x, shift)), shift))
    }

    /// The sum of x^k / (first + 2k)!, to the precision's accuracy for x down to -4.
    fn series(&self, x: Value, first: u32) -> Value {
        let terms = if self.target.precision() == Precision::F32 { 8 } else { 12 };
        let coefficient = |k: u32| self.constant(1.0 / (1..=first + 2 * k).map(f64::from).product::<f64>());
        self.horner(&Vec::from_iter((0..terms).map(coefficient)), x)
    }

    /// The sine and the cosine. With x = k π + r, they are those of r, with the sign of (-1)^k.
    pub fn sin_cos(&self, x: Value) -> ([Value; 2], Condition) {
        let k = self.round(self.mul(self.word(x), self.constant(FRAC_1_PI)));
        // The first two parts of π are short, so that their products with k are exact.
        let first = f64::from(PI as f32);
        let second = f64::from((PI - first) as f32);
        let reduce = |r: Value, part: f64| {
            self.opaque(self.in_pairs(Conversion::Renormalized, self.mul_add(k, self.constant(-part), r)))
        };
        let r = [first, second, (PI - first - second) + PI_REST].into_iter().fold(x, reduce);
        let parity = self.mul_add(self.round(self.mul(k, self.constant(0.5))), self.constant(-2.0), k);
        let (sign, square) = (self.mul_add(self.abs(parity), self.constant(-2.0), Value::ONE), -self.mul(r, r));
        // Beyond these powers of two, the argument's own rounding, or that of k π, would leave too few digits.
        let largest = match self.target {
            Target::Cpu { .. } => 45,
            Target::Gpu { precision: Precision::F32, .. } => 16,
            Target::Gpu { precision: Precision::Df64, .. } => 23,
            Target::Gpu { .. } => 30,
        };
        let values = [self.mul(self.mul(sign, r), self.series(square, 1)), self.mul(sign, self.series(square, 0))];
        (values, self.within(self.word(x), largest))
    }

    /// Near 0 it is the quotient of two series, where 1 - 2/(exp 2x + 1) would cancel.
    pub fn tanh(&self, x: Value) -> (Value, Condition) {
        let is_small = self.within(self.word(x), 0);
        let small = self.select(is_small, x, Value::ZERO);
        let (square, (decay, defined)) = (self.mul(small, small), self.exp(self.mul(self.abs(x), self.constant(-2.0))));
        let rise = self.sub(Value::ONE, decay);
        let dividend = self.select(self.less(self.word(x), Value::ZERO), -rise, rise);
        let dividend = self.select(is_small, self.mul(small, self.series(square, 1)), dividend);
        (self.div(dividend, self.select(is_small, self.series(square, 0), self.add(Value::ONE, decay))), defined)
    }
}
