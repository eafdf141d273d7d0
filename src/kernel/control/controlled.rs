//! The controller of `Stepping::Controlled`: each member chooses its steps to meet a tolerance.
//!
//! Stops are times since the start. Counterpart: `reference/control/controlled.rs`.

use super::{
    clock::opaque,
    controller::{Arrival, Controller},
};
use crate::{
    kernel::{
        methods::{
            planned,
            proposal::{Limits, Proposal},
            taylor,
        },
        recorder::Recorder,
        variables::NEXT_STOP,
    },
    method::{Controlled, Scheme},
    problem::{Precision, events::SAME_TIME, schema::Clock},
    tape::{Condition, Value},
};

// In a very stiff system, round-off can pass for the error of Rosenbrock's method. Steps are then rejected at random, and the
// many short ones add up their rounding errors. The three bounds below leave such a member to the reference, which has the
// digits to go on. They are a judgement: lower ones would send sound members down that slow path.

/// The rejections that a member may have for each step that it has taken.
const REJECTIONS_PER_STEP: f64 = 0.3;
/// The rejections that a member may have besides in f32.
const SPARE_REJECTIONS_IN_F32: f64 = 100.0;
/// The rejections that a member may have besides in df64, where a short step adds far less round-off.
const SPARE_REJECTIONS_IN_DF64: f64 = 10_000.0;

impl Controller for Controlled {
    fn first_length(&self, r: &Recorder) -> f64 {
        r.problem.scheme.first_length(self.span, r.precision)
    }

    fn has_way_to_go(&self, r: &Recorder, clock: &Clock<Value>) -> Condition {
        r.less(Value::ZERO, r.word(self.time_to_boundary(r, clock)))
    }

    fn time_to_boundary(&self, r: &Recorder, clock: &Clock<Value>) -> Value {
        let roughly = opaque(r, r.sub(r.get(NEXT_STOP), clock.elapsed));
        r.renormalized(r.sub(roughly, clock.elapsed_rest))
    }

    fn longest_step(&self) -> Option<f64> {
        self.control.longest_step.filter(|&longest| longest < self.span.duration())
    }

    fn propose(&self, r: &Recorder, limits: &Limits) -> Proposal {
        match &r.problem.scheme {
            Scheme::Taylor(reciprocals) => taylor::propose(r, &self.control, reciprocals, limits),
            _ => planned::propose(r, &self.control, limits),
        }
    }

    fn completes_step(&self, _: Condition) -> Condition {
        Condition::TRUE
    }

    fn time_at_boundary(&self, r: &Recorder, _: Value) -> Value {
        r.get(NEXT_STOP)
    }

    fn arrival(&self, r: &Recorder, ends_at_boundary: Condition, _: Value) -> Arrival {
        // A GPU holds the last stop rounded to its own precision.
        let end = r.constant(self.span.duration() * (1.0 - SAME_TIME * r.precision.epsilon()));
        let is_last_stop = r.at_most(end, r.get(NEXT_STOP));
        Arrival { at_stop: ends_at_boundary, at_end_of_span: r.and(ends_at_boundary, is_last_stop) }
    }

    fn completed_length(&self, _: &Recorder, length: Value) -> Value {
        length
    }

    fn retries(&self) -> bool {
        true
    }

    fn is_out_of_steps(&self, r: &Recorder, clock: &Clock<Value>) -> Condition {
        r.at_most(r.constant(self.control.max_steps.into()), clock.steps)
    }

    fn is_lost_in_round_off(&self, r: &Recorder, clock: &Clock<Value>) -> Condition {
        let spare = match (&r.problem.scheme, r.precision) {
            (Scheme::Rosenbrock(_), Precision::F32) => SPARE_REJECTIONS_IN_F32,
            (Scheme::Rosenbrock(_), Precision::Df64) => SPARE_REJECTIONS_IN_DF64,
            _ => return Condition::FALSE,
        };
        let allowed = r.mul_add(r.constant(REJECTIONS_PER_STEP), r.word(clock.steps), r.constant(spare));
        r.less(allowed, r.word(clock.other_attempts))
    }
}
