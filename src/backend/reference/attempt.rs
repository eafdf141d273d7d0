//! One attempt of a member that has a clock, and the firing of an event after it. Counterpart: `kernel/attempt.rs`.

use super::{
    Firing, Rounding, Trajectory,
    control::{
        acceptance::{Candidate, Decision, EventsView},
        clock::Measuring,
        controller::Controller,
        limits,
        stiffness::Stiffness,
    },
    methods::proposal::Limits,
    observers::AcceptedStep,
};
use crate::{
    method::Stop,
    problem::{
        Progress,
        schema::{Clock, Locator},
    },
};

/// What the rest of an attempt needs to know of a step that was taken.
struct Taken {
    ends_at_stop: bool,
    is_measured: bool,
    /// The weight of the squared drift, if that is measured now.
    share: f64,
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Fills in the cells of the controller and of the events, for a member that starts at `u`.
    pub(super) fn begin_attempts(&self, controller: &impl Controller, u: &[f64], cells: &mut [f64]) {
        let length = controller.first_length(self.problem);
        self.problem.layout.write(cells, 0, Clock { length, ..Clock::default() });
        self.begin_sizes(u, cells);
        if self.problem.system.has_events() {
            self.begin_events(u, cells);
        }
    }

    /// `Trajectory::attempt`, with the problem's controller.
    pub(super) fn attempt_under(
        &mut self,
        controller: &impl Controller,
        progress: &mut Progress,
        cells: &mut [f64],
        stop: Stop,
    ) -> bool {
        self.fired = None;
        let has_way_to_go = controller.has_way_to_go(&self.clock(cells), stop);
        let may_step = has_way_to_go && self.due_event(cells).is_none();
        let taken = if may_step { self.try_step(controller, progress, cells, stop) } else { None };

        let due_event = if progress.has(Progress::FAILED) { None } else { self.due_event(cells) };
        if let Some(event) = due_event {
            self.fire(event, progress, cells);
        }
        // An event that stops the member has drift measured too, even if no step came just before it.
        if progress.has(Progress::STOPPED) || taken.as_ref().is_some_and(|taken| taken.is_measured) {
            let share = taken.as_ref().map_or(0.0, |taken| taken.share);
            self.measure(&self.state(cells), share, cells);
        }
        let is_at_stop = !has_way_to_go || taken.is_some_and(|taken| taken.ends_at_stop);
        is_at_stop && due_event.is_none()
    }

    /// All that bounds the next step. A further bound is one more call of `limits::shorten`.
    fn step_limits(&self, controller: &impl Controller, cells: &[f64], stop: Stop) -> Limits {
        let mut limits = limits::of(controller, &self.clock(cells), stop);
        limits::shorten(&mut limits, self.room(cells));
        limits
    }

    /// Takes a step towards `stop`, unless the step is rejected or the member fails.
    fn try_step(
        &mut self,
        controller: &impl Controller,
        progress: &mut Progress,
        cells: &mut [f64],
        stop: Stop,
    ) -> Option<Taken> {
        if self.judge_pace(*progress, cells) {
            progress.flags |= Progress::STALLED;
            return None;
        }

        // The method proposes.
        let limits = self.step_limits(controller, cells, stop);
        let proposal = controller.propose(self, *progress, cells, &limits);
        if proposal.length == limits.reach && proposal.is_accurate {
            self.limiting_state = None;
        }
        let candidate = self.candidate(controller, &limits, proposal, cells, stop);

        // The controller decides, once it has heard the events.
        let crossings =
            self.find_crossings(self.scheme(*progress), &candidate.from, &candidate.proposal, &candidate.end, cells);
        let events = EventsView {
            are_defined: crossings.are_defined,
            allow_step: crossings.allow_step,
            have_piled_up: crossings.have_piled_up,
            lands_at_zero: crossings.lands_at_zero,
        };

        // The record, the events and the observers follow.
        match self.decide(controller, &candidate, &events) {
            Decision::Fails(Progress::DIVERGED) if self.may_be_beyond_event(controller, &candidate, cells) => {
                let resolution = candidate.proposal.length / 2.0;
                self.problem.layout.update(cells, 0, |locator: &mut Locator| locator.resolution = resolution);
                self.note_rejection(candidate.clock.length, cells);
                self.fire_imminent(cells);
                None
            }
            Decision::Fails(flag) => {
                progress.flags |= flag;
                None
            }
            Decision::Unsound => {
                self.note_rejection(candidate.proposal.after_failure, cells);
                self.fire_imminent(cells);
                None
            }
            Decision::RefusedByEvents => {
                // The events shorten the next step themselves.
                self.store_crossings(&crossings, cells);
                self.note_rejection(candidate.clock.length, cells);
                None
            }
            Decision::Accepted => {
                self.store_crossings(&crossings, cells);
                Some(self.follow_step(controller, &candidate, &limits, progress, cells, stop))
            }
        }
    }

    /// Whether an equal step may have failed only because it went past an event. It is then cut. A kernel leaves that to the
    /// reference. A margin that slows down on its way can take twice as long as its present rate says.
    fn may_be_beyond_event(&mut self, controller: &impl Controller, candidate: &Candidate, cells: &[f64]) -> bool {
        let length = candidate.proposal.length;
        let can_be_cut = !controller.retries() && length > self.problem.finest_resolution();
        can_be_cut && !self.events_within(2.0 * length, cells).is_empty()
    }

    /// Moves the member to the end of an accepted step, and shows the step to the observers.
    fn follow_step(
        &mut self,
        controller: &impl Controller,
        candidate: &Candidate,
        limits: &Limits,
        progress: &mut Progress,
        cells: &mut [f64],
        stop: Stop,
    ) -> Taken {
        let Candidate { clock, from, proposal, .. } = candidate;
        let duration = self.problem.span().duration();
        let arrival = controller.arrival(candidate.ends_at_boundary, candidate.steps, stop);
        let measuring = if candidate.completes_step {
            Measuring::after_step(self.problem.monitor_every, clock, arrival.at_end_of_span)
        } else {
            Measuring { is_due: false, unmeasured_steps: clock.unmeasured_steps }
        };
        let stiffness = Stiffness::after_step(duration, clock, limits, proposal);

        self.take(candidate, &measuring, &stiffness, cells);
        self.note_underflow(progress, &proposal.next);
        if stiffness.is_proved {
            progress.flags |= Progress::STIFF;
            self.restart_pace(cells);
        }
        let step = AcceptedStep {
            from,
            next: &proposal.next,
            elapsed: clock.elapsed,
            length: proposal.length,
            share: proposal.length / duration,
            dense: &proposal.dense,
        };
        self.observe_across_step(&step, cells);
        let share = controller.completed_length(proposal.length) / duration;
        Taken { ends_at_stop: arrival.at_stop, is_measured: measuring.is_due, share }
    }

    /// Fires an event that is due and shows it to the observers, unless the event makes the member fail.
    fn fire(&mut self, event: usize, progress: &mut Progress, cells: &mut [f64]) {
        let effects = self.effects_of(event, cells);
        if let Some(flag) = effects.failure {
            progress.flags |= flag;
            return;
        }
        self.store_effects(&effects, cells);
        self.observe_after_event(&effects.before, &effects.after, cells);
        if effects.ends_transient {
            self.observe_after_transient(effects.time, cells);
        }
        if effects.stops {
            progress.flags |= Progress::STOPPED;
        }
        if effects.logs {
            self.fired = Some(Firing { event, elapsed: effects.time, states: effects.before });
        }
    }
}
