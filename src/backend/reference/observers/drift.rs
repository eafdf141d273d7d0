//! The invariants and their drift.

use crate::{
    backend::reference::{Rounding, Trajectory},
    model::Jump,
    problem::{Feature, schema::DriftCells},
};

impl<R: Rounding> Trajectory<'_, R> {
    fn invariant_at(&self, invariant: usize, u: &[f64]) -> f64 {
        self.problem.system.invariant(invariant, u, self.inputs)
    }

    pub(super) fn begin_drift(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for invariant in 0..layout.sets(Feature::Drift) {
            let initial = self.invariant_at(invariant, u);
            layout.write(cells, invariant, DriftCells { initial, ..DriftCells::default() });
        }
    }

    /// What an event adds to an invariant is no drift. It is summed in a hidden state.
    pub(super) fn drift_after_event(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        for &Jump { state, invariant } in &self.problem.system.jumps {
            let jump = self.invariant_at(invariant, after) - self.invariant_at(invariant, before);
            if jump.is_finite() {
                cells[state] += jump;
            } else {
                self.problem.layout.update(cells, invariant, |drift: &mut DriftCells| drift.squares = f64::NAN);
            }
        }
    }

    /// Measures the drift at `u`. Its square counts with this `weight`.
    pub fn measure(&self, u: &[f64], weight: f64, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for invariant in 0..layout.sets(Feature::Drift) {
            layout.update(cells, invariant, |drift: &mut DriftCells| {
                drift.last = self.invariant_at(invariant, u) - drift.initial;
                drift.max = drift.max.max(drift.last.abs());
                drift.squares += weight * drift.last * drift.last;
            });
        }
    }
}
