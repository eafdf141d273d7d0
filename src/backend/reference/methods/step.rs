//! One step of a given length, by any method. Counterpart: `kernel/methods/step.rs`.

use super::{
    kahan,
    proposal::{Estimate, Step},
};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        field::Field,
        linear::{Pole, Vector, add, horner},
    },
    method::{Rodas, Scheme},
    problem::Progress,
};
use std::sync::LazyLock;

/// The method of members that have proved stiff.
static STIFF_SCHEME: LazyLock<Scheme> = LazyLock::new(|| Scheme::Rosenbrock(Rodas::new()));

impl<R: Rounding> Field<'_, R> {
    /// A step of signed length `dt` from `u`.
    pub fn step(&mut self, scheme: &Scheme, u: &[f64], dt: f64) -> Result<Step, Pole> {
        match scheme {
            Scheme::Composition(shares) => self.composition(shares, u, dt),
            Scheme::Cdc { corrections, corrector, weights } => self.cdc(*corrections, *corrector, weights, u, dt),
            Scheme::Sdc { corrections, gauss } => self.sdc(*corrections, gauss, u, dt),
            Scheme::Taylor(reciprocals) => {
                let terms = self.series(u, dt, reciprocals.len());
                Ok(Step::by_increment(horner(&terms[1..], 1.0)))
            }
            Scheme::Rosenbrock(rodas) => self.rosenbrock(rodas, u, dt),
        }
    }
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    /// The method that a member with this progress goes on with.
    pub fn scheme(&self, progress: Progress) -> &'a Scheme {
        if progress.has(Progress::STIFF) { &STIFF_SCHEME } else { &self.problem.scheme }
    }

    /// A step of Rosenbrock's method, CDC or SDC, with the estimates of its error.
    pub(super) fn estimate(&mut self, scheme: &Scheme, rtol: f64, u: &[f64], dt: f64) -> Result<Estimate, Pole> {
        let step = self.field.step(scheme, u, dt)?;
        if let Scheme::Rosenbrock(rodas) = scheme {
            return self.field.rosenbrock_estimate(rodas, self.problem.middle_weight(rtol), u, dt, step);
        }
        let slope = self.field.f(u);
        Ok(kahan::estimate(scheme, self.problem.defect_weight(rtol), u, &slope, dt, step))
    }

    /// The state after the step that step control would make from `u` if it chose the signed length `dt`, whatever the step's
    /// error. There is none if the step crosses a pole.
    pub fn forced_step(&mut self, progress: Progress, u: &[f64], dt: f64) -> Option<Vector> {
        let next = match self.scheme(progress) {
            Scheme::Taylor(reciprocals) => {
                let terms = self.field.series(u, dt, reciprocals.len() - 1);
                self.field.series_end(terms, dt, 1.0).next
            }
            scheme => {
                let step = self.field.step(scheme, u, dt).ok()?;
                add(u, &step.increment)
            }
        };
        Some(self.field.rounding.state(next))
    }
}
