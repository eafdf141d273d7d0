//! The conditions of events, and how each is watched. Counterpart: `reference/events/conditions.rs`.
//!
//! A condition's *margin* is the difference of its two sides, which is positive where the condition holds.

use crate::{
    kernel::{expansion::Expansion, recorder::Recorder},
    model::Inequality,
    problem::{events::Watch, schema::EventCells},
    tape::{Condition, Value},
};

/// The events that have conditions, each with its number.
pub fn conditions<'a>(r: &Recorder<'a>) -> impl Iterator<Item = (usize, &'a Inequality)> + use<'a> {
    let events = r.problem.system.events.iter().enumerate();
    events.filter_map(|(number, event)| Some((number, event.trigger.condition()?)))
}

/// Whether the condition holds where it has this margin.
pub fn holds(r: &Recorder, condition: &Inequality, margin: Value) -> Condition {
    if condition.inclusive { r.at_most(Value::ZERO, margin) } else { r.less(Value::ZERO, margin) }
}

/// The condition's margin at the present state.
pub fn present_margin(r: &Recorder, condition: &Inequality) -> Value {
    let (margin, _) = r.evaluate(&condition.margin, &r.state());
    margin
}

/// A condition that has held is not armed again while its margin at `u` is within this distance below 0.
pub fn band(r: &Recorder, condition: &Inequality, u: &[Value]) -> Option<Value> {
    let (band, _) = r.evaluate(&condition.fall.as_ref()?.band, u);
    Some(r.word(band))
}

/// Whether a margin lies in its condition's `band`.
pub fn is_in_band(r: &Recorder, margin: Value, band: Option<Value>) -> Condition {
    band.map_or(Condition::FALSE, |band| r.less(-band, r.word(margin)))
}

/// A condition's margin at one state.
#[derive(Clone, Copy)]
pub struct Margin {
    pub value: Value,
    /// How fast the margin rises as the span goes on.
    pub rate: Value,
    /// A bound on the value's round-off.
    pub round_off: Value,
}

impl Margin {
    /// The margin at `u`, where the field is `slope`. Whether the margin has a value goes into `Recorder::defined`.
    pub fn at(r: &Recorder, condition: &Inequality, u: &[Value], slope: &[Value]) -> Self {
        let program = r.problem.system.program([&condition.margin], true);
        let mut expansion = Expansion::new(r.functions(), &program, u, &r.given);
        r.require(expansion.defined);
        let value = r.renormalized(expansion.outputs()[0]);
        let round_off = expansion.errors(&vec![Value::ZERO; u.len()])[0];
        Self { value, round_off, rate: r.directed(r.word(expansion.along(slope)[0])) }
    }

    /// Whether the margin, at its present rate, reaches 0 within an instant.
    pub fn is_imminent(self, r: &Recorder) -> Condition {
        r.and(r.less(Value::ZERO, self.rate), r.at_most(-r.word(self.value), r.mul(self.rate, r.instant())))
    }
}

pub fn code(r: &Recorder, watch: Watch) -> Value {
    r.constant(watch.code())
}

/// The code of the event's present `Watch`.
pub fn watch_of(r: &Recorder, event: usize) -> Value {
    r.read_event(event).next
}

pub fn has_watch(r: &Recorder, event: usize, watch: Watch) -> Condition {
    r.equal(r.word(watch_of(r, event)), code(r, watch))
}

/// A `Watch` that an event is to have.
pub struct NewWatch {
    pub event: usize,
    pub code: Value,
}

pub fn store_watches(r: &Recorder, watches: &[NewWatch]) {
    for watch in watches {
        r.write_event(watch.event, EventCells { next: watch.code, ..r.read_event(watch.event) });
    }
}
