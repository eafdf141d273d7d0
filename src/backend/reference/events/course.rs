//! What a step shows of a condition's margin. Counterpart: `kernel/events/course.rs`.

use super::{
    conditions::{Margin, holds},
    hull::Inside,
};
use crate::{
    backend::reference::{Rounding, Trajectory, gates::Path, linear::scale, methods::proposal::Proposal},
    method::Scheme,
    model::Inequality,
    problem::events::{ERROR_OF_CUBIC, MARGIN_NOISE, SLOPE_NOISE},
};

/// A margin in the course of one step.
pub struct Course {
    pub first: Margin,
    pub inside: Inside,
    pub last: Margin,
    /// The condition's `band` at the step's end.
    pub band: Option<f64>,
}

impl Course {
    /// The rate at which a state falls, by the step's polynomial. `usual_noise` is its error in a step of the usual length.
    fn of_fall(state: usize, proposal: &Proposal, usual_noise: f64) -> Self {
        let dense = &proposal.dense;
        let x_per_time = (dense.to - dense.from) / proposal.length;
        let slope = dense.derivative();
        let curvature = slope.derivative();
        let margin_at = |x: f64| Margin {
            value: -slope.at(x)[state] * x_per_time,
            rate: -curvature.at(x)[state] * x_per_time * x_per_time,
            round_off: usual_noise,
        };
        let noise = SLOPE_NOISE * proposal.tolerances[state] / proposal.length;
        let inside = Inside { middle: margin_at(dense.middle()).value, error_of_middle: 0.0, noise };
        Self { first: margin_at(dense.from), inside, last: margin_at(dense.to), band: Some(noise) }
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    pub(super) fn course(
        &self,
        condition: &Inequality,
        scheme: &Scheme,
        proposal: &Proposal,
        path: &Path,
        cells: &[f64],
    ) -> Course {
        let is_stiff = matches!(scheme, Scheme::Rosenbrock(_)) && self.problem.stepping.control().is_some();
        if is_stiff && let Some(fall) = &condition.fall {
            // The equation of a fast state magnifies that state's error, and the polynomial does not.
            let noise = SLOPE_NOISE * proposal.tolerances[fall.state] / proposal.length.max(self.clock(cells).length);
            if self.band(condition, path.first) > Some(2.0 * noise) {
                return Course::of_fall(fall.state, proposal, noise);
            }
        }
        let per_time = self.directed(1.0 / proposal.length);
        let mut first = self.margin(condition, path.first, &scale(per_time, &path.first_slope));
        let last = self.margin(condition, path.last, &scale(per_time, &path.last_slope));
        if condition.is_switch && first.value == 0.0 && holds(condition, last.value) {
            // From exactly on a surface, either way leads to the wrong side.
            first.rate = first.rate.abs();
        }
        let mut inside = self.inside(condition, scheme, proposal, path, first);
        if let Some(band) = self.band(condition, path.first) {
            // Steps that followed the wiggles of a fast state would stay too short to prove stiff.
            inside.noise = inside.noise.max(band / 2.0);
        }
        Course { first, inside, last, band: self.band(condition, path.last) }
    }

    /// What the polynomial of a step tells of a margin that starts at `first`.
    fn inside(
        &self,
        condition: &Inequality,
        scheme: &Scheme,
        proposal: &Proposal,
        path: &Path,
        first: Margin,
    ) -> Inside {
        let middle = self.margin_value(condition, &path.middle);
        let error_from = |errors: &[f64]| self.error_of(&condition.margin, &path.middle, errors);
        let round_off = MARGIN_NOISE * first.round_off;
        match (self.problem.stepping.control(), scheme) {
            (None, _) => {
                let errors: Vec<f64> =
                    proposal.dense.coefficients[3].iter().map(|x| ERROR_OF_CUBIC * x.abs()).collect();
                Inside { middle, error_of_middle: error_from(&errors), noise: round_off }
            }
            // A series errs least inside its step. Other polynomials waver there by the tolerances.
            (Some(_), Scheme::Taylor(_)) => Inside { middle, error_of_middle: 0.0, noise: round_off },
            (Some(_), _) => {
                Inside { middle, error_of_middle: 0.0, noise: round_off + error_from(&proposal.tolerances) }
            }
        }
    }
}
