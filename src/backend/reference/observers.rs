//! What the reference keeps track of along a trajectory. `kernel/observers` has the twins.

use super::{
    Rounding, Trajectory,
    linear::{add, axpy, dot},
};
use crate::problem::{AT_REST, Feature, LOCATING_STEPS, RETURN_CLOSENESS};

impl<R: Rounding> Trajectory<'_, R> {
    /// Fills in the observers' cells for a member that starts at `u`.
    pub(super) fn begin_observers(&self, u: &[f64], cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for index in 0..layout.sets(Feature::Drift) {
            layout.set(cells, Feature::Drift, index, [system.invariant(index, u, self.inputs), 0.0, 0.0, 0.0]);
        }
        for (j, &x) in u.iter().enumerate().take(layout.sets(Feature::Range)) {
            layout.set(cells, Feature::Range, j, [x, x, 0.0]);
        }
    }

    pub(super) fn measure(&self, u: &[f64], cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for index in 0..layout.sets(Feature::Drift) {
            let [initial, _, max, squares] = layout.get(cells, Feature::Drift, index);
            let change = system.invariant(index, u, self.inputs) - initial;
            layout.set(
                cells,
                Feature::Drift,
                index,
                [initial, change, max.max(change.abs()), squares + change * change],
            );
        }
    }

    /// Takes note of the step from `u`, which was `steps` steps from the start, to `next`.
    pub(super) fn observe(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, &x) in next.iter().enumerate().take(layout.sets(Feature::Range)) {
            let [min, max, sum] = layout.get(cells, Feature::Range, j);
            layout.set(cells, Feature::Range, j, [min.min(x), max.max(x), sum + x]);
        }
        if self.problem.observe.period {
            self.watch_section(u, next, steps, cells);
        }
    }

    fn watch_section(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let layout = self.problem.layout;
        let [mut count, mut step, mut fraction, mut shortest, mut longest, farthest] =
            layout.get(cells, Feature::Period, 0);
        let ((before, _), (after, distance)) = (self.position(u), self.position(next));
        let farthest = f64::max(farthest, distance);
        if steps > 0 && before < 0.0 && after >= 0.0 {
            let (share, distance) = self.locate(u, before / (before - after), distance);
            if distance <= RETURN_CLOSENESS * farthest && farthest > AT_REST * dot(&self.start, &self.start) {
                let interval = (f64::from(steps) - step) + (share - fraction);
                shortest = if count == 0.0 { interval } else { shortest.min(interval) };
                longest = longest.max(interval);
                (count, step, fraction) = (count + 1.0, f64::from(steps), share);
            }
        }
        layout.set(cells, Feature::Period, 0, [count, step, fraction, shortest, longest, farthest]);
    }

    /// Newton's method for the share of the step from `u` at which it crosses the section. Also returns
    /// the crossing's squared distance from the start.
    fn locate(&mut self, u: &[f64], mut share: f64, mut distance: f64) -> (f64, f64) {
        let dt = self.span.dt();
        for _ in 0..LOCATING_STEPS {
            let Ok(increment) = self.field.step(&self.problem.scheme, u, share * dt) else { break };
            let trial = add(u, &increment);
            let side;
            (side, distance) = self.position(&trial);
            let rate = dt * dot(&self.normal, &self.field.f(&trial));
            if rate > 0.0 {
                share = (share - side / rate).clamp(0.0, 1.0);
            }
        }
        (share, distance)
    }

    /// How far `u` is beyond the section, and its squared distance from the start.
    fn position(&self, u: &[f64]) -> (f64, f64) {
        let offset = axpy(-1.0, &self.start, u);
        (dot(&self.normal, &offset), dot(&offset, &offset))
    }
}
