//! *Lowers* a recorded routine to instructions on slots. Each intermediate result gets a temporary slot, which is used again
//! once that result has been read for the last time.

use super::code::{Block, Blocks, Code, Instruction, Operand, Operation, Slot};
use crate::{
    kernel::{Routine, Subroutine},
    tape::{Binary, Id, Op, Unary},
};

/// The subroutines that have been lowered already.
#[derive(Default)]
pub struct Subroutines {
    pub blocks: Vec<(Subroutine, Blocks)>,
    /// The first of the slots in which every subroutine finds its arguments.
    pub arguments: Slot,
    /// The first of the slots in which every subroutine leaves its results.
    pub results: Slot,
}

/// Adds a routine to the code, and returns its blocks.
pub fn lower(code: &mut Code, routine: &Routine, subroutines: &Subroutines) -> Blocks {
    let mut lowering = RoutineLowering {
        routine,
        subroutines,
        lifetimes: Lifetimes::of(routine),
        homes: Vec::with_capacity(routine.program.ops.len()),
        builder: Builder::new(code),
    };
    for (position, &op) in routine.program.ops.iter().enumerate() {
        lowering.add(position, op);
    }
    lowering.finish()
}

/// An operation that stands for one result of a call. The tape records such a result as an input.
#[derive(Clone, Copy)]
struct CallResult {
    /// Which of the routine's calls it is from.
    call: usize,
    /// Which of that call's results it is.
    result: usize,
}

impl CallResult {
    fn of(routine: &Routine, op: Op) -> Option<Self> {
        let Op::Input(input) = op else { return None };
        let input = input as usize;
        let call = routine.calls.partition_point(|call| call.results.end <= input);
        let results = &routine.calls.get(call)?.results;
        results.contains(&input).then(|| Self { call, result: input - results.start })
    }
}

fn arguments_of(routine: &Routine, call: usize) -> &[Id] {
    &routine.program.outputs[routine.calls[call].arguments.clone()]
}

/// The results that the routine stores in its targets.
fn stored_results(routine: &Routine) -> &[Id] {
    &routine.program.outputs[..routine.targets.len()]
}

/// In place of a last use, this marks a result whose slot is not to be released.
const NO_RELEASE: usize = usize::MAX;

/// When things happen in a routine, as positions among its operations.
struct Lifetimes {
    /// For each result, the last operation that reads it. One that is stored at the end has `NO_RELEASE`.
    last_use: Vec<usize>,
    /// Each call is made where the first of its results stands.
    call_positions: Vec<Option<usize>>,
}

impl Lifetimes {
    fn of(routine: &Routine) -> Self {
        let mut last_use = vec![0; routine.program.ops.len()];
        let mut call_positions = vec![None; routine.calls.len()];
        for (position, &op) in routine.program.ops.iter().enumerate() {
            for id in op.operands() {
                last_use[id as usize] = position;
            }
            if let Some(CallResult { call, .. }) = CallResult::of(routine, op)
                && call_positions[call].is_none()
            {
                call_positions[call] = Some(position);
                for &id in arguments_of(routine, call) {
                    last_use[id as usize] = position;
                }
            }
        }
        for &id in stored_results(routine) {
            last_use[id as usize] = NO_RELEASE;
        }
        Self { last_use, call_positions }
    }
}

/// A routine that is being lowered.
struct RoutineLowering<'a> {
    routine: &'a Routine,
    subroutines: &'a Subroutines,
    lifetimes: Lifetimes,
    /// Where the result of each operation so far is.
    homes: Vec<Operand>,
    builder: Builder<'a>,
}

impl RoutineLowering<'_> {
    fn add(&mut self, position: usize, op: Op) {
        let mut read: Vec<Id> = op.operands().to_vec();
        let home = if let Some(CallResult { call, result }) = CallResult::of(self.routine, op) {
            if self.lifetimes.call_positions[call] == Some(position) {
                self.make_call(call);
                read = arguments_of(self.routine, call).to_vec();
            }
            // The next call overwrites the slots of the results.
            self.builder.copy_of(self.subroutines.results + result as Slot)
        } else if let Op::Input(slot) = op
            && self.lifetimes.last_use[position] == NO_RELEASE
        {
            // This input is stored in another slot at the end, and its own slot may be overwritten before that.
            self.builder.copy_of(slot)
        } else {
            let operands: Vec<Operand> = read.iter().map(|&id| self.homes[id as usize]).collect();
            self.builder.operation(op, &operands)
        };
        self.homes.push(home);
        self.builder.release_taken_except(home);
        self.release_spent(position, &read);
    }

    fn make_call(&mut self, call: usize) {
        for (slot, &id) in (self.subroutines.arguments..).zip(arguments_of(self.routine, call)) {
            self.builder.push(Operation::Copy, slot, &[self.homes[id as usize]]);
        }
        // The routine goes on after the call, so it still needs all its temporaries.
        self.builder.end_block(Slot::MAX);
        for (subroutine, blocks) in &self.subroutines.blocks {
            if *subroutine == self.routine.calls[call].subroutine {
                self.builder.blocks.extend(blocks);
            }
        }
    }

    /// Releases the slots of the results that the operation at `position` has `read` for the last time.
    fn release_spent(&mut self, position: usize, read: &[Id]) {
        for &id in read {
            let last_use = &mut self.lifetimes.last_use[id as usize];
            if *last_use == position {
                // An operation may read one result twice, and must release its slot only once.
                *last_use = NO_RELEASE;
                self.builder.release(self.homes[id as usize]);
            }
        }
    }

    fn finish(mut self) -> Blocks {
        for (&target, &id) in self.routine.targets.iter().zip(stored_results(self.routine)) {
            self.builder.push(Operation::Copy, target as Slot, &[self.homes[id as usize]]);
        }
        self.builder.end_block(self.builder.first_temporary);
        self.builder.blocks
    }
}

