//! The reference back end: one member at a time, in plain f64 with pivoting.
//!
//! It shares the model's coefficients, the method's weights and the order of elimination with the fast paths, and none of
//! their arithmetic.

mod control;
mod dense;
pub mod linear;
mod methods;
mod observers;

use crate::{
    base::limits,
    method::Span,
    problem::{Precision, Problem, Progress},
};
use linear::{Vector, add, scale};
use methods::Field;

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

    /// One of the products that add up to a slope, or to the term of this order in a Taylor series.
    fn product(&mut self, _order: usize, product: f64) -> f64 {
        product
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
    field: Field<'a, R>,
    start: Vec<f64>,
    /// The section is the plane through the start that is normal to the motion there.
    normal: Vector,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    pub fn new(problem: &'a Problem, span: Span, inputs: &'a [f64], rounding: R) -> Self {
        let mut field = Field::new(&problem.system, inputs, rounding);
        let start = problem.system.start(inputs);
        let normal = scale(if problem.control.is_some() { span.length() } else { span.dt() }, &field.f(&start));
        Self { problem, span, inputs, field, start, normal }
    }

    /// Takes the member to the equal step `to`, or as far as it gets.
    pub fn advance(&mut self, progress: &mut Progress, cells: &mut [f64], to: u32) {
        self.start_if_new(progress, cells);
        let (problem, n) = (self.problem, self.start.len());
        while progress.steps < to && !progress.has(Progress::FAILED) {
            let u = Vector::from_slice(&cells[..n]);
            match self
                .field
                .step(&problem.scheme, &u, self.span.dt())
                .map(|step| self.field.rounding.state(add(&u, &step.increment)))
            {
                Ok(next) if next.iter().all(|x| x.abs() < limits::MAGNITUDE) => {
                    if problem.system.model.positive && next.iter().any(|&x| x < 0.0) {
                        progress.flags |= Progress::NEGATIVE;
                        return;
                    }
                    cells[..n].copy_from_slice(&next);
                    self.note_underflow(progress, &next);
                    self.observe(&u, &next, progress.steps, cells);
                    progress.steps += 1;
                    if problem.measures(progress.steps, self.span.steps) {
                        self.measure(&next, 1.0, cells);
                    }
                }
                _ => progress.flags |= Progress::DIVERGED,
            }
        }
    }

    /// A state that began at 0 may be on its way up. One that cannot pass through 0 has underflowed if it gets there.
    fn note_underflow(&self, progress: &mut Progress, u: &[f64]) {
        let is_present = |j: usize| self.start[j] != 0.0 && (u[j] != 0.0 || self.problem.system.is_own_factor(j));
        if (0..u.len()).any(|j| u[j].abs() < Precision::F64.smallest() && is_present(j)) {
            progress.flags |= Progress::UNDERFLOW;
        }
    }

    fn start_if_new(&mut self, progress: &mut Progress, cells: &mut [f64]) {
        if progress.has(Progress::STARTED) {
            return;
        }
        progress.flags |= Progress::STARTED;
        let start = self.field.rounding.state(Vector::from_slice(&self.start));
        cells.fill(0.0);
        cells[..start.len()].copy_from_slice(&start);
        self.problem.control.iter().for_each(|control| self.begin_control(control, &start, cells));
        self.begin_observers(&start, cells);
    }
}
