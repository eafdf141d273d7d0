//! The states that a batch saves along its way, for trajectories.

use super::Batch;
use crate::{method::Saves, problem::Problem};
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct SavedStates {
    /// The saves that `frames` holds. Earlier ones have been written.
    pub saves: Range<u64>,
    /// For each save and each member, the states and then the drifts.
    pub frames: Vec<f64>,
}

impl SavedStates {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.frames[..])
    }

    /// Drops the saves so far, once they have been written.
    pub fn forget(&mut self) {
        self.saves.start = self.saves.end;
        self.frames.clear();
    }
}

impl Batch {
    /// The time of a save, and a member's states and drifts then, unless it had failed before.
    pub fn frame(&self, problem: &Problem, saves: &Saves, place: usize, save: u64) -> Option<(f64, &[f64])> {
        let (progress, width, step) = (self.progress[place], problem.frame_width(), saves.step(save));
        let reached = step << progress.halvings <= progress.steps && self.saved.saves.contains(&save);
        reached.then(|| {
            let first = ((save - self.saved.saves.start) as usize * self.len() + place) * width;
            (self.base.time(step), &self.saved.frames[first..][..width])
        })
    }

    /// Saves the members of the present pass, as they are now.
    pub fn save(&mut self, problem: &Problem) {
        let SavedStates { saves, mut frames } = std::mem::take(&mut self.saved);
        let (system, width) = (&problem.system, problem.frame_width());
        let first = (saves.end - saves.start) as usize * self.len() * width;
        frames.resize(frames.len().max(first + self.len() * width), f64::NAN);
        let measured = self.step == 0 || problem.measures(self.step, self.span().steps);
        for place in (0..self.len()).filter(|&place| self.progress[place].halvings == self.halvings) {
            let member = self.record(problem, place, 0);
            let (state, drifts) = frames[first + place * width..][..width].split_at_mut(system.dimension());
            state.copy_from_slice(member.state());
            for (index, drift) in drifts.iter_mut().enumerate() {
                let on_host = || system.invariant(index, state, member.inputs) - member.initial_invariant(index);
                *drift = member.drift_so_far(index).filter(|_| measured).map_or_else(on_host, |drift| drift.last);
            }
        }
        self.saved = SavedStates { saves: saves.start..saves.end + 1, frames };
    }

    /// Counts in the saves of every pass. Members of an earlier one may have come further than any of the last.
    pub fn close_saves(&mut self, problem: &Problem) {
        let held = self.saved.frames.len() / (self.len() * problem.frame_width());
        self.saved.saves.end = self.saved.saves.start + held as u64;
    }
}