/// Writes one routine's instructions, and hands out its temporary slots.
pub struct Builder<'a> {
    pub code: &'a mut Code,
    /// The routine's blocks so far.
    blocks: Blocks,
    /// The instructions of the block that is being written.
    instructions: Vec<Instruction>,
    first_temporary: Slot,
    /// The temporaries that may be used again.
    free: Vec<Slot>,
    /// The temporaries that the instructions of the present operation have taken.
    taken: Vec<Slot>,
}

impl<'a> Builder<'a> {
    fn new(code: &'a mut Code) -> Self {
        let first_temporary = code.slots;
        Self {
            code,
            blocks: Blocks::new(),
            instructions: Vec::new(),
            first_temporary,
            free: Vec::new(),
            taken: Vec::new(),
        }
    }

    /// Writes the instructions of one of the tape's operations, and returns where its result is.
    fn operation(&mut self, op: Op, operands: &[Operand]) -> Operand {
        match op {
            Op::Input(slot) => Operand::Slot(slot),
            Op::Const(bits) => self.code.constant(bits),
            Op::Unary(Unary::Neg, _) => self.with_constant(Binary::Mul, operands[0], -1.0),
            Op::Unary(Unary::Sqrt, _) => self.compute(Operation::Sqrt, operands),
            Op::Unary(Unary::Ln, _) => self.ln(operands[0]),
            Op::Unary(Unary::Exp, _) => self.exp(operands[0]),
            Op::Bitwise(function, _) => self.bitwise(function, operands[0]),
            // On the CPU every form of number is an f64, so a conversion changes nothing, and a total is a plain sum.
            Op::Convert(..) => self.compute(Operation::Copy, operands),
            Op::Accumulate(..) => self.compute(Operation::Binary(Binary::Add), operands),
            Op::Binary(kind, ..) => self.compute(Operation::Binary(kind), operands),
            Op::MulAdd { subtract, .. } => self.compute(Operation::MulAdd { subtract }, operands),
            Op::Within(_, exponent) => {
                let size = self.abs(operands[0]);
                self.with_constant(Binary::Less, size, 2f64.powi(exponent))
            }
            Op::Select { .. } => self.compute(Operation::Select, operands),
            Op::Unary(..) | Op::Pow(..) => unreachable!("`kernel::functions` records these in simpler operations"),
        }
    }

    /// Writes an instruction whose result goes to a temporary, and returns that temporary.
    pub fn compute(&mut self, operation: Operation, operands: &[Operand]) -> Operand {
        let target = self.free.pop().unwrap_or_else(|| self.code.new_slot());
        self.push(operation, target, operands);
        self.taken.push(target);
        Operand::Slot(target)
    }

    /// Computes an operation whose second operand is a constant.
    pub fn with_constant(&mut self, kind: Binary, x: Operand, constant: f64) -> Operand {
        let constant = self.number(constant);
        self.compute(Operation::Binary(kind), &[x, constant])
    }

    pub fn number(&mut self, value: f64) -> Operand {
        self.code.constant(value.to_bits())
    }

    fn copy_of(&mut self, slot: Slot) -> Operand {
        self.compute(Operation::Copy, &[Operand::Slot(slot)])
    }

    fn push(&mut self, operation: Operation, target: Slot, operands: &[Operand]) {
        let mut padded = [operands[0]; 3];
        padded[..operands.len()].copy_from_slice(operands);
        self.instructions.push(Instruction { operation, target, operands: padded });
    }

    /// Ends an operation: of the temporaries that it took, only the `home` of its result is still needed.
    fn release_taken_except(&mut self, home: Operand) {
        let spent = self.taken.drain(..).filter(|&slot| Operand::Slot(slot) != home);
        self.free.extend(spent);
    }

    /// Lets the home of a result be used again, if it is a temporary.
    fn release(&mut self, home: Operand) {
        if let Operand::Slot(slot) = home
            && slot >= self.first_temporary
        {
            self.free.push(slot);
        }
    }

    /// See `Block::first_spent`.
    fn end_block(&mut self, first_spent: Slot) {
        if !self.instructions.is_empty() {
            self.blocks.push(self.code.blocks.len());
            self.code.blocks.push(Block { instructions: std::mem::take(&mut self.instructions), first_spent, lag: 0 });
        }
    }
}
