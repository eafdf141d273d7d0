//! The states that a batch saves along its way, for trajectories.

use super::{Batch, Lane, Stops};
use crate::{
    method::Saves,
    problem::{Problem, Progress},
};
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
    /// The time of a save, and a member's states and drifts then, unless it had ended before.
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
        self.stops =
            Stops { first: held.start as u32, elapsed, saves: (held.end - held.start) as usize, goes_on: false };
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

    /// With equal steps, makes room for this many more saves.
    pub fn reserve_saves(&mut self, problem: &Problem, count: usize) {
        let saves = (self.saved.saves.end - self.saved.saves.start) as usize + count;
        let length = self.saved.frames.len().max(saves * self.len() * problem.frame_width());
        self.saved.frames.resize(length, f64::NAN);
    }

    /// Enters a member's frame at `step`, for the save that is `ahead` of those counted so far. `numbers` are its
    /// states and its latest drifts. The host computes a drift that is NaN, or was not measured at that step.
    pub fn save_frame(
        &mut self,
        problem: &Problem,
        [ahead, place]: [usize; 2],
        step: u32,
        numbers: impl Iterator<Item = f64>,
    ) {
        let (system, width, measured) =
            (&problem.system, problem.frame_width(), step == 0 || problem.measures(step, self.span().steps));
        let first = (((self.saved.saves.end - self.saved.saves.start) as usize + ahead) * self.len() + place) * width;
        let (frame, inputs) =
            (&mut self.saved.frames[first..][..width], &self.inputs[place * self.input_width..][..self.input_width]);
        frame.iter_mut().zip(numbers).for_each(|(x, number)| *x = number);
        let (state, drifts) = frame.split_at_mut(system.dimension());
        for (index, drift) in drifts.iter_mut().enumerate().filter(|(_, drift)| !measured || drift.is_nan()) {
            *drift = system.invariant(index, state, inputs) - system.invariant(index, &system.start(inputs), inputs);
        }
    }

    /// Saves the members of the present pass that are at its step: all, or only those that a kernel has `left`.
    pub fn save(&mut self, problem: &Problem, ahead: usize, left: bool) {
        let mut numbers = Vec::new();
        for place in 0..self.len() {
            let member = self.record(problem, place, 0);
            let Progress { steps, halvings, .. } = member.progress;
            if (steps, halvings) == (self.step, self.halvings) && (!left || member.progress.has(Progress::HANDED_OVER))
            {
                let drift = |index: usize| member.drift_so_far(index).map_or(f64::NAN, |drift| drift.last);
                numbers.extend(member.state().iter().copied().chain((0..problem.system.invariants()).map(drift)));
                self.save_frame(problem, [ahead, place], steps, numbers.drain(..));
            }
        }
    }

    /// Counts in the saves of every pass. Members of an earlier one may have come further than any of the last.
    pub fn close_saves(&mut self, problem: &Problem) {
        let held = self.saved.frames.len() / (self.len() * problem.frame_width());
        self.saved.saves.end = self.saved.saves.start + held as u64;
    }
}
