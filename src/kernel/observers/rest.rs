//! Whether a member is at rest: its states are still, and its tangent shows that they will stay so.

use super::{
    coordinates::{change_in, counts, has_jumped},
    observer::{AcceptedStep, Observer},
};
use crate::{
    kernel::{
        events::{
            conditions::{has_watch, holds},
            schedule::any_due,
        },
        recorder::{Recorder, zero_cells},
    },
    model::{Awaited, CoordinateKind},
    problem::{
        Feature,
        events::Watch,
        long_run::{BEYOND_SPAN, DIED_AWAY, HALVINGS_AT_REST, Stillness},
        schema::{EventCells, ExtentCells, LyapunovCells, RestCells},
    },
    tape::{Condition, Value},
};
use std::f64::consts::TAU;

pub struct Rest;

/// The largest rate, relative to a state's size, at which the state counts as still.
fn stillness_limit(r: &Recorder, step: &AcceptedStep) -> Value {
    let Stillness { rate, noise } = r.problem.stillness();
    if noise <= 0.0 {
        return r.constant(rate);
    }
    // A step that an event has cut short must not pass for a quiet one.
    let usual_step = r.max(r.word(step.length), r.word(r.clock().length));
    r.max(r.constant(rate), r.div(r.constant(noise), usual_step))
}

/// Raises a state's largest size to its present one, and returns the size against which the state's rate is judged.
fn judged_size(r: &Recorder, state: usize) -> Value {
    let size = r.size(r.shown(state, r.state()[state]));
    let extent: ExtentCells<Value> = r.read(state);
    let largest = r.max(r.word(extent.largest), size);
    r.write(state, ExtentCells { largest });
    let has_died_away = r.at_most(size, r.mul(r.constant(DIED_AWAY.max(r.problem.stillness().noise)), largest));
    r.select(has_died_away, largest, size)
}

/// Whether a state is still, where it holds x and its equation gives `slope`.
///
/// A rare species that grows is not still, however small it is, because it is on its way back.
fn is_still(r: &Recorder, state: usize, x: Value, slope: Value, limit: Value, judged_size: Value) -> Condition {
    let system = &r.problem.system;
    let size = r.size(r.shown(state, x));
    let allowed_rate = r.mul(limit, judged_size);
    if system.is_logged(state) {
        // The slope of a logarithm is the density's rate divided by the density.
        let is_slow = r.at_most(r.mul(size, r.abs(slope)), allowed_rate);
        return r.and(is_slow, r.at_most(slope, limit));
    }
    let does_not_grow = if system.is_own_factor(state) {
        let outward_slope = r.select(r.less(r.word(x), Value::ZERO), -slope, slope);
        r.at_most(outward_slope, r.mul(limit, size))
    } else {
        Condition::TRUE
    };
    r.and(r.at_most(r.abs(slope), allowed_rate), does_not_grow)
}

/// Whether the states and the free phases are still. With `--until-steady`, the sensitivities must be still too.
fn are_still(r: &Recorder, slopes: &[Value], limit: Value) -> Condition {
    let system = &r.problem.system;
    let u = r.state();
    let mut each_is_still = Vec::new();
    for &j in &system.coordinates.resting_states {
        let judged_size = judged_size(r, j);
        each_is_still.push(is_still(r, j, u[j], slopes[j], limit, judged_size));
        for k in r.problem.awaited_sensitivities(j) {
            each_is_still.push(r.at_most(r.abs(slopes[k]), r.mul(limit, r.max(r.size(u[k]), judged_size))));
        }
    }
    for coordinate in &system.coordinates.all {
        if let CoordinateKind::Phase { amplitude, is_forcing: false } = &coordinate.kind {
            let rate = r.size(change_in(r, coordinate, slopes, r.directed(Value::ONE)));
            each_is_still.push(r.not(r.and(counts(r, amplitude), r.less(limit, rate))));
        }
    }
    r.all(each_is_still)
}

