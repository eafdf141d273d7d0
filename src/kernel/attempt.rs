//! One attempt of a member that has a clock, and the firing of an event after it. Counterpart: `reference/attempt.rs`.
//!
//! The attempt has no branch, so each lane or thread keeps its own time. Every effect is computed, and is stored only for the
//! members that it applies to.

use super::{
    control::{
        acceptance::{Candidate, Decision, EventsView},
        clock::Measuring,
        controller::Controller,
        limits, pace,
        stiffness::Stiffness,
    },
    events::{
        crossings::{self, Crossings},
        firing::Effects,
        schedule,
    },
    methods::proposal::Limits,
    observers::observer::{AcceptedStep, Observer},
    recorder::{Recorder, zero_cells},
    sizes, states,
    variables::{
        ARRIVED, FIRE_DUE, HALTED, INTERRUPTED, LOGS, MEASURE_DUE, PROVED_STIFF, STEP_LENGTH, STEP_SHARE, STOPPED,
        SURVEY_DUE,
    },
};
use crate::{
    problem::schema::Clock,
    tape::{Condition, Value},
};

/// Fills in the cells of the controller and of the events, for a member that starts.
pub fn begin(r: &Recorder, controller: &dyn Controller) {
    r.write(0, Clock { length: r.constant(controller.first_length(r)), ..zero_cells() });
    sizes::begin(r);
    pace::begin(r);
    if r.problem.system.has_events() {
        schedule::begin(r);
    }
}

/// All that bounds the next step. A further bound is one more call of `limits::shorten`.
fn step_limits(r: &Recorder, controller: &dyn Controller) -> Limits {
    let mut limits = limits::of(r, controller);
    if let Some(room) = schedule::room(r) {
        limits::shorten(r, &mut limits, room);
    }
    limits
}

/// Tells a method in `shaders/` how long the step of the next attempt is to be.
pub fn plan(r: &Recorder, controller: &dyn Controller) {
    let (length, _) = step_limits(r, controller).planned(r);
    r.set(STEP_LENGTH, r.directed(length));
}

pub fn attempt(r: &Recorder, controller: &dyn Controller, observers: &[&dyn Observer]) {
    // The method proposes.
    let limits = step_limits(r, controller);
    let proposal = controller.propose(r, &limits);
    let candidate = Candidate::new(r, controller, &limits, proposal);

    // The controller decides, once it has heard the events.
    let crossings = Crossings::find(r, &candidate.proposal, &candidate.settled.end);
    let events = EventsView {
        is_due: schedule::any_due(r),
        allow_step: crossings.allow_step,
        have_piled_up: crossings.have_piled_up,
        lands_at_zero: crossings.lands_at_zero,
    };
    let decision = candidate.decide(r, controller, &events);
    let arrival = controller.arrival(r, candidate.ends_at_boundary, candidate.steps);
    let measuring = Measuring::after_step(r, &candidate.clock, arrival.at_end_of_span);
    let stiffness = Stiffness::after_step(r, &candidate.clock, &limits, &candidate.proposal);

    // The record, the events and the observers follow.
    candidate.note_attempt(r, &decision, &events);
    r.when(r.and(decision.is_tried, decision.is_sound), || crossings.store(r));
    r.when(r.unless(decision.is_tried, decision.is_sound), || crossings::fire_imminent(r));
    r.when(decision.moves, || {
        candidate.take(r, &measuring, &stiffness);
        show_step(r, &candidate, observers);
    });
    sizes::follow(r, &candidate.from);
    states::note_underflow(r);
    ask_for_measurement(r, controller, &candidate, &decision, measuring.is_due);
    report(r, &decision, arrival.at_stop, stiffness.is_proved);
}

/// A length of time, divided by the span's duration.
fn share_of_span(r: &Recorder, length: Value) -> Value {
    let duration = r.problem.span().duration();
    r.mul(length, r.constant(if duration > 0.0 { 1.0 / duration } else { 0.0 }))
}

fn show_step(r: &Recorder, candidate: &Candidate, observers: &[&dyn Observer]) {
    let step = AcceptedStep {
        from: &candidate.from,
        elapsed: candidate.clock.elapsed,
        length: candidate.proposal.length,
        share: share_of_span(r, candidate.proposal.length),
        dense: &candidate.proposal.dense,
    };
    for observer in observers {
        observer.across_step(r, &step);
    }
}

/// Tells the back end whether the routine `measure` is to follow, and tells that routine the step's weight.
fn ask_for_measurement(
    r: &Recorder,
    controller: &dyn Controller,
    candidate: &Candidate,
    decision: &Decision,
    is_due: Condition,
) {
    if r.problem.system.invariants() == 0 {
        return;
    }
    let mut share = share_of_span(r, controller.completed_length(r, candidate.proposal.length));
    if r.problem.system.has_events() {
        // An event that stops the member has drift measured too, even if no step came just before it.
        share = r.select(decision.moves, share, Value::ZERO);
    }
    r.set(STEP_SHARE, share);
    r.set_flag(MEASURE_DUE, r.all([decision.moves, candidate.completes_step, is_due]));
}

/// Sets the flags that tell the back end how the attempt has ended.
fn report(r: &Recorder, decision: &Decision, step_ends_at_stop: Condition, step_proves_stiff: Condition) {
    let proved_stiff = r.and(decision.moves, step_proves_stiff);
    let fire_due = schedule::any_due(r);
    let is_at_stop = r.or(r.and(decision.moves, step_ends_at_stop), r.not(decision.had_way_to_go));
    let arrived = r.unless(is_at_stop, fire_due);
    if r.problem.system.has_events() {
        r.set_flag(FIRE_DUE, fire_due);
        r.set_flag(STOPPED, Condition::FALSE);
        r.set_flag(LOGS, Condition::FALSE);
    }
    let survey_due = r.or(pace::window_is_full(r), proved_stiff);
    r.set_flag(SURVEY_DUE, survey_due);
    r.set_flag(ARRIVED, arrived);
    r.set_flag(HALTED, decision.halts);
    r.set_flag(PROVED_STIFF, proved_stiff);
    r.set_flag(INTERRUPTED, r.any([arrived, decision.halts, survey_due]));
}

/// Fires the first event that is due, shows it to the observers, and adds to the flags that the attempt has left.
pub fn fire(r: &Recorder, observers: &[&dyn Observer]) {
    let effects = Effects::of_due_event(r);
    r.when(effects.fires, || {
        effects.store(r);
        for observer in observers {
            observer.after_event(r, &effects.before);
        }
        if let Some(ends_transient) = effects.ends_transient(r) {
            r.when(ends_transient, || {
                for observer in observers {
                    observer.after_transient(r);
                }
            });
        }
    });
    let interrupts = r.any([effects.halts, effects.stops, effects.logs]);
    r.raise_flag(HALTED, effects.halts);
    r.raise_flag(STOPPED, effects.stops);
    r.raise_flag(LOGS, effects.logs);
    r.raise_flag(MEASURE_DUE, effects.stops);
    r.raise_flag(INTERRUPTED, interrupts);
}
