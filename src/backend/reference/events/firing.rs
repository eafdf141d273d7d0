//! Fires an event that is due. Counterpart: `kernel/events/firing.rs`.

use super::conditions::{Margin, NewWatch, holds};
use crate::{
    backend::reference::{Rounding, Trajectory, linear::Vector, set_state},
    model::Inequality,
    problem::{
        Feature, Progress,
        events::{CHATTER, MARGIN_NOISE, MOST_CHATTER, Watch},
        schema::{EventCells, Locator},
    },
};

/// The effects of an event that is due, before they are stored.
pub struct Effects {
    event: usize,
    /// The time since the start at which the event fires.
    pub time: f64,
    pub before: Vector,
    pub after: Vector,
    /// The flag of `Progress` with which the member fails instead, if it does.
    pub failure: Option<u16>,
    /// Whether the event ends the member.
    pub stops: bool,
    /// Whether the event gets a row in the log.
    pub logs: bool,
    pub ends_transient: bool,
}

/// Whether a switch that fires `now` does so hard upon its latest firing.
fn chatters(so_far: &EventCells, now: f64) -> bool {
    now - so_far.latest <= CHATTER * now
}

impl<R: Rounding> Trajectory<'_, R> {
    pub fn effects_of(&self, event: usize, cells: &[f64]) -> Effects {
        let system = &self.problem.system;
        let layout = &self.problem.layout;
        let rules = &system.events[event];
        let so_far = layout.read_event(cells, event);
        let now = self.clock(cells).elapsed;

        let before = self.state(cells);
        let after = self.states_after(event, cells);
        let has_condition = rules.trigger.condition().is_some();
        let fires_too_soon = if rules.trigger.is_switch() {
            chatters(&so_far, now) && so_far.firings_in_a_row() >= MOST_CHATTER
        } else {
            has_condition && so_far.count > 0.0 && now - so_far.latest <= self.instant(cells)
        };
        let transient = self.problem.transient();
        let transient_is_over = transient - now <= self.slack(transient);
        Effects {
            event,
            // An event with given times fires at exactly its time, which round-off may have put just before the start.
            time: if has_condition { now } else { so_far.next.max(0.0) },
            failure: if fires_too_soon { Some(Progress::STALLED) } else { self.failure_at(&after) },
            before,
            after,
            stops: rules.stop,
            logs: rules.record && transient_is_over,
            ends_transient: layout.event_of(Feature::Transient) == Some(event),
        }
    }

    pub fn store_effects(&mut self, effects: &Effects, cells: &mut [f64]) {
        let watches = self.watches_after(effects, cells);
        self.count_firing(effects, cells);
        self.store_watches(&watches, cells);
        self.problem.layout.update(cells, 0, |locator: &mut Locator| {
            locator.aim = 0.0;
            locator.window = 0.0;
            locator.rows += f64::from(effects.logs);
        });
        set_state(cells, &effects.after);
        self.follow_sizes(&effects.before, &effects.after, cells);
    }

    /// The conditions' watches once the event has changed the states.
    fn watches_after(&mut self, effects: &Effects, cells: &[f64]) -> Vec<NewWatch> {
        let slope = self.field.f(&effects.after);
        let mut watches = Vec::new();
        for (event, condition) in self.conditions() {
            let has_fired = event == effects.event;
            if !has_fired && self.is_due(event, cells) {
                // Another event that is due stays due.
                continue;
            }
            let margin = self.margin(condition, &effects.after, &slope);
            let watch = if condition.is_switch {
                // A switch that has just left its surface may be wrong by round-off, which the motion mends.
                let has_changed = margin.value != self.margin_value(condition, &effects.before);
                if !has_fired && has_changed && holds(condition, margin.value) { Watch::Jumped } else { Watch::Armed }
            } else {
                self.watch_after(event, condition, margin, effects, cells)
            };
            watches.push(NewWatch { event, watch });
        }
        watches
    }

    /// The new watch of a condition that is no switch, and that has this `margin` after the firing.
    fn watch_after(
        &self,
        event: usize,
        condition: &Inequality,
        margin: Margin,
        effects: &Effects,
        cells: &[f64],
    ) -> Watch {
        let has_crossed = event == effects.event && self.has_watch(event, Watch::Crossed, cells);
        let was_armed = self.has_watch(event, Watch::Armed, cells);
        let before = self.margin_value(condition, &effects.before);
        let noise = MARGIN_NOISE * margin.round_off;
        // A peak turns no motion back, and its margin may be too noisy to tell that the state has stopped falling.
        let band = self.band(condition, &effects.after);

        let was_at_edge = has_crossed || self.has_watch(event, Watch::Leaving, cells);
        let is_turned_back = was_at_edge && (-noise..=before).contains(&margin.value) && margin.rate <= 0.0;
        if is_turned_back && band.is_none() && self.problem.can_turn_back(event) {
            return Watch::Leaving;
        }
        // An event that changes the margin only by round-off does not end a condition that the motion goes further into.
        let is_unchanged = (margin.value - before).abs() <= noise;
        let stays_true = is_unchanged && (has_crossed || holds(condition, before)) && margin.rate >= 0.0;
        let stays_in_band = !was_armed && band.is_some_and(|band| margin.value > -band);
        if !holds(condition, margin.value) && !stays_true && !stays_in_band {
            Watch::Armed
        } else if was_armed {
            Watch::Jumped
        } else {
            Watch::Holds
        }
    }

    /// Enters the firing in the event's cells, and finds the event's next time.
    fn count_firing(&self, effects: &Effects, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        let so_far = layout.read_event(cells, effects.event);
        let trigger = &self.problem.system.events[effects.event].trigger;
        let count = so_far.count + 1.0;
        let first = match trigger.is_switch() {
            true if !chatters(&so_far, effects.time) => so_far.count,
            false if so_far.count == 0.0 => effects.time,
            _ => so_far.first,
        };
        let next = self.next_time(trigger, count);
        layout.write_event(cells, effects.event, EventCells { count, first, latest: effects.time, next });
    }
}
