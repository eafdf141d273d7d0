//! The error that each state may have in one step under step control. Counterpart: `kernel/tolerances.rs`.

use super::{Rounding, Trajectory, linear::Vector};
use crate::{
    method::Control,
    problem::{Feature, Precision, long_run::VECTOR_SLACK, schema::SizeCells},
};

/// The largest of the |x_j|, each divided by its tolerance. It is NaN if any of them is.
pub fn largest_ratio(x: &[f64], tolerances: &[f64]) -> f64 {
    let ratios = x.iter().zip(tolerances).map(|(x, tolerance)| (x / tolerance).abs());
    ratios.max_by(f64::total_cmp).unwrap_or(0.0)
}

impl<R: Rounding> Trajectory<'_, R> {
    /// The tolerance of each controlled state, for a step from the present state.
    pub(super) fn tolerances(&self, control: &Control, cells: &[f64]) -> Vector {
        let system = &self.problem.system;
        let relative = |j: usize| control.rtol * self.reference_size(j, cells);
        let of_plain_state = |j: usize| control.error_floor(Precision::F64).max(relative(j));
        let tolerance = |j: usize| {
            if system.is_logged(j) {
                // The error of a logarithm is relative already.
                control.rtol
            } else if system.is_plain(j) {
                of_plain_state(j)
            } else if let Some(own) = system.differentiated_state(j) {
                // A sensitivity may start at 0, and need never be more accurate than its state.
                of_plain_state(own).max(relative(j))
            } else {
                // A vector whose growth is followed is kept near the size 1.
                VECTOR_SLACK * control.rtol
            }
        };
        (0..system.controlled_states()).map(tolerance).collect()
    }

    /// The size to which a state's tolerance is relative.
    fn reference_size(&self, state: usize, cells: &[f64]) -> f64 {
        if self.problem.is_held_to_largest_size(state) {
            self.problem.layout.read::<SizeCells>(cells, state).largest
        } else {
            cells[state].abs()
        }
    }

    /// The tolerances once the step's end is known to be `next`. A state that has grown may err by `rtol` times its new size.
    pub(super) fn widened(&self, control: &Control, tolerances: &[f64], next: &[f64]) -> Vector {
        let relative = |j: usize| if self.problem.system.is_logged(j) { 0.0 } else { control.rtol * next[j].abs() };
        tolerances.iter().enumerate().map(|(j, tolerance)| tolerance.max(relative(j))).collect()
    }

    /// Takes the sizes of `u` for the states' largest, if the record keeps those.
    pub(super) fn begin_largest_sizes(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, x) in u.iter().enumerate().take(layout.sets(Feature::Size)) {
            layout.write(cells, j, SizeCells { largest: x.abs() });
        }
    }

    /// Raises the largest sizes of the states to those of `u`.
    pub(super) fn keep_largest_sizes(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, x) in u.iter().enumerate().take(layout.sets(Feature::Size)) {
            layout.update(cells, j, |size: &mut SizeCells| size.largest = size.largest.max(x.abs()));
        }
    }
}
