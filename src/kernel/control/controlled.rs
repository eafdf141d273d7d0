//! The controller of `Stepping::Controlled`: each member chooses its steps to meet a tolerance.
//!
//! Stops are times since the start. Counterpart: `reference/control/controlled.rs`.

use super::{
    clock::opaque,
    controller::{Arrival, Controller},
};
use crate::{
    kernel::{
        gates::{Passage, Path},
        methods::{
            planned,
            proposal::{Limits, Proposal},
            taylor,
        },
        recorder::Recorder,
        variables::NEXT_STOP,
    },
    method::{Controlled, Scheme},
    problem::{Precision, events::SAME_TIME, gates::AFTER_REFUSAL, schema::Clock},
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

/// Rejects a step that sweeps a gate of the equations too far, and keeps the next one within the gates' plans.
fn heed_gates(r: &Recorder, proposal: &mut Proposal) {
    let path = Path::of(r, &proposal.dense, &proposal.next);
    let passage = Passage::through(r, &r.problem.system.gates, &path, &proposal.tolerances);
    let h = r.word(proposal.length);
    // No gate can be followed more closely than the time can be told.
    let finest = r.instant();
    let is_finest = r.at_most(h, finest);
    let is_refused = r.unless(r.not(passage.is_allowed), is_finest);
    if r.precision.is_narrow() {
        let is_crowded = passage.room.map_or(Condition::FALSE, |room| r.less(room, Value::ONE));
        let wants_finer = r.or(r.not(passage.is_allowed), is_crowded);
        proposal.outruns_clock = r.all([proposal.is_accurate, is_finest, wants_finer]);
    }

    let reach = r.constant(r.problem.scheme.reach_of_length());
    let as_length = |step: Value| r.mul(step, r.constant(1.0 / r.problem.scheme.reach_of_length()));
    let wanted = r.mul(proposal.after_success, reach);
    let planned = r.max(passage.planned(r, h, wanted), r.min(wanted, r.mul(r.constant(0.5), finest)));
    let after_refusal = r.min(proposal.after_failure, as_length(r.mul(h, r.constant(AFTER_REFUSAL))));
    proposal.after_success = as_length(planned);
    proposal.after_failure = r.select(is_refused, after_refusal, proposal.after_failure);
    proposal.is_accurate = r.unless(proposal.is_accurate, is_refused);
}

impl Controller for Controlled {
    fn first_length(&self, r: &Recorder) -> f64 {
        r.problem.first_length(r.precision)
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
        let mut proposal = match &r.problem.scheme {
            Scheme::Taylor(reciprocals) => taylor::propose(r, &self.control, reciprocals, limits),
            _ => planned::propose(r, &self.control, limits),
        };
        if !r.problem.system.gates.is_empty() {
            heed_gates(r, &mut proposal);
        }
        proposal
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
