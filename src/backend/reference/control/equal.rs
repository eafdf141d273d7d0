//! The controller of `Stepping::Equal`. It accepts every valid step and never tries again, so members need no clock.
//! Counterpart: `kernel/control/equal.rs`.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{Pole, add},
        set_state,
    },
    method::EqualSteps,
    problem::Progress,
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Takes the next of the equal steps and shows it to the observers, unless the member fails in it.
    pub fn take_equal_step(&mut self, steps: EqualSteps, progress: &mut Progress, cells: &mut [f64]) {
        let u = self.state(cells);
        let mut next = match self.field.step(&self.problem.scheme, &u, steps.dt()) {
            Ok(step) => self.field.rounding.state(add(&u, &step.increment)),
            Err(Pole) => {
                progress.flags |= Progress::DIVERGED;
                return;
            }
        };
        if let Some(time) = self.problem.system.time {
            // A product has one rounding, and a sum of steps would have many.
            next[time] = f64::from(progress.steps + 1) * steps.dt();
        }
        if let Some(flag) = self.failure_at(&next) {
            progress.flags |= flag;
            return;
        }
        set_state(cells, &next);
        self.note_underflow(progress, &next);
        self.observe_after_step(&u, &next, progress.steps, steps.dt(), cells);
        progress.steps += 1;
        if self.problem.measures(progress.steps, steps.count) {
            // In lockstep, all measurements have the same weight.
            self.measure(&next, 1.0, cells);
        }
    }
}
