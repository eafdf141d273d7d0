//! The methods as the paper and `docs/method.md` state them.

use super::{
    Rounding,
    field::Field,
    linear::{Pole, Vector, add, axpy, combine, horner, scale, zero},
};
use crate::method::{Corrector, Equispaced, Gauss, Rodas, Scheme};

/// A step, and what step control needs to know of it.
pub struct Step {
    pub increment: Vector,
    /// What the last correction changed at the step's end, or Rosenbrock's last stage.
    pub last_change: Vector,
    /// CDC's nodes, SDC's slopes or Rosenbrock's stages.
    pub parts: Vec<Vector>,
}

impl Step {
    fn plain(increment: Vector) -> Self {
        Self { increment, last_change: Vector::new(), parts: Vec::new() }
    }
}

impl<R: Rounding> Field<'_, R> {
    fn kahan(&mut self, u: &[f64], h: f64) -> Result<Vector, Pole> {
        let rhs = scale(h, &self.f(u));
        self.solve(u, h, &rhs)
    }

    pub fn step(&mut self, scheme: &Scheme, u: &[f64], dt: f64) -> Result<Step, Pole> {
        match scheme {
            Scheme::Composition(shares) => self.composition(shares, u, dt).map(Step::plain),
            Scheme::Cdc { corrections, corrector, weights } => self.cdc(*corrections, *corrector, weights, u, dt),
            Scheme::Sdc { corrections, gauss } => self.sdc(*corrections, gauss, u, dt),
            Scheme::Taylor(reciprocals) => Ok(Step::plain(horner(&self.series(u, dt, reciprocals.len())[1..], 1.0))),
            Scheme::Rosenbrock(rodas) => self.rosenbrock(rodas, u, dt),
        }
    }

    fn composition(&mut self, shares: &[f64], u: &[f64], dt: f64) -> Result<Vector, Pole> {
        let mut increment = zero(u.len());
        for share in shares {
            increment = add(&increment, &self.kahan(&add(u, &increment), share * dt)?);
        }
        Ok(increment)
    }

    /// The nodes are increments from `u`, so that the slope weights cancel small numbers.
    fn cdc(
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
            nodes[i + 1] = add(&nodes[i], &self.kahan(&add(u, &nodes[i]), h)?);
        }
        let mut errors = vec![zero(u.len()); intervals + 1];
        for _ in 0..corrections {
            for i in 0..intervals {
                let middle = add(u, &add(&combine(&weights.middle_value[i], &nodes), &errors[i]));
                let slope = combine(&weights.middle_slope[i], &nodes);
                let change = match corrector {
                    Corrector::Midpoint => {
                        let node = add(u, &add(&nodes[i], &errors[i]));
                        let hk = axpy(-1.0, &combine(&weights.node_slope[i], &nodes), &scale(h, &self.f(&node)));
                        axpy(-1.0, &slope, &scale(h, &self.f(&axpy(0.5, &hk, &middle))))
                    }
                    Corrector::Linear => {
                        let defect = axpy(-1.0, &slope, &scale(h, &self.f(&middle)));
                        self.solve(&middle, h, &defect)?
                    }
                };
                errors[i + 1] = add(&errors[i], &change);
            }
            for (node, error) in nodes.iter_mut().zip(&errors) {
                *node = self.rounding.operation(add(node, error));
            }
        }
        Ok(Step { increment: nodes[intervals].clone(), last_change: errors.swap_remove(intervals), parts: nodes })
    }

    fn sdc(&mut self, corrections: usize, gauss: &Gauss, u: &[f64], dt: f64) -> Result<Step, Pole> {
        let n = gauss.b.len();
        let mut node = Vector::from_slice(u);
        let mut slopes = Vec::with_capacity(n);
        for gap in &gauss.gaps[..n] {
            node = add(&node, &self.kahan(&node, gap * dt)?);
            slopes.push(self.f(&node));
        }
        // The last node is short of the step's end, and a pole may lie between.
        self.kahan(&node, gauss.gaps[n] * dt)?;
        let increment = |slopes: &[Vector]| scale(dt, &combine(&gauss.b, slopes));
        let mut before = zero(u.len());
        for sweeps_left in (1..=corrections).rev() {
            self.rounding.before_sweep(sweeps_left, &mut slopes);
            before = increment(&slopes);
            for i in 0..n {
                slopes[i] = self.f(&axpy(dt, &combine(&gauss.a[i], &slopes), u));
            }
        }
        let increment = increment(&slopes);
        Ok(Step { last_change: axpy(-1.0, &before, &increment), increment, parts: slopes })
    }

    fn rosenbrock(&mut self, rodas: &Rodas, u: &[f64], dt: f64) -> Result<Step, Pole> {
        let (mut stages, mut offset) = (vec![zero(u.len()); rodas.a.len()], zero(u.len()));
        for (s, (a, c)) in rodas.a.iter().zip(&rodas.c).enumerate() {
            offset = combine(a, &stages);
            let rhs = scale(rodas.gamma, &axpy(dt, &self.f(&add(u, &offset)), &combine(c, &stages)));
            stages[s] = self.solve(u, 2.0 * rodas.gamma * dt, &rhs)?;
        }
        let last_change = stages[stages.len() - 1].clone();
        Ok(Step { increment: add(&offset, &last_change), last_change, parts: stages })
    }
}
