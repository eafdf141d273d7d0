//! Functions as instructions, with no branch. Outside its domain each gives an arbitrary number.

use super::{
    code::{Integer, Operand, Operation},
    lower::Builder,
};
use crate::tape::{Binary, Bitwise, EXPONENT_BITS, ROUGH_SHIFT};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// ln 2 less its nearest f64.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// Adding this to a whole number leaves the number in the low bits.
const INTEGER_SHIFT: f64 = (3u64 << 51) as f64;
const MANTISSA_BITS: u64 = (1 << 52) - 1;

impl Builder<'_> {
    fn integer(&mut self, kind: Integer, x: Operand, constant: u64) -> Operand {
        let constant = self.code.bits(constant);
        self.compute(Operation::Integer(kind), &[x, constant])
    }

    fn masked(&mut self, x: Operand, bits: u64) -> Operand {
        self.with(Binary::And, x, f64::from_bits(bits))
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

    /// By Horner's rule, from the highest coefficient down.
    fn polynomial(&mut self, x: Operand, highest: f64, others: impl IntoIterator<Item = f64>) -> Operand {
        others.into_iter().fold(self.number(highest), |sum, coefficient| {
            let coefficient = self.number(coefficient);
            self.mul_add(x, sum, coefficient)
        })
    }

    pub fn abs(&mut self, x: Operand) -> Operand {
        self.masked(x, u64::MAX >> 1)
    }

    pub fn bitwise(&mut self, function: Bitwise, x: Operand) -> Operand {
        match function {
            Bitwise::Abs => self.abs(x),
            Bitwise::RoughLog => {
                let size = self.abs(x);
                let high = self.integer(Integer::ShiftRight, size, 32);
                let shifted = self.with(Binary::Or, high, ROUGH_SHIFT - 1023.0);
                self.with(Binary::Sub, shifted, ROUGH_SHIFT)
            }
            Bitwise::RoughExp => {
                let shifted = self.with(Binary::Add, x, ROUGH_SHIFT);
                self.integer(Integer::ShiftLeft, shifted, 32)
            }
            Bitwise::InversePower => {
                let operands = [self.code.bits(2 * 1f64.to_bits()), self.masked(x, EXPONENT_BITS)];
                self.compute(Operation::Integer(Integer::Sub), &operands)
            }
        }
    }

    /// With x = m 2^k and m near 1, ln x = k ln 2 + 2 atanh((m - 1)/(m + 1)). For a positive normal x.
    pub fn ln(&mut self, x: Operand) -> Operand {
        const LOWEST: u64 = FRAC_1_SQRT_2.to_bits();
        let shifted = self.integer(Integer::Add, x, 1f64.to_bits() - LOWEST);
        let k = self.integer(Integer::ShiftRight, shifted, 52);
        let k = self.with(Binary::Or, k, INTEGER_SHIFT);
        let k = self.with(Binary::Sub, k, INTEGER_SHIFT + 1023.0);
        let m = self.masked(shifted, MANTISSA_BITS);
        let m = self.integer(Integer::Add, m, LOWEST);
        let fraction = [self.with(Binary::Sub, m, 1.0), self.with(Binary::Add, m, 1.0)];
        let s = self.compute(Operation::Binary(Binary::Div), &fraction);
        let z = self.mul(s, s);
        let z2 = self.mul(z, z);
        let odd = self.polynomial(z2, 2.0 / 19.0, [15.0, 11.0, 7.0, 3.0].map(|power| 2.0 / power));
        let even = self.polynomial(z2, 2.0 / 21.0, [17.0, 13.0, 9.0, 5.0].map(|power| 2.0 / power));
        let (cube, series, rest) = (self.mul(s, z), self.mul_add(z, even, odd), self.with(Binary::Mul, k, LN_2_REST));
        let rest = self.mul_add(cube, series, rest);
        let rest = self.axpy(2.0, s, rest);
        self.axpy(LN_2, k, rest)
    }

    /// With x = k ln 2 + r, exp x = 2^k exp r, the latter by its series. For |x| under 700.
    pub fn exp(&mut self, x: Operand) -> Operand {
        let shifted = self.polynomial(x, LOG2_E, [INTEGER_SHIFT]);
        let k = self.with(Binary::Sub, shifted, INTEGER_SHIFT);
        let r = self.axpy(-LN_2, k, x);
        let r = self.axpy(-LN_2_REST, k, r);
        let term = |power: u32| 1.0 / (1..=power).map(f64::from).product::<f64>();
        let series = self.polynomial(r, term(13), (0..13).rev().map(term));
        let biased = self.integer(Integer::Add, shifted, 1023);
        let power = self.integer(Integer::ShiftLeft, biased, 52);
        self.mul(series, power)
    }
}
