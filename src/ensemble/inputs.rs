//! Makes members' inputs: the numbers that the system derives from a member's values, and that a back end reads.
//! Each member has `System::width` inputs, and the inputs of several members lie end to end.

use super::Members;
use crate::base::{
    error::{Error, Result},
    text,
};
use rayon::prelude::*;
use std::ops::Range;

/// How many members a thread takes at a time. The number is a judgement: larger tasks spend less on scheduling and on
/// their scratch space, and smaller ones share a small batch between more threads.
const MEMBERS_PER_TASK: usize = 2048;

impl Members {
    /// The inputs of the members with these indices.
    pub fn inputs_of(&self, indices: &[u64]) -> Result<Vec<f64>> {
        let mut inputs = vec![0.0; indices.len() * self.system.input_width()];
        self.fill_inputs(indices.iter().copied(), &mut inputs)?;
        Ok(inputs)
    }

    /// The inputs of consecutive members, made in parallel. An error is that of the first member that has one.
    pub fn inputs(&self, indices: Range<u64>) -> Result<Vec<f64>> {
        let width = self.system.input_width();
        if width == 0 {
            // All members are the same and have no inputs, but the numbers that they share can still be wrong.
            self.system.validate(&[])?;
            return Ok(Vec::new());
        }
        let count = (indices.end - indices.start) as usize;
        let mut inputs = vec![0.0; count * width];
        let tasks = inputs.par_chunks_mut(MEMBERS_PER_TASK * width).enumerate();
        let first_error = tasks.find_map_first(|(task, task_inputs)| {
            let start = indices.start + (task * MEMBERS_PER_TASK) as u64;
            let end = start + (task_inputs.len() / width) as u64;
            self.fill_inputs(start..end, task_inputs).err()
        });
        match first_error {
            Some(error) => Err(error),
            None => Ok(inputs),
        }
    }

    fn fill_inputs(&self, indices: impl Iterator<Item = u64>, inputs: &mut [f64]) -> Result<()> {
        let width = self.system.input_width();
        let validates_each_member = self.must_validate_each_member();
        let mut values = vec![0.0; self.free.len()];
        let mut scratch = Vec::new();
        for (place, index) in indices.enumerate() {
            let member_inputs = &mut inputs[place * width..][..width];
            self.values(index, &mut values);
            self.system.derivation.evaluate(&values, &mut scratch, member_inputs);
            // The first member is always validated, for the sake of the numbers that all members share.
            if place == 0 || validates_each_member {
                self.system.validate(member_inputs).map_err(|error| self.name_member_in(error, index))?;
            }
        }
        Ok(())
    }

    /// Whether a member can be invalid although each of its values passed the checks of [`Members::new`].
    fn must_validate_each_member(&self) -> bool {
        let has_computed_inputs = self.system.derivation.arithmetic() > 0;
        // A state may start at a parameter's value, which was not checked as an initial value.
        let has_initial_formulas = self.system.model.states.iter().any(|state| !state.expr.is_number());
        has_computed_inputs || has_initial_formulas
    }

    /// Says in the error which member caused it, unless there is only the model's own.
    fn name_member_in(&self, error: Error, index: u64) -> Error {
        if self.free.is_empty() {
            return error;
        }
        if let Some(table) = &self.table {
            let row = (index / self.per_row()) as usize;
            return error.at(format!("member {index}, from {}", table.location(row)));
        }
        error.at(format!("member {index}, with {}", text::list(&self.assignments(index))))
    }
}
