//! What a firing does to the states. Counterpart: `kernel/events/changes.rs`.

use crate::{
    backend::reference::{Rounding, Trajectory, linear::Vector},
    model::{Consequence, expr::Expr},
    problem::events::Watch,
};

impl<R: Rounding> Trajectory<'_, R> {
    /// The states after an event, and after all that follows from it. They are not finite if anything has no value.
    pub(super) fn states_after(&self, event: usize, cells: &[f64]) -> Vector {
        let system = &self.problem.system;
        let before = self.state(cells);
        let mut u = before.clone();
        for (state, value) in self.listed_values(event, self.problem.layout.read_event(cells, event).count) {
            u[state] = value;
        }
        let was_set_off =
            system.events[event].trigger.condition().is_some() && self.has_watch(event, Watch::Jumped, cells);
        if let Some(shifts) = system.saltation.shifts.get(event).filter(|_| !was_set_off) {
            system.update(shifts, &mut u, self.inputs);
        }
        system.update(&system.saltation.to_event, &mut u, self.inputs);

        system.update(&system.events[event].set, &mut u, self.inputs);
        for Consequence { cause, set } in &system.consequences {
            let value_at = |cause: &Expr, u: &[f64]| cause.evaluate(&system.symbols(u, self.inputs));
            if cause.as_ref().is_none_or(|cause| value_at(cause, &before) != value_at(cause, &u)) {
                system.update(set, &mut u, self.inputs);
            }
        }
        system.update(&system.saltation.from_event, &mut u, self.inputs);
        u
    }
}
