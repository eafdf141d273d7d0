//! Lane-wise arithmetic in plain Rust, which `pulp` compiles once for each instruction set.

use super::code::{Instruction, Operand, Operation};
use crate::tape::Binary;
use pulp::{Arch, Simd, WithSimd};

/// Members in a frame of the interpreter: enough to spread the cost of decoding an instruction.
pub const LANES: usize = 32;

/// Runs a block on a frame of `LANES` lanes.
pub fn interpret(arch: Arch, block: &[Instruction], constants: &[[f64; LANES]], frame: &mut [f64]) {
    arch.dispatch(Interpreter { block, constants, frame: frame.as_chunks_mut().0 });
}

struct Interpreter<'a> {
    block: &'a [Instruction],
    constants: &'a [[f64; LANES]],
    frame: &'a mut [[f64; LANES]],
}

impl WithSimd for Interpreter<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for instruction in self.block {
            let read = |k: usize| match instruction.operands[k] {
                Operand::Slot(slot) => &self.frame[slot as usize],
                Operand::Constant(index) => &self.constants[index as usize],
            };
            let (a, b, c) = (read(0), read(1), read(2));
            let mut result = [0.0; LANES];
            macro_rules! lanes {
                ($lane:ident => $value:expr) => {
                    for $lane in 0..LANES {
                        result[$lane] = $value;
                    }
                };
            }
            match instruction.operation {
                Operation::Copy => result = *a,
                Operation::Sqrt => lanes!(l => a[l].sqrt()),
                Operation::Binary(Binary::Add) => lanes!(l => a[l] + b[l]),
                Operation::Binary(Binary::Sub) => lanes!(l => a[l] - b[l]),
                Operation::Binary(Binary::Mul) => lanes!(l => a[l] * b[l]),
                Operation::Binary(Binary::Div) => lanes!(l => a[l] / b[l]),
                Operation::Binary(Binary::Min) => lanes!(l => Binary::Min.apply(a[l], b[l])),
                Operation::Binary(Binary::Max) => lanes!(l => Binary::Max.apply(a[l], b[l])),
                Operation::MulAdd { subtract: false } => lanes!(l => a[l].mul_add(b[l], c[l])),
                Operation::MulAdd { subtract: true } => lanes!(l => a[l].mul_add(-b[l], c[l])),
            }
            self.frame[instruction.target as usize] = result;
        }
    }
}

/// Replaces each value by its logarithm, or else by its exponential. There must be a multiple of 4.
pub fn transcend(arch: Arch, values: &mut [f64], logarithm: bool) {
    arch.dispatch(Transcendental { values, logarithm });
}

struct Transcendental<'a> {
    values: &'a mut [f64],
    logarithm: bool,
}

impl WithSimd for Transcendental<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        // Fixed groups vectorise whole; a loop over a short slice would run in its scalar remainder.
        for group in self.values.as_chunks_mut::<4>().0 {
            let [a, b, c, d] = *group;
            *group = if self.logarithm { [ln(a), ln(b), ln(c), ln(d)] } else { [exp(a), exp(b), exp(c), exp(d)] };
        }
    }
}

/// ln 2 less its nearest f64.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// Adding this to a whole number leaves the number in the low bits.
const INTEGER_SHIFT: f64 = (3u64 << 51) as f64;

/// With x = m 2^k and m near 1, ln x = k ln 2 + 2 atanh((m - 1)/(m + 1)). It has no branch, and is
/// NaN for anything but a positive normal number.
#[inline(always)]
fn ln(x: f64) -> f64 {
    const LOWEST: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - LOWEST);
    let k = f64::from_bits(INTEGER_SHIFT.to_bits() | (shifted >> 52)) - (INTEGER_SHIFT + 1023.0);
    let m = f64::from_bits((shifted & ((1 << 52) - 1)) + LOWEST);
    let s = (m - 1.0) / (m + 1.0);
    let (z, z2) = (s * s, s * s * (s * s));
    let odd = z2.mul_add(z2.mul_add(z2.mul_add(z2.mul_add(2.0 / 19.0, 2.0 / 15.0), 2.0 / 11.0), 2.0 / 7.0), 2.0 / 3.0);
    let even = z2.mul_add(z2.mul_add(z2.mul_add(z2.mul_add(2.0 / 21.0, 2.0 / 17.0), 2.0 / 13.0), 2.0 / 9.0), 2.0 / 5.0);
    let rest = (s * z).mul_add(z.mul_add(even, odd), k * LN_2_REST);
    let value = k.mul_add(std::f64::consts::LN_2, s.mul_add(2.0, rest));
    // The sum is x for a finite x, and NaN otherwise.
    if x.mul_add(0.0, x) >= f64::MIN_POSITIVE { value } else { f64::NAN }
}

/// With x = k ln 2 + r, exp x = 2^k exp r, the latter by its series. NaN near and beyond overflow.
#[inline(always)]
fn exp(x: f64) -> f64 {
    let shifted = x.mul_add(std::f64::consts::LOG2_E, INTEGER_SHIFT);
    let k = shifted - INTEGER_SHIFT;
    let r = k.mul_add(-LN_2_REST, k.mul_add(-std::f64::consts::LN_2, x));
    let mut series = 1.0f64;
    for term in [13.0, 12.0, 11.0, 10.0, 9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0, 1.0] {
        series = series.mul_add(r * (1.0 / term), 1.0);
    }
    let value = series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x.abs() < 700.0 { value } else { f64::NAN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logarithm_and_exponential_match_the_standard_library() {
        for i in -6000..6000 {
            let (wide, near_one, power) = (1.123f64.powi(i), 1.0 + f64::from(i) * 1e-4, f64::from(i) * 0.116);
            // Two units in the last place.
            for (ours, theirs) in [(ln(wide), wide.ln()), (ln(near_one), near_one.ln()), (exp(power), power.exp())] {
                assert!((ours - theirs).abs() <= 2.0 * f64::EPSILON * theirs.abs(), "{ours} against {theirs}");
            }
        }
        assert!([0.0, -1.0, 1e-310, f64::INFINITY, f64::NAN].into_iter().all(|x| ln(x).is_nan()));
        assert!([800.0, f64::NAN].into_iter().all(|x| exp(x).is_nan()));
    }
}
