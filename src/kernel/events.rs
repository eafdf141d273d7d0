//! Events: cutting steps so that they end at one, and firing it. Twin: `reference/events.rs`.

use super::{
    control::keep_largest_sizes,
    expansion::Expansion,
    observers::Observer,
    recorder::{Recorder, Vector},
    step,
    variables::{FIRE_DUE, FIRED_AT, FIRED_EVENT, HALTED, INTERRUPTED, LOGS, MEASURE_DUE, PREVIOUS, STOPPED},
};
use crate::{
    model::{self, Trigger},
    problem::{
        Clocked, Feature,
        events::{FAR, MONOTONE, PILED_UP, SAME_TIME, Watch},
    },
    tape::{Condition, Value},
};

fn cells(r: &Recorder, event: usize) -> [Value; 4] {
    let (feature, index) = r.problem.layout.of_event(event);
    r.cells(feature, index)
}

fn set_cells(r: &Recorder, event: usize, cells: [Value; 4]) {
    let (feature, index) = r.problem.layout.of_event(event);
    r.set_cells(feature, index, cells);
}

fn set_next(r: &Recorder, event: usize, next: Value) {
    let [count, first, latest, _] = cells(r, event);
    set_cells(r, event, [count, first, latest, next]);
}

fn code(r: &Recorder, watch: Watch) -> Value {
    r.constant(watch.code())
}

fn is(r: &Recorder, event: usize, watch: Watch) -> Condition {
    r.equal(r.word(cells(r, event)[3]), code(r, watch))
}

