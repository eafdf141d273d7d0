//! The indicator of local error, which is the difference between Euler's step and Heun's.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{axpy, difference, scale},
    },
    problem::{Feature, schema::LocalErrorCells},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Adds the differences for an equal step from `u`, and raises the peaks to the sizes of `next`.
    pub(super) fn survey(&mut self, u: &[f64], next: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        if !layout.has(Feature::LocalError) {
            return;
        }
        // Step control has no equal step, and its differences stay 0.
        let h = self.problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt());
        let slope = self.field.f(u);
        let later_slope = self.field.f(&axpy(h, &slope, u));
        let differences = scale(h / 2.0, &difference(&later_slope, &slope));
        for (j, x) in differences.iter().enumerate().take(layout.sets(Feature::LocalError)) {
            layout.update(cells, j, |error: &mut LocalErrorCells| error.squares += x * x);
        }
        self.raise_peaks(next, cells);
    }

    pub(super) fn raise_peaks(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, x) in u.iter().enumerate().take(layout.sets(Feature::LocalError)) {
            // The error of a logarithm is relative already.
            let size = if self.problem.system.is_logged(j) { 1.0 } else { x.abs() };
            layout.update(cells, j, |error: &mut LocalErrorCells| error.peak = error.peak.max(size));
        }
    }
}
