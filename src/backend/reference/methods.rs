//! The methods as the paper and `docs/method.md` state them. Each returns the step's increment.

use super::{
    Rounding,
    linear::{self, Matrix, Pole, Vector, add, axpy, combine, scale, zero},
};
use crate::{
    method::{Corrector, Equispaced, Gauss, Scheme},
    model::{Monomial, System},
};

/// One member's vector field.
pub struct Field<R> {
    terms: Vec<Vec<(Monomial, f64)>>,
    pub rounding: R,
}

impl<R: Rounding> Field<R> {
    pub fn new(system: &System, inputs: &[f64], mut rounding: R) -> Self {
        let terms = system.field.iter().map(|row| {
            row.iter()
                .map(|&(monomial, coefficient)| (monomial, rounding.coefficient(coefficient.of(inputs))))
                .collect()
        });
        Self { terms: terms.collect(), rounding }
    }

    pub fn f(&mut self, u: &[f64]) -> Vector {
        let u = self.rounding.operation(Vector::from_slice(u));
        let mut f = zero(u.len());
        for (f, row) in f.iter_mut().zip(&self.terms) {
            *f = row.iter().map(|(monomial, coefficient)| coefficient * monomial.at(&u)).sum();
        }
        self.rounding.operation(f)
    }

    /// Solves (I - h/2 f'(u)) x = rhs.
    fn solve(&mut self, u: &[f64], h: f64, rhs: &[f64]) -> Result<Vector, Pole> {
        let mut matrix = Matrix::from_elem(0.0, u.len() * u.len());
        for (i, (row, terms)) in matrix.chunks_mut(u.len()).zip(&self.terms).enumerate() {
            for &(monomial, coefficient) in terms {
                match monomial {
                    Monomial::Constant => {}
                    Monomial::Linear(j) => row[j] -= h / 2.0 * coefficient,
                    Monomial::Quadratic(j, k) => {
                        row[j] -= h / 2.0 * coefficient * u[k];
                        row[k] -= h / 2.0 * coefficient * u[j];
                    }
                }
            }
            row[i] += 1.0;
        }
        linear::solve(&matrix, rhs).map(|x| self.rounding.operation(x))
    }

    fn kahan(&mut self, u: &[f64], h: f64) -> Result<Vector, Pole> {
        let rhs = scale(h, &self.f(u));
        self.solve(u, h, &rhs)
    }

    pub fn step(&mut self, scheme: &Scheme, u: &[f64], dt: f64) -> Result<Vector, Pole> {
        match scheme {
            Scheme::Composition(shares) => self.composition(shares, u, dt),
            Scheme::Cdc { corrections, corrector, weights } => self.cdc(*corrections, *corrector, weights, u, dt),
            Scheme::Sdc { corrections, gauss } => self.sdc(*corrections, gauss, u, dt),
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
    ) -> Result<Vector, Pole> {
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
        Ok(nodes.swap_remove(intervals))
    }

    fn sdc(&mut self, corrections: usize, gauss: &Gauss, u: &[f64], dt: f64) -> Result<Vector, Pole> {
        let n = gauss.b.len();
        let mut node = Vector::from_slice(u);
        let mut slopes = Vec::with_capacity(n);
        for gap in &gauss.gaps[..n] {
            node = add(&node, &self.kahan(&node, gap * dt)?);
            slopes.push(self.f(&node));
        }
        // The last node is short of the step's end, and a pole may lie between.
        self.kahan(&node, gauss.gaps[n] * dt)?;
        for sweeps_left in (1..=corrections).rev() {
            self.rounding.before_sweep(sweeps_left, &mut slopes);
            for i in 0..n {
                slopes[i] = self.f(&axpy(dt, &combine(&gauss.a[i], &slopes), u));
            }
        }
        Ok(scale(dt, &combine(&gauss.b, &slopes)))
    }
}
