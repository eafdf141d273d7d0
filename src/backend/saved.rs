//! The states that a batch saves along its way, for trajectories.
//!
//! A *frame* is one member at one save: its states, and then the drift of each invariant. A back end writes the states, and
//! those drifts that it has just measured. It leaves the others NaN, and `Batch::complete_frames` computes them.

use super::{Batch, MemberMut, OpenBatch, Stops};
use crate::{
    method::{Saves, Stop},
    problem::{Problem, Progress, schema::DriftCells},
};
use rayon::{ThreadPool, prelude::*};
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct SavedStates {
    /// The saves that the batch holds or has room for. Earlier ones have been written.
    pub saves: Range<u64>,
    /// For each member, a frame for each of `saves`. Only those that `Progress::stops` counts have been reached.
    pub frames: Vec<f64>,
}

impl SavedStates {
    /// The number of `saves`.
    pub fn count(&self) -> usize {
        (self.saves.end - self.saves.start) as usize
    }
}

impl Problem {
    /// Whether a record's latest drifts are those of this stop. Under step control, drift need not be measured at a stop.
    pub fn has_measured_at(&self, stop: Stop) -> bool {
        let step = stop.steps();
        self.stepping.equal_steps().is_some_and(|steps| step == 0 || self.measures(step, steps.count))
    }
}

/// Fills in the frame of a member that stands at this stop. `cell_at` reads a cell of the member's record by its position.
#[inline]
pub fn write_frame(problem: &Problem, stop: Stop, frame: &mut [f64], mut cell_at: impl FnMut(usize) -> f64) {
    let (states, drifts) = frame.split_at_mut(problem.system.dimension());
    for (j, state) in states.iter_mut().enumerate() {
        *state = cell_at(j);
    }
    if drifts.is_empty() || !problem.has_measured_at(stop) {
        return;
    }
    for (invariant, drift) in drifts.iter_mut().enumerate() {
        let positions: DriftCells<usize> = problem.layout.positions(invariant);
        let was_defined = cell_at(positions.initial).is_finite() && cell_at(positions.squares).is_finite();
        *drift = if was_defined { cell_at(positions.last) } else { f64::NAN };
    }
}

impl MemberMut<'_> {
    /// The frame of the member's next stop, which must be a save.
    #[inline]
    pub fn next_frame(&mut self, problem: &Problem) -> &mut [f64] {
        let width = problem.frame_width();
        &mut self.frames[self.progress.stops as usize * width..][..width]
    }

    /// Saves the member from its record, which stands at its next stop, and counts that stop as reached.
    pub fn save(&mut self, problem: &Problem, stop: Stop) {
        let width = problem.frame_width();
        let frame = &mut self.frames[self.progress.stops as usize * width..][..width];
        write_frame(problem, stop, frame, |position| self.cells[position]);
        self.progress.stops += 1;
    }
}

impl Batch {
    /// The numbers in all frames of one member.
    pub(super) fn frames_width(&self) -> usize {
        self.saved.count() * self.problem.frame_width()
    }

    pub fn frames_of(&self, place: usize) -> &[f64] {
        &self.saved.frames[place * self.frames_width()..][..self.frames_width()]
    }

    pub fn frames_of_mut(&mut self, place: usize) -> &mut [f64] {
        let width = self.frames_width();
        &mut self.saved.frames[place * width..][..width]
    }

    /// A member's frame at a save, if the batch holds that save and the member has reached it.
    pub fn frame(&self, place: usize, save: u64) -> Option<&[f64]> {
        let among_held = self.saved.saves.contains(&save).then(|| (save - self.saved.saves.start) as usize)?;
        let width = self.problem.frame_width();
        let is_reached = among_held < self.progress[place].stops as usize;
        is_reached.then(|| &self.frames_of(place)[among_held * width..][..width])
    }

    /// Makes room for some of a run's saves, and sends the members on to them. After the run's last save they go to its end.
    pub fn head_for_saves(&mut self, saves: &Saves, wanted: Range<u64>) {
        let mut at: Vec<Stop> = wanted.clone().map(|save| saves.stop(save, self.problem.pass)).collect();
        let count = at.len();
        let are_final = wanted.end == saves.count();
        if are_final {
            at.push(self.problem.stepping.end());
        }
        self.head_for(Stops { at, saves: count, are_final });
        self.saved.saves = wanted;
        self.saved.frames = vec![f64::NAN; self.len() * self.frames_width()];
    }

    /// Drops the saves that the batch holds, once they have been written. It must be sent on to the next ones before it moves.
    pub fn forget_saves(&mut self) {
        self.saved.saves.start = self.saved.saves.end;
        self.saved.frames = Vec::new();
        self.head_for(Stops::only(self.problem.stepping.end()));
    }

    /// With equal steps, saves each member that stands at a save and has not been saved there.
    pub(super) fn save_standing_members(&mut self) {
        let OpenBatch { problem, stops, members } = self.open();
        for mut member in members {
            if let Some(stop) = stops.next_save_of(*member.progress)
                && stop.steps() == member.progress.steps
                && member.progress.has(Progress::STARTED)
            {
                member.save(problem, stop);
            }
        }
    }

    /// Computes the drifts that back ends have left out of the frames.
    pub fn complete_frames(&mut self, pool: &ThreadPool) {
        if self.problem.system.invariants() == 0 || self.saved.frames.is_empty() {
            return;
        }
        let OpenBatch { problem, members, .. } = self.open();
        let members: Vec<MemberMut> = members.collect();
        pool.install(|| members.into_par_iter().for_each(|member| complete_member(problem, member)));
    }
}

fn complete_member(problem: &Problem, member: MemberMut) {
    let system = &problem.system;
    let start = system.start(member.inputs);
    for invariant in 0..system.invariants() {
        let initial = system.invariant(invariant, &start, member.inputs);
        for frame in member.frames.chunks_mut(problem.frame_width()).take(member.progress.stops as usize) {
            let (states, drifts) = frame.split_at_mut(system.dimension());
            if drifts[invariant].is_nan() {
                drifts[invariant] = system.invariant(invariant, states, member.inputs) - initial;
            }
        }
    }
}
