//! A probe of one member on the reference, with round-off of the caller's choice.

use super::Probe;
use crate::{
    backend::{
        Batch,
        reference::{Rounding, Trajectory, linear::Vector},
    },
    method::{Stepping, Stop},
    problem::{Problem, Progress, Record},
};
use std::sync::Arc;

pub type ReferenceProbe<'a, R> = Probe<Trajectory<'a, R>>;

impl<'a, R: Rounding> ReferenceProbe<'a, R> {
    /// The member with these inputs, at the start of the span. Its place is 0.
    pub fn on_reference(problem: &'a Problem, inputs: &'a [f64], rounding: R) -> Self {
        let mut batch = Batch::new(Arc::new(problem.clone()), 1, inputs.to_vec());
        let mut trajectory = Trajectory::new(problem, inputs, rounding);
        trajectory.start_if_new(&mut batch.progress[0], &mut batch.cells);
        Self { engine: trajectory, batch }
    }

    /// The probe's one member, as it now stands.
    pub fn member(&self) -> Record<'_> {
        self.record(0)
    }

    /// Puts the member where a stalled `member` of the same problem stands, ready to go on with these further `flags`.
    pub fn go_on_from(&mut self, member: &Record, flags: u16) {
        self.batch.cells.copy_from_slice(member.cells);
        self.batch.progress[0].flags = member.progress.flags & !Progress::STALLED | flags;
    }

    /// The state that kept the latest attempt under step control short, if an error did.
    pub fn limiting_state(&self) -> Option<usize> {
        self.engine.limiting_state
    }

    /// Takes the member on from where it is to this stop, or as far as it gets.
    pub fn run_to(&mut self, stop: Stop) {
        match self.batch.problem.stepping {
            Stepping::Equal(_) | Stepping::Cut(_) => {
                self.engine.advance(&mut self.batch.progress[0], &mut self.batch.cells, stop.steps());
            }
            Stepping::Controlled(_) => while !self.attempt(stop) {},
        }
    }

    /// Under step control, makes one attempt towards this stop. Returns true if the member has reached the stop, or had
    /// ended already.
    pub fn attempt(&mut self, stop: Stop) -> bool {
        let progress = &mut self.batch.progress[0];
        progress.has(Progress::ENDED) || self.engine.attempt(progress, &mut self.batch.cells, stop)
    }
}

/// The states after the reference takes one step of `dt` from `states`, whatever that step's error. The step has the
/// method that `member` now uses. There are no states if the step cannot be computed.
pub fn step_on_reference(member: &Record, states: &[f64], dt: f64, rounding: impl Rounding) -> Option<Vector> {
    Trajectory::new(member.problem, member.inputs, rounding).forced_step(member.progress, states, dt)
}
