//! Finished members' records, kept to be verified or audited when the sweep is done.

use super::Batch;
use crate::{
    base::{error::Result, packed},
    ensemble::Members,
    problem::{Problem, Progress, Record},
};
use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A member's `Progress`, as checkpoints store it.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct StoredProgress {
    /// With equal steps, the steps that the member has taken. Under step control, the stops that it has reached.
    pub position: u32,
    pub flags: u16,
    /// The pass of `--max-drift` that the member's record comes from.
    pub pass: u16,
}

impl StoredProgress {
    /// `earlier_stops` are those that the member passed before the present stops of its batch.
    pub fn of(member: &Record, earlier_stops: u32) -> Self {
        let Progress { steps, stops, flags } = member.progress;
        let position = if member.problem.stepping.equal_steps().is_some() { steps } else { earlier_stops + stops };
        Self { position, flags, pass: member.problem.pass }
    }
}

/// A finished member's record. Checkpoints store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeptRecord {
    pub member: u64,
    /// A list of one.
    #[serde(with = "packed")]
    progress: Vec<StoredProgress>,
    #[serde(with = "packed")]
    cells: Vec<f64>,
}

impl KeptRecord {
    pub fn of(record: &Record) -> Self {
        Self { member: record.index, progress: vec![StoredProgress::of(record, 0)], cells: record.cells.to_vec() }
    }

    /// Whether a record that was read from a checkpoint can be one of this problem.
    pub fn fits(&self, problem: &Problem) -> bool {
        let [progress] = self.progress[..] else { return false };
        self.cells.len() == problem.layout.width && problem.stepping.in_pass(progress.pass).is_some()
    }

    /// Brings a record of the formats before 4 up to date.
    pub fn upgrade(&mut self, problem: &Problem) {
        self.cells = problem.upgraded_records(&self.cells, 0);
    }

    pub fn progress(&self) -> StoredProgress {
        self.progress[0]
    }

    pub fn cells(&self) -> &[f64] {
        &self.cells
    }
}

impl Batch {
    /// The finished batch of these members of a run, and their indices.
    pub fn of_kept(problem: &Arc<Problem>, members: &Members, kept: &[KeptRecord]) -> Result<(Self, Vec<u64>)> {
        let indices: Vec<u64> = kept.iter().map(|record| record.member).collect();
        let mut batch = Self::new(problem.clone(), indices.len(), members.inputs_of(&indices)?);
        for (place, record) in kept.iter().enumerate() {
            let StoredProgress { position, flags, pass } = record.progress();
            let steps = if problem.stepping.equal_steps().is_some() { position } else { 0 };
            batch.progress[place] = Progress { steps, stops: 0, flags };
            batch.cells_of_mut(place).copy_from_slice(&record.cells);
            batch.set_pass(place, pass);
        }
        Ok((batch, indices))
    }
}
