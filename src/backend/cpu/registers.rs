//! A block of slot instructions as vector instructions on registers.
//!
//! Each slot holds several vectors, whose instructions alternate to hide one another's latency. The
//! future of straight-line code is known, so the register given up is always the one that is needed
//! last (Belady's rule).

use super::code::{Block, Integer, Operand, Operation};
use crate::tape::Binary;
use rustc_hash::FxHashMap;

pub type Register = u8;

/// One vector in memory, by its index in the frame or among the constants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Frame(u32),
    Constant(u32),
}

#[derive(Debug, Clone, Copy)]
pub enum Source {
    Register(Register),
    Memory(Place),
}

/// Which of its three operands a fused instruction adds; it overwrites the first.
#[derive(Debug, Clone, Copy)]
pub enum Addend {
    First,
    Second,
    Third,
}

#[derive(Debug, Clone, Copy)]
pub enum Machine {
    Move(Register, Source),
    Store(Place, Register),
    Sqrt(Register, Source),
    Binary(Binary, Register, Register, Source),
    Integer(Integer, Register, Register, Source),
    Select { target: Register, condition: Register, yes: Source, no: Register },
    Fused { addend: Addend, subtract: bool, operands: (Register, Register, Source) },
}

/// The next use of a value that is overwritten before it is read.
const DEAD: u32 = u32::MAX;
/// The next use of a value that stays to the end of the block.
const AFTERWARDS: u32 = u32::MAX - 1;
/// An operand that could come from memory gets a register if it is read again this soon.
const SOON: u32 = 16;

/// A place, and the position of the next instruction that reads what is there.
#[derive(Debug, Clone, Copy)]
struct Use {
    place: Place,
    next: u32,
}

#[derive(Debug, Clone, Copy)]
struct Content {
    value: Use,
    /// Whether memory is behind.
    dirty: bool,
}

struct Allocator {
    registers: Vec<Option<Content>>,
    /// The registers that the present instruction reads, as bits.
    pinned: u32,
    out: Vec<Machine>,
}

pub fn allocate(
    Block { instructions: block, first_spent, lag }: &Block,
    vectors: u32,
    registers: usize,
) -> Vec<Machine> {
    let at_end = |place: Place| {
        if matches!(place, Place::Frame(index) if index / vectors >= *first_spent) { DEAD } else { AFTERWARDS }
    };
    let mut next_read: FxHashMap<Place, u32> = FxHashMap::default();
    let mut steps = Vec::with_capacity(block.len() * vectors as usize);
    let mut order: Vec<(usize, u32)> =
        (0..block.len()).flat_map(|index| (0..vectors).map(move |vector| (index, vector))).collect();
    order.sort_by_key(|&(index, vector)| index + lag * vector as usize);
    for (instruction, vector) in order.into_iter().map(|(index, vector)| (&block[index], vector)).rev() {
        let position = (block.len() * vectors as usize - 1 - steps.len()) as u32;
        let place = Place::Frame(instruction.target * vectors + vector);
        let target = Use { place, next: next_read.insert(place, DEAD).unwrap_or(at_end(place)) };
        let operands = instruction.operands.map(|operand| {
            let place = match operand {
                Operand::Slot(slot) => Place::Frame(slot * vectors + vector),
                Operand::Constant(index) => Place::Constant(index),
            };
            Use { place, next: next_read.get(&place).copied().unwrap_or(at_end(place)) }
        });
        next_read.extend(operands.map(|operand| (operand.place, position)));
        steps.push((position, instruction.operation, target, operands));
    }

    let mut allocator = Allocator { registers: vec![None; registers], pinned: 0, out: Vec::new() };
    for (position, operation, target, operands) in steps.into_iter().rev() {
        allocator.translate(position, operation, target, &operands[..operation.arity()]);
    }
    (0..registers).for_each(|register| allocator.vacate(register as Register));
    allocator.out
}

impl Allocator {
    fn find(&self, place: Place) -> Option<Register> {
        self.registers
            .iter()
            .position(|content| content.is_some_and(|content| content.value.place == place))
            .map(|index| index as Register)
    }

    fn source(&self, place: Place) -> Source {
        self.find(place).map_or(Source::Memory(place), Source::Register)
    }

    fn vacate(&mut self, register: Register) {
        if let Some(content) = self.registers[register as usize].take()
            && content.dirty
            && content.value.next != DEAD
        {
            self.out.push(Machine::Store(content.value.place, register));
        }
    }

    fn next_use(&self, register: Register) -> u32 {
        self.registers[register as usize].map_or(DEAD, |content| content.value.next)
    }

