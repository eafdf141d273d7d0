//! Kahan's step, and the methods that are built on it: composition, CDC and SDC.
//!
//! `docs/method.md` states them. Counterparts: `kernel/methods/kahan.rs`, and for the GPU the files of `shaders/`.

use super::proposal::{Estimate, Step};
use crate::{
    backend::reference::{
        Rounding,
        dense::Dense,
        field::Field,
        linear::{Pole, Vector, add, axpy, combine, difference, scale, zero},
    },
    method::{Corrector, Equispaced, Gauss, Scheme},
};

impl<R: Rounding> Field<'_, R> {
    /// The increment of a Kahan step.
    fn kahan(&mut self, u: &[f64], h: f64) -> Result<Vector, Pole> {
        let rhs = scale(h, &self.f(u));
        self.solve(u, h, &rhs)
    }

    pub(super) fn composition(&mut self, shares: &[f64], u: &[f64], dt: f64) -> Result<Step, Pole> {
        let mut increment = zero(u.len());
        for share in shares {
            let change = self.kahan(&add(u, &increment), share * dt)?;
            increment = add(&increment, &change);
        }
        Ok(Step::by_increment(increment))
    }

    /// Classical deferred correction. The nodes are increments from `u`, so that the slope weights cancel small numbers.
    pub(super) fn cdc(
        &mut self,
        corrections: usize,
        corrector: Corrector,
        weights: &Equispaced,
        u: &[f64],
        dt: f64,
    ) -> Result<Step, Pole> {
        let intervals = weights.middle_value.len();
        let h = dt / intervals as f64;
        let mut nodes = vec![zero(u.len()); intervals + 1];
        for i in 0..intervals {
            let change = self.kahan(&add(u, &nodes[i]), h)?;
            nodes[i + 1] = add(&nodes[i], &change);
        }

        // Each correction integrates the error of the polynomial through the nodes, from one node to the next.
        // The polynomial's slopes are in units of h.
        let mut errors = vec![zero(u.len()); intervals + 1];
        for _ in 0..corrections {
            for i in 0..intervals {
                let middle = add(u, &add(&combine(&weights.middle_value[i], &nodes), &errors[i]));
                let middle_slope = combine(&weights.middle_slope[i], &nodes);
                let change = match corrector {
                    Corrector::Midpoint => {
                        let node = add(u, &add(&nodes[i], &errors[i]));
                        let node_slope = combine(&weights.node_slope[i], &nodes);
                        let node_defect = self.defect(&node, h, &node_slope);
                        self.defect(&axpy(0.5, &node_defect, &middle), h, &middle_slope)
                    }
                    Corrector::Linear => {
                        let defect = self.defect(&middle, h, &middle_slope);
                        self.solve(&middle, h, &defect)?
                    }
                };
                errors[i + 1] = add(&errors[i], &change);
            }
            for (node, error) in nodes.iter_mut().zip(&errors) {
                *node = self.rounding.operation(add(node, error));
            }
        }
        Ok(Step { increment: nodes[intervals].clone(), last_change: errors.swap_remove(intervals), nodes })
    }

    /// The *defect* of a polynomial that has this value and this slope in units of h: h f(value) - slope.
    pub(super) fn defect(&mut self, value: &[f64], h: f64, slope: &[f64]) -> Vector {
        difference(&scale(h, &self.f(value)), slope)
    }

    /// Spectral deferred correction on Gauss's nodes.
    pub(super) fn sdc(&mut self, corrections: usize, gauss: &Gauss, u: &[f64], dt: f64) -> Result<Step, Pole> {
        let nodes = gauss.b.len();
        let mut node = Vector::from_slice(u);
        let mut slopes = Vec::with_capacity(nodes);
        for gap in &gauss.gaps[..nodes] {
            node = add(&node, &self.kahan(&node, gap * dt)?);
            slopes.push(self.f(&node));
        }
        // The last node is short of the step's end, and a pole may lie in between.
        self.kahan(&node, gauss.gaps[nodes] * dt)?;

        let increment_from = |slopes: &[Vector]| scale(dt, &combine(&gauss.b, slopes));
        let mut increment_before = zero(u.len());
        for sweeps_left in (1..=corrections).rev() {
            self.rounding.before_sweep(sweeps_left, &mut slopes);
            increment_before = increment_from(&slopes);
            for i in 0..nodes {
                let node = axpy(dt, &combine(&gauss.a[i], &slopes), u);
                slopes[i] = self.f(&node);
            }
        }
        let increment = increment_from(&slopes);
        Ok(Step { last_change: difference(&increment, &increment_before), increment, nodes: slopes })
    }
}

/// Estimates the error of a step of CDC or SDC in two ways: by the last correction, and by the defect of the step's polynomial
/// at the step's start, where the field is `slope`.
pub fn estimate(scheme: &Scheme, defect_weight: f64, u: &[f64], slope: &[f64], dt: f64, step: Step) -> Estimate {
    let (defect, dense) = match scheme {
        Scheme::Cdc { weights, .. } => {
            let h = dt / weights.node_slope.len() as f64;
            let defect = axpy(-h, slope, &combine(&weights.node_slope[0], &step.nodes));
            (defect, Dense::centred(u, 1.0, &weights.dense(), &step.nodes))
        }
        Scheme::Sdc { gauss, .. } => {
            let defect = scale(dt, &difference(&combine(&gauss.start_slope(), &step.nodes), slope));
            (defect, Dense::centred(u, dt, &gauss.dense(), &step.nodes))
        }
        _ => unreachable!("only CDC and SDC make corrections"),
    };
    Estimate { next: add(u, &step.increment), errors: vec![step.last_change, scale(defect_weight, &defect)], dense }
}
