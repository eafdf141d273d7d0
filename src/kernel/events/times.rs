//! The times of events that are listed or periodic. All times count from the start. Counterpart: `reference/events/times.rs`.

use crate::{
    kernel::recorder::Recorder,
    model::Trigger,
    problem::events::SAME_TIME,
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

/// The next time of an event that has fired `count` times. Of listed times, it is the first that is later than `after`.
pub fn next_time(r: &Recorder, trigger: &Trigger, count: Value, after: Value) -> Value {
    let never = never(r);
    match trigger {
        Trigger::Times(times) => {
            let mut next = never;
            for time in times {
                let time = time.record(r, &r.given);
                next = r.select(r.less(after, time), r.min(next, time), next);
            }
            next
        }
        Trigger::Periodic { first, period, last } => {
            let [first, period, last] = [first, period, last].map(|time| time.record(r, &r.given));
            let next = r.renormalized(r.mul_add(count, period, first));
            let is_allowed = r.at_most(next, r.add(last, slack(r, next)));
            r.select(is_allowed, next, never)
        }
        Trigger::Condition(_) => never,
    }
}
