//! Which events are due, and how far a member may step before one is. Counterpart: `kernel/events/schedule.rs`.

use super::conditions::holds;
use crate::{
    backend::reference::{Rounding, Trajectory},
    model::Trigger,
    problem::{
        events::Watch,
        schema::{EventCells, Locator},
    },
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Fills in the events' cells for a member that starts at `u`.
    pub fn begin_events(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        layout.write(cells, 0, Locator { resolution: self.problem.first_resolution(), ..Locator::default() });
        for (number, event) in self.problem.system.events.iter().enumerate() {
            let next = match &event.trigger {
                Trigger::Condition(condition) if condition.is_switch => Watch::Armed.code(),
                Trigger::Condition(condition) => {
                    let if_true = if condition.fires_at_start { Watch::Jumped } else { Watch::Holds };
                    let is_true = holds(condition, self.margin_value(condition, u));
                    if is_true { if_true.code() } else { Watch::Armed.code() }
                }
                timed => self.next_time(timed, 0.0),
            };
            layout.write_event(cells, number, EventCells { next, ..EventCells::default() });
        }
    }

    /// The longest step that the events allow. It is infinite if the model has none.
    pub fn room(&self, cells: &[f64]) -> f64 {
        let mut room = f64::INFINITY;
        for (number, event) in self.problem.system.events.iter().enumerate() {
            room = room.min(match event.trigger {
                Trigger::Condition(_) => self.room_for_conditions(cells),
                _ => self.until(self.problem.layout.read_event(cells, number).next, cells),
            });
        }
        room
    }

    fn room_for_conditions(&self, cells: &[f64]) -> f64 {
        let locator: Locator = self.problem.layout.read(cells, 0);
        let is_locating = locator.window > 0.0;
        if is_locating { locator.aim.min(locator.resolution) } else { locator.resolution }
    }

    pub(super) fn is_due(&self, event: usize, cells: &[f64]) -> bool {
        if self.problem.system.events[event].trigger.condition().is_some() {
            return self.has_watch(event, Watch::Crossed, cells) || self.has_watch(event, Watch::Jumped, cells);
        }
        let time = self.problem.layout.read_event(cells, event).next;
        self.until(time, cells) <= self.slack(time)
    }

    /// The first event that is due.
    pub fn due_event(&self, cells: &[f64]) -> Option<usize> {
        self.problem.system.firing_order().find(|&event| self.is_due(event, cells))
    }
}
