//! Tangent vectors and rest, as `docs/dynamics.md` states them. Twins: `lyapunov.rs`, `regime.rs` and `rest.rs` in `kernel/observers`.

use super::{
    Rounding, Trajectory,
    linear::{Vector, axpy, dot, scale},
};
use crate::problem::{
    Clocked, Feature,
    long_run::{DIED_AWAY, HALVINGS_AT_REST, Stillness},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Makes each tangent vector orthogonal to those before it, and takes powers of two out of it.
    pub(super) fn orthogonalize(&self, cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for k in 0..layout.sets(Feature::Lyapunov) {
            let mut v = Vector::from_slice(&cells[system.tangent(k)]);
            for other in (0..k).map(|earlier| &cells[system.tangent(earlier)]) {
                v = axpy(-dot(&v, other) / dot(other, other).max(1e-18), other, &v);
            }
            let doublings = v.iter().fold(1e-18, |size, x| x.abs().max(size)).log2().floor();
            cells[system.tangent(k)].copy_from_slice(&scale((-doublings).exp2(), &v));
            cells[layout.first(Feature::Lyapunov, k)] += doublings;
        }
    }

    /// After a step that began at `elapsed`.
    pub(super) fn watch_regime(&self, elapsed: f64, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        if self.problem.observe.regime && elapsed < self.problem.half_way() {
            let [.., farthest] = layout.get::<f64, 6>(cells, Feature::Period, 0);
            layout.set(cells, Feature::Regime, 0, [cells[layout.first(Feature::Lyapunov, 0)], farthest]);
        }
    }

    /// After a step of length h, once the clock has been set.
    pub(super) fn watch_rest(&mut self, control: &Clocked, h: f64, cells: &mut [f64]) {
        let (problem, system, layout) = (self.problem, &self.problem.system, &self.problem.layout);
        if layout.sets(Feature::Rest) == 0 {
            return;
        }
        let u = Vector::from_slice(&cells[..self.start.len()]);
        let ([now, _, next_length, ..], Stillness { rate, noise }) =
            (layout.get::<f64, 7>(cells, Feature::Clock, 0), problem.stillness());
        let (slopes, limit) = (scale(control.direction(), &self.field.f(&u)), rate.max(noise / h.max(next_length)));
        let mut are_still = true;
        for j in 0..system.own_states() {
            let size = system.shown(j, u[j]).abs();
            let largest = size.max(cells[layout.first(Feature::Extent, j)]);
            layout.set(cells, Feature::Extent, j, [largest]);
            let (rate, grows) = match system.is_logged(j) {
                true => (size * slopes[j], slopes[j] > limit),
                false => (slopes[j], system.is_own_factor(j) && u[j].signum() * slopes[j] > limit * size),
            };
            are_still &=
                !grows && rate.abs() <= limit * if size <= DIED_AWAY.max(noise) * largest { largest } else { size };
        }
        let doublings = cells[layout.first(Feature::Lyapunov, 0)];
        let earlier = if are_still { cells[layout.first(Feature::Rest, 0)] } else { doublings };
        let stays = earlier - doublings >= HALVINGS_AT_REST
            || slopes[system.tangent(0)].iter().all(|slope| slope.abs() <= limit)
            || slopes[..system.own_states()].iter().all(|&slope| slope == 0.0);
        let is_over =
            |event: usize| layout.get::<f64, 4>(cells, Feature::Event, event)[3] > 1.000_001 * control.duration();
        let reached = are_still && stays && problem.timed_events().all(is_over);
        layout.set(cells, Feature::Rest, 0, [earlier, f64::from(reached)]);
        if reached && layout.sets(Feature::Steady) > 0 {
            cells[layout.first(Feature::Steady, 0) + 3] = now;
        }
    }
}
