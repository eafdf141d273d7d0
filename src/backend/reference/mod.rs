//! The reference back end: one member at a time, in plain f64 with pivoting.
//!
//! It shares the model's coefficients, the method's weights and the order of elimination with the fast paths, and none of
//! their arithmetic.

mod control;
mod dense;
mod events;
mod field;
pub mod linear;
mod long_run;
mod methods;
mod observers;
mod period;
mod series;

use crate::{
    base::limits,
    method::{EqualSteps, Stop},
    problem::{Feature, Precision, Problem, Progress},
};
use field::Field;
use linear::{Vector, add, scale};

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
    steps: EqualSteps,
    inputs: &'a [f64],
    field: Field<'a, R>,
    start: Vec<f64>,
    /// That of the period's section, where its anchor is the start.
    normal: Vector,
    /// The event that the latest attempt fired, if it is recorded.
    pub fired: Option<Firing>,
}

pub struct Firing {
    pub event: usize,
    /// The time since the start.
    pub elapsed: f64,
    /// The states just before the event.
    pub states: Vector,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    pub fn new(problem: &'a Problem, inputs: &'a [f64], rounding: R) -> Self {
        let steps = problem.stepping.equal_steps().unwrap_or(EqualSteps { span: problem.span(), count: 0 });
        let mut field = Field::new(&problem.system, inputs, rounding);
        let start = problem.system.start(inputs);
        let mut normal =
            scale(if problem.stepping.has_clock() { steps.span.length() } else { steps.dt() }, &field.f(&start));
        normal.truncate(problem.system.own_states());
        Self { problem, steps, inputs, field, start, normal, fired: None }
    }

    /// Takes the member to the equal step `to`, or as far as it gets.
    pub fn advance(&mut self, progress: &mut Progress, cells: &mut [f64], to: u32) {
        let (problem, n) = (self.problem, self.start.len());
        if problem.stepping.has_clock() {
            while !progress.has(Progress::ENDED) && !self.attempt(progress, cells, Stop::after_steps(to)) {}
            progress.steps = problem.layout.get::<f64, 7>(cells, Feature::Clock, 0)[3] as u32;
            return;
        }
        self.start_if_new(progress, cells);
        while progress.steps < to && !progress.has(Progress::FAILED) {
            let u = Vector::from_slice(&cells[..n]);
            let step = self.field.step(&problem.scheme, &u, self.steps.dt());
            let mut next = step.map_or(scale(f64::NAN, &u), |step| self.field.rounding.state(add(&u, &step.increment)));
            problem.system.time.inspect(|&time| next[time] = f64::from(progress.steps + 1) * self.steps.dt());
            progress.flags |= self.failure_at(&next);
            if progress.has(Progress::FAILED) {
                return;
            }
            cells[..n].copy_from_slice(&next);
            self.note_underflow(progress, &next);
            self.observe(&u, &next, progress.steps, cells);
            progress.steps += 1;
            if problem.measures(progress.steps, self.steps.count) {
                self.measure(&next, 1.0, cells);
            }
        }
    }

    /// The flag of a member that cannot have these states, or 0.
    fn failure_at(&self, u: &[f64]) -> u16 {
        let system = &self.problem.system;
        if !(0..u.len()).all(|j| u[j].is_finite() && system.shown(j, u[j]).abs() < limits::MAGNITUDE) {
            Progress::DIVERGED
        } else if (0..u.len()).any(|j| system.is_positive(j) && u[j] < 0.0) {
            Progress::NEGATIVE
        } else {
            0
        }
    }

    /// A state that began at 0 may be on its way up. One that cannot pass through 0 has underflowed if it gets there.
    fn note_underflow(&self, progress: &mut Progress, u: &[f64]) {
        let system = &self.problem.system;
        let is_present = |j: usize| match u[j] {
            0.0 => self.start[j] != 0.0 && system.never_reaches_zero(j),
            _ => system.is_plain(j) && (self.start[j] != 0.0 || system.is_own_factor(j)),
        };
        if (0..u.len()).any(|j| u[j].abs() < Precision::F64.smallest() && is_present(j)) {
            progress.flags |= Progress::UNDERFLOW;
        }
    }

    pub fn start_if_new(&mut self, progress: &mut Progress, cells: &mut [f64]) {
        if progress.has(Progress::STARTED) {
            return;
        }
        progress.flags |= Progress::STARTED;
        let start = self.field.rounding.state(Vector::from_slice(&self.start));
        cells.fill(0.0);
        cells[..start.len()].copy_from_slice(&start);
        if let Some(control) = &self.problem.clocked {
            self.begin_control(control, &start, cells);
            self.begin_events(control, &start, cells);
        }
        self.begin_observers(&start, cells);
    }
}
