//! The CPU's own instructions, which any processor can interpret. Each does one operation in all lanes of a `Workspace`.

use crate::tape::Binary;
use indexmap::IndexSet;

/// The number of a slot of the workspace.
pub type Slot = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operand {
    Slot(Slot),
    /// A position in `Code::constants`.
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
    /// The second operand in the lanes where the first holds, and the third operand in the others.
    Select,
}

impl Operation {
    /// How many operands the operation takes.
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
    /// If the operation takes fewer than three operands, the first one fills the rest.
    pub operands: [Operand; 3],
}

/// Instructions that run one after another, with no branch.
pub struct Block {
    pub instructions: Vec<Instruction>,
    /// Nothing after the block reads this slot or a later one, so machine code need not store those slots.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub first_spent: Slot,
    /// In machine code, each vector of a slot runs this many instructions behind the vector before it.
    pub lag: usize,
}

/// A routine: the positions in `Code::blocks` of the blocks to run in turn.
pub type Blocks = Vec<usize>;

/// The blocks of all the routines that work on one workspace.
#[derive(Default)]
pub struct Code {
    pub blocks: Vec<Block>,
    /// The bits of each constant.
    pub constants: IndexSet<u64>,
    /// How many slots the workspace needs.
    pub slots: Slot,
}

impl Code {
    /// The constant with these bits.
    pub fn constant(&mut self, bits: u64) -> Operand {
        let (position, _is_new) = self.constants.insert_full(bits);
        Operand::Constant(position as u32)
    }

    pub fn new_slot(&mut self) -> Slot {
        let slot = self.slots;
        self.slots += 1;
        slot
    }
}
