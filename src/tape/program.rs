//! What is left of a tape once its outputs are known.

use super::{Id, Op};

/// A finished tape, with nothing on it that the outputs do not need.
#[derive(Debug, Clone)]
pub struct Program {
    pub ops: Vec<Op>,
    pub outputs: Vec<Id>,
}

impl Program {
    /// Evaluates in plain f64. `scratch` is kept by the caller to spare an allocation a call.
    pub fn evaluate(&self, inputs: &[f64], scratch: &mut Vec<f64>, outputs: &mut [f64]) {
        scratch.clear();
        for op in &self.ops {
            scratch.push(op.evaluate(|id| scratch[id as usize], inputs));
        }
        outputs.iter_mut().zip(&self.outputs).for_each(|(output, &id)| *output = scratch[id as usize]);
    }

    /// The number of arithmetic operations, a fused one counting once.
    pub fn arithmetic(&self) -> usize {
        self.ops.iter().filter(|op| !matches!(op, Op::Input(_) | Op::Const(_))).count()
    }
}
