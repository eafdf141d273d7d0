//! Under step control: the times at which a batch's members stop, and how long a back end may work.

use super::Batch;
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
}

impl Stops {
    /// The one stop at which nothing is saved.
    pub fn at(elapsed: f64) -> Self {
        Self { first: 0, elapsed: vec![elapsed], saves: 0 }
    }

    /// The place among these of a member's next stop, if it has one and has not failed.
    #[inline]
    pub fn ahead(&self, progress: Progress) -> Option<usize> {
        let place = progress.steps.wrapping_sub(self.first) as usize;
        (place < self.elapsed.len() && !progress.has(Progress::FAILED)).then_some(place)
    }

    /// Whether the last of these is the end of the run.
    pub fn are_last(&self) -> bool {
        self.saves < self.elapsed.len()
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
    pub fn lanes(&mut self, problem: &Problem) -> (impl Iterator<Item = Lane<'_>> + Send + use<'_>, &Stops) {
        let (inputs, input_width, frames_width) =
            (&self.inputs, self.input_width, self.stops.saves * problem.frame_width());
        let mut frames = &mut self.saved.frames[..];
        let members = self.progress.iter_mut().zip(self.cells.chunks_exact_mut(self.record_width)).enumerate();
        let lane = move |(place, (progress, cells))| Lane {
            inputs: &inputs[place * input_width..][..input_width],
            progress,
            cells,
            frames: frames.split_off_mut(..frames_width).unwrap_or_default(),
        };
        (members.map(lane), &self.stops)
    }
}
