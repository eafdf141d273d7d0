//! A batch of members on its way through a back end.

use super::{BestPass, EventLog, SavedStates, Stops};
use crate::{
    base::{error::Result, packed},
    ensemble::Members,
    method::Span,
    problem::{Problem, Progress, Record},
};
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Debug, Clone)]
pub struct Batch {
    /// Tells a device whether what it holds belongs to this batch and this pass.
    pub id: u64,
    /// The span before any halving.
    pub base: Span,
    /// Members with this many halvings take part in the present pass; the others are finished.
    pub halvings: u16,
    /// The equal step that the present pass has reached.
    pub step: u32,
    /// A row for each member: its varying initial values and coefficients.
    pub inputs: Vec<f64>,
    pub progress: Vec<Progress>,
    /// A record for each member, as `Layout` describes.
    pub cells: Vec<f64>,
    /// The GPU's own bits of the records. A pair of f32 does not always survive a trip through f64.
    pub device_words: Vec<u64>,
    pub saved: SavedStates,
    /// One for each member, or none if recorded events are not kept.
    pub logs: Vec<EventLog>,
    /// For each member of a later pass, in order, its best result before.
    pub best_passes: Vec<BestPass>,
    /// Under step control, where the members are headed.
    pub stops: Stops,
    pub input_width: usize,
    pub record_width: usize,
}

/// A finished member's record, kept to be verified or audited. Checkpoints store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeptRecord {
    pub member: u64,
    /// A list of one.
    #[serde(with = "packed")]
    pub(super) progress: Vec<Progress>,
    #[serde(with = "packed")]
    pub(super) cells: Vec<f64>,
}

impl KeptRecord {
    pub fn of(record: &Record) -> Self {
        Self { member: record.index, progress: vec![record.progress], cells: record.cells.to_vec() }
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        self.progress.len() == 1 && self.cells.len() == problem.layout.width
    }
}

pub(super) fn new_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Batch {
    pub fn new(problem: &Problem, span: Span, members: usize, inputs: Vec<f64>) -> Self {
        let record_width = problem.layout.width;
        Self {
            id: new_id(),
            base: span,
            halvings: 0,
            step: 0,
            inputs,
            progress: vec![Progress::default(); members],
            cells: vec![0.0; members * record_width],
            device_words: Vec::new(),
            saved: SavedStates::default(),
            logs: Vec::new(),
            best_passes: Vec::new(),
            stops: Stops::at(span.length().abs()),
            input_width: problem.system.width(),
            record_width,
        }
    }

    /// The finished batch of these members, and their indices.
    pub fn of_kept(problem: &Problem, span: Span, members: &Members, kept: &[KeptRecord]) -> Result<(Self, Vec<u64>)> {
        let indices: Vec<u64> = kept.iter().map(|record| record.member).collect();
        let batch = Self {
            progress: kept.iter().flat_map(|record| &record.progress).copied().collect(),
            cells: kept.iter().flat_map(|record| &record.cells).copied().collect(),
            ..Self::new(problem, span, indices.len(), members.inputs_of(&indices)?)
        };
        Ok((batch, indices))
    }

    /// These members, which all ran in the same pass, as a batch that starts again.
    pub fn again(members: &[Record]) -> Self {
        let Record { problem, span, progress: Progress { halvings, .. }, .. } = members[0];
        let inputs = members.iter().flat_map(|member| member.inputs).copied().collect();
        let progress = vec![Progress { halvings, ..Progress::default() }; members.len()];
        let base = Span { steps: span.steps >> halvings, ..span };
        Self { halvings, progress, ..Self::new(problem, base, members.len(), inputs) }
    }

    pub fn len(&self) -> usize {
        self.progress.len()
    }

    pub fn span_at(&self, halvings: u16) -> Span {
        // `retry` lets no member have more halvings than the limit on steps allows.
        Span { steps: self.base.steps << halvings, ..self.base }
    }

    /// The span of the present pass.
    pub fn span(&self) -> Span {
        self.span_at(self.halvings)
    }

    pub fn inputs_of(&self, member: usize) -> &[f64] {
        &self.inputs[member * self.input_width..][..self.input_width]
    }

    pub fn cells_of(&self, member: usize) -> &[f64] {
        &self.cells[member * self.record_width..][..self.record_width]
    }

    pub fn cells_of_mut(&mut self, member: usize) -> &mut [f64] {
        &mut self.cells[member * self.record_width..][..self.record_width]
    }

    /// The member at `place`, which has `index` in the ensemble.
    #[inline]
    pub fn record<'a>(&'a self, problem: &'a Problem, place: usize, index: u64) -> Record<'a> {
        let progress = self.progress[place];
        let span = self.span_at(progress.halvings);
        Record { index, problem, span, progress, inputs: self.inputs_of(place), cells: self.cells_of(place) }
    }
}
