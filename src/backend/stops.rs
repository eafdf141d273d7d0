//! Under step control: the times at which a batch's members stop, and how long a back end may work.

use super::{Batch, EventLog};
use crate::problem::{Problem, Progress};
use std::time::Instant;

/// The stops that members are to reach before the host looks again. A run has one for each save, and
/// then one at its end; `Progress::steps` counts those that a member has reached.
#[derive(Debug, Clone, Default)]
pub struct Stops {
    /// The index of the first of these.
    pub first: u32,
    /// The time from the start to each.
    pub elapsed: Vec<f64>,
    /// How many of them, from the first on, are saves.
    pub saves: usize,
    /// Whether the run goes on after the last, though that is no save.
    pub goes_on: bool,
}

impl Stops {
    /// The one stop at which nothing is saved.
    pub fn at(elapsed: f64) -> Self {
        Self { first: 0, elapsed: vec![elapsed], saves: 0, goes_on: false }
    }

    /// The place among these of a member's next stop, if it has one and has not ended.
    #[inline]
    pub fn ahead(&self, progress: Progress) -> Option<usize> {
        let place = progress.steps.wrapping_sub(self.first) as usize;
        (place < self.elapsed.len() && !progress.has(Progress::ENDED)).then_some(place)
    }

    /// Whether the last of these is the end of the run.
    pub fn are_last(&self) -> bool {
        self.saves < self.elapsed.len() && !self.goes_on
    }
}

/// What a back end may spend on one call. A member's numbers do not depend on it.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    /// For each member.
    pub attempts: u32,
    pub deadline: Option<Instant>,
}

impl Allowance {
    pub fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// A member of a batch, to be worked on.
pub struct Lane<'a> {
    pub inputs: &'a [f64],
    pub progress: &'a mut Progress,
    pub cells: &'a mut [f64],
    /// Under step control, its frame for each of the `Stops::saves`.
    pub frames: &'a mut [f64],
    pub log: Option<&'a mut EventLog>,
}

impl Batch {
    /// Whether a member of the present pass has yet to reach the last of the stops.
    pub fn is_under_way(&self, progress: Progress) -> bool {
        progress.halvings == self.halvings && self.stops.ahead(progress).is_some()
    }

    /// Whether the kernel for members that have proved `stiff`, or have not, is to advance this one.
    pub fn awaits_kernel(&self, progress: Progress, stiff: bool) -> bool {
        self.is_under_way(progress) && !progress.has(Progress::HANDED_OVER) && progress.has(Progress::STIFF) == stiff
    }

    /// Every member, and the stops.
    pub fn lanes(&mut self, problem: &Problem) -> (Lanes<'_>, &Stops) {
        let widths = [self.input_width, self.record_width, self.stops.saves * problem.frame_width()];
        let Self { inputs, progress, cells, saved, logs, stops, .. } = self;
        (Lanes { inputs, progress, cells, frames: &mut saved.frames, logs, widths }, stops)
    }
}

/// Consecutive members of a batch.
pub struct Lanes<'a> {
    inputs: &'a [f64],
    progress: &'a mut [Progress],
    cells: &'a mut [f64],
    frames: &'a mut [f64],
    logs: &'a mut [EventLog],
    /// The numbers that a member has of inputs, of cells and of frames.
    widths: [usize; 3],
}

impl<'a> Lanes<'a> {
    /// Splits off up to `count` members, if there are any left.
    #[inline]
    pub fn split_off(&mut self, count: usize) -> Option<Self> {
        let count = Some(count.min(self.progress.len())).filter(|&count| count > 0)?;
        let [inputs, cells, frames] = self.widths.map(|width| ..count * width);
        Some(Self {
            inputs: self.inputs.split_off(inputs)?,
            progress: self.progress.split_off_mut(..count)?,
            cells: self.cells.split_off_mut(cells)?,
            frames: self.frames.split_off_mut(frames)?,
            logs: self.logs.split_off_mut(..count).unwrap_or_default(),
            widths: self.widths,
        })
    }
}

impl<'a> Iterator for Lanes<'a> {
    type Item = Lane<'a>;

    #[inline]
    fn next(&mut self) -> Option<Lane<'a>> {
        let Self { inputs, progress, cells, frames, logs, .. } = self.split_off(1)?;
        Some(Lane { inputs, progress: progress.first_mut()?, cells, frames, log: logs.first_mut() })
    }
}
