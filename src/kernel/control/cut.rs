//! The controller of `Stepping::Cut`: equal steps, which are taken in parts where events fall within them.
//!
//! `Clock::length` holds what is left of the present equal step, and stops are counted in steps.
//! Counterpart: `reference/control/cut.rs`.

use super::controller::{Arrival, Controller};
use crate::{
    kernel::{
        dense::Dense,
        methods::{
            proposal::{Limits, Proposal, Step},
            step::step,
        },
        recorder::Recorder,
        variables::NEXT_STOP,
    },
    method::EqualSteps,
    problem::schema::Clock,
    tape::{Condition, Value},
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
    fn first_length(&self, _: &Recorder) -> f64 {
        self.whole_length()
    }

    fn has_way_to_go(&self, r: &Recorder, clock: &Clock<Value>) -> Condition {
        r.less(clock.steps, r.get(NEXT_STOP))
    }

    fn time_to_boundary(&self, _: &Recorder, clock: &Clock<Value>) -> Value {
        clock.length
    }

    fn longest_step(&self) -> Option<f64> {
        None
    }

    /// The step goes as far as the limits allow, and its error is not estimated.
    fn propose(&self, r: &Recorder, limits: &Limits) -> Proposal {
        let u = r.state();
        let h = r.directed(limits.reach);
        let Step { next, solved } = step(r, &u, h);
        let remainder = r.renormalized(r.sub(limits.left, limits.reach));
        let after_success = r.select(limits.reaches_boundary, r.constant(self.whole_length()), remainder);
        let looks_inside = r.problem.observe.looks_inside_steps() || r.problem.system.has_conditions();
        let dense = if looks_inside { Dense::cubic(r, &u, &next, h) } else { Dense::unused() };
        Proposal {
            length: limits.reach,
            is_clipped: Condition::TRUE,
            next,
            is_accurate: solved,
            after_success,
            after_failure: limits.left,
            is_stiff: Condition::FALSE,
            outruns_clock: Condition::FALSE,
            dense,
            tolerances: Vec::new(),
        }
    }

    fn completes_step(&self, ends_at_boundary: Condition) -> Condition {
        ends_at_boundary
    }

    fn time_at_boundary(&self, r: &Recorder, steps: Value) -> Value {
        r.renormalized(r.mul(steps, r.constant(self.whole_length())))
    }

    fn arrival(&self, r: &Recorder, ends_at_boundary: Condition, steps: Value) -> Arrival {
        Arrival {
            at_stop: r.and(ends_at_boundary, r.at_most(r.get(NEXT_STOP), steps)),
            at_end_of_span: r.at_most(r.constant(self.steps.count.into()), steps),
        }
    }

    fn completed_length(&self, r: &Recorder, _: Value) -> Value {
        r.constant(self.whole_length())
    }

    fn retries(&self) -> bool {
        false
    }

    fn is_out_of_steps(&self, r: &Recorder, clock: &Clock<Value>) -> Condition {
        r.at_most(r.constant(self.steps.most_other_attempts().into()), clock.other_attempts)
    }

    /// Round-off cannot reject a step whose error is not estimated.
    fn is_lost_in_round_off(&self, _: &Recorder, _: &Clock<Value>) -> Condition {
        Condition::FALSE
    }
}
