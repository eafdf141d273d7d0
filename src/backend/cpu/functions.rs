//! The logarithm, the exponential and the tape's bitwise functions, as instructions with no branch.
//!
//! Outside its domain, each function gives an arbitrary number. `kernel::functions` tests the domains.

use super::{
    code::{Integer, Operand, Operation},
    lower::Builder,
};
use crate::tape::{Binary, Bitwise, EXPONENT_BITS, ROUGH_SHIFT};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// ln 2 less its nearest f64.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// 1.5 times 2^52, where the last bit of an f64 is worth 1. Adding this rounds a number to a whole one, and leaves that in the
/// low bits.
const INTEGER_SHIFT: f64 = (3u64 << 51) as f64;
/// An f64 has this many bits of fraction, below its exponent.
const FRACTION_WIDTH: u64 = 52;
const FRACTION_BITS: u64 = (1 << FRACTION_WIDTH) - 1;
/// The bits of an f64's exponent hold the exponent plus this.
const EXPONENT_BIAS: u64 = 1023;
/// The last power in the series of exp r. With |r| at most ln 2 / 2, the next term is less than 2^-57.
const EXP_DEGREE: u32 = 13;

impl Builder<'_> {
    fn integer(&mut self, kind: Integer, x: Operand, constant: u64) -> Operand {
        let constant = self.code.constant(constant);
        self.compute(Operation::Integer(kind), &[x, constant])
    }

    /// Keeps only these bits of `x`.
    fn masked(&mut self, x: Operand, bits: u64) -> Operand {
        self.with_constant(Binary::And, x, f64::from_bits(bits))
    }

    fn mul(&mut self, a: Operand, b: Operand) -> Operand {
        self.compute(Operation::Binary(Binary::Mul), &[a, b])
    }

    fn mul_add(&mut self, a: Operand, b: Operand, c: Operand) -> Operand {
        self.compute(Operation::MulAdd { subtract: false }, &[a, b, c])
    }

    /// `factor x + y`.
    fn axpy(&mut self, factor: f64, x: Operand, y: Operand) -> Operand {
        let factor = self.number(factor);
        self.mul_add(x, factor, y)
    }

    /// A polynomial in `x` by Horner's rule. The coefficients run from the `highest` power down.
    fn polynomial(&mut self, x: Operand, highest: f64, others: impl IntoIterator<Item = f64>) -> Operand {
        let mut sum = self.number(highest);
        for coefficient in others {
            let coefficient = self.number(coefficient);
            sum = self.mul_add(x, sum, coefficient);
        }
        sum
    }

    pub fn abs(&mut self, x: Operand) -> Operand {
        const ALL_BUT_SIGN: u64 = u64::MAX >> 1;
        self.masked(x, ALL_BUT_SIGN)
    }

    pub fn bitwise(&mut self, function: Bitwise, x: Operand) -> Operand {
        match function {
            Bitwise::Abs => self.abs(x),
            Bitwise::RoughLog => {
                // The upper half of an f64, read with 20 bits after the point, is the biased logarithm. As the low bits of 2^32,
                // those bits have just that value.
                let size = self.abs(x);
                let high = self.integer(Integer::ShiftRight, size, 32);
                let shifted = self.with_constant(Binary::Or, high, ROUGH_SHIFT - EXPONENT_BIAS as f64);
                self.with_constant(Binary::Sub, shifted, ROUGH_SHIFT)
            }
            Bitwise::RoughExp => {
                let shifted = self.with_constant(Binary::Add, x, ROUGH_SHIFT);
                self.integer(Integer::ShiftLeft, shifted, 32)
            }
            Bitwise::InversePower => {
                // Subtracting the biased exponent from twice the bias changes the exponent's sign.
                let twice_bias = self.code.constant(2 * 1f64.to_bits());
                let exponent = self.masked(x, EXPONENT_BITS);
                self.compute(Operation::Integer(Integer::Sub), &[twice_bias, exponent])
            }
        }
    }

    /// The logarithm of a positive normal `x`. With x = m 2^k and s = (m - 1)/(m + 1), it is k ln 2 + 2 atanh s.
    pub fn ln(&mut self, x: Operand) -> Operand {
        // m is to lie between 1/sqrt(2) and sqrt(2). This shift of the bits makes the exponent step up at the ends of that range.
        const LEAST_M: u64 = FRAC_1_SQRT_2.to_bits();
        let shifted = self.integer(Integer::Add, x, 1f64.to_bits() - LEAST_M);
        let biased_bits = self.integer(Integer::ShiftRight, shifted, FRACTION_WIDTH);
        let biased = self.with_constant(Binary::Or, biased_bits, INTEGER_SHIFT);
        let k = self.with_constant(Binary::Sub, biased, INTEGER_SHIFT + EXPONENT_BIAS as f64);
        let fraction = self.masked(shifted, FRACTION_BITS);
        let m = self.integer(Integer::Add, fraction, LEAST_M);

        let numerator = self.with_constant(Binary::Sub, m, 1.0);
        let denominator = self.with_constant(Binary::Add, m, 1.0);
        let s = self.compute(Operation::Binary(Binary::Div), &[numerator, denominator]);

        // 2 atanh s = 2 s + s^3 (2/3 + 2/5 s^2 + ... + 2/21 s^18). Alternate terms make two polynomials in s^4, neither of
        // which waits for the other.
        let square = self.mul(s, s);
        let fourth_power = self.mul(square, square);
        let from_third = self.polynomial(fourth_power, 2.0 / 19.0, [15.0, 11.0, 7.0, 3.0].map(|power| 2.0 / power));
        let from_fifth = self.polynomial(fourth_power, 2.0 / 21.0, [17.0, 13.0, 9.0, 5.0].map(|power| 2.0 / power));
        let cube = self.mul(s, square);
        let series = self.mul_add(square, from_fifth, from_third);

        // The terms are added from the smallest up.
        let sum = self.with_constant(Binary::Mul, k, LN_2_REST);
        let sum = self.mul_add(cube, series, sum);
        let sum = self.axpy(2.0, s, sum);
        self.axpy(LN_2, k, sum)
    }

    /// The exponential of an `x` between -700 and 700. With x = k ln 2 + r, it is 2^k times the series of exp r.
    pub fn exp(&mut self, x: Operand) -> Operand {
        let shifted_k = self.polynomial(x, LOG2_E, [INTEGER_SHIFT]);
        let k = self.with_constant(Binary::Sub, shifted_k, INTEGER_SHIFT);
        let r = self.axpy(-LN_2, k, x);
        let r = self.axpy(-LN_2_REST, k, r);
        let inverse_factorial = |power: u32| 1.0 / (1..=power).map(f64::from).product::<f64>();
        let series = self.polynomial(r, inverse_factorial(EXP_DEGREE), (0..EXP_DEGREE).rev().map(inverse_factorial));

        // The low bits of `shifted_k` hold k. With the bias, they become the exponent of 2^k.
        let biased = self.integer(Integer::Add, shifted_k, EXPONENT_BIAS);
        let power_of_two = self.integer(Integer::ShiftLeft, biased, FRACTION_WIDTH);
        self.mul(series, power_of_two)
    }
}
