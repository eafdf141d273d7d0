//! The reference back end: one member at a time, in plain f64 with pivoting.
//!
//! It shares the model's coefficients and the method's weights with the fast paths, and none of
//! their arithmetic.

pub mod linear;
mod methods;

use super::Progress;
use crate::{
    base::limits,
    method::Span,
    problem::{LOCATING_STEPS, Problem, drift, range, returns},
};
use linear::{Vector, add, axpy, dot, scale};
pub use methods::Field;

/// The places where round-off enters. The cross-check disturbs them to measure sensitivity.
pub trait Rounding {
    fn coefficient(&mut self, coefficient: f64) -> f64 {
        coefficient
    }

    fn operation(&mut self, result: Vector) -> Vector {
        result
    }

    fn state(&mut self, state: Vector) -> Vector {
        state
    }

    fn before_sweep(&mut self, _sweeps_left: usize, _slopes: &mut [Vector]) {}
}

/// No disturbance beyond that of f64 itself.
pub struct Exact;

impl Rounding for Exact {}

/// One member's integration.
pub struct Trajectory<'a, R> {
    problem: &'a Problem,
    span: Span,
    inputs: &'a [f64],
    field: Field<R>,
    start: Vec<f64>,
    /// The section is the plane through the start that is normal to the motion there.
    normal: Vector,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    pub fn new(problem: &'a Problem, span: Span, inputs: &'a [f64], rounding: R) -> Self {
        let mut field = Field::new(&problem.system, inputs, rounding);
        let start = problem.system.start(inputs);
        let normal = scale(span.dt(), &field.f(&start));
        Self { problem, span, inputs, field, start, normal }
    }

    /// Takes the member to the step `to`, or as far as it gets.
    pub fn advance(&mut self, progress: &mut Progress, cells: &mut [f64], to: u32) {
        if !progress.has(Progress::STARTED) {
            self.begin(cells);
            progress.flags |= Progress::STARTED;
        }
        let (problem, n) = (self.problem, self.start.len());
        while progress.steps < to && !progress.has(Progress::FAILED) {
            let u = Vector::from_slice(&cells[..n]);
            match self
                .field
                .step(&problem.scheme, &u, self.span.dt())
                .map(|increment| self.field.rounding.state(add(&u, &increment)))
            {
                Ok(next) if next.iter().all(|x| x.abs() < limits::MAGNITUDE) => {
                    if problem.system.model.positive && next.iter().any(|&x| x < 0.0) {
                        progress.flags |= Progress::NEGATIVE;
                        return;
                    }
                    cells[..n].copy_from_slice(&next);
                    self.observe(&u, &next, progress.steps, cells);
                    progress.steps += 1;
                    if problem.measures(progress.steps, self.span.steps) {
                        self.measure(&next, cells);
                    }
                }
                _ => progress.flags |= Progress::DIVERGED,
            }
        }
    }

    fn begin(&mut self, cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, self.problem.layout());
        let start = self.field.rounding.state(Vector::from_slice(&self.start));
        cells.fill(0.0);
        cells[..start.len()].copy_from_slice(&start);
        for index in 0..system.invariants() {
            cells[layout.drift(index) + drift::INITIAL] = system.invariant(index, &start, self.inputs);
        }
        for (j, &x) in start.iter().enumerate().filter(|_| self.problem.observe.range) {
            cells[layout.range(j) + range::MIN] = x;
            cells[layout.range(j) + range::MAX] = x;
        }
    }

    fn measure(&self, u: &[f64], cells: &mut [f64]) {
        let (system, layout) = (&self.problem.system, self.problem.layout());
        for index in 0..system.invariants() {
            let cells = &mut cells[layout.drift(index)..];
            let change = system.invariant(index, u, self.inputs) - cells[drift::INITIAL];
            cells[drift::LAST] = change;
            cells[drift::MAX] = cells[drift::MAX].max(change.abs());
            cells[drift::SQUARES] += change * change;
        }
    }

    /// Takes note of the step from `u`, which was `steps` steps from the start, to `next`.
    fn observe(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let layout = self.problem.layout();
        for (j, &x) in next.iter().enumerate().filter(|_| self.problem.observe.range) {
            let cells = &mut cells[layout.range(j)..];
            cells[range::MIN] = cells[range::MIN].min(x);
            cells[range::MAX] = cells[range::MAX].max(x);
            cells[range::SUM] += x;
        }
        if !self.problem.observe.period {
            return;
        }
        let cells = &mut cells[layout.returns..];
        let ((before, _), (after, mut distance)) = (self.position(u), self.position(next));
        cells[returns::FARTHEST] = cells[returns::FARTHEST].max(distance);
        if steps > 0 && before < 0.0 && after >= 0.0 {
            let dt = self.span.dt();
            let mut fraction = before / (before - after);
            for _ in 0..LOCATING_STEPS {
                let Ok(increment) = self.field.step(&self.problem.scheme, u, fraction * dt) else { break };
                let trial = add(u, &increment);
                let side;
                (side, distance) = self.position(&trial);
                let rate = dt * dot(&self.normal, &self.field.f(&trial));
                if rate > 0.0 {
                    fraction = (fraction - side / rate).clamp(0.0, 1.0);
                }
            }
            returns::enter(cells, steps, fraction, distance, dot(&self.start, &self.start));
        }
    }

    /// How far `u` is beyond the section, and its squared distance from the start.
    fn position(&self, u: &[f64]) -> (f64, f64) {
        let offset = axpy(-1.0, &self.start, u);
        (dot(&self.normal, &offset), dot(&offset, &offset))
    }
}
