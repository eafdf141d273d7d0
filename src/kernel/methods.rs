//! The paper's family of methods, recorded for the CPU. `shaders/` writes them out for the GPU, and
//! `reference/methods.rs` states them plainly.

use super::recorder::{Recorder, Vector};
use crate::{
    method::{Corrector, Equispaced, Gauss, Scheme},
    tape::Value,
};

pub struct Stepper<'a> {
    r: &'a Recorder<'a>,
    /// Over all solves so far.
    pub smallest_pivot: Value,
    /// What the last correction changed at the step's end.
    pub last_change: Vector,
    /// CDC's nodes as increments, or SDC's slopes.
    pub nodes: Vec<Vector>,
}

impl<'a> Stepper<'a> {
    pub fn new(r: &'a Recorder<'a>) -> Self {
        Self { r, smallest_pivot: Value::ONE, last_change: Vec::new(), nodes: Vec::new() }
    }

    fn solve(&mut self, u: &[Value], h: Value, rhs: &[Value]) -> Vector {
        let (x, pivot) = self.r.solve(u, h, rhs);
        self.smallest_pivot = self.r.min(self.smallest_pivot, pivot);
        x
    }

    /// The state one step of length `dt` after `u`.
    pub fn step(&mut self, u: &[Value], dt: Value) -> Vector {
        match &self.r.problem.scheme {
            Scheme::Composition(shares) => shares.iter().fold(u.to_vec(), |u, &share| {
                let h = self.share(share, dt);
                self.kahan(&u, h, &u)
            }),
            Scheme::Cdc { corrections, corrector, weights } => self.cdc(*corrections, *corrector, weights, u, dt),
            Scheme::Sdc { corrections, gauss } => self.sdc(*corrections, gauss, u, dt),
            Scheme::Taylor(_) | Scheme::Rosenbrock(_) => unreachable!("these have files of their own"),
        }
    }

    fn share(&self, share: f64, of: Value) -> Value {
        self.r.mul(self.r.constant(share), of)
    }

    /// `base` plus the increment of a Kahan step from `u`.
    fn kahan(&mut self, u: &[Value], h: Value, base: &[Value]) -> Vector {
        let slope = self.r.field(u);
        self.kahan_along(u, &slope, h, base)
    }

    fn kahan_along(&mut self, u: &[Value], slope: &[Value], h: Value, base: &[Value]) -> Vector {
        let rate = self.solve(u, h, slope);
        self.r.axpy(h, &rate, base)
    }

    /// `base` plus the sum of `scale weights[k] vectors[k]`, starting at k = `first` and going round.
    fn combine(&self, base: &[Value], scale: Value, weights: &[f64], vectors: &[Vector], first: usize) -> Vector {
        let mut sum = Vec::new();
        // A few states at a time, so that their sums stay in registers.
        for (part, base) in base.chunks(6).enumerate() {
            sum.extend((first..weights.len()).chain(0..first).fold(base.to_vec(), |partial, k| {
                let weight = self.share(weights[k], scale);
                self.r.axpy(weight, &vectors[k][6 * part..], &partial)
            }));
        }
        sum
    }

    fn cdc(
        &mut self,
        corrections: usize,
        corrector: Corrector,
        weights: &Equispaced,
        u: &[Value],
        dt: Value,
    ) -> Vector {
        let intervals = weights.middle_value.len();
        let h = self.share(1.0 / intervals as f64, dt);
        let half = self.share(0.5, h);
        let zero = vec![Value::ZERO; u.len()];
        let mut nodes = vec![zero.clone()];
        for i in 0..intervals {
            let node = self.r.sum(u, &nodes[i]);
            let next = self.kahan(&node, h, &nodes[i]);
            nodes.push(next);
        }
        let offsets = weights.midpoint_offset();
        for _ in 0..corrections {
            let mut corrected = vec![zero.clone()];
            let mut error = zero.clone();
            for (i, offset) in offsets.iter().enumerate() {
                error = match corrector {
                    Corrector::Midpoint => {
                        let middle = self.combine(u, Value::ONE, offset, &nodes, 0);
                        let rest = self.combine(&error, -Value::ONE, &weights.middle_slope[i], &nodes, 0);
                        let node = self.r.sum(u, &corrected[i]);
                        let slope = self.r.field(&node);
                        let middle = self.r.sum(&middle, &error);
                        let middle = self.r.axpy(half, &slope, &middle);
                        let slope = self.r.field(&middle);
                        self.r.axpy(h, &slope, &rest)
                    }
                    Corrector::Linear => {
                        let middle = self.combine(u, Value::ONE, &weights.middle_value[i], &nodes, 0);
                        let rest = self.combine(&zero, -Value::ONE, &weights.middle_slope[i], &nodes, 0);
                        let middle = self.r.sum(&middle, &error);
                        let slope = self.r.field(&middle);
                        let defect = self.r.axpy(h, &slope, &rest);
                        let change = self.solve(&middle, h, &defect);
                        self.r.sum(&error, &change)
                    }
                };
                corrected.push(self.r.sum(&nodes[i + 1], &error));
            }
            (nodes, self.last_change) = (corrected, error);
        }
        self.nodes = nodes;
        self.r.sum(u, &self.nodes[intervals])
    }

    fn sdc(&mut self, corrections: usize, gauss: &Gauss, u: &[Value], dt: Value) -> Vector {
        let n = gauss.b.len();
        let mut node = u.to_vec();
        let mut slopes = Vec::new();
        // The last Kahan step only looks for a pole; nothing but its pivots is kept.
        for &gap in &gauss.gaps {
            let h = self.share(gap, dt);
            let slope = self.r.field(&node);
            node = self.kahan_along(&node, &slope, h, &node);
            slopes.push(slope);
        }
        slopes.remove(0);
        let (zero, mut before) = (vec![Value::ZERO; u.len()], slopes.clone());
        for _ in 0..corrections {
            before.clone_from(&slopes);
            for i in 0..n {
                // The newest slope comes last in the sum, which can then begin before it is ready.
                let node = self.combine(u, dt, &gauss.a[i], &slopes, i);
                slopes[i] = self.r.field(&node);
            }
        }
        let increment = self.combine(&zero, dt, &gauss.b, &slopes, 0);
        self.last_change = self.r.difference(&increment, &self.combine(&zero, dt, &gauss.b, &before, 0));
        self.nodes = slopes;
        self.r.sum(u, &increment)
    }
}
