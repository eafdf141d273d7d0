//! The interpreter of the CPU's instructions. It is plain Rust, which `pulp` has the compiler vectorise for each instruction set.

use super::code::{Instruction, Integer, Operand, Operation};
use crate::tape::Binary;
use pulp::{Arch, Simd, WithSimd};

/// The members in a workspace of the interpreter. They are enough to spread the cost of decoding an instruction.
pub const LANES: usize = 32;

/// The numbers of one slot or one constant.
pub type Lanes = [f64; LANES];

/// Runs a block on a workspace of `LANES` lanes.
pub fn interpret(arch: Arch, block: &[Instruction], constants: &[Lanes], workspace: &mut [f64]) {
    let (slots, _padding) = workspace.as_chunks_mut();
    arch.dispatch(Interpreter { block, constants, slots });
}

struct Interpreter<'a> {
    block: &'a [Instruction],
    constants: &'a [Lanes],
    slots: &'a mut [Lanes],
}

impl WithSimd for Interpreter<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for instruction in self.block {
            let read = |operand: usize| match instruction.operands[operand] {
                Operand::Slot(slot) => &self.slots[slot as usize],
                Operand::Constant(constant) => &self.constants[constant as usize],
            };
            let a = read(0);
            let b = read(1);
            let c = read(2);
            let mut result = [0.0; LANES];
            // Fills `result` with the value of an expression in each lane.
            macro_rules! lanes {
                ($lane:ident => $value:expr) => {
                    for $lane in 0..LANES {
                        result[$lane] = $value;
                    }
                };
            }
            // Gives each kind of `Binary` a loop of its own, so that no loop has a branch inside.
            macro_rules! binary {
                ($kind:ident: $($name:ident)*) => {
                    match $kind {
                        $(Binary::$name => lanes!(lane => Binary::$name.apply(a[lane], b[lane])),)*
                    }
                };
            }
            // Applies a function to the operands' bits.
            macro_rules! integer {
                ($function:expr) => {
                    lanes!(lane => f64::from_bits($function(a[lane].to_bits(), b[lane].to_bits())))
                };
            }
            match instruction.operation {
                Operation::Copy => result = *a,
                Operation::Sqrt => lanes!(lane => a[lane].sqrt()),
                Operation::Binary(kind) => binary!(kind: Add Sub Mul Div Min Max Less AtMost Equal And Or AndNot),
                Operation::Integer(Integer::Add) => integer!(u64::wrapping_add),
                Operation::Integer(Integer::Sub) => integer!(u64::wrapping_sub),
                Operation::Integer(Integer::ShiftLeft) => integer!(|x: u64, y: u64| x << (y & 63)),
                Operation::Integer(Integer::ShiftRight) => integer!(|x: u64, y: u64| x >> (y & 63)),
                Operation::Select => lanes!(lane => if a[lane].is_sign_negative() { b[lane] } else { c[lane] }),
                Operation::MulAdd { subtract: false } => lanes!(lane => a[lane].mul_add(b[lane], c[lane])),
                Operation::MulAdd { subtract: true } => lanes!(lane => a[lane].mul_add(-b[lane], c[lane])),
            }
            self.slots[instruction.target as usize] = result;
        }
    }
}
