//! A probe whose members run side by side on an integrator's back end, just as a sweep's members would.

use super::{InputRows, Probe};
use crate::{
    backend::{Allowance, Batch, Integrator, Stops},
    base::error::Result,
    method::{Stepping, Stop},
    problem::{Problem, Record},
};
use std::sync::Arc;

pub type BackEndProbe<'a> = Probe<&'a mut Integrator>;

/// An integrator for probes whose findings must not depend on where the sweep runs. It has one thread of the CPU, in
/// f64.
pub fn on_cpu(problem: Problem) -> Result<Integrator> {
    Integrator::on_cpu(problem, Some(1))
}

impl<'a> BackEndProbe<'a> {
    /// The members under the integrator's own problem. They stand at the start of the span, and are headed for its end.
    pub fn new(integrator: &'a mut Integrator, members: &InputRows) -> Self {
        let problem = integrator.problem.clone();
        Self::of_problem(integrator, problem, members)
    }

    /// As `new`, but with other steps or another tolerance than the integrator's own.
    pub fn with_stepping(integrator: &'a mut Integrator, stepping: Stepping, members: &InputRows) -> Self {
        let problem = Arc::new(integrator.problem.with_stepping(stepping));
        Self::of_problem(integrator, problem, members)
    }

    /// Members of the integrator's run, back at the start. There must be at least one, and all must come from the same
    /// pass.
    pub fn again(integrator: &'a mut Integrator, members: &[Record]) -> Self {
        let problem = Arc::new(members[0].problem.clone());
        Self::of_problem(integrator, problem, &InputRows::of_records(members))
    }

    fn of_problem(integrator: &'a mut Integrator, problem: Arc<Problem>, members: &InputRows) -> Self {
        Self { engine: integrator, batch: Batch::new(problem, members.count, members.numbers.clone()) }
    }

    /// Compiles the kernel, so that timings can leave that out.
    pub fn prepare(&mut self) -> Result<()> {
        self.engine.prepare(&self.batch.problem)
    }

    /// Puts the members back at the start of the span, headed for its end.
    pub fn restart(&mut self) {
        let inputs = std::mem::take(&mut self.batch.inputs);
        self.batch = Batch::new(self.batch.problem.clone(), self.batch.len(), inputs);
    }

    /// Takes the members on from where they are to this stop.
    pub fn run_to(&mut self, stop: Stop) -> Result<()> {
        self.head_for(stop);
        self.engine.finish(&mut self.batch)
    }

    pub fn run_to_end(&mut self) -> Result<()> {
        self.run_to(self.batch.problem.stepping.end())
    }

    /// Makes this the stop that `advance` takes the members towards.
    pub fn head_for(&mut self, stop: Stop) {
        self.head_through(vec![stop]);
    }

    /// As `head_for` the last of these stops, with a halt at each of the others. Only a problem with saves and step control can have
    /// several.
    pub fn head_through(&mut self, stops: Vec<Stop>) {
        let last = stops[stops.len() - 1];
        // With equal steps, only the last step ends the run.
        let are_final = self.batch.problem.stepping.equal_steps().is_none_or(|steps| last.steps() >= steps.count);
        self.batch.head_for(Stops { at: stops, saves: 0, are_final });
    }

    /// Gives each member this many equal steps, or this many attempts under step control. Returns whether every member
    /// has now reached the stop or has ended.
    pub fn advance(&mut self, steps: u32) -> Result<bool> {
        self.engine.advance(&mut self.batch, Allowance::steps(steps))
    }

    /// The places of the members that have yet to reach the stop, and have not ended.
    pub fn places_under_way(&self) -> Vec<usize> {
        (0..self.batch.len()).filter(|&place| self.batch.is_under_way(self.batch.progress[place])).collect()
    }
}
