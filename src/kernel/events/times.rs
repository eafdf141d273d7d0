//! The times of events that are listed or periodic, and the numbers that go with them. All times count from the start. Counterpart: `reference/events/times.rs`.

use crate::{
    kernel::{recorder::Recorder, variables::ROWS},
    model::{Quantity, Trigger},
    problem::{events::SAME_TIME, schema::EventCells},
    tape::{Condition, Value},
};

/// A time that no member reaches.
pub fn never(r: &Recorder) -> Value {
    r.constant(r.problem.system.model.options.never())
}

/// How long it is from the member's clock to this time.
pub fn until(r: &Recorder, time: Value) -> Value {
    let clock = r.clock();
    r.renormalized(r.sub(r.sub(time, clock.elapsed), clock.elapsed_rest))
}

/// How far apart two times near this one may be, and still be the same.
pub fn slack(r: &Recorder, time: Value) -> Value {
    let relative = r.constant(SAME_TIME * r.precision.epsilon());
    r.mul_add(relative, r.word(time), r.constant(r.problem.start_slack(r.precision)))
}

/// Whether the member's clock has reached this time, but for round-off.
pub fn has_come(r: &Recorder, time: Value) -> Condition {
    r.at_most(r.word(until(r, time)), slack(r, time))
}

/// The listed times, with `never` for those before the start. A time at the very start counts.
fn listed(r: &Recorder, times: &[Quantity]) -> Vec<Value> {
    let since_start = |time: Value| r.select(r.less(-slack(r, Value::ZERO), time), time, never(r));
    times.iter().map(|time| since_start(time.record(r, &r.given))).collect()
}

fn how_many(r: &Recorder, conditions: impl Iterator<Item = Condition>) -> Value {
    conditions.fold(Value::ZERO, |count, condition| r.add(count, r.word(r.indicator(condition))))
}

/// The part of `ROWS` that belongs to an event with a timetable.
fn row(r: &Recorder, event: usize) -> Vec<Value> {
    let mut rows = r.vector(ROWS).into_iter();
    let mut own = Vec::new();
    for (_, table) in r.problem.system.timetables().take_while(|&(number, _)| number <= event) {
        own = rows.by_ref().take(table.width() + 1).collect();
    }
    own
}

fn periodic_time(r: &Recorder, [first, period, last]: [&Quantity; 3], count: Value) -> Value {
    let [first, period, last] = [first, period, last].map(|time| time.record(r, &r.given));
    let next = r.renormalized(r.mul_add(count, period, first));
    let is_allowed = r.at_most(next, r.add(last, slack(r, next)));
    r.select(is_allowed, next, never(r))
}

pub fn first_time(r: &Recorder, trigger: &Trigger) -> Value {
    match trigger {
        Trigger::Times(times) => listed(r, times).into_iter().fold(never(r), |first, time| r.min(first, time)),
        Trigger::Table(table) => r.constant(table.first),
        Trigger::Periodic { first, period, last } => periodic_time(r, [first, period, last], Value::ZERO),
        Trigger::Condition(_) => never(r),
    }
}

/// The next time of an event that is firing, and has then fired `count` times.
pub fn next_time(r: &Recorder, event: usize, count: Value) -> Value {
    match &r.problem.system.events[event].trigger {
        Trigger::Times(times) => {
            let now = r.read_event(event).next;
            let times = listed(r, times);
            let later = times.iter().fold(never(r), |next, &time| r.select(r.less(now, time), r.min(next, time), next));
            // A time that is listed twice fires twice.
            let reached = how_many(r, times.iter().map(|&time| r.at_most(time, now)));
            r.select(r.less(r.word(count), reached), now, later)
        }
        Trigger::Table(table) => {
            let row = row(r, event);
            r.renormalized(r.mul_add(row[table.width()], r.constant(table.period), row[0]))
        }
        Trigger::Periodic { first, period, last } => periodic_time(r, [first, period, last], count),
        Trigger::Condition(_) => never(r),
    }
}

/// The states that an event's list or table sets, each with its number for the firing that is next.
pub fn listed_values(r: &Recorder, event: usize) -> Vec<(usize, Value)> {
    let rules = &r.problem.system.events[event];
    match &rules.trigger {
        Trigger::Table(table) => table.states.iter().copied().zip(row(r, event).into_iter().skip(1)).collect(),
        Trigger::Times(times) => {
            let EventCells { count, next: now, .. } = r.read_event(event);
            let times = listed(r, times);
            let mut values: Vec<(usize, Value)> =
                rules.values.iter().map(|column| (column.state, Value::ZERO)).collect();
            // Equal times take their turns in the order of the list.
            let mut turn = how_many(r, times.iter().map(|&time| r.less(time, now)));
            for (position, &time) in times.iter().enumerate() {
                let is_now = r.equal(time, now);
                let is_firing = r.and(is_now, r.equal(turn, r.word(count)));
                for ((_, value), column) in values.iter_mut().zip(&rules.values) {
                    *value = r.select(is_firing, r.constant(column.numbers[position]), *value);
                }
                turn = r.add(turn, r.word(r.indicator(is_now)));
            }
            values
        }
        Trigger::Periodic { .. } | Trigger::Condition(_) => Vec::new(),
    }
}
