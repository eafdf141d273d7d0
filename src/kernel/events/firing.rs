//! Fires the first event that is due. Counterpart: `reference/events/firing.rs`.
//!
//! Members differ in which event that is. So every event's effect is recorded, and each member selects the effect of its own.

use super::{
    conditions::{
        Margin, NewWatch, band, code, conditions, has_watch, holds, is_in_band, present_margin, store_watches, watch_of,
    },
    schedule::is_due,
    times::{has_come, next_time, slack},
};
use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        sizes, states,
        variables::{FIRE_DUE, FIRED_AT, FIRED_EVENT, PREVIOUS},
    },
    model::BoundEvent,
    problem::{
        Feature,
        events::{MARGIN_NOISE, Watch},
        schema::{EventCells, Locator},
    },
    tape::{Condition, Value},
};

/// The effects of the event that is due, before they are stored.
pub struct Effects {
    /// For each event, whether it is the one to fire.
    chosen: Vec<Condition>,
    pub before: Vector,
    after: Vector,
    watches: Vec<NewWatch>,
    /// Whether an event is due, and the kernel can go on from its result.
    pub fires: Condition,
    /// Whether an event is due, and the kernel cannot go on from its result.
    pub halts: Condition,
    /// Whether the event ends the member.
    pub stops: Condition,
    /// Whether the event gets a row in the log.
    pub logs: Condition,
}

impl Effects {
    pub fn of_due_event(r: &Recorder) -> Self {
        let before = r.state();
        let chosen = choose(r);
        let (after, is_defined) = states_after(r, &chosen);
        let watches = watches_after(r, &chosen, &after);
        let is_sound = r.all([is_defined, r.defined(), states::are_valid(r, &after)]);
        let has_piled_up = r.any(conditions(r).map(|(event, _)| fires_too_soon(r, event, chosen[event])));
        let is_valid = r.unless(is_sound, has_piled_up);
        let fires = r.and(r.flag(FIRE_DUE), is_valid);
        let halts = r.unless(r.flag(FIRE_DUE), is_valid);

        let fires_one_that = |has: fn(&BoundEvent) -> bool| {
            let such = r.problem.system.events.iter().zip(&chosen).filter(|(event, _)| has(event));
            r.and(fires, r.any(such.map(|(_, &is_chosen)| is_chosen)))
        };
        let transient = r.constant(r.problem.transient());
        let transient_is_over = if transient.is_zero() { Condition::TRUE } else { has_come(r, transient) };
        let stops = fires_one_that(|event| event.stop);
        let logs = r.and(transient_is_over, fires_one_that(|event| event.record));
        Self { chosen, before, after, watches, fires, halts, stops, logs }
    }

    /// Whether the event is the end of the transient. There is no such condition if the run has no transient.
    pub fn ends_transient(&self, r: &Recorder) -> Option<Condition> {
        r.problem.layout.event_of(Feature::Transient).map(|event| self.chosen[event])
    }

    /// Stores the effects. The caller makes that depend on `fires`.
    pub fn store(&self, r: &Recorder) {
        for (event, &is_chosen) in self.chosen.iter().enumerate() {
            count_firing(r, event, is_chosen);
        }
        store_watches(r, &self.watches);
        r.update(0, |locator: &mut Locator<Value>| {
            locator.aim = Value::ZERO;
            locator.window = Value::ZERO;
            locator.rows = r.count_if(self.logs, locator.rows);
        });
        r.set_vector(PREVIOUS, &self.before);
        r.set_state(&self.after);
        sizes::follow(r, &self.before);
    }
}

/// For each event, whether it is the first that is due.
fn choose(r: &Recorder) -> Vec<Condition> {
    let mut is_still_looking = r.flag(FIRE_DUE);
    let mut chosen = Vec::new();
    for event in 0..r.problem.system.events.len() {
        let is_chosen = r.and(is_still_looking, is_due(r, event));
        is_still_looking = r.unless(is_still_looking, is_chosen);
        chosen.push(is_chosen);
    }
    chosen
}

