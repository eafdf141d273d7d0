//! A recorded program as instructions on a frame: memory with a slot for each quantity, and in each
//! slot a lane for each member.

use crate::tape::{Binary, Op, Program, Unary};
use indexmap::IndexSet;

pub type Slot = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operand {
    Slot(Slot),
    /// An index into the code's constants.
    Constant(u32),
}

#[derive(Debug, Clone, Copy)]
pub enum Operation {
    Copy,
    Sqrt,
    Binary(Binary),
    /// The third operand plus or minus the product of the first two.
    MulAdd {
        subtract: bool,
    },
}

impl Operation {
    #[cfg(target_arch = "x86_64")]
    pub fn arity(self) -> usize {
        match self {
            Self::Copy | Self::Sqrt => 1,
            Self::Binary(_) => 2,
            Self::MulAdd { .. } => 3,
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

#[derive(Debug, Clone, Copy)]
pub enum Stage {
    /// An index into the code's blocks.
    Block(usize),
    Ln {
        target: Slot,
        source: Slot,
    },
    Exp {
        target: Slot,
        source: Slot,
    },
}

/// Stages to run in turn.
pub type Routine = Vec<Stage>;

/// A routine's use from within a program, which keeps the code of a large model small.
pub struct Call<'a> {
    pub routine: &'a [Stage],
    /// For each argument, which of the program's outputs it is and where the routine expects it.
    pub arguments: Vec<(usize, Slot)>,
    /// The program's inputs that stand for the results, and where the routine leaves the first.
    pub results: (std::ops::Range<u32>, Slot),
}

/// The straight-line blocks of all routines that work on one frame.
#[derive(Default)]
pub struct Code {
    pub blocks: Vec<Vec<Instruction>>,
    pub constants: IndexSet<u64>,
    pub slots: Slot,
}

impl Code {
    /// Sets aside `count` slots and returns the first.
    pub fn reserve(&mut self, count: usize) -> Slot {
        self.slots += count as Slot;
        self.slots - count as Slot
    }

    fn constant(&mut self, value: f64) -> Operand {
        Operand::Constant(self.constants.insert_full(value.to_bits()).0 as u32)
    }

    /// Makes a routine of a program whose inputs are slots. Its first outputs are stored to
    /// `targets`, last of all and in that order; the others are the arguments of `calls`.
    pub fn routine(&mut self, program: &Program, targets: &[Slot], calls: &[Call]) -> Routine {
        let call_of = |op: &Op| {
            if let Op::Input(index) = op { calls.iter().position(|call| call.results.0.contains(index)) } else { None }
        };
        // A call is made where the first of its results stands.
        let mut call_places = vec![None; calls.len()];
        let mut last_use = vec![0; program.ops.len()];
        for (place, op) in program.ops.iter().enumerate() {
            op.operands().into_iter().for_each(|id| last_use[id as usize] = place);
            if let Some(call) = call_of(op).filter(|&call| call_places[call].is_none()) {
                call_places[call] = Some(place);
                calls[call]
                    .arguments
                    .iter()
                    .for_each(|&(output, _)| last_use[program.outputs[output] as usize] = place);
            }
        }
        program.outputs[..targets.len()].iter().for_each(|&id| last_use[id as usize] = usize::MAX);

        let mut builder = Builder {
            first_temporary: self.slots,
            code: self,
            routine: Vec::new(),
            block: Vec::new(),
            free: Vec::new(),
        };
        let mut homes: Vec<Operand> = Vec::with_capacity(program.ops.len());
        for (place, op) in program.ops.iter().enumerate() {
            let mut read: Vec<u32> = op.operands().to_vec();
            let call = call_of(op);
            if let Some(call) = call.filter(|&call| call_places[call] == Some(place)).map(|call| &calls[call]) {
                for &(output, slot) in &call.arguments {
                    builder.push(Operation::Copy, slot, &[homes[program.outputs[output] as usize]]);
                    read.push(program.outputs[output]);
                }
                builder.stages(call.routine);
            }
            let operands: Vec<Operand> = op.operands().iter().map(|&id| homes[id as usize]).collect();
            for id in read {
                if last_use[id as usize] == place {
                    last_use[id as usize] = usize::MAX;
                    builder.release(homes[id as usize]);
                }
            }
            homes.push(match (*op, call) {
                (Op::Input(index), Some(call)) => builder.compute(
                    Operation::Copy,
                    &[Operand::Slot(calls[call].results.1 + (index - calls[call].results.0.start))],
                ),
                (Op::Input(slot), None) => Operand::Slot(slot),
                (Op::Const(bits), _) => builder.code.constant(f64::from_bits(bits)),
                (Op::Unary(function, _), _) => builder.unary(function, operands[0]),
                (Op::Binary(kind, ..), _) => builder.compute(Operation::Binary(kind), &operands),
                (Op::MulAdd { subtract, .. }, _) => builder.compute(Operation::MulAdd { subtract }, &operands),
                (Op::Pow(..), _) => {
                    unreachable!("powers of states are recorded as products, logarithms and exponentials")
                }
            });
        }
        for (&target, &id) in targets.iter().zip(&program.outputs) {
            builder.push(Operation::Copy, target, &[homes[id as usize]]);
        }
        builder.stages(&[]);
        builder.routine
    }
}

struct Builder<'a> {
    code: &'a mut Code,
    routine: Routine,
    block: Vec<Instruction>,
    first_temporary: Slot,
    free: Vec<Slot>,
}

impl Builder<'_> {
    fn push(&mut self, operation: Operation, target: Slot, operands: &[Operand]) {
        self.block.push(Instruction {
            operation,
            target,
            operands: std::array::from_fn(|k| *operands.get(k).unwrap_or(&operands[0])),
        });
    }

    fn temporary(&mut self) -> Slot {
        self.free.pop().unwrap_or_else(|| self.code.reserve(1))
    }

    fn release(&mut self, home: Operand) {
        if let Operand::Slot(slot) = home
            && slot >= self.first_temporary
        {
            self.free.push(slot);
        }
    }

    fn compute(&mut self, operation: Operation, operands: &[Operand]) -> Operand {
        let target = self.temporary();
        self.push(operation, target, operands);
        Operand::Slot(target)
    }

    fn unary(&mut self, function: Unary, operand: Operand) -> Operand {
        match (function, operand) {
            (Unary::Sqrt, _) => self.compute(Operation::Sqrt, &[operand]),
            (Unary::Neg, _) => {
                let minus_one = self.code.constant(-1.0);
                self.compute(Operation::Binary(Binary::Mul), &[operand, minus_one])
            }
            (_, Operand::Constant(_)) => unreachable!("the tape folds functions of constants"),
            (_, Operand::Slot(source)) => {
                let target = self.temporary();
                self.stages(&[if function == Unary::Ln {
                    Stage::Ln { target, source }
                } else {
                    Stage::Exp { target, source }
                }]);
                Operand::Slot(target)
            }
        }
    }

    /// Ends the present block and adds `stages` after it.
    fn stages(&mut self, stages: &[Stage]) {
        if !self.block.is_empty() {
            self.routine.push(Stage::Block(self.code.blocks.len()));
            self.code.blocks.push(std::mem::take(&mut self.block));
        }
        self.routine.extend_from_slice(stages);
    }
}
