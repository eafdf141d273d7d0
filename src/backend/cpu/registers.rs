//! Turns a block of instructions on slots into instructions on vector registers.
//!
//! The future of straight-line code is known, so the register that is given up is always the one whose value is needed last
//! (Belady's rule).

use super::{
    code::{Block, Integer, Operation},
    schedule::{AFTER_BLOCK, Access, Address, NEVER, Scheduled, schedule},
};
use crate::tape::Binary;

/// The number of a vector register.
pub type Register = u8;

/// Where an instruction finds an operand. On x86, one operand of each instruction may be in memory.
#[derive(Debug, Clone, Copy)]
pub enum Location {
    Register(Register),
    Memory(Address),
}

/// The operands of an instruction that has three, in the order of x86.
#[derive(Debug, Clone, Copy)]
pub struct ThreeOperands {
    pub target: Register,
    pub first: Register,
    pub second: Location,
}

/// Which of its `ThreeOperands` a fused instruction adds. It multiplies the other two, and overwrites the target.
#[derive(Debug, Clone, Copy)]
pub enum Addend {
    Target,
    First,
    Second,
}

#[derive(Debug, Clone, Copy)]
pub enum VectorInstruction {
    Move { target: Register, source: Location },
    Store { target: Address, source: Register },
    Sqrt { target: Register, source: Location },
    Binary(Binary, ThreeOperands),
    Integer(Integer, ThreeOperands),
    Select { target: Register, condition: Register, yes: Location, no: Register },
    Fused { addend: Addend, subtract: bool, operands: ThreeOperands },
}

/// An operand that could come from memory gets a register if it is read again within this many instructions. That saves a
/// second load, and keeps the register from other values for only a short time.
const SOON: u32 = 16;

/// What a register holds.
#[derive(Debug, Clone, Copy)]
struct Occupant {
    value: Access,
    /// Whether the value has yet to be stored at its address.
    is_unsaved: bool,
}

struct Allocator {
    registers: Vec<Option<Occupant>>,
    /// The registers that the present instruction needs, as bits. They cannot be given up.
    pinned: u32,
    instructions: Vec<VectorInstruction>,
}

/// The block's instructions for a workspace whose slots hold this many vectors, on a processor with this many registers.
pub fn allocate(block: &Block, vectors: u32, registers: usize) -> Vec<VectorInstruction> {
    let mut allocator = Allocator { registers: vec![None; registers], pinned: 0, instructions: Vec::new() };
    for (position, scheduled) in (0..).zip(schedule(block, vectors)) {
        allocator.translate(position, scheduled);
    }
    for register in 0..registers {
        allocator.vacate(register as Register);
    }
    allocator.instructions
}

impl Allocator {
    fn translate(&mut self, position: u32, scheduled: Scheduled) {
        let Scheduled { operation, target, operands } = scheduled;
        let operands_read = &operands[..operation.arity()];
        self.pin(operands_read);
        self.load_those_read_soon(position, operands_read);

        let [a, b, c] = operands;
        let result = match operation {
            Operation::Copy => {
                let source = self.load(a);
                self.forget(target.address);
                self.instructions.push(VectorInstruction::Store { target: target.address, source });
                return;
            }
            Operation::Sqrt => {
                let source = self.locate(a);
                let target = self.claim_for_result();
                self.instructions.push(VectorInstruction::Sqrt { target, source });
                target
            }
            Operation::Binary(kind) => {
                let commutes = matches!(kind, Binary::Add | Binary::Mul | Binary::And | Binary::Or | Binary::Equal);
                let operands =
                    if commutes && self.is_better_swapped(a, b) { self.arrange(b, a) } else { self.arrange(a, b) };
                self.instructions.push(VectorInstruction::Binary(kind, operands));
                operands.target
            }
            Operation::Integer(kind) => {
                let operands = self.arrange(a, b);
                self.instructions.push(VectorInstruction::Integer(kind, operands));
                operands.target
            }
            Operation::Select => {
                let condition = self.load(a);
                let no = self.load(c);
                let yes = self.locate(b);
                let target = self.claim_for_result();
                self.instructions.push(VectorInstruction::Select { target, condition, yes, no });
                target
            }
            Operation::MulAdd { subtract } => self.fuse(subtract, a, b, c),
        };
        self.forget(target.address);
        self.registers[result as usize] = Some(Occupant { value: target, is_unsaved: true });
    }

    /// Starts an instruction: pins the registers that hold its operands already, and notes when each is read next.
    fn pin(&mut self, operands: &[Access]) {
        self.pinned = 0;
        for &operand in operands {
            if let Some(register) = self.find(operand.address)
                && let Some(occupant) = &mut self.registers[register as usize]
            {
                self.pinned |= 1 << register;
                occupant.value = operand;
            }
        }
    }

    fn load_those_read_soon(&mut self, position: u32, operands: &[Access]) {
        for &operand in operands {
            let is_read_soon = operand.next_read - position <= SOON;
            if is_read_soon && operand.next_read < self.next_read_of(self.least_needed()) {
                self.load(operand);
            }
        }
    }

