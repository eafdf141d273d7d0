//! The conditions of events, and how each is watched. Counterpart: `kernel/events/conditions.rs`.
//!
//! A condition's *margin* is the difference of its two sides, which is positive where the condition holds.

use crate::{
    backend::reference::{Rounding, Trajectory, linear::dot},
    model::Inequality,
    problem::{events::Watch, schema::EventCells},
};

/// Whether the condition holds where it has this margin.
pub fn holds(condition: &Inequality, margin: f64) -> bool {
    margin > 0.0 || (condition.inclusive && margin == 0.0)
}

/// A condition's margin at one state.
#[derive(Clone, Copy)]
pub struct Margin {
    pub value: f64,
    /// How fast the margin rises as the span goes on.
    pub rate: f64,
    /// A bound on the value's round-off.
    pub round_off: f64,
}

impl Margin {
    /// Whether the margin, at its present rate, reaches 0 within this time.
    pub fn turns_within(self, time: f64) -> bool {
        self.rate > 0.0 && -self.value <= self.rate * time
    }
}

/// A `Watch` that an event is to have.
pub struct NewWatch {
    pub event: usize,
    pub watch: Watch,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    /// The events that have conditions, each with its number.
    pub(super) fn conditions(&self) -> impl Iterator<Item = (usize, &'a Inequality)> + use<'a, R> {
        let events = self.problem.system.events.iter().enumerate();
        events.filter_map(|(number, event)| Some((number, event.trigger.condition()?)))
    }

    pub fn margin_value(&self, condition: &Inequality, u: &[f64]) -> f64 {
        condition.margin.evaluate(&self.problem.system.symbols(u, self.inputs))
    }

    /// A condition that has held is not armed again while its margin at `u` is within this distance below 0.
    pub(super) fn band(&self, condition: &Inequality, u: &[f64]) -> Option<f64> {
        Some(condition.fall.as_ref()?.band.evaluate(&self.problem.system.symbols(u, self.inputs)))
    }

    /// The margin at `u`, where the field is `slope`.
    pub(super) fn margin(&self, condition: &Inequality, u: &[f64], slope: &[f64]) -> Margin {
        let gradient = self.problem.system.gradient(&condition.margin, u, self.inputs);
        let round_off = f64::EPSILON * condition.margin.round_off(&self.problem.system.symbols(u, self.inputs)).error;
        Margin { value: self.margin_value(condition, u), round_off, rate: self.directed(dot(&gradient, slope)) }
    }

    pub fn has_watch(&self, event: usize, watch: Watch, cells: &[f64]) -> bool {
        self.problem.layout.read_event(cells, event).next == watch.code()
    }

    pub(super) fn store_watches(&self, watches: &[NewWatch], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for &NewWatch { event, watch } in watches {
            let changed = EventCells { next: watch.code(), ..layout.read_event(cells, event) };
            layout.write_event(cells, event, changed);
        }
    }
}
