//! Keeps the tangent vectors orthogonal and near the size 1, and counts the powers of two that this takes out of them.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{Vector, axpy, dot, scale},
    },
    problem::{Feature, long_run::LEAST_SIZE, schema::LyapunovCells},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Gram and Schmidt's method. The vectors are scaled by powers of two, which is exact.
    pub(super) fn orthogonalize(&self, cells: &mut [f64]) {
        let system = &self.problem.system;
        let layout = &self.problem.layout;
        for k in 0..layout.sets(Feature::Lyapunov) {
            let mut vector = Vector::from_slice(&cells[system.tangent(k)]);
            for earlier in 0..k {
                let direction = &cells[system.tangent(earlier)];
                let along = dot(&vector, direction) / dot(direction, direction).max(LEAST_SIZE);
                vector = axpy(-along, direction, &vector);
            }
            let size = vector.iter().fold(LEAST_SIZE, |size, x| x.abs().max(size));
            let doublings = size.log2().floor();
            cells[system.tangent(k)].copy_from_slice(&scale((-doublings).exp2(), &vector));
            layout.update(cells, k, |growth: &mut LyapunovCells| growth.doublings += doublings);
        }
    }

    pub(super) fn lyapunov_after_transient(&self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for k in 0..layout.sets(Feature::Lyapunov) {
            let vector = &u[self.problem.system.tangent(k)];
            layout.update(cells, k, |growth: &mut LyapunovCells| {
                growth.first_doublings = growth.doublings;
                growth.first_square = dot(vector, vector);
            });
        }
    }
}
