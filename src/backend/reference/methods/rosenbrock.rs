//! Rosenbrock's method, as `Rodas` states it. Counterpart: `kernel/methods/rosenbrock.rs`.

use super::proposal::{Estimate, Step};
use crate::{
    backend::reference::{
        Rounding,
        dense::Dense,
        field::Field,
        linear::{Pole, add, axpy, combine, difference, scale, zero},
    },
    method::Rodas,
};

impl<R: Rounding> Field<'_, R> {
    pub(super) fn rosenbrock(&mut self, rodas: &Rodas, u: &[f64], dt: f64) -> Result<Step, Pole> {
        let mut stages = vec![zero(u.len()); rodas.a.len()];
        // How far from u the latest stage took the field.
        let mut offset = zero(u.len());
        for (stage, (a, c)) in rodas.a.iter().zip(&rodas.c).enumerate() {
            offset = combine(a, &stages);
            let slope = self.f(&add(u, &offset));
            let rhs = scale(rodas.gamma, &axpy(dt, &slope, &combine(c, &stages)));
            // `solve` halves the length that it is given, so its matrix is I - γ dt f'(u).
            stages[stage] = self.solve(u, 2.0 * rodas.gamma * dt, &rhs)?;
        }
        let last_stage = stages[stages.len() - 1].clone();
        Ok(Step { increment: add(&offset, &last_stage), last_change: last_stage, nodes: stages })
    }

    /// The last stage of a step from `u` estimates the error at the step's end. With a `middle_weight`, the defect of the
    /// step's polynomial estimates the error at its middle.
    pub(super) fn rosenbrock_estimate(
        &mut self,
        rodas: &Rodas,
        middle_weight: Option<f64>,
        u: &[f64],
        dt: f64,
        step: Step,
    ) -> Result<Estimate, Pole> {
        let dense = Dense::starting_at(u, &rodas.dense, &step.nodes);
        let mut errors = vec![step.last_change];
        if let Some(weight) = middle_weight {
            let slope = self.f(&dense.at(dense.middle()));
            let defect = difference(&scale(dt, &slope), &dense.slope_at(dense.middle()));
            // The solve turns the defect of a fast state into that state's error.
            errors.push(self.solve(u, 2.0 * rodas.gamma * dt, &scale(weight * rodas.gamma, &defect))?);
        }
        Ok(Estimate { next: add(u, &step.increment), errors, dense })
    }
}
