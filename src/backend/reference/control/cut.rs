//! The controller of `Stepping::Cut`: equal steps, which are taken in parts where events fall within them.
//!
//! `Clock::length` holds what is left of the present equal step, and stops are counted in steps.
//! Counterpart: `kernel/control/cut.rs`.

use super::controller::{Arrival, Controller};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        dense::Dense,
        linear::{Pole, Vector, add, scale, undefined},
        methods::proposal::{Limits, Proposal},
    },
    method::{EqualSteps, Stop},
    problem::{Problem, Progress, schema::Clock},
};

pub struct Cut {
    pub steps: EqualSteps,
}

impl Cut {
    fn whole_length(&self) -> f64 {
        self.steps.dt().abs()
    }
}

impl Controller for Cut {
    fn first_length(&self, _: &Problem) -> f64 {
        self.whole_length()
    }

    fn has_way_to_go(&self, clock: &Clock, stop: Stop) -> bool {
        clock.steps < stop.number()
    }

    fn time_to_boundary(&self, clock: &Clock, _: Stop) -> f64 {
        clock.length
    }

    fn longest_step(&self) -> Option<f64> {
        None
    }

    /// The step goes as far as the limits allow, and its error is not estimated.
    fn propose<R: Rounding>(
        &self,
        trajectory: &mut Trajectory<R>,
        _: Progress,
        cells: &[f64],
        limits: &Limits,
    ) -> Proposal {
        let u = trajectory.state(cells);
        let h = trajectory.directed(limits.reach);
        let field = &mut trajectory.field;
        let change = match field.step(&trajectory.problem.scheme, &u, h) {
            Ok(step) => step.increment,
            Err(Pole) => undefined(u.len()),
        };
        let next = add(&u, &change);
        let first_slope = scale(h, &field.f(&u));
        let last_slope = scale(h, &field.f(&next));
        let reaches_boundary = limits.reach == limits.left;
        Proposal {
            length: limits.reach,
            next,
            is_accurate: true,
            after_success: if reaches_boundary { self.whole_length() } else { limits.left - limits.reach },
            after_failure: limits.left,
            is_stiff: false,
            dense: Dense::cubic(&u, change, first_slope, last_slope),
            tolerances: Vector::new(),
        }
    }

    fn completes_step(&self, ends_at_boundary: bool) -> bool {
        ends_at_boundary
    }

    fn time_at_boundary(&self, steps: f64, _: Stop) -> f64 {
        steps * self.whole_length()
    }

    fn arrival(&self, ends_at_boundary: bool, steps: f64, stop: Stop) -> Arrival {
        let at_stop = ends_at_boundary && steps >= stop.number();
        Arrival { at_stop, at_end_of_span: at_stop && stop.steps() >= self.steps.count }
    }

    fn completed_length(&self, _: f64) -> f64 {
        self.whole_length()
    }

    fn retries(&self) -> bool {
        false
    }

    fn is_out_of_steps(&self, clock: &Clock) -> bool {
        clock.other_attempts >= f64::from(self.steps.most_other_attempts())
    }
}
