//! Fires the first event that is due. Counterpart: `reference/events/firing.rs`.
//!
//! Members differ in which event that is. So every event's effect is recorded, and each member selects the effect of its own.

use super::{
    changes::Changed,
    conditions::{
        Margin, NewWatch, band, code, conditions, has_watch, holds, is_in_band, present_margin, store_watches, watch_of,
    },
    schedule::is_due,
    times::{has_come, next_time},
};
use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        sizes, states,
        variables::{FIRE_DUE, FIRED_AT, FIRED_EVENT, PREVIOUS},
    },
    model::{BoundEvent, Inequality},
    problem::{
        Feature,
        events::{CHATTER, MARGIN_NOISE, MOST_CHATTER, Watch},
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
        let Changed { states: after, is_defined } = Changed::by_event(r, &chosen);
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
    let mut chosen = vec![Condition::FALSE; r.problem.system.events.len()];
    for event in r.problem.system.firing_order() {
        chosen[event] = r.and(is_still_looking, is_due(r, event));
        is_still_looking = r.unless(is_still_looking, chosen[event]);
    }
    chosen
}

/// Each condition's `Watch` once the chosen event has changed the states to `after`.
fn watches_after(r: &Recorder, chosen: &[Condition], after: &[Value]) -> Vec<NewWatch> {
    if !r.problem.system.has_conditions() {
        return Vec::new();
    }
    let slope = r.field(after);
    let mut watches = Vec::new();
    for (event, condition) in conditions(r) {
        let before = present_margin(r, condition);
        let margin = Margin::at(r, condition, after, &slope);
        let new_watch = if condition.is_switch {
            // A switch that has just left its surface may be wrong by round-off, which the motion mends.
            let is_newly_wrong = r.unless(holds(r, condition, margin.value), r.equal(margin.value, before));
            r.select(r.unless(is_newly_wrong, chosen[event]), code(r, Watch::Jumped), code(r, Watch::Armed))
        } else {
            let change = Change { is_chosen: chosen[event], before, margin, band: band(r, condition, after) };
            watch_after(r, event, condition, change)
        };
        // Another event that is due stays due.
        let awaits_turn = r.unless(is_due(r, event), chosen[event]);
        watches.push(NewWatch { event, code: r.select(awaits_turn, watch_of(r, event), new_watch) });
    }
    watches
}

/// What a firing has done to one condition.
struct Change {
    /// Whether it is the condition's own event that has fired.
    is_chosen: Condition,
    /// The margin's value before the firing.
    before: Value,
    margin: Margin,
    band: Option<Value>,
}

/// The code of the new `Watch` of a condition that is no switch.
fn watch_after(
    r: &Recorder,
    event: usize,
    condition: &Inequality,
    Change { is_chosen, before, margin, band }: Change,
) -> Value {
    let has_crossed = r.and(is_chosen, has_watch(r, event, Watch::Crossed));
    let is_falling = r.less(margin.rate, Value::ZERO);
    let noise = r.mul(r.constant(MARGIN_NOISE), margin.round_off);

    // An event that changes the margin only by round-off does not end a condition that the motion goes further into.
    let is_unchanged = r.at_most(r.size(r.sub(margin.value, before)), noise);
    let stays_true = r.unless(r.and(is_unchanged, r.or(has_crossed, holds(r, condition, before))), is_falling);
    let is_true = r.or(holds(r, condition, margin.value), stays_true);
    let if_true = r.select(has_watch(r, event, Watch::Armed), code(r, Watch::Jumped), code(r, Watch::Holds));
    if band.is_some() {
        // A peak turns no motion back, and its margin may be too noisy to tell that the state has stopped falling.
        let stays_in_band = r.unless(is_in_band(r, margin.value, band), has_watch(r, event, Watch::Armed));
        return r.select(r.or(is_true, stays_in_band), if_true, code(r, Watch::Armed));
    }
    let watch = r.select(is_true, if_true, code(r, Watch::Armed));
    if !r.problem.can_turn_back(event) {
        return watch;
    }
    let was_at_edge = r.or(has_crossed, has_watch(r, event, Watch::Leaving));
    let is_no_deeper = r.at_most(margin.value, before);
    let is_still_at_edge = r.at_most(-noise, r.word(margin.value));
    let is_turned_back = r.all([was_at_edge, is_no_deeper, is_still_at_edge, r.at_most(margin.rate, Value::ZERO)]);
    r.select(is_turned_back, code(r, Watch::Leaving), watch)
}

/// Whether a switch that fires now does so hard upon its latest firing.
fn chatters(r: &Recorder, cells: &EventCells<Value>) -> Condition {
    let now = r.clock().elapsed;
    r.at_most(r.word(r.sub(now, cells.latest)), r.mul(r.constant(CHATTER), r.word(now)))
}

/// Whether the event is chosen, and has fired so lately that its firings have piled up.
fn fires_too_soon(r: &Recorder, event: usize, is_chosen: Condition) -> Condition {
    let cells = r.read_event(event);
    if r.problem.system.events[event].trigger.is_switch() {
        let in_a_row = r.word(r.sub(cells.count, cells.first));
        return r.all([is_chosen, chatters(r, &cells), r.at_most(r.constant(MOST_CHATTER), in_a_row)]);
    }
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
    let next = next_time(r, event, count);
    let first = if trigger.is_switch() {
        r.select(chatters(r, &cells), cells.first, cells.count)
    } else {
        r.select(r.less(Value::ZERO, cells.count), cells.first, time)
    };
    r.when(is_chosen, || {
        r.write_event(event, EventCells { count, first, latest: time, next });
        r.set(FIRED_EVENT, r.constant(event as f64));
        r.set(FIRED_AT, time);
    });
}
