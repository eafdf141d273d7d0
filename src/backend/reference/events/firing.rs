//! Fires an event that is due. Counterpart: `kernel/events/firing.rs`.

use super::conditions::{NewWatch, holds};
use crate::{
    backend::reference::{Rounding, Trajectory, linear::Vector, set_state},
    problem::{
        Feature, Progress,
        events::{MARGIN_NOISE, Watch},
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

impl<R: Rounding> Trajectory<'_, R> {
    pub fn effects_of(&self, event: usize, cells: &[f64]) -> Effects {
        let system = &self.problem.system;
        let layout = &self.problem.layout;
        let rules = &system.events[event];
        let so_far = layout.read_event(cells, event);
        let now = self.clock(cells).elapsed;

        let before = self.state(cells);
        let mut after = before.clone();
        for (state, expr) in &rules.set {
            after[*state] = expr.evaluate(&system.symbols(&before, self.inputs));
        }
        let has_condition = rules.trigger.condition().is_some();
        let fires_too_soon = has_condition && so_far.count > 0.0 && now - so_far.latest <= self.instant(cells);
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
            let has_crossed = has_fired && self.has_watch(event, Watch::Crossed, cells);
            let is_falling = margin.rate < 0.0;
            let margin_before = self.margin_value(condition, &effects.before);
            let is_no_deeper = margin.value <= margin_before;
            // An event that changes the margin only by round-off does not end a condition that the motion goes further into.
            let is_unchanged = (margin.value - margin_before).abs() <= MARGIN_NOISE * margin.round_off;
            let stays_true = is_unchanged && holds(condition, margin_before) && !is_falling;
            // A peak turns no motion back, and its margin may be too noisy to tell that the state has stopped falling.
            let band = self.band(condition, &effects.after);
            let was_armed = self.has_watch(event, Watch::Armed, cells);
            let stays_in_band = !was_armed && band.is_some_and(|band| margin.value > -band);
            let watch = if !holds(condition, margin.value) && !stays_true && !stays_in_band {
                Watch::Armed
            } else if has_crossed && is_falling && is_no_deeper && band.is_none() {
                Watch::Leaving
            } else if was_armed {
                Watch::Jumped
            } else {
                Watch::Holds
            };
            watches.push(NewWatch { event, watch });
        }
        watches
    }

    /// Enters the firing in the event's cells, and finds the event's next time.
    fn count_firing(&self, effects: &Effects, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        let so_far = layout.read_event(cells, effects.event);
        let trigger = &self.problem.system.events[effects.event].trigger;
        let count = so_far.count + 1.0;
        let first = if so_far.count > 0.0 { so_far.first } else { effects.time };
        let next = self.next_time(trigger, count, so_far.next + self.slack(so_far.next));
        layout.write_event(cells, effects.event, EventCells { count, first, latest: effects.time, next });
    }
}
