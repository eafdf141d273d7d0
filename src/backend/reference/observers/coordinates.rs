//! The coordinates by which periods and rest are judged. `model/coordinates.rs` says what they are.

use crate::{
    backend::reference::{Rounding, Trajectory},
    model::{Coordinate, expr::Expr},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// How much a coordinate changes if the states change by `change` in this signed `time`.
    pub(super) fn change_in(&self, coordinate: &Coordinate, change: &[f64], time: f64) -> f64 {
        let constant = |expr: &Expr| expr.evaluate(&self.problem.system.symbols(&[], self.inputs));
        let by_states: f64 =
            coordinate.terms.iter().map(|(state, coefficient)| constant(coefficient) * change[*state]).sum();
        by_states + constant(&coordinate.per_time) * time
    }

    /// Whether a phase with this amplitude counts at `u`.
    pub(super) fn counts(&self, amplitude: &Expr, u: &[f64]) -> bool {
        amplitude.evaluate(&self.problem.system.symbols(u, self.inputs)) > 0.0
    }

    /// Whether an event has changed any of the user's own states.
    pub(super) fn has_jumped(&self, before: &[f64], after: &[f64]) -> bool {
        let system = &self.problem.system;
        // A switch that puts a state exactly on its surface makes no jump.
        (0..system.own_states()).any(|j| system.is_set_by_event(j) && before[j] != after[j])
    }
}