/// Whether each forcing has made a whole turn in this time. A shorter stillness may be a lull.
fn outlasts_forcing(r: &Recorder, slopes: &[Value], time: Value) -> Condition {
    let mut is_lull = Condition::FALSE;
    for coordinate in &r.problem.system.coordinates.all {
        if let CoordinateKind::Phase { amplitude, is_forcing: true } = &coordinate.kind {
            let rate = r.size(change_in(r, coordinate, slopes, r.directed(Value::ONE)));
            let is_within_turn = r.less(r.mul(rate, time), r.constant(TAU));
            is_lull = r.or(is_lull, r.all([counts(r, amplitude), r.less(Value::ZERO, rate), is_within_turn]));
        }
    }
    r.not(is_lull)
}

/// Whether none of the model's events with given times is still to fire.
fn timed_events_are_over(r: &Recorder) -> Condition {
    let beyond_span = r.constant(BEYOND_SPAN * r.problem.span().duration());
    r.all(r.problem.timed_events().map(|event| r.less(beyond_span, r.word(r.read_event(event).next))))
}

/// Whether the condition may yet turn true, as its moving states go on with these `slopes` to the end of the span.
fn is_to_come(r: &Recorder, awaited: &Awaited, slopes: &[Value]) -> Condition {
    let Some(condition) = r.problem.system.events[awaited.event].trigger.condition().filter(|_| awaited.is_linear)
    else {
        return Condition::TRUE;
    };
    let time_left = r.sub(r.constant(BEYOND_SPAN * r.problem.span().duration()), r.clock().elapsed);
    let now = r.state();
    let mut at_end = now.clone();
    for &j in &awaited.moving {
        at_end[j] = r.renormalized(r.mul_add(slopes[j], time_left, now[j]));
    }
    let (margin, _) = r.evaluate(&condition.margin, &at_end);
    r.and(has_watch(r, awaited.event, Watch::Armed), holds(r, condition, margin))
}

impl Observer for Rest {
    fn begin(&self, r: &Recorder) {
        r.write::<RestCells<Value>>(0, zero_cells());
        for (j, x) in r.own_state().into_iter().enumerate() {
            r.write(j, ExtentCells { largest: r.size(r.shown(j, x)) });
        }
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let system = &r.problem.system;
        let own_states = 0..system.own_states();
        let u = r.state();
        let slopes = r.scaled(r.constant(r.problem.span().direction()), &r.words(&r.field(&u)));
        let limit = stillness_limit(r, step);
        let are_still = are_still(r, &slopes, limit);

        let LyapunovCells { doublings, .. } = r.read(0);
        let rest: RestCells<Value> = r.read(0);
        let doublings_when_moving = r.select(are_still, rest.doublings, doublings);
        let halvings = r.word(r.sub(doublings_when_moving, doublings));
        let tangent_has_shrunk = r.at_most(r.constant(HALVINGS_AT_REST), halvings);
        let tangent_is_still = r.all(system.tangent(0).map(|j| r.at_most(r.abs(slopes[j]), limit)));
        let is_fixed_point = r.all(own_states.map(|j| r.equal(slopes[j], Value::ZERO)));
        let will_stay = r.any([tangent_has_shrunk, tangent_is_still, is_fixed_point]);

        let moved_at = r.select(are_still, rest.moved_at, r.clock().elapsed);
        let outlasts_forcing = outlasts_forcing(r, &slopes, r.word(r.sub(r.clock().elapsed, moved_at)));

        let awaits = r.any(system.coordinates.awaited.iter().map(|awaited| is_to_come(r, awaited, &slopes)));
        let events_are_over = r.all([r.not(awaits), timed_events_are_over(r), r.not(any_due(r))]);
        let is_at_rest = r.all([are_still, will_stay, outlasts_forcing, events_are_over]);
        r.write(0, RestCells { doublings: doublings_when_moving, reached: r.indicator(is_at_rest), moved_at });
        if r.problem.layout.has(Feature::Steady) {
            // The event that ends a member at rest becomes due now.
            let steady = r.read_event_of(Feature::Steady);
            let next = r.select(is_at_rest, r.clock().elapsed, steady.next);
            r.write_event_of(Feature::Steady, EventCells { next, ..steady });
        }
    }

    fn after_event(&self, r: &Recorder, before: &[Value]) {
        r.when(has_jumped(r, before), || r.update(0, |rest: &mut RestCells<Value>| rest.moved_at = r.clock().elapsed));
    }
}
