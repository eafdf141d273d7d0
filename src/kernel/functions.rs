//! The functions that a model may call, recorded in the operations that both fast paths have.
//!
//! A function with a limited domain returns its value and a condition, which says whether the value keeps its digits. If
//! the condition is false, the value is an arbitrary number. The reference uses the standard library's functions.

use super::target::Target;
use crate::{
    model::expr::NEARLY_POSITIVE,
    problem::Precision,
    tape::{ABSENT, Condition, Conversion, TINY, Tape, Unary, Value},
};
use std::{
    f64::consts::{FRAC_1_PI, PI},
    ops::Deref,
};

/// π minus its nearest f64.
const PI_REST: f64 = 1.224_646_799_147_353_2e-16;

/// ln 2, rounded down. It turns a binary exponent into a bound on the argument of `exp` that is just inside the range.
const LN_2_ROUNDED_DOWN: f64 = 0.69;

/// A tape, and the processor whose arithmetic it is recorded for.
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
    /// Applies a conversion that only the pairs of df64 need.
    fn in_pairs(&self, conversion: Conversion, x: Value) -> Value {
        if self.target.precision() == Precision::Df64 { self.convert(conversion, x) } else { x }
    }

    pub(super) fn word(&self, x: Value) -> Value {
        self.in_pairs(Conversion::Word, x)
    }

    pub(super) fn renormalized(&self, x: Value) -> Value {
        self.in_pairs(Conversion::Renormalized, x)
    }

    fn opaque(&self, x: Value) -> Value {
        self.convert(Conversion::Opaque, x)
    }

    pub fn is_zero(&self, x: Value) -> Condition {
        self.equal(self.word(x), Value::ZERO)
    }

    /// Whether x is positive, and within the range in which numbers keep their digits.
    fn is_ordinary(&self, x: Value) -> Condition {
        let range = self.target.range();
        let is_large_enough = self.at_most(self.constant(range.least()), self.word(x));
        let is_small_enough = self.within(self.word(x), range.largest);
        self.and(is_large_enough, is_small_enough)
    }

    pub fn can_divide_by(&self, x: Value) -> Condition {
        self.is_ordinary(self.abs(self.word(x)))
    }

    /// Whether x, of either sign, is too near 0 to keep its digits.
    fn is_tiny(&self, x: Value) -> Condition {
        self.less(self.abs(self.word(x)), self.constant(self.target.range().least()))
    }

    /// 1/x, or 0 if x is 0 or tiny.
    pub fn inverse_or_zero(&self, x: Value) -> Value {
        let is_tiny = self.is_tiny(x);
        let inverse = self.div(Value::ONE, self.select(is_tiny, Value::ONE, x));
        self.select(is_tiny, Value::ZERO, inverse)
    }

    /// Whether the base of a power counts as 0. A tiny one does. In the range of f32, its power must also be less than a rounding
    /// of 1, since the reference has the range to do better. Counterpart: `flushed_base`.
    fn base_is_zero(&self, base: Value, exponent: Value) -> Condition {
        let range = self.target.range();
        let least_exponent =
            if range.are_narrow() { self.target.precision().epsilon().log2() / f64::from(range.smallest) } else { 0.0 };
        let power_is_tiny = self.less(self.constant(least_exponent), exponent);
        let is_whole = match self.as_constant(exponent) {
            Some(exponent) if exponent.fract() == 0.0 => Condition::TRUE,
            Some(_) => Condition::FALSE,
            None => self.equal(self.round(self.word(exponent)), exponent),
        };
        let rough_base = self.word(base);
        let has_strayed =
            self.and(self.less(self.constant(-NEARLY_POSITIVE), rough_base), self.less(rough_base, Value::ZERO));
        self.any([self.is_zero(base), self.and(power_is_tiny, self.is_tiny(base)), self.unless(has_strayed, is_whole)])
    }

    pub fn sqrt(&self, x: Value) -> (Value, Condition) {
        let is_zero = self.base_is_zero(x, self.constant(0.5));
        let root = self.call(Unary::Sqrt, self.select(is_zero, Value::ZERO, x));
        (root, self.or(self.is_ordinary(x), is_zero))
    }

    pub fn ln(&self, x: Value) -> (Value, Condition) {
        (self.call(Unary::Ln, x), self.is_ordinary(x))
    }

    /// The logarithm of a density, or `ABSENT` if the density is 0.
    pub fn ln_or_absent(&self, x: Value) -> (Value, Condition) {
        let is_zero = self.is_zero(x);
        let (logarithm, has_logarithm) = self.ln(x);
        (self.select(is_zero, self.constant(ABSENT), logarithm), self.or(is_zero, has_logarithm))
    }

    /// See `Unary::OrOne`. In the range of f32 a tiny x stays, so that the reference takes over.
    pub fn or_one(&self, x: Value) -> Value {
        let is_remnant = if self.target.range().are_narrow() { Condition::FALSE } else { self.is_tiny(x) };
        self.select(self.is_zero(x), Value::ONE, self.select(is_remnant, self.constant(TINY), x))
    }

    /// 1 if x is positive, and otherwise 0.
    pub fn step(&self, x: Value) -> Value {
        self.select(self.less(Value::ZERO, self.word(x)), Value::ONE, Value::ZERO)
    }

    /// The exponential. A result that is too small for the precision's range is 0.
    pub fn exp(&self, x: Value) -> (Value, Condition) {
        let rough_x = self.word(x);
        let smallest_exponent = f64::from(self.target.precision().exponents().smallest);
        let largest_argument = self.constant(-LN_2_ROUNDED_DOWN * smallest_exponent);
        let vanishes = self.less(rough_x, -largest_argument);
        let exponential = self.call(Unary::Exp, self.select(vanishes, Value::ZERO, x));
        let value = self.select(vanishes, Value::ZERO, exponential);
        let is_finite = self.within(rough_x, self.target.range().largest);
        (value, self.and(is_finite, self.less(rough_x, largest_argument)))
    }

    /// The power, as exp(exponent ln base). At a base of 0 the exponent must not be negative.
    pub fn pow(&self, base: Value, exponent: Value) -> (Value, Condition) {
        let base_is_zero = self.base_is_zero(base, exponent);
        let (logarithm, has_logarithm) = self.ln(self.select(base_is_zero, Value::ONE, base));
        let (power, is_in_range) = self.exp(self.mul(exponent, logarithm));
        let vanishes = self.and(base_is_zero, self.less(Value::ZERO, exponent));
        let is_singular = self.and(base_is_zero, self.less(exponent, Value::ZERO));
        let is_allowed = self.unless(is_in_range, is_singular);
        (self.select(vanishes, Value::ZERO, power), self.and(has_logarithm, is_allowed))
    }

    fn digits_of_word(&self) -> i32 {
        (if self.target.precision().is_narrow() { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS }) as i32
    }

    /// The whole number nearest to a word. The sum with a number whose last bit stands for 1 rounds the fraction away.
    pub(super) fn round(&self, x: Value) -> Value {
        // The factor 1.5 keeps the sum's exponent the same for either sign of x.
        let shift = self.constant(1.5 * 2f64.powi(self.digits_of_word() - 1));
        let shifted = self.opaque(self.add(x, shift));
        self.opaque(self.sub(shifted, shift))
    }

    /// The largest whole number that is not more than x.
    pub fn floor(&self, x: Value) -> (Value, Condition) {
        let nearest = self.round(self.word(x));
        let is_too_high = self.step(self.renormalized(self.sub(nearest, x)));
        // `round` needs two digits to spare.
        (self.sub(nearest, is_too_high), self.within(self.word(x), self.digits_of_word() - 2))
    }

    /// The arc tangent, and 1 + x², which is the reciprocal of its slope.
    pub fn atan(&self, x: Value) -> ([Value; 2], Condition) {
        /// Beyond this size the arc tangent is a right angle to all digits. The square is within the range of f32.
        const FLAT: f64 = (1u64 << 60) as f64;
        /// The angle is halved this often, which leaves a tangent of at most 0.2.
        const HALVINGS: i32 = 3;
        /// These many terms of the series then reach the accuracy of f64.
        const TERMS: i32 = 12;
        let one_plus_square = |x: Value| self.renormalized(self.mul_add(x, x, Value::ONE));
        let bounded = self.clamp(x, -FLAT, FLAT);
        let mut tangent = bounded;
        for _ in 0..HALVINGS {
            let secant = self.call(Unary::Sqrt, one_plus_square(tangent));
            tangent = self.renormalized(self.div(tangent, self.add(Value::ONE, secant)));
        }
        let coefficients: Vec<Value> =
            (0..TERMS).map(|k| self.constant(2f64.powi(HALVINGS) / f64::from(2 * k + 1))).collect();
        let angle = self.mul(tangent, self.horner(&coefficients, -self.mul(tangent, tangent)));
        ([angle, one_plus_square(bounded)], self.within(self.word(x), self.target.range().largest))
    }

    /// The sum over k of x^k / (`first` + 2k)!, which gives the sines and cosines, both circular and hyperbolic.
    fn factorial_series(&self, x: Value, first: u32) -> Value {
        // These many terms reach the precision's accuracy for x down to -4.
        let terms = if self.target.precision() == Precision::F32 { 8 } else { 12 };
        let factorial = |n: u32| (1..=n).map(f64::from).product::<f64>();
        let coefficients: Vec<Value> = (0..terms).map(|k| self.constant(1.0 / factorial(first + 2 * k))).collect();
        self.horner(&coefficients, x)
    }

    /// x - k π, for a whole number k. π is taken in three parts. The first two are short, so their products with k are exact.
    fn minus_half_turns(&self, x: Value, k: Value) -> Value {
        let first = f64::from(PI as f32);
        let second = f64::from((PI - first) as f32);
        let third = (PI - first - second) + PI_REST;
        let mut rest = x;
        for part in [first, second, third] {
            rest = self.opaque(self.renormalized(self.mul_add(k, self.constant(-part), rest)));
        }
        rest
    }

    /// The binary exponent of the largest angle. Beyond it, the rounding of the angle itself, or of its multiple of π, would
    /// leave too few digits.
    fn largest_angle_exponent(&self) -> i32 {
        match self.target {
            Target::Cpu => 45,
            Target::Gpu { precision: Precision::F32, .. } => 16,
            Target::Gpu { precision: Precision::Df64, .. } => 23,
            Target::Gpu { .. } => 30,
        }
    }

    /// The sine and the cosine. With x = k π + angle, they are those of the angle, times (-1)^k.
    pub fn sin_cos(&self, x: Value) -> ([Value; 2], Condition) {
        let k = self.round(self.mul(self.word(x), self.constant(FRAC_1_PI)));
        let angle = self.minus_half_turns(x, k);
        // The parity is 0 for an even k, and 1 or -1 for an odd k.
        let whole_turns = self.round(self.mul(k, self.constant(0.5)));
        let parity = self.mul_add(whole_turns, self.constant(-2.0), k);
        let sign = self.mul_add(self.abs(parity), self.constant(-2.0), Value::ONE);

        let minus_square = -self.mul(angle, angle);
        let sin = self.mul(self.mul(sign, angle), self.factorial_series(minus_square, 1));
        let cos = self.mul(sign, self.factorial_series(minus_square, 0));
        ([sin, cos], self.within(self.word(x), self.largest_angle_exponent()))
    }

    /// The hyperbolic tangent. Its size is (1 - d)/(1 + d), with d = exp(-2|x|). For |x| < 1 that difference would cancel,
    /// so the series of sinh is divided by the series of cosh instead.
    pub fn tanh(&self, x: Value) -> (Value, Condition) {
        let is_small = self.within(self.word(x), 0);
        let small_x = self.select(is_small, x, Value::ZERO);
        let square = self.mul(small_x, small_x);
        let (decay, defined) = self.exp(self.mul(self.abs(x), self.constant(-2.0)));
        let rise = self.sub(Value::ONE, decay);
        let signed_rise = self.select(self.less(self.word(x), Value::ZERO), -rise, rise);

        let sinh = self.mul(small_x, self.factorial_series(square, 1));
        let dividend = self.select(is_small, sinh, signed_rise);
        let cosh = self.factorial_series(square, 0);
        let divisor = self.select(is_small, cosh, self.add(Value::ONE, decay));
        (self.div(dividend, divisor), defined)
    }
}
