//! Where a batch's members are headed.

use super::Batch;
use crate::{method::Stop, problem::Progress};

/// The stops that members are to reach, in order. `Progress::stops` counts those that a member has reached.
///
/// A run has a stop for each save, and then one at the end of the span. A batch may be given these a part at a time.
#[derive(Debug, Clone)]
pub struct Stops {
    /// There is at least one.
    pub at: Vec<Stop>,
    /// How many of the stops, from the first on, are saves.
    pub saves: usize,
    /// Whether the last stop is the end of the run.
    pub are_final: bool,
}

impl Stops {
    /// One stop, which ends the run and at which nothing is saved.
    pub fn only(stop: Stop) -> Self {
        Self { at: vec![stop], saves: 0, are_final: true }
    }

    pub fn last(&self) -> Stop {
        self.at[self.at.len() - 1]
    }

    /// A member's next stop, unless it has reached them all or has ended.
    #[inline]
    pub fn next_of(&self, progress: Progress) -> Option<Stop> {
        if progress.has(Progress::ENDED) { None } else { self.at.get(progress.stops as usize).copied() }
    }

    /// The next stop of a member, if that is a save.
    #[inline]
    pub fn next_save_of(&self, progress: Progress) -> Option<Stop> {
        self.at[..self.saves].get(progress.stops as usize).copied()
    }

    /// How many of the stops come before this point.
    pub fn count_before(&self, point: Stop) -> usize {
        self.at.partition_point(|&stop| stop < point)
    }

    /// With equal steps, how many of the stops a member has reached when it has taken this many steps.
    pub fn count_reached(&self, steps: u32) -> usize {
        self.at.partition_point(|stop| stop.steps() <= steps)
    }

    /// With equal steps, the stops of a leg: those up to `step`, and a last one at `step` itself.
    pub fn up_to(&self, step: u32) -> Self {
        let count = self.count_reached(step);
        let mut at = self.at[..count].to_vec();
        if at.last() != Some(&Stop::after_steps(step)) {
            at.push(Stop::after_steps(step));
        }
        Self { at, saves: self.saves.min(count), are_final: self.are_final && count == self.at.len() }
    }
}

impl Batch {
    /// Sends the members on from where they are to these stops.
    pub fn head_for(&mut self, stops: Stops) {
        self.stops = stops;
        for progress in &mut self.progress {
            progress.stops = 0;
        }
    }

    /// Whether a member has yet to reach the last stop, and has not ended.
    #[inline]
    pub fn is_under_way(&self, progress: Progress) -> bool {
        self.stops.next_of(progress).is_some()
    }

    /// Whether every member has reached the last stop, or has ended.
    pub fn has_arrived(&self) -> bool {
        !self.progress.iter().any(|&progress| self.is_under_way(progress))
    }
}
