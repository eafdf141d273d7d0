//! What the reference keeps track of along a trajectory. Each file has a counterpart in `kernel/observers`.
//!
//! This file has a method for each point at which the kernel's `Observer` is shown a member. An observer does nothing in a
//! run that lacks its cells.

mod coordinates;
mod drift;
mod local_error;
mod lyapunov;
mod period;
mod range;
mod regime;
mod rest;
mod returns;
mod section;

use super::{Rounding, Trajectory, dense::Dense};

/// A step that a member with a clock has taken. The record's state and clock are already those at the step's end.
pub struct AcceptedStep<'a> {
    /// The state at the step's start.
    pub from: &'a [f64],
    /// The state at the step's end.
    pub next: &'a [f64],
    /// The time since the start of the span, at the step's start.
    pub elapsed: f64,
    pub length: f64,
    /// The length, divided by the span's duration.
    pub share: f64,
    pub dense: &'a Dense,
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Fills in the observers' cells for a member that starts at `u`.
    pub(super) fn begin_observers(&mut self, u: &[f64], cells: &mut [f64]) {
        self.begin_drift(u, cells);
        self.begin_rest(u, cells);
        self.raise_peaks(u, cells);
        // The other observers begin as they would after a transient of no length.
        self.observe_after_transient(0.0, cells);
    }

    /// Takes note of an equal step of signed length `dt` from `u` to `next`, which had `earlier_steps` before it.
    pub(super) fn observe_after_step(
        &mut self,
        u: &[f64],
        next: &[f64],
        earlier_steps: u32,
        dt: f64,
        cells: &mut [f64],
    ) {
        self.range_after_step(next, cells);
        self.survey(u, next, cells);
        self.period_after_step(u, next, earlier_steps, dt, cells);
        self.orthogonalize(cells);
    }

    /// Takes note of a step of a member that has a clock.
    pub(super) fn observe_across_step(&mut self, step: &AcceptedStep, cells: &mut [f64]) {
        self.range_across_step(step, cells);
        self.survey(step.from, step.next, cells);
        self.period_across_step(step, cells);
        self.orthogonalize(cells);
        self.rest_across_step(step, cells);
        self.regime_across_step(step, cells);
    }

    /// Takes note of an event that has changed the states from `before` to `after`.
    pub(super) fn observe_after_event(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        self.drift_after_event(before, after, cells);
        self.range_after_event(after, cells);
        self.raise_peaks(after, cells);
        self.period_after_event(before, after, cells);
        // Events that fire together share their shifts, which hold for the vectors as they were at the first.
        if self.due_event(cells).is_none() {
            self.orthogonalize(cells);
        }
        self.rest_after_event(before, after, cells);
    }

    /// Lets the ranges, the period and the exponents count from the present state, at this time since the start.
    pub(super) fn observe_after_transient(&mut self, time: f64, cells: &mut [f64]) {
        let u = self.state(cells);
        self.begin_range(&u, cells);
        self.begin_period(&u, time, cells);
        self.lyapunov_after_transient(&u, cells);
    }
}
