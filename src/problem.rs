//! What a back end is asked to do, apart from the members and the span.

use crate::{
    base::error::Result,
    method::{Method, Scheme},
    model::System,
};
use serde::{Deserialize, Serialize};

/// What the kernels keep track of besides drift.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observe {
    pub range: bool,
    pub period: bool,
}

/// A crossing of the section is a return if its squared distance from the start is under this share
/// of the largest so far. That leaves out crossings on the far side of a bent orbit.
pub const RETURN_CLOSENESS: f64 = 1.0 / 16.0;
/// An orbit whose squared extent is under this share of the start's squared size is at rest.
pub const AT_REST: f64 = 1e-18;
/// Newton steps that locate a crossing, from a secant estimate. Each doubles the order.
pub const LOCATING_STEPS: u32 = 3;

#[derive(Debug, Clone)]
pub struct Problem {
    pub system: System,
    pub method: Method,
    pub scheme: Scheme,
    /// Steps between drift measurements; 0 for the end alone.
    pub monitor_every: u32,
    pub observe: Observe,
}

impl Problem {
    pub fn new(system: System, method: Method, monitor_every: u32, observe: Observe) -> Result<Self> {
        Ok(Self { system, method, scheme: method.scheme()?, monitor_every, observe })
    }

    /// Whether drift is measured after `step` of `steps`.
    pub fn measures(&self, step: u32, steps: u32) -> bool {
        step == steps || self.monitor_every == 1 || (self.monitor_every > 0 && step.is_multiple_of(self.monitor_every))
    }

    pub fn layout(&self) -> Layout {
        let drifts = self.system.dimension();
        let ranges = drifts + drift::CELLS * self.system.invariants();
        let returns = ranges + if self.observe.range { range::CELLS * drifts } else { 0 };
        Layout { drifts, ranges, returns, cells: returns + if self.observe.period { returns::CELLS } else { 0 } }
    }
}

/// Where each part of a member's record starts. The state comes first. Checkpoints store records,
/// so the order of the cells is part of their format.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Layout {
    pub drifts: usize,
    pub ranges: usize,
    pub returns: usize,
    pub cells: usize,
}

impl Layout {
    pub fn drift(&self, invariant: usize) -> usize {
        self.drifts + drift::CELLS * invariant
    }

    pub fn range(&self, state: usize) -> usize {
        self.ranges + range::CELLS * state
    }
}

/// An invariant's cells; `Drift` in `shaders/drift.wgsl`.
pub mod drift {
    pub const INITIAL: usize = 0;
    pub const LAST: usize = 1;
    pub const MAX: usize = 2;
    /// The sum of squares. It stops being finite once the invariant has been undefined.
    pub const SQUARES: usize = 3;
    pub const CELLS: usize = 4;
}

/// A state's cells; `Range` in `shaders/observe.wgsl`.
pub mod range {
    pub const MIN: usize = 0;
    pub const MAX: usize = 1;
    /// The sum over the ends of all steps.
    pub const SUM: usize = 2;
    pub const CELLS: usize = 3;
}

/// The cells of the returns to the section, with times in steps; `Returns` in `shaders/observe.wgsl`.
pub mod returns {
    pub const COUNT: usize = 0;
    /// The latest return was this many whole steps and `FRACTION` of one after the start.
    pub const STEP: usize = 1;
    pub const FRACTION: usize = 2;
    pub const SHORTEST: usize = 3;
    pub const LONGEST: usize = 4;
    /// The largest squared distance from the start.
    pub const FARTHEST: usize = 5;
    pub const CELLS: usize = 6;

    /// Enters a crossing at the squared `distance` from a start of the squared size `start`, if it
    /// is a return.
    pub fn enter(cells: &mut [f64], step: u32, fraction: f64, distance: f64, start: f64) {
        if distance <= super::RETURN_CLOSENESS * cells[FARTHEST] && cells[FARTHEST] > super::AT_REST * start {
            let interval = (f64::from(step) - cells[STEP]) + (fraction - cells[FRACTION]);
            cells[SHORTEST] = if cells[COUNT] == 0.0 { interval } else { cells[SHORTEST].min(interval) };
            cells[LONGEST] = cells[LONGEST].max(interval);
            cells[COUNT] += 1.0;
            cells[STEP] = f64::from(step);
            cells[FRACTION] = fraction;
        }
    }
}
