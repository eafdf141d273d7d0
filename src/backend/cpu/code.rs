//! Instructions on a frame: memory with a slot for each quantity, and in each slot a lane for each member.

use crate::tape::Binary;
use indexmap::IndexSet;

pub type Slot = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operand {
    Slot(Slot),
    /// An index into the code's constants.
    Constant(u32),
}

/// Arithmetic on the bits of two numbers, as unsigned integers that wrap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Integer {
    Add,
    Sub,
    ShiftLeft,
    ShiftRight,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Copy,
    Sqrt,
    Binary(Binary),
    Integer(Integer),
    /// The third operand plus or minus the product of the first two.
    MulAdd {
        subtract: bool,
    },
    /// The second operand where the first is true, and else the third.
    Select,
}

impl Operation {
    #[cfg(target_arch = "x86_64")]
    pub fn arity(self) -> usize {
        match self {
            Self::Copy | Self::Sqrt => 1,
            Self::Binary(_) | Self::Integer(_) => 2,
            Self::MulAdd { .. } | Self::Select => 3,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Instruction {
    pub operation: Operation,
    pub target: Slot,
    /// Those that the operation does not take repeat the first.
    pub operands: [Operand; 3],
}

pub struct Block {
    pub instructions: Vec<Instruction>,
    /// What it writes to this slot or a later one is not needed afterwards.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub first_spent: Slot,
    /// How many instructions each vector of a frame is behind the one before.
    pub lag: usize,
}

/// The indices of the blocks to run in turn.
pub type Blocks = Vec<usize>;

/// The straight-line blocks of all routines that work on one frame.
#[derive(Default)]
pub struct Code {
    pub blocks: Vec<Block>,
    /// The bits of each.
    pub constants: IndexSet<u64>,
    pub slots: Slot,
}

impl Code {
    pub fn bits(&mut self, bits: u64) -> Operand {
        Operand::Constant(self.constants.insert_full(bits).0 as u32)
    }
}