    /// Whether `b` has the better claim to be the operand that must be in a register.
    fn is_better_swapped(&self, a: Access, b: Access) -> bool {
        match (self.find(a.address), self.find(b.address)) {
            (Some(_), _) => false,
            (None, Some(_)) => true,
            (None, None) => b.next_read < a.next_read,
        }
    }

    /// Brings `first` into a register, leaves `second` where it is, and claims a register for the result.
    fn arrange(&mut self, first: Access, second: Access) -> ThreeOperands {
        let first = self.load(first);
        let second = self.locate(second);
        ThreeOperands { target: self.claim_for_result(), first, second }
    }

    /// Computes `c` plus or minus `a b`, and returns the register of the result. A fused instruction overwrites one of its
    /// operands, so it takes one that is spent if there is any.
    fn fuse(&mut self, subtract: bool, a: Access, b: Access, c: Access) -> Register {
        let (addend, operands) = if self.spent_register(c).is_some() {
            self.overwriting_addend(a, b, c)
        } else if let Some(factor) = self.spent_register(a) {
            self.overwriting_factor(factor, b, c)
        } else if let Some(factor) = self.spent_register(b) {
            self.overwriting_factor(factor, a, c)
        } else {
            self.overwriting_addend(a, b, c)
        };
        self.vacate(operands.target);
        self.instructions.push(VectorInstruction::Fused { addend, subtract, operands });
        operands.target
    }

    /// The operands of a fused instruction that overwrites the addend if that is spent, and otherwise a copy of it.
    fn overwriting_addend(&mut self, a: Access, b: Access, addend: Access) -> (Addend, ThreeOperands) {
        let spent = self.spent_register(addend);
        let (first, second) = if self.is_better_swapped(a, b) { (b, a) } else { (a, b) };
        let first = self.load(first);
        let second = self.locate(second);
        let target = spent.unwrap_or_else(|| self.copy_to_new_register(addend));
        (Addend::Target, ThreeOperands { target, first, second })
    }

    /// The operands of a fused instruction that overwrites the factor in the register `target`.
    fn overwriting_factor(
        &mut self,
        target: Register,
        other_factor: Access,
        addend: Access,
    ) -> (Addend, ThreeOperands) {
        match self.find(addend.address) {
            Some(first) => (Addend::First, ThreeOperands { target, first, second: self.locate(other_factor) }),
            None => {
                let first = self.load(other_factor);
                (Addend::Second, ThreeOperands { target, first, second: Location::Memory(addend.address) })
            }
        }
    }

    /// The register that holds the value at this address, if one does.
    fn find(&self, address: Address) -> Option<Register> {
        let holds_it = |occupant: &Option<Occupant>| occupant.is_some_and(|occupant| occupant.value.address == address);
        self.registers.iter().position(holds_it).map(|register| register as Register)
    }

    fn locate(&self, value: Access) -> Location {
        self.find(value.address).map_or(Location::Memory(value.address), Location::Register)
    }

    /// The register of an operand that no later instruction of the block reads.
    fn spent_register(&self, value: Access) -> Option<Register> {
        if matches!(value.next_read, AFTER_BLOCK | NEVER) { self.find(value.address) } else { None }
    }

    /// The register of a value, which is loaded if it has none.
    fn load(&mut self, value: Access) -> Register {
        if let Some(register) = self.find(value.address) {
            return register;
        }
        let register = self.copy_to_new_register(value);
        self.registers[register as usize] = Some(Occupant { value, is_unsaved: false });
        register
    }

    fn copy_to_new_register(&mut self, value: Access) -> Register {
        let source = self.locate(value);
        let target = self.claim();
        self.instructions.push(VectorInstruction::Move { target, source });
        target
    }

    fn next_read_of(&self, register: Register) -> u32 {
        self.registers[register as usize].map_or(NEVER, |occupant| occupant.value.next_read)
    }

    /// The unpinned register whose value is needed last. There are more registers than an instruction pins.
    fn least_needed(&self) -> Register {
        let unpinned = (0..self.registers.len() as Register).filter(|register| self.pinned & (1 << register) == 0);
        unpinned.max_by_key(|&register| self.next_read_of(register)).unwrap_or(0)
    }

    /// Empties a register and pins it.
    fn claim(&mut self) -> Register {
        let register = self.least_needed();
        self.vacate(register);
        self.pinned |= 1 << register;
        register
    }

    /// Claims a register for a result. It may be an operand's, since an instruction reads its operands before it writes.
    fn claim_for_result(&mut self) -> Register {
        self.pinned = 0;
        self.claim()
    }

    /// Empties a register, and stores its value if memory lacks it and anything may read it.
    fn vacate(&mut self, register: Register) {
        if let Some(Occupant { value, is_unsaved: true }) = self.registers[register as usize].take()
            && value.next_read != NEVER
        {
            self.instructions.push(VectorInstruction::Store { target: value.address, source: register });
        }
    }

    /// Drops from the registers the old value of an address that is being overwritten.
    fn forget(&mut self, address: Address) {
        if let Some(register) = self.find(address) {
            self.registers[register as usize] = None;
        }
    }
}
