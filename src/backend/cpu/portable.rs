//! Lane-wise arithmetic in plain Rust, which `pulp` compiles once for each instruction set.

use super::code::{Instruction, Integer, Operand, Operation};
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
            // Each kind gets a loop of its own, with no branch inside.
            macro_rules! binary {
                ($kind:ident: $($name:ident)*) => {
                    match $kind {
                        $(Binary::$name => lanes!(l => Binary::$name.apply(a[l], b[l])),)*
                    }
                };
            }
            macro_rules! integer {
                ($function:expr) => {
                    lanes!(l => f64::from_bits($function(a[l].to_bits(), b[l].to_bits())))
                };
            }
            match instruction.operation {
                Operation::Copy => result = *a,
                Operation::Sqrt => lanes!(l => a[l].sqrt()),
                Operation::Binary(kind) => binary!(kind: Add Sub Mul Div Min Max Less AtMost Equal And Or AndNot),
                Operation::Integer(Integer::Add) => integer!(u64::wrapping_add),
                Operation::Integer(Integer::Sub) => integer!(u64::wrapping_sub),
                Operation::Integer(Integer::ShiftLeft) => integer!(|x: u64, y: u64| x << (y & 63)),
                Operation::Integer(Integer::ShiftRight) => integer!(|x: u64, y: u64| x >> (y & 63)),
                Operation::Select => lanes!(l => if a[l].is_sign_negative() { b[l] } else { c[l] }),
                Operation::MulAdd { subtract: false } => lanes!(l => a[l].mul_add(b[l], c[l])),
                Operation::MulAdd { subtract: true } => lanes!(l => a[l].mul_add(-b[l], c[l])),
            }
            self.frame[instruction.target as usize] = result;
        }
    }
}