/// The states after the chosen event, and whether that event gives each of them a value.
fn states_after(r: &Recorder, chosen: &[Condition]) -> (Vector, Condition) {
    let before = r.state();
    let mut after = before.clone();
    let mut is_defined = Condition::TRUE;
    for (event, &is_chosen) in r.problem.system.events.iter().zip(chosen) {
        for (state, expr) in &event.set {
            let (value, has_value) = r.evaluate(expr, &before);
            after[*state] = r.select(is_chosen, value, after[*state]);
            is_defined = r.unless(is_defined, r.unless(is_chosen, has_value));
        }
    }
    (after, is_defined)
}

/// Each condition's `Watch` once the chosen event has changed the states to `after`.
fn watches_after(r: &Recorder, chosen: &[Condition], after: &[Value]) -> Vec<NewWatch> {
    if !r.problem.system.has_conditions() {
        return Vec::new();
    }
    let slope = r.field(after);
    let mut watches = Vec::new();
    for (event, condition) in conditions(r) {
        let margin_before = present_margin(r, condition);
        let margin = Margin::at(r, condition, after, &slope);
        let has_crossed = has_watch(r, event, Watch::Crossed);
        let is_falling = r.less(margin.rate, Value::ZERO);
        let is_no_deeper = r.at_most(margin.value, margin_before);
        let is_turned_back = r.all([chosen[event], has_crossed, is_falling, is_no_deeper]);

        let if_staying = r.select(has_watch(r, event, Watch::Armed), code(r, Watch::Jumped), code(r, Watch::Holds));
        // An event that changes the margin only by round-off does not end a condition that the motion goes further into.
        let noise = r.mul(r.constant(MARGIN_NOISE), margin.round_off);
        let is_unchanged = r.at_most(r.size(r.sub(margin.value, margin_before)), noise);
        let stays_true = r.unless(r.and(is_unchanged, holds(r, condition, margin_before)), is_falling);
        let is_true = r.or(holds(r, condition, margin.value), stays_true);
        let if_true = r.select(is_turned_back, code(r, Watch::Leaving), if_staying);
        let new_watch = match band(r, condition, after) {
            // A peak turns no motion back, and its margin may be too noisy to tell that the state has stopped falling.
            Some(band) => {
                let has_held = r.not(has_watch(r, event, Watch::Armed));
                let stays_true = r.and(has_held, is_in_band(r, margin.value, Some(band)));
                r.select(r.or(is_true, stays_true), if_staying, code(r, Watch::Armed))
            }
            None => r.select(is_true, if_true, code(r, Watch::Armed)),
        };
        // Another event that is due stays due.
        let awaits_turn = r.unless(is_due(r, event), chosen[event]);
        watches.push(NewWatch { event, code: r.select(awaits_turn, watch_of(r, event), new_watch) });
    }
    watches
}

/// Whether the event is chosen, and has fired so lately that its firings have piled up.
fn fires_too_soon(r: &Recorder, event: usize, is_chosen: Condition) -> Condition {
    let cells = r.read_event(event);
    let shortest = r.instant();
    let has_fired = r.less(Value::ZERO, cells.count);
    let since_latest = r.word(r.sub(r.clock().elapsed, cells.latest));
    r.all([is_chosen, has_fired, r.at_most(since_latest, shortest)])
}

/// Enters a firing in the event's cells and finds the event's next time, if the event is the chosen one.
fn count_firing(r: &Recorder, event: usize, is_chosen: Condition) {
    let trigger = &r.problem.system.events[event].trigger;
    let cells = r.read_event(event);
    // An event with given times fires at exactly its time, which round-off may have put just before the start.
    let time = if trigger.condition().is_some() { r.clock().elapsed } else { r.max(cells.next, Value::ZERO) };
    let count = r.accumulate(cells.count, Value::ONE);
    let next = next_time(r, trigger, count, r.add(cells.next, slack(r, cells.next)));
    let first = r.select(r.less(Value::ZERO, cells.count), cells.first, time);
    r.when(is_chosen, || {
        r.write_event(event, EventCells { count, first, latest: time, next });
        r.set(FIRED_EVENT, r.constant(event as f64));
        r.set(FIRED_AT, time);
    });
}
