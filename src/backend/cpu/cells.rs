//! The offsets of the cells that the CPU routines use.

use crate::problem::{AT_REST, RETURN_CLOSENESS};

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
