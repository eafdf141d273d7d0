//! Whether a proposed step is taken, is rejected, or halts its member. Counterpart: `reference/control/acceptance.rs`.
//!
//! A kernel never decides that a member has failed. It halts the member at its last good state, and leaves it to the reference.

use super::{
    clock::{Measuring, Time, time_after},
    controller::Controller,
    stiffness::Stiffness,
};
use crate::{
    kernel::{
        methods::proposal::{Limits, Proposal},
        recorder::{Recorder, Vector},
        states::{self, Settled},
    },
    method::control::NEGLIGIBLE_STEP,
    problem::schema::Clock,
    tape::{Condition, Value},
};

/// A proposed step, with where it would leave the member.
pub struct Candidate {
    /// The member's clock before the step.
    pub clock: Clock<Value>,
    /// The state before the step.
    pub from: Vector,
    /// The proposal, with the exact time and no negative density in its `next`.
    pub proposal: Proposal,
    pub ends_at_boundary: Condition,
    /// See `Controller::completes_step`.
    pub completes_step: Condition,
    /// `Clock::steps` after the step.
    pub steps: Value,
    /// The time after the step.
    time: Time,
    /// The sum of the sizes of the proposed states. It is NaN if any of them is.
    size: Value,
    pub settled: Settled,
}

/// What the events have to say about a candidate.
pub struct EventsView {
    /// Whether an event must fire before any step is taken.
    pub is_due: Condition,
    /// Whether the step hides no crossing, and ends too far past none.
    pub allow_step: Condition,
    pub have_piled_up: Condition,
    /// See `Crossings::lands_at_zero`.
    pub lands_at_zero: Condition,
}

/// What becomes of a candidate.
pub struct Decision {
    /// Whether the member had yet to reach its next stop.
    pub had_way_to_go: Condition,
    /// Whether the step is accurate and finite, with no negative density.
    pub is_sound: Condition,
    /// Whether the step is sound, and the events allow it too.
    is_accepted: Condition,
    pub halts: Condition,
    /// Whether the attempt counts. It does not if the member halts, is at its stop, or waits for an event to fire.
    pub is_tried: Condition,
    /// Whether the step is taken.
    pub moves: Condition,
}

impl Candidate {
    pub fn new(r: &Recorder, controller: &dyn Controller, limits: &Limits, mut proposal: Proposal) -> Self {
        let clock = r.clock();
        let from = r.state();
        let ends_at_boundary = r.and(proposal.is_clipped, limits.reaches_boundary);
        let completes_step = controller.completes_step(ends_at_boundary);
        let steps = r.count_if(completes_step, clock.steps);

        // A step to the boundary sets the clock exactly.
        let at_boundary = controller.time_at_boundary(r, steps);
        let by_sum = time_after(r, &clock, proposal.length);
        let time = Time {
            elapsed: r.select(ends_at_boundary, at_boundary, by_sum.elapsed),
            rest: r.select(ends_at_boundary, Value::ZERO, by_sum.rest),
        };
        if let Some(state) = r.problem.system.time {
            proposal.next[state] = r.directed(time.elapsed);
        }
        let size = r.words(&proposal.next).into_iter().fold(Value::ZERO, |sum, x| r.add(sum, r.abs(x)));
        let settled = states::settle_densities(r, &from, &mut proposal.next, &proposal.tolerances);
        Self { clock, from, proposal, ends_at_boundary, completes_step, steps, time, size, settled }
    }

    pub fn decide(&self, r: &Recorder, controller: &dyn Controller, events: &EventsView) -> Decision {
        let is_finite = r.within(self.size, r.range.largest);
        // An event may come in time to keep a density from turning negative.
        let turns_negative = r.unless(r.and(self.settled.has_turned_negative, events.allow_step), events.lands_at_zero);
        let is_sound = r.unless(r.all([self.proposal.is_accurate, r.defined(), is_finite]), turns_negative);
        let is_accepted = r.and(is_sound, events.allow_step);
        let had_way_to_go = controller.has_way_to_go(r, &self.clock);
        let must_halt =
            self.must_halt(r, controller, is_sound, turns_negative, r.and(is_accepted, events.have_piled_up));

        let may_step = r.unless(had_way_to_go, events.is_due);
        let halts = r.and(may_step, must_halt);
        let is_tried = r.unless(may_step, halts);
        Decision { had_way_to_go, is_sound, is_accepted, halts, is_tried, moves: r.and(is_tried, is_accepted) }
    }

    /// Whether the member is about to fail, or needs more range or digits than the kernel has.
    fn must_halt(
        &self,
        r: &Recorder,
        controller: &dyn Controller,
        is_sound: Condition,
        turns_negative: Condition,
        events_have_piled_up: Condition,
    ) -> Condition {
        let h = r.word(self.proposal.length);
        let next = &self.proposal.next;
        let step_is_negligible = r.less(h, r.mul(r.constant(NEGLIGIBLE_STEP), r.word(self.clock.elapsed)));

        let out_of_steps = controller.is_out_of_steps(r, &self.clock);
        let step_too_short = r.unless(r.within(h, r.precision.exponents().smallest), self.ends_at_boundary);
        let has_lost_digits = r.and(is_sound, states::has_lost_digits(r, &self.from, next));
        let is_bounded = r.and(r.within(self.size, r.range.largest_state), states::logarithms_are_bounded(r, next));
        let grows_too_large = r.unless(is_sound, is_bounded);
        let fails_however_short = r.and(r.or(turns_negative, r.not(r.defined())), step_is_negligible);
        // No shorter step can mend the start, where the reference may yet find a value.
        let (_, has_value_at_start) = r.algebra().field(r, &self.from, &r.given);
        let fails_without_retry = if controller.retries() { Condition::FALSE } else { r.not(is_sound) };
        let lost_in_round_off = controller.is_lost_in_round_off(r, &self.clock);
        r.any([
            out_of_steps,
            step_too_short,
            has_lost_digits,
            grows_too_large,
            fails_however_short,
            r.not(has_value_at_start),
            fails_without_retry,
            events_have_piled_up,
            lost_in_round_off,
            self.proposal.outruns_clock,
        ])
    }

    /// Stores the length of the next attempt, and counts this attempt if it completes no step.
    pub fn note_attempt(&self, r: &Recorder, decision: &Decision, events: &EventsView) {
        let old_length = self.clock.length;
        let after_success = r.min(self.proposal.after_success, r.constant(r.problem.span().duration()));
        // If only the events refuse the step, they shorten the next one themselves.
        let if_sound = r.select(events.allow_step, after_success, old_length);
        let if_tried = r.select(decision.is_sound, if_sound, self.proposal.after_failure);
        let is_other_attempt = r.unless(decision.is_tried, r.and(decision.is_accepted, self.completes_step));
        r.update(0, |clock: &mut Clock<Value>| {
            clock.length = r.select(decision.is_tried, if_tried, old_length);
            clock.other_attempts = r.count_if(is_other_attempt, clock.other_attempts);
        });
    }

    /// Moves the member to the step's end.
    pub fn take(&self, r: &Recorder, measuring: &Measuring, stiffness: &Stiffness) {
        r.update(0, |clock: &mut Clock<Value>| {
            clock.elapsed = self.time.elapsed;
            clock.elapsed_rest = self.time.rest;
            clock.steps = self.steps;
            clock.unmeasured_steps = r.select(self.completes_step, measuring.unmeasured_steps, clock.unmeasured_steps);
            clock.stiff_steps = stiffness.stiff_steps;
        });
        r.set_state(&self.proposal.next);
    }
}
