//! Whether a proposed step is taken, is rejected, or makes its member fail. Counterpart: `kernel/control/acceptance.rs`.
//!
//! Kernels leave every member that is about to fail to the reference, so this file decides the status on every back end.

use super::{
    clock::{Measuring, Time, time_after},
    controller::Controller,
    stiffness::Stiffness,
};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::Vector,
        methods::proposal::{Limits, Proposal},
        set_state,
    },
    method::{Stop, control::NEGLIGIBLE_STEP},
    problem::{Precision, Progress, schema::Clock},
};

/// A proposed step, with where it would leave the member.
pub struct Candidate {
    /// The member's clock before the step.
    pub clock: Clock,
    /// The state before the step.
    pub from: Vector,
    /// The proposal, with the exact time and no negative density in its `next`.
    pub proposal: Proposal,
    pub ends_at_boundary: bool,
    /// See `Controller::completes_step`.
    pub completes_step: bool,
    /// `Clock::steps` after the step.
    pub steps: f64,
    /// The time after the step.
    time: Time,
    /// The step's end, where densities that have truly turned negative still are so.
    pub end: Vector,
}

/// What the events have to say about a candidate.
pub struct EventsView {
    /// Whether every condition has a value at both ends of the step.
    pub are_defined: bool,
    /// Whether the step hides no crossing, and ends too far past none.
    pub allow_step: bool,
    pub have_piled_up: bool,
    /// See `Crossings::lands_at_zero`.
    pub lands_at_zero: bool,
}

/// What becomes of a candidate.
pub enum Decision {
    /// The member fails, with this flag of `Progress`.
    Fails(u16),
    /// The step is inaccurate or has no value, or turns a density negative. A shorter one may do.
    Unsound,
    /// The step is sound, and the events want a shorter one.
    RefusedByEvents,
    Accepted,
}

impl<R: Rounding> Trajectory<'_, R> {
    pub fn candidate(
        &mut self,
        controller: &impl Controller,
        limits: &Limits,
        mut proposal: Proposal,
        cells: &[f64],
        stop: Stop,
    ) -> Candidate {
        let clock = self.clock(cells);
        let from = self.state(cells);
        let ends_at_boundary = proposal.length == limits.left;
        let completes_step = controller.completes_step(ends_at_boundary);
        let steps = clock.steps + f64::from(completes_step);
        let time = if ends_at_boundary {
            Time { elapsed: controller.time_at_boundary(steps, stop), rest: 0.0 }
        } else {
            time_after(&clock, proposal.length)
        };
        proposal.next = self.field.rounding.state(proposal.next);
        if let Some(state) = self.problem.system.time {
            proposal.next[state] = self.directed(time.elapsed);
        }
        let end = self.settle_densities(&from, &mut proposal.next, &proposal.tolerances);
        Candidate { clock, from, proposal, ends_at_boundary, completes_step, steps, time, end }
    }

    pub fn decide(&self, controller: &impl Controller, candidate: &Candidate, events: &EventsView) -> Decision {
        let Candidate { clock, proposal, end, .. } = candidate;
        let system = &self.problem.system;
        // An event may come in time to keep a density from turning negative.
        let is_negative = (0..end.len()).any(|j| system.is_positive(j) && end[j] < 0.0);
        let turns_negative = is_negative && events.allow_step && !events.lands_at_zero;
        let is_defined = events.are_defined && proposal.next.iter().all(|x| x.is_finite());
        let is_sound = proposal.is_accurate && is_defined && !turns_negative;

        let step_too_short = proposal.length < Precision::F64.smallest() && !candidate.ends_at_boundary;
        let step_is_negligible = proposal.length < NEGLIGIBLE_STEP * clock.elapsed;
        let is_last_try = !controller.retries() || step_too_short || step_is_negligible;
        // A quadratic field has a value everywhere, so without events a shorter step can always mend an overflow.
        let can_lack_value = !controller.retries() || !system.is_quadratic() || system.has_events();

        if !is_defined && is_last_try && can_lack_value {
            return Decision::Fails(Progress::DIVERGED);
        }
        if turns_negative && is_last_try {
            return Decision::Fails(Progress::NEGATIVE);
        }
        if step_too_short || controller.is_out_of_steps(clock) {
            return Decision::Fails(Progress::STALLED);
        }
        if !is_sound {
            return Decision::Unsound;
        }
        if events.allow_step && events.have_piled_up {
            return Decision::Fails(Progress::STALLED);
        }
        if let Some(flag) = self.failure_at(&proposal.next) {
            return Decision::Fails(flag);
        }
        if events.allow_step { Decision::Accepted } else { Decision::RefusedByEvents }
    }

    /// Counts an attempt that was rejected, and stores the next `Clock::length`.
    pub fn note_rejection(&self, length: f64, cells: &mut [f64]) {
        self.problem.layout.update(cells, 0, |clock: &mut Clock| {
            clock.length = length;
            clock.other_attempts += 1.0;
        });
    }

    /// Moves the member to the step's end.
    pub fn take(&self, candidate: &Candidate, measuring: &Measuring, stiffness: &Stiffness, cells: &mut [f64]) {
        let clock = Clock {
            elapsed: candidate.time.elapsed,
            elapsed_rest: candidate.time.rest,
            length: candidate.proposal.after_success.min(self.problem.span().duration()),
            steps: candidate.steps,
            other_attempts: candidate.clock.other_attempts + f64::from(!candidate.completes_step),
            unmeasured_steps: measuring.unmeasured_steps,
            stiff_steps: stiffness.stiff_steps,
        };
        self.problem.layout.write(cells, 0, clock);
        set_state(cells, &candidate.proposal.next);
        self.follow_sizes(&candidate.from, &candidate.proposal.next, cells);
    }
}