/// The events on conditions, each with its place among all.
fn conditions<'a>(r: &Recorder<'a>) -> impl Iterator<Item = (usize, &'a model::Condition)> + use<'a> {
    r.problem.system.events.iter().enumerate().filter_map(|(index, event)| Some((index, event.trigger.condition()?)))
}

fn holds(r: &Recorder, condition: &model::Condition, margin: Value) -> Condition {
    if condition.inclusive { r.at_most(Value::ZERO, margin) } else { r.less(Value::ZERO, margin) }
}

/// A condition's margin at `u`, where the field is `slope`, and how fast that rises as the span goes on.
fn margin(r: &Recorder, control: &Clocked, condition: &model::Condition, u: &[Value], slope: &[Value]) -> [Value; 2] {
    let program = r.problem.system.program([&condition.margin], true);
    let mut expansion = Expansion::new(r.functions(), &program, u, &r.given);
    r.require(expansion.defined);
    let margin = r.renormalized(expansion.outputs()[0]);
    [margin, r.mul(r.constant(control.direction()), r.word(expansion.along(slope)[0]))]
}

/// How long it is until this time after the start.
fn until(r: &Recorder, time: Value) -> Value {
    let [elapsed, rest, _, _, _, _, _] = r.cells(Feature::Clock, 0);
    r.renormalized(r.sub(r.sub(time, elapsed), rest))
}

/// How far apart two times near this one may be, and still be the same.
fn slack(r: &Recorder, _: &Clocked, time: Value) -> Value {
    r.mul_add(
        r.constant(SAME_TIME * r.precision.epsilon()),
        r.word(time),
        r.constant(r.problem.start_slack(r.precision)),
    )
}

/// The time at which an event fires that has done so `count` times. Listed times must be beyond `after`.
fn next_time(r: &Recorder, control: &Clocked, trigger: &Trigger, count: Value, after: Value) -> Value {
    let never = r.constant(r.problem.system.model.options.never());
    match trigger {
        Trigger::Times(times) => times
            .iter()
            .map(|time| time.record(r, &r.given))
            .fold(never, |next, time| r.select(r.less(after, time), r.min(next, time), next)),
        Trigger::Periodic(times) => {
            let [first, period, last] = times.map(|time| time.record(r, &r.given));
            let next = r.renormalized(r.mul_add(count, period, first));
            r.select(r.at_most(next, r.add(last, slack(r, control, next))), next, never)
        }
        Trigger::Condition(_) => never,
    }
}

pub fn begin(r: &Recorder, control: &Clocked) {
    r.set_cells(Feature::Locator, 0, [r.constant(r.problem.first_resolution()), Value::ZERO, Value::ZERO, Value::ZERO]);
    for (index, event) in r.problem.system.events.iter().enumerate() {
        let next = match &event.trigger {
            Trigger::Condition(condition) => {
                let if_true = if condition.fires_at_start { Watch::Jumped } else { Watch::Holds };
                r.select(
                    holds(r, condition, r.evaluate(&condition.margin, &r.state()).0),
                    code(r, if_true),
                    code(r, Watch::Armed),
                )
            }
            trigger => next_time(r, control, trigger, Value::ZERO, -slack(r, control, Value::ZERO)),
        };
        set_cells(r, index, [Value::ZERO, Value::ZERO, Value::ZERO, next]);
    }
}

/// The longest step that the events allow, if there are any.
pub fn room(r: &Recorder) -> Option<Value> {
    let events = r.problem.system.events.iter().enumerate();
    let times =
        events.filter(|(_, event)| event.trigger.condition().is_none()).map(|(index, _)| until(r, cells(r, index)[3]));
    let for_conditions = conditions(r).next().map(|_| {
        let [resolution, aim, window, _] = r.cells(Feature::Locator, 0);
        r.select(r.less(Value::ZERO, window), r.min(aim, resolution), resolution)
    });
    times.chain(for_conditions).reduce(|a, b| r.min(a, b))
}

fn is_due(r: &Recorder, control: &Clocked, event: usize) -> Condition {
    let next = cells(r, event)[3];
    match r.problem.system.events[event].trigger {
        Trigger::Condition(_) => r.at_most(code(r, Watch::Crossed), r.word(next)),
        _ => r.at_most(r.word(until(r, next)), slack(r, control, next)),
    }
}

pub fn any_due(r: &Recorder, control: &Clocked) -> Condition {
    r.any((0..r.problem.system.events.len()).map(|event| is_due(r, control, event)))
}

/// What the conditions make of a step.
pub struct Crossings {
    /// Whether it hides no crossing, and ends too far past none.
    pub allow_step: Condition,
    pub have_piled_up: Condition,
    /// The cells of the locator and each condition's `Watch`, for after the attempt.
    locator: Option<[Value; 4]>,
    watches: Vec<(usize, Value)>,
}

/// Whether a margin that goes from a to b, with these slopes in units of the step, may cross 0 unseen on its way.
fn may_hide_crossing(r: &Recorder, [a, b]: [Value; 2], [first, last]: [Value; 2]) -> Condition {
    let (change, [a, b]) = (r.mul(r.constant(MONOTONE), r.word(r.sub(b, a))), [a, b].map(|x| r.word(x)));
    let (least, most) = (r.min(first, last), r.max(first, last));
    let is_far = r.at_most(r.max(most, -least), r.mul(r.constant(FAR), r.max(r.min(a, b), -r.max(a, b))));
    let rises = r.and(r.at_most(Value::ZERO, least), r.at_most(most, change));
    let falls = r.and(r.at_most(most, Value::ZERO), r.at_most(change, least));
    r.unless(Condition::TRUE, r.any([is_far, rises, falls]))
}

impl Crossings {
    /// For a step of this length from the present state to `next`.
    pub fn new(r: &Recorder, control: &Clocked, next: &[Value], length: Value) -> Self {
        let mut found =
            Self { allow_step: Condition::TRUE, have_piled_up: Condition::FALSE, locator: None, watches: Vec::new() };
        if conditions(r).next().is_none() {
            return found;
        }
        let ([resolution, aim, window, rows], h, u) = (r.cells(Feature::Locator, 0), r.word(length), r.state());
        // Each try widens the window, so that round-off in a margin cannot keep the search from ending.
        let is_locating = r.and(r.less(Value::ZERO, window), r.at_most(r.word(aim), h));
        let window =
            r.select(is_locating, r.mul(r.constant(2.0), r.word(window)), r.mul(r.constant(r.precision.epsilon()), h));
        let (slopes, never) = ([r.field(&u), r.field(next)], r.constant(r.problem.system.model.options.never()));
        let (mut unclear, mut crosses, mut overshoots) = (Condition::FALSE, Condition::FALSE, Condition::FALSE);
        // The earliest crossing, from the step's start if it is within the step, and else from its end.
        let (mut within, mut beyond) = (never, never);
        for (index, condition) in conditions(r) {
            let ([a, first_rate], [b, rate]) =
                (margin(r, control, condition, &u, &slopes[0]), margin(r, control, condition, next, &slopes[1]));
            unclear = r.or(unclear, may_hide_crossing(r, [a, b], [r.mul(h, first_rate), r.mul(h, rate)]));
            let (is_true, is_armed, is_rising) =
                (holds(r, condition, b), is(r, index, Watch::Armed), r.less(Value::ZERO, rate));
            let (crossed, [a, b]) = (r.and(is_armed, is_true), [a, b].map(|x| r.word(x)));
            let newton = r.div(-b, r.select(is_rising, rate, Value::ONE));
            let secant = r.mul(h, r.div(r.max(-a, Value::ZERO), r.select(r.less(a, b), r.sub(b, a), Value::ONE)));
            let from_end = r.renormalized(r.add(length, newton));
            let crossing = r.select(r.and(is_rising, r.less(Value::ZERO, from_end)), from_end, r.min(secant, h));
            within = r.select(crossed, r.min(within, crossing), within);
            beyond = r.select(r.and(is_armed, is_rising), r.min(beyond, newton), beyond);
            crosses = r.or(crosses, crossed);
            overshoots = r.or(overshoots, r.all([crossed, r.less(r.mul(window, rate), b), r.less(window, h)]));
            found.have_piled_up = r.or(found.have_piled_up, r.all([is(r, index, Watch::Leaving), is_true, is_rising]));
            let if_true = r.select(is_armed, code(r, Watch::Crossed), cells(r, index)[3]);
            found.watches.push((index, r.select(is_true, if_true, code(r, Watch::Armed))));
        }
        let elapsed = r.word(r.cells::<7>(Feature::Clock, 0)[0]);
        let finest = r.max(
            r.mul(r.constant(PILED_UP * r.precision.epsilon()), elapsed),
            r.constant(r.problem.finest_resolution()),
        );
        let unclear = r.unless(r.and(unclear, r.less(finest, h)), is_locating);
        let goes_on = r.unless(r.or(overshoots, r.unless(is_locating, crosses)), unclear);
        let aim = r.renormalized(r.mul_add(r.constant(0.5), window, r.select(overshoots, within, beyond)));
        let resolution = r.select(unclear, r.mul(r.constant(0.5), h), r.max(resolution, r.mul(r.constant(2.0), h)));
        found.allow_step = r.unless(Condition::TRUE, r.or(unclear, overshoots));
        found.locator =
            Some([resolution, r.select(goes_on, aim, Value::ZERO), r.select(goes_on, window, Value::ZERO), rows]);
        found
    }

    pub fn store(&self, r: &Recorder) {
        self.locator.into_iter().for_each(|cells| r.set_cells(Feature::Locator, 0, cells));
        r.when(self.allow_step, || self.watches.iter().for_each(|&(index, watch)| set_next(r, index, watch)));
    }
}

/// The states after the `chosen` event, and whether it gives each a value.
fn states_after(r: &Recorder, chosen: &[Condition]) -> (Vector, Condition) {
    let (u, mut defined) = (r.state(), Condition::TRUE);
    let mut after = u.clone();
    for (event, &chosen) in r.problem.system.events.iter().zip(chosen) {
        for (state, expr) in &event.set {
            let (value, has_value) = r.evaluate(expr, &u);
            after[*state] = r.select(chosen, value, after[*state]);
            defined = r.unless(defined, r.unless(chosen, has_value));
        }
    }
    (after, defined)
}

/// Each condition's `Watch` once the `chosen` event has changed the states to `after`.
fn watches_after(r: &Recorder, control: &Clocked, chosen: &[Condition], after: &[Value]) -> Vec<(usize, Value)> {
    let slope = conditions(r).next().map_or(Vec::new(), |_| r.field(after));
    let watch = |(index, condition): (usize, &model::Condition)| {
        let (before, [margin, rate]) =
            (r.evaluate(&condition.margin, &r.state()).0, margin(r, control, condition, after, &slope));
        let is_turned =
            r.all([chosen[index], is(r, index, Watch::Crossed), r.less(rate, Value::ZERO), r.at_most(margin, before)]);
        let if_true = r.select(is(r, index, Watch::Armed), code(r, Watch::Jumped), code(r, Watch::Holds));
        let watch = r.select(
            holds(r, condition, margin),
            r.select(is_turned, code(r, Watch::Leaving), if_true),
            code(r, Watch::Armed),
        );
        (index, r.select(r.unless(is_due(r, control, index), chosen[index]), cells(r, index)[3], watch))
    };
    conditions(r).map(watch).collect()
}

pub fn fire(r: &Recorder, control: &Clocked, observers: &[&dyn Observer]) {
    let (events, u, now) = (&r.problem.system.events, r.state(), r.cells::<7>(Feature::Clock, 0)[0]);
    let (mut waiting, mut chosen) = (r.flag(FIRE_DUE), Vec::new());
    for event in 0..events.len() {
        chosen.push(r.and(waiting, is_due(r, control, event)));
        waiting = r.unless(waiting, chosen[event]);
    }
    let (after, defined) = states_after(r, &chosen);
    let watches = watches_after(r, control, &chosen, &after);
    let is_too_soon = |(index, _): (usize, _)| {
        let [count, _, latest, _] = cells(r, index);
        let least = r.mul(r.constant(PILED_UP * r.precision.epsilon()), r.word(now));
        r.all([chosen[index], r.less(Value::ZERO, count), r.at_most(r.word(r.sub(now, latest)), least)])
    };
    let is_valid =
        r.unless(r.all([defined, r.defined.get(), step::are_valid(r, &after)]), r.any(conditions(r).map(is_too_soon)));
    let (fires, halts) = (r.and(r.flag(FIRE_DUE), is_valid), r.unless(r.flag(FIRE_DUE), is_valid));
    let any = |has: fn(&model::BoundEvent) -> bool| {
        r.and(fires, r.any((0..events.len()).filter(|&index| has(&events[index])).map(|index| chosen[index])))
    };
    let transient = r.constant(r.problem.transient());
    let is_measured = if transient.is_zero() {
        Condition::TRUE
    } else {
        r.at_most(r.word(until(r, transient)), slack(r, control, transient))
    };
    let (stops, logs) = (any(|event| event.stop), r.and(is_measured, any(|event| event.record)));

    r.when(fires, || {
        for (index, event) in events.iter().enumerate() {
            let [count, first, _, next] = cells(r, index);
            let (time, more) = (
                if event.trigger.condition().is_some() { now } else { r.max(next, Value::ZERO) },
                r.accumulate(count, Value::ONE),
            );
            let later = next_time(r, control, &event.trigger, more, r.add(next, slack(r, control, next)));
            r.when(chosen[index], || {
                set_cells(r, index, [more, r.select(r.less(Value::ZERO, count), first, time), time, later]);
                r.set(FIRED_EVENT, r.constant(index as f64));
                r.set(FIRED_AT, time);
            });
        }
        watches.into_iter().for_each(|(index, watch)| set_next(r, index, watch));
        let [resolution, _, _, rows] = r.cells(Feature::Locator, 0);
        r.set_cells(
            Feature::Locator,
            0,
            [resolution, Value::ZERO, Value::ZERO, r.select(logs, r.accumulate(rows, Value::ONE), rows)],
        );
        r.set_vector(PREVIOUS, &u);
        r.set_state(&after);
        keep_largest_sizes(r);
        observers.iter().for_each(|observer| observer.after_event(r, &u));
        if let Some(index) = (0..events.len()).find(|&index| r.problem.layout.of_event(index).0 == Feature::Transient) {
            r.when(chosen[index], || observers.iter().for_each(|observer| observer.after_transient(r)));
        }
    });
    for (flag, holds) in [
        (HALTED, halts),
        (STOPPED, stops),
        (LOGS, logs),
        (MEASURE_DUE, stops),
        (INTERRUPTED, r.any([halts, stops, logs])),
    ] {
        r.set_flag(flag, r.or(r.flag(flag), holds));
    }
}
