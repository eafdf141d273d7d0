//! The members that a probe is given.

use crate::{base::error::Result, ensemble::Members, problem::Record};

/// A row of inputs for each of a few members. The rows are empty if nothing varies between members.
#[derive(Debug, Clone)]
pub struct InputRows {
    pub(super) count: usize,
    /// The rows, one after another.
    pub(super) numbers: Vec<f64>,
}

impl InputRows {
    /// The members that have these indices in the ensemble.
    pub fn of(members: &Members, indices: &[u64]) -> Result<Self> {
        Ok(Self { count: indices.len(), numbers: members.inputs_of(indices)? })
    }

    pub fn of_records(members: &[Record]) -> Self {
        Self { count: members.len(), numbers: members.iter().flat_map(|member| member.inputs).copied().collect() }
    }

    /// One member with these inputs.
    pub fn one(inputs: &[f64]) -> Self {
        Self { count: 1, numbers: inputs.to_vec() }
    }

    /// These members, and then a copy of each in the same order.
    pub fn twice(&self) -> Self {
        Self { count: 2 * self.count, numbers: self.numbers.repeat(2) }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        let width = self.numbers.len() / self.count.max(1);
        (0..self.count).map(move |place| &self.numbers[place * width..][..width])
    }
}
