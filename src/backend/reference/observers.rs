//! What the reference keeps track of along a trajectory. `kernel/observers` has the twins.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{add, axpy, dot, scale, zero},
};
use crate::problem::{AT_REST, Controlled, Feature, LOCATING_STEPS, RETURN_CLOSENESS};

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
        self.add_local_error(&zero(u.len()), u, cells);
    }

    /// Takes note of an event that has changed the states from `u` to `after`. What it adds to an invariant is no drift.
    pub(super) fn observe_event(&self, [u, after]: [&[f64]; 2], cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for &(state, index) in &system.jumps {
            match system.invariant(index, after, self.inputs) - system.invariant(index, u, self.inputs) {
                jump if jump.is_finite() => cells[state] += jump,
                _ => cells[layout.first(Feature::Drift, index) + 3] = f64::NAN,
            }
        }
        for (j, &x) in after.iter().enumerate().take(layout.sets(Feature::Range)) {
            let [min, max, integral] = layout.get(cells, Feature::Range, j);
            layout.set(cells, Feature::Range, j, [min.min(x), max.max(x), integral]);
        }
        self.add_local_error(&zero(u.len()), after, cells);
    }

    /// `weight` is that of the squared drift.
    pub(super) fn measure(&self, u: &[f64], weight: f64, cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for index in 0..layout.sets(Feature::Drift) {
            let [initial, _, max, squares] = layout.get(cells, Feature::Drift, index);
            let change = system.invariant(index, u, self.inputs) - initial;
            layout.set(
                cells,
                Feature::Drift,
                index,
                [initial, change, max.max(change.abs()), squares + weight * change * change],
            );
        }
    }

    /// Takes note of the step from `u`, which was `steps` steps from the start, to `next`.
    pub(super) fn observe(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, &x) in next.iter().enumerate().take(layout.sets(Feature::Range)) {
            let [min, max, sum] = layout.get(cells, Feature::Range, j);
            layout.set(cells, Feature::Range, j, [min.min(x), max.max(x), sum + self.problem.system.shown(j, x)]);
        }
        self.survey(u, next, cells);
        if self.problem.observe.period {
            self.watch_section(u, next, steps, cells);
        }
    }

    /// Adds the difference between Euler's step from `u` and Heun's, if the steps are equal.
    fn survey(&mut self, u: &[f64], next: &[f64], cells: &mut [f64]) {
        if self.problem.layout.sets(Feature::LocalError) > 0 {
            let (h, slope) = (self.span.dt(), self.field.f(u));
            let later = self.field.f(&axpy(h, &slope, u));
            self.add_local_error(&scale(h / 2.0, &axpy(-1.0, &slope, &later)), next, cells);
        }
    }

    fn add_local_error(&self, errors: &[f64], next: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        for (j, (x, error)) in next.iter().zip(errors).enumerate().take(layout.sets(Feature::LocalError)) {
            let [squares, peak] = layout.get(cells, Feature::LocalError, j);
            layout.set(
                cells,
                Feature::LocalError,
                j,
                [squares + error * error, peak.max(if self.problem.system.is_logged(j) { 1.0 } else { x.abs() })],
            );
        }
    }

    fn watch_section(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let ((before, _), (after, distance)) = (self.position(u), self.position(next));
        self.extend_farthest(distance, cells);
        if steps > 0 && before < 0.0 && after >= 0.0 {
            let (share, distance) = self.locate(u, before / (before - after), distance);
            self.enter_crossing([steps.into(), share], distance, AT_REST, cells);
        }
    }

    /// Under step control, takes note of the step of length `h` from `u` to `next`, which began at `elapsed`.
    pub(super) fn observe_across(
        &mut self,
        control: &Controlled,
        dense: &Dense,
        [u, next]: [&[f64]; 2],
        [elapsed, h]: [f64; 2],
        cells: &mut [f64],
    ) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        self.survey(u, next, cells);
        if self.problem.observe.range {
            let slope = dense.derivative();
            for (j, &end) in next[..system.own_states()].iter().enumerate() {
                let least = if system.is_positive(j) { 0.0 } else { f64::MIN };
                let average = if system.is_logged(j) { dense.average_exponential(j) } else { dense.average(j) };
                let [min, max, integral] = layout.get(cells, Feature::Range, j);
                let turns =
                    |sign: f64| dense.rises(|x| sign * slope.at(x)[j]).into_iter().map(|x| dense.at(x)[j].max(least));
                let (min, max) = (turns(1.0).fold(end.min(min), f64::min), turns(-1.0).fold(end.max(max), f64::max));
                layout.set(cells, Feature::Range, j, [min, max, integral + h / control.duration() * average]);
            }
        }
        if self.problem.observe.period {
            self.extend_farthest(self.position(next).1, cells);
            // At its ends the step must agree with its neighbours, which the polynomial does only within round-off.
            let position = |x: f64| match x {
                _ if x == dense.from => self.position(u),
                _ if x == dense.to => self.position(next),
                _ => self.position(&dense.at(x)),
            };
            for x in dense.rises(|x| position(x).0) {
                let time = elapsed + h * (x - dense.from) / (dense.to - dense.from);
                self.enter_crossing([0.0, time], position(x).1, control.at_rest().max(AT_REST), cells);
            }
        }
    }

    fn extend_farthest(&self, distance: f64, cells: &mut [f64]) {
        let [count, step, fraction, shortest, longest, farthest] = self.problem.layout.get(cells, Feature::Period, 0);
        self.problem.layout.set(
            cells,
            Feature::Period,
            0,
            [count, step, fraction, shortest, longest, distance.max(farthest)],
        );
    }

    /// Enters a crossing at the time `steps` plus `share`, if its squared `distance` from the start makes it a return.
    fn enter_crossing(&self, [steps, share]: [f64; 2], distance: f64, at_rest: f64, cells: &mut [f64]) {
        let [count, step, fraction, shortest, longest, farthest] = self.problem.layout.get(cells, Feature::Period, 0);
        let system = &self.problem.system;
        let square = |j: usize| if system.is_logged(j) { 1.0 } else { self.start[j].powi(2) };
        if distance <= RETURN_CLOSENESS * farthest
            && farthest > at_rest * (0..system.own_states()).map(square).sum::<f64>()
        {
            let interval = (steps - step) + (share - fraction);
            let shortest = if count == 0.0 { interval } else { shortest.min(interval) };
            self.problem.layout.set(
                cells,
                Feature::Period,
                0,
                [count + 1.0, steps, share, shortest, longest.max(interval), farthest],
            );
        }
    }

    /// Newton's method for the share of the step from `u` at which it crosses the section. Also returns
    /// the crossing's squared distance from the start.
    fn locate(&mut self, u: &[f64], mut share: f64, mut distance: f64) -> (f64, f64) {
        let dt = self.span.dt();
        for _ in 0..LOCATING_STEPS {
            let Ok(step) = self.field.step(&self.problem.scheme, u, share * dt) else { break };
            let trial = add(u, &step.increment);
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
        let offset = axpy(-1.0, &self.start, &u[..self.normal.len()]);
        (dot(&self.normal, &offset), dot(&offset, &offset))
    }
}
