//! What the reference keeps track of along a trajectory. `kernel/observers` has the twins.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{Vector, axpy, dot, scale, zero},
};
use crate::problem::{Clocked, Feature};

impl<R: Rounding> Trajectory<'_, R> {
    /// Fills in the observers' cells for a member that starts at `u`.
    pub(super) fn begin_observers(&mut self, u: &[f64], cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, &self.problem.layout);
        for index in 0..layout.sets(Feature::Drift) {
            layout.set(cells, Feature::Drift, index, [system.invariant(index, u, self.inputs), 0.0, 0.0, 0.0]);
        }
        for (j, &x) in u.iter().enumerate().take(layout.sets(Feature::Extent)) {
            layout.set(cells, Feature::Extent, j, [system.shown(j, x).abs()]);
        }
        self.add_local_error(&zero(u.len()), u, cells);
        self.measure_from(0.0, cells);
    }

    /// Lets ranges, the period and the exponents count from the present state, at this time since the start.
    pub(super) fn measure_from(&mut self, time: f64, cells: &mut [f64]) {
        let (layout, u) = (&self.problem.layout, Vector::from_slice(&cells[..self.start.len()]));
        for (j, &x) in u.iter().enumerate().take(layout.sets(Feature::Range)) {
            layout.set(cells, Feature::Range, j, [x, x, 0.0]);
        }
        for k in 0..layout.sets(Feature::Lyapunov) {
            let ([doublings, _, _], v) = (layout.get(cells, Feature::Lyapunov, k), &u[self.problem.system.tangent(k)]);
            layout.set(cells, Feature::Lyapunov, k, [doublings, doublings, dot(v, v)]);
        }
        if self.problem.observe.period {
            self.anchor(&u, time, cells);
        }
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
        if self.problem.observe.period && u[..system.own_states()] != after[..system.own_states()] {
            // An orbit that is closed by a jump may land on its anchor without crossing the section.
            self.enter_crossing([0.0, cells[layout.first(Feature::Clock, 0)]], self.position(after, cells).1, cells);
        }
        self.orthogonalize(cells);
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
        self.orthogonalize(cells);
    }

    /// Adds the difference between Euler's step from `u` and Heun's, if the steps are equal.
    fn survey(&mut self, u: &[f64], next: &[f64], cells: &mut [f64]) {
        if self.problem.layout.sets(Feature::LocalError) > 0 {
            let (h, slope) = (self.steps.dt(), self.field.f(u));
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

    /// Under step control, takes note of the step of length `h` from `u` to `next`, which began at `elapsed`.
    pub(super) fn observe_across(
        &mut self,
        control: &Clocked,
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
            self.watch_section_across(dense, [u, next], [elapsed, h], cells);
        }
        self.orthogonalize(cells);
        self.watch_regime(elapsed, cells);
    }
}
