//! Which events are due, and how far a member may step before one is. Counterpart: `reference/events/schedule.rs`.

use super::{
    conditions::{code, holds, present_margin},
    times::{first_time, has_come, until},
};
use crate::{
    kernel::recorder::{Recorder, zero_cells},
    model::Trigger,
    problem::{
        events::Watch,
        schema::{EventCells, Locator},
    },
    tape::{Condition, Value},
};

/// Fills in the events' cells for a member that starts.
pub fn begin(r: &Recorder) {
    r.write(0, Locator { resolution: r.constant(r.problem.first_resolution()), ..zero_cells() });
    for (number, event) in r.problem.system.events.iter().enumerate() {
        let next = match &event.trigger {
            Trigger::Condition(condition) if condition.is_switch => code(r, Watch::Armed),
            Trigger::Condition(condition) => {
                let if_true = if condition.fires_at_start { Watch::Jumped } else { Watch::Holds };
                let is_true = holds(r, condition, present_margin(r, condition));
                r.select(is_true, code(r, if_true), code(r, Watch::Armed))
            }
            timed => first_time(r, timed),
        };
        r.write_event(number, EventCells { next, ..zero_cells() });
    }
}

/// The longest step that the events allow, if the model has any.
pub fn room(r: &Recorder) -> Option<Value> {
    let events = r.problem.system.events.iter().enumerate();
    let timed = events.filter(|(_, event)| event.trigger.condition().is_none());
    let until_times = timed.map(|(number, _)| until(r, r.read_event(number).next));
    let for_conditions = r.problem.system.has_conditions().then(|| room_for_conditions(r));
    until_times.chain(for_conditions).reduce(|a, b| r.min(a, b))
}

fn room_for_conditions(r: &Recorder) -> Value {
    let Locator { resolution, aim, window, .. } = r.read(0);
    let is_locating = r.less(Value::ZERO, window);
    r.select(is_locating, r.min(aim, resolution), resolution)
}

pub fn is_due(r: &Recorder, event: usize) -> Condition {
    let next = r.read_event(event).next;
    match r.problem.system.events[event].trigger {
        // `Crossed` and `Jumped` have the highest codes.
        Trigger::Condition(_) => r.at_most(code(r, Watch::Crossed), r.word(next)),
        _ => has_come(r, next),
    }
}

pub fn any_due(r: &Recorder) -> Condition {
    r.any((0..r.problem.system.events.len()).map(|event| is_due(r, event)))
}
