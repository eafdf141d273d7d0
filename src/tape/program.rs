//! A program: the part of a tape that given outputs depend on.

use super::{Id, Op, Tape, Value};

/// A finished tape, with nothing on it that the outputs do not need.
#[derive(Debug, Clone)]
pub struct Program {
    /// Each operation comes after its operands.
    pub ops: Vec<Op>,
    pub outputs: Vec<Id>,
}

impl Program {
    /// Evaluates the program in plain f64. The caller keeps `scratch`, so that a call need not allocate.
    pub fn evaluate(&self, inputs: &[f64], scratch: &mut Vec<f64>, outputs: &mut [f64]) {
        scratch.clear();
        for op in &self.ops {
            let result = op.evaluate(|id| scratch[id as usize], inputs);
            scratch.push(result);
        }
        for (output, &id) in outputs.iter_mut().zip(&self.outputs) {
            *output = scratch[id as usize];
        }
    }

    /// The number of arithmetic operations. A fused multiply-add counts as one.
    pub fn arithmetic(&self) -> usize {
        self.ops.iter().filter(|op| !matches!(op, Op::Input(_) | Op::Const(_))).count()
    }
}

impl Tape {
    /// The operations that `outputs` depend on, in the order of the tape and numbered anew.
    pub fn program(&self, outputs: &[Value]) -> Program {
        let outputs: Vec<Id> = outputs.iter().map(|&value| self.signed(value)).collect();
        let needed = self.needed(&outputs);
        let mut new_ids = vec![0; needed.len()];
        let mut ops = Vec::new();
        for id in (0..needed.len()).filter(|&id| needed[id]) {
            new_ids[id] = ops.len() as Id;
            ops.push(self.op(id as Id).renumbered(|operand| new_ids[operand as usize]));
        }
        Program { ops, outputs: outputs.iter().map(|&id| new_ids[id as usize]).collect() }
    }

    /// For each operation up to the last of `outputs`, whether an output depends on it.
    fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let length = outputs.iter().max().map_or(0, |&last| last as usize + 1);
        let mut needed = vec![false; length];
        for &id in outputs {
            needed[id as usize] = true;
        }
        // Operands come before their operation, so one walk backwards finds them all.
        for id in (0..length).rev() {
            if needed[id] {
                for operand in self.op(id as Id).operands() {
                    needed[operand as usize] = true;
                }
            }
        }
        needed
    }
}
