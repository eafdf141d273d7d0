//! What a firing does to the states. Counterpart: `reference/events/changes.rs`.

use super::{conditions::has_watch, times::listed_values};
use crate::{
    kernel::recorder::{Recorder, Vector},
    model::{Consequence, Updates},
    problem::events::Watch,
    tape::{Condition, Value},
};

/// The states in the course of a firing.
pub struct Changed {
    pub states: Vector,
    /// Whether all that has been set has a value.
    pub is_defined: Condition,
}

impl Changed {
    /// The states after the event that is `chosen`, and after all that follows from it.
    pub fn by_event(r: &Recorder, chosen: &[Condition]) -> Self {
        let system = &r.problem.system;
        let before = r.state();
        let mut changed = Self { states: before.clone(), is_defined: Condition::TRUE };
        for (event, &is_chosen) in chosen.iter().enumerate() {
            for (state, value) in listed_values(r, event) {
                changed.states[state] = r.select(is_chosen, value, changed.states[state]);
            }
        }
        for (event, shifts) in system.saltation.shifts.iter().enumerate() {
            let has_condition = system.events[event].trigger.condition().is_some();
            let was_set_off = if has_condition { has_watch(r, event, Watch::Jumped) } else { Condition::FALSE };
            changed.update_from(r, &before, shifts, r.unless(chosen[event], was_set_off));
        }
        changed.update(r, &system.saltation.to_event, Condition::TRUE);

        let at_event = changed.states.clone();
        for (event, &is_chosen) in system.events.iter().zip(chosen) {
            changed.update_from(r, &at_event, &event.set, is_chosen);
        }
        for Consequence { cause, set } in &system.consequences {
            let follows = cause.as_ref().map_or(Condition::TRUE, |cause| {
                let [(earlier, _), (later, has_value)] = [&before, &changed.states].map(|u| r.evaluate(cause, u));
                changed.is_defined = r.and(changed.is_defined, has_value);
                r.not(r.equal(earlier, later))
            });
            changed.update(r, set, follows);
        }
        changed.update(r, &system.saltation.from_event, Condition::TRUE);
        changed
    }

    fn update(&mut self, r: &Recorder, updates: &Updates, applies: Condition) {
        self.update_from(r, &self.states.clone(), updates, applies);
    }

    /// Where it `applies`, sets states to values that are computed from `u`.
    fn update_from(&mut self, r: &Recorder, u: &[Value], updates: &Updates, applies: Condition) {
        for (state, expr) in updates {
            let (value, has_value) = r.evaluate(expr, u);
            self.states[*state] = r.select(applies, value, self.states[*state]);
            self.is_defined = r.unless(self.is_defined, r.unless(applies, has_value));
        }
    }
}
