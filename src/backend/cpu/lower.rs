//! A recorded routine as instructions. Temporaries get slots of their own, which are reused.

use super::code::{Block, Blocks, Code, Instruction, Operand, Operation, Slot};
use crate::{
    kernel::{Routine, Subroutine},
    tape::{Binary, Id, Op, Unary},
};

/// The subroutines as they were lowered, and the first slots of their arguments and their results.
#[derive(Default)]
pub struct Subroutines {
    pub blocks: Vec<(Subroutine, Blocks)>,
    pub arguments: Slot,
    pub results: Slot,
}

pub struct Builder<'a> {
    pub code: &'a mut Code,
    blocks: Blocks,
    block: Vec<Instruction>,
    first_temporary: Slot,
    free: Vec<Slot>,
    /// The temporaries that the present operation has taken.
    taken: Vec<Operand>,
}

/// The last use of a result that is stored at the end.
const KEPT: usize = usize::MAX;

pub fn lower(code: &mut Code, Routine { program, targets, calls }: &Routine, subroutines: &Subroutines) -> Blocks {
    let call_of = |op: &Op| {
        let Op::Input(index) = *op else { return None };
        let call = calls.partition_point(|call| call.results.end <= index as usize);
        calls.get(call).is_some_and(|call| call.results.contains(&(index as usize))).then_some(call)
    };
    // A call is made where the first of its results stands.
    let mut call_places = vec![None; calls.len()];
    let mut last_use = vec![0; program.ops.len()];
    for (place, op) in program.ops.iter().enumerate() {
        op.operands().into_iter().for_each(|id| last_use[id as usize] = place);
        if let Some(call) = call_of(op).filter(|&call| call_places[call].is_none()) {
            call_places[call] = Some(place);
            program.outputs[calls[call].arguments.clone()].iter().for_each(|&id| last_use[id as usize] = place);
        }
    }
    let stored = &program.outputs[..targets.len()];
    stored.iter().for_each(|&id| last_use[id as usize] = KEPT);

    let (blocks, block, free, taken) = Default::default();
    let mut builder = Builder { first_temporary: code.slots, code, blocks, block, free, taken };
    let mut homes: Vec<Operand> = Vec::with_capacity(program.ops.len());
    for (place, op) in program.ops.iter().enumerate() {
        let mut read: Vec<Id> = op.operands().to_vec();
        let operands: Vec<Operand> = read.iter().map(|&id| homes[id as usize]).collect();
        let call = call_of(op);
        if let Some(call) = call.filter(|&call| call_places[call] == Some(place)).map(|call| &calls[call]) {
            read = program.outputs[call.arguments.clone()].to_vec();
            for (slot, &id) in (subroutines.arguments..).zip(&read) {
                builder.push(Operation::Copy, slot, &[homes[id as usize]]);
            }
            builder.end_block(Slot::MAX);
            let called = subroutines.blocks.iter().filter(|(which, _)| *which == call.subroutine);
            builder.blocks.extend(called.flat_map(|(_, blocks)| blocks));
        }
        let home = match (*op, call) {
            (Op::Input(index), Some(call)) => {
                let slot = subroutines.results + (index - calls[call].results.start as Slot);
                builder.compute(Operation::Copy, &[Operand::Slot(slot)])
            }
            // A slot that is stored elsewhere may be overwritten first.
            (Op::Input(slot), None) if last_use[place] == KEPT => {
                builder.compute(Operation::Copy, &[Operand::Slot(slot)])
            }
            _ => builder.operation(*op, &operands),
        };
        homes.push(home);
        let mut spent = std::mem::take(&mut builder.taken);
        spent.retain(|&temporary| temporary != home);
        for id in read {
            if last_use[id as usize] == place {
                last_use[id as usize] = KEPT;
                spent.push(homes[id as usize]);
            }
        }
        spent.into_iter().for_each(|home| builder.release(home));
    }
    for (&target, &id) in targets.iter().zip(stored) {
        builder.push(Operation::Copy, target as Slot, &[homes[id as usize]]);
    }
    builder.end_block(builder.first_temporary);
    builder.blocks
}

impl Builder<'_> {
    fn operation(&mut self, op: Op, operands: &[Operand]) -> Operand {
        match op {
            Op::Input(slot) => Operand::Slot(slot),
            Op::Const(bits) => self.code.bits(bits),
            Op::Unary(Unary::Neg, _) => self.with(Binary::Mul, operands[0], -1.0),
            Op::Unary(Unary::Sqrt, _) => self.compute(Operation::Sqrt, operands),
            Op::Unary(Unary::Ln, _) => self.ln(operands[0]),
            Op::Unary(Unary::Exp, _) => self.exp(operands[0]),
            Op::Bitwise(function, _) => self.bitwise(function, operands[0]),
            Op::Convert(..) => self.compute(Operation::Copy, operands),
            Op::Binary(kind, ..) => self.compute(Operation::Binary(kind), operands),
            Op::MulAdd { subtract, .. } => self.compute(Operation::MulAdd { subtract }, operands),
            Op::Accumulate(..) => self.compute(Operation::Binary(Binary::Add), operands),
            Op::Within(_, exponent) => {
                let size = self.abs(operands[0]);
                self.with(Binary::Less, size, 2f64.powi(exponent))
            }
            Op::Select { .. } => self.compute(Operation::Select, operands),
            Op::Unary(..) | Op::Pow(..) => unreachable!("`kernel::functions` records these in simpler operations"),
        }
    }

    fn push(&mut self, operation: Operation, target: Slot, operands: &[Operand]) {
        let operands = std::array::from_fn(|k| *operands.get(k).unwrap_or(&operands[0]));
        self.block.push(Instruction { operation, target, operands });
    }

    fn release(&mut self, home: Operand) {
        if let Operand::Slot(slot) = home
            && slot >= self.first_temporary
        {
            self.free.push(slot);
        }
    }

    pub fn compute(&mut self, operation: Operation, operands: &[Operand]) -> Operand {
        let target = self.free.pop().unwrap_or_else(|| {
            self.code.slots += 1;
            self.code.slots - 1
        });
        self.push(operation, target, operands);
        self.taken.push(Operand::Slot(target));
        Operand::Slot(target)
    }

    pub fn number(&mut self, value: f64) -> Operand {
        self.code.bits(value.to_bits())
    }

    /// An operation whose second operand is a constant.
    pub fn with(&mut self, kind: Binary, x: Operand, constant: f64) -> Operand {
        let constant = self.number(constant);
        self.compute(Operation::Binary(kind), &[x, constant])
    }

    fn end_block(&mut self, first_spent: Slot) {
        if !self.block.is_empty() {
            self.blocks.push(self.code.blocks.len());
            self.code.blocks.push(Block { instructions: std::mem::take(&mut self.block), first_spent, lag: 0 });
        }
    }
}