    /// The unpinned register that is needed last. There are more registers than an instruction pins.
    fn victim(&self) -> Register {
        let unpinned = (0..self.registers.len() as Register).filter(|register| self.pinned & (1 << register) == 0);
        unpinned.max_by_key(|&register| self.next_use(register)).unwrap_or(0)
    }

    fn claim(&mut self) -> Register {
        let register = self.victim();
        self.vacate(register);
        self.pinned |= 1 << register;
        register
    }

    fn load(&mut self, value: Use) -> Register {
        self.find(value.place).unwrap_or_else(|| {
            let register = self.claim();
            self.out.push(Machine::Move(register, Source::Memory(value.place)));
            self.registers[register as usize] = Some(Content { value, dirty: false });
            register
        })
    }

    /// The register of an operand that this instruction reads for the last time.
    fn spent(&self, value: Use) -> Option<Register> {
        self.find(value.place).filter(|_| value.next >= AFTERWARDS)
    }

    /// Two operands that may swap: one in a register, the other anywhere.
    fn commuting(&mut self, a: Use, b: Use) -> (Register, Source) {
        let (first, second) = match (self.find(a.place), self.find(b.place)) {
            (None, Some(_)) => (b, a),
            (None, None) if b.next < a.next => (b, a),
            _ => (a, b),
        };
        (self.load(first), self.source(second.place))
    }

    /// A register for a result, once the operands have been read.
    fn result(&mut self) -> Register {
        self.pinned = 0;
        self.claim()
    }

    fn translate(&mut self, position: u32, operation: Operation, target: Use, operands: &[Use]) {
        self.pinned = 0;
        for &value in operands {
            if let Some(register) = self.find(value.place) {
                self.pinned |= 1 << register;
                self.registers[register as usize] =
                    self.registers[register as usize].map(|content| Content { value, ..content });
            }
        }
        for &value in operands {
            if value.next - position <= SOON && value.next < self.next_use(self.victim()) {
                self.load(value);
            }
        }
        let register = match operation {
            Operation::Copy => {
                let register = self.load(operands[0]);
                if let Some(stale) = self.find(target.place) {
                    self.registers[stale as usize] = None;
                }
                return self.out.push(Machine::Store(target.place, register));
            }
            Operation::Sqrt => {
                let (source, register) = (self.source(operands[0].place), self.result());
                self.out.push(Machine::Sqrt(register, source));
                register
            }
            Operation::Binary(kind) => {
                let (first, second) = match kind {
                    Binary::Add | Binary::Mul | Binary::And | Binary::Or | Binary::Equal => {
                        self.commuting(operands[0], operands[1])
                    }
                    _ => (self.load(operands[0]), self.source(operands[1].place)),
                };
                let register = self.result();
                self.out.push(Machine::Binary(kind, register, first, second));
                register
            }
            Operation::Integer(kind) => {
                let (first, second, register) = (self.load(operands[0]), self.source(operands[1].place), self.result());
                self.out.push(Machine::Integer(kind, register, first, second));
                register
            }
            Operation::Select => {
                let (condition, no) = (self.load(operands[0]), self.load(operands[2]));
                let (yes, target) = (self.source(operands[1].place), self.result());
                self.out.push(Machine::Select { target, condition, yes, no });
                target
            }
            Operation::MulAdd { subtract } => self.fuse(subtract, operands[0], operands[1], operands[2]),
        };
        if let Some(stale) = self.find(target.place) {
            self.registers[stale as usize] = None;
        }
        self.registers[register as usize] = Some(Content { value: target, dirty: true });
    }

    /// `c` plus or minus `a b`. The result replaces a spent operand if there is one.
    fn fuse(&mut self, subtract: bool, a: Use, b: Use, c: Use) -> Register {
        let spent_factor = self.spent(a).map(|register| (register, b)).or(self.spent(b).map(|register| (register, a)));
        let (addend, operands) = match (self.spent(c), spent_factor) {
            (None, Some((register, other))) => match self.find(c.place) {
                Some(addend) => (Addend::Second, (register, addend, self.source(other.place))),
                None => (Addend::Third, (register, self.load(other), Source::Memory(c.place))),
            },
            (spent, _) => {
                let (first, second) = self.commuting(a, b);
                let register = spent.unwrap_or_else(|| {
                    let (source, register) = (self.source(c.place), self.claim());
                    self.out.push(Machine::Move(register, source));
                    register
                });
                (Addend::First, (register, first, second))
            }
        };
        self.vacate(operands.0);
        self.out.push(Machine::Fused { addend, subtract, operands });
        operands.0
    }
}
