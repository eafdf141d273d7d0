//! The states that a batch saves along its way, for trajectories.

use super::{Batch, Lane, Stops};
use crate::{method::Saves, problem::Problem};
use rayon::prelude::*;
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct SavedStates {
    /// The saves that `frames` holds. Earlier ones have been written.
    pub saves: Range<u64>,
    /// Each frame is a member's states and then its drifts. With equal steps they come save by save. Under
    /// step control they come member by member, and have their places before they are reached.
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
        let (progress, width, held) = (self.progress[place], problem.frame_width(), &self.saved.saves);
        let among = held.contains(&save).then(|| (save - held.start) as usize)?;
        let (reached, index) = match problem.control {
            Some(_) => (save < progress.steps.into(), place * self.stops.saves + among),
            None => (saves.step(save) << progress.halvings <= progress.steps, among * self.len() + place),
        };
        reached.then(|| (saves.time(save), &self.saved.frames[index * width..][..width]))
    }

    /// Under step control, sends the members on to the saves from `saved.saves.start` on: those that it
    /// holds already, or else as many as `bytes` have room for.
    pub fn open_saves(&mut self, problem: &Problem, saves: &Saves, bytes: usize) {
        let (span, numbers, held) = (self.base, self.len() * problem.frame_width(), &mut self.saved.saves);
        if held.is_empty() {
            held.end = saves.count().min(held.start + (bytes / (8 * numbers)).max(1) as u64);
        }
        let times = held.clone().map(|save| saves.time(save)).chain((held.end == saves.count()).then_some(span.t_end));
        let elapsed = times.map(|t| (t - span.t_start).abs()).collect();
        self.stops = Stops { first: held.start as u32, elapsed, saves: (held.end - held.start) as usize };
        self.saved.frames.resize(self.stops.saves * numbers, f64::NAN);
    }

    /// Under step control, back ends save the states alone. This adds the drifts.
    pub fn add_saved_drifts(&mut self, problem: &Problem) {
        let (system, width) = (&problem.system, problem.frame_width());
        let lanes: Vec<Lane> =
            self.lanes(problem).0.filter(|lane| system.invariants() > 0 && !lane.frames.is_empty()).collect();
        lanes.into_par_iter().for_each(|Lane { inputs, frames, .. }| {
            let start = system.start(inputs);
            for index in 0..system.invariants() {
                let initial = system.invariant(index, &start, inputs);
                for frame in frames.chunks_mut(width) {
                    frame[start.len() + index] = system.invariant(index, frame, inputs) - initial;
                }
            }
        });
    }

    /// With equal steps, saves the members of the present pass, as they are now.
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
