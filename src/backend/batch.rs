//! A batch of members on its way through a back end.

use super::{EventLog, SavedStates, Stops};
use crate::problem::{Problem, Progress, Record};
use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

/// Members of one problem that are advanced together. A member's position in its batch is its *place*.
#[derive(Debug, Clone)]
pub struct Batch {
    /// Tells a device whether the records that it holds are this batch's.
    pub id: u64,
    pub problem: Arc<Problem>,
    /// Where the members are headed.
    pub stops: Stops,
    /// With equal steps, the step that every member has reached, unless it ended before.
    pub step: u32,
    /// A row for each member: its varying initial values and coefficients.
    pub inputs: Vec<f64>,
    pub progress: Vec<Progress>,
    /// A record for each member, as the problem's `Layout` describes.
    pub cells: Vec<f64>,
    /// The GPU's own bits of the records. A pair of f32 does not always survive a trip through f64.
    pub device_cells: Vec<u64>,
    pub saved: SavedStates,
    /// One for each member, or none if recorded events are not kept.
    pub logs: Vec<EventLog>,
    /// For each member, the problem of the later pass of `--max-drift` that its result comes from, if it does. The list is empty
    /// until there is such a member.
    pub(super) later_problems: Vec<Option<Arc<Problem>>>,
}

impl Batch {
    /// This many members with these rows of inputs, at the start of the span and headed for its end.
    pub fn new(problem: Arc<Problem>, members: usize, inputs: Vec<f64>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            stops: Stops::only(problem.stepping.end()),
            step: 0,
            inputs,
            progress: vec![Progress::default(); members],
            cells: vec![0.0; members * problem.layout.width],
            device_cells: Vec::new(),
            saved: SavedStates::default(),
            logs: Vec::new(),
            later_problems: Vec::new(),
            problem,
        }
    }

    pub fn len(&self) -> usize {
        self.progress.len()
    }

    #[inline]
    pub fn inputs_of(&self, place: usize) -> &[f64] {
        let width = self.problem.system.input_width();
        &self.inputs[place * width..][..width]
    }

    #[inline]
    pub fn cells_of(&self, place: usize) -> &[f64] {
        let width = self.problem.layout.width;
        &self.cells[place * width..][..width]
    }

    #[inline]
    pub fn cells_of_mut(&mut self, place: usize) -> &mut [f64] {
        let width = self.problem.layout.width;
        &mut self.cells[place * width..][..width]
    }

    /// The member at `place`, which has `index` in the ensemble.
    #[inline]
    pub fn member(&self, place: usize, index: u64) -> Record<'_> {
        let later_problem = self.later_problems.get(place).and_then(Option::as_ref);
        Record {
            index,
            problem: later_problem.unwrap_or(&self.problem),
            progress: self.progress[place],
            inputs: self.inputs_of(place),
            cells: self.cells_of(place),
        }
    }

    /// The member at `place`, where its index in the ensemble does not matter. Its place stands for its index.
    #[inline]
    pub fn record(&self, place: usize) -> Record<'_> {
        self.member(place, place as u64)
    }

    /// The `record` of each member.
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        (0..self.len()).map(|place| self.record(place))
    }
}
