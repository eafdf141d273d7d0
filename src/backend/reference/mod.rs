//! The reference back end: one member at a time, in plain f64 with pivoting.
//!
//! It shares the model's coefficients, the method's weights and the order of elimination with the fast paths, and none of
//! their arithmetic. Its files match those of `kernel`: methods propose a step, a controller accepts it, and events and
//! observers follow. Most files add methods to `Trajectory`, of which callers need only `advance`, `attempt`, `start_if_new`
//! and `forced_step`.

mod attempt;
mod control;
mod dense;
mod events;
mod expansion;
mod field;
mod gates;
pub mod linear;
mod methods;
mod observers;
mod rounding;
mod sizes;
mod states;
mod tolerances;

pub use rounding::{Exact, Rounding};

use crate::{
    method::{Stepping, Stop},
    problem::{Problem, Progress, events::INSTANT, schema::Clock},
};
use control::cut::Cut;
use field::Field;
use linear::{Vector, scale};

/// One member's integration. The caller keeps the member's progress and the cells of its record.
pub struct Trajectory<'a, R> {
    problem: &'a Problem,
    inputs: &'a [f64],
    field: Field<'a, R>,
    /// The initial state.
    start: Vec<f64>,
    /// The normal of the period's section through the initial state.
    normal: Vector,
    /// The event that the latest attempt fired, if that event is recorded.
    pub fired: Option<Firing>,
    /// The state that had the largest error in the latest attempt under step control, unless a bound had cut that step short.
    pub limiting_state: Option<usize>,
}

/// A row for the log of events.
pub struct Firing {
    /// The event's number in `System::events`.
    pub event: usize,
    /// The time since the start.
    pub elapsed: f64,
    /// The states just before the event.
    pub states: Vector,
}

impl<'a, R: Rounding> Trajectory<'a, R> {
    pub fn new(problem: &'a Problem, inputs: &'a [f64], rounding: R) -> Self {
        let mut field = Field::new(&problem.system, inputs, rounding);
        let start = problem.system.start(inputs);
        let mut normal = scale(problem.time_of_normal(), &field.f(&start));
        normal.truncate(problem.system.own_states());
        Self { problem, inputs, field, start, normal, fired: None, limiting_state: None }
    }

    /// Fills in the record of a member that has not started yet.
    pub fn start_if_new(&mut self, progress: &mut Progress, cells: &mut [f64]) {
        if progress.has(Progress::STARTED) {
            return;
        }
        progress.flags |= Progress::STARTED;
        let start = self.field.rounding.state(Vector::from_slice(&self.start));
        cells.fill(0.0);
        set_state(cells, &start);
        match self.problem.stepping {
            Stepping::Equal(_) => {}
            Stepping::Cut(steps) => self.begin_attempts(&Cut { steps }, &start, cells),
            Stepping::Controlled(controlled) => self.begin_attempts(&controlled, &start, cells),
        }
        self.begin_observers(&start, cells);
    }

    /// Takes a member with equal steps, cut or not, to the step `to`, or as far as it gets.
    pub fn advance(&mut self, progress: &mut Progress, cells: &mut [f64], to: u32) {
        if let Stepping::Equal(steps) = self.problem.stepping {
            self.start_if_new(progress, cells);
            while progress.steps < to && !progress.has(Progress::FAILED) {
                self.take_equal_step(steps, progress, cells);
            }
            return;
        }
        let mut has_arrived = false;
        while !has_arrived && !progress.has(Progress::ENDED) {
            has_arrived = self.attempt(progress, cells, Stop::after_steps(to));
        }
        progress.steps = self.clock(cells).steps as u32;
    }

    /// Makes one attempt towards `stop` for a member that has a clock, and then fires an event if one is due.
    /// Returns whether the member has arrived at the stop.
    pub fn attempt(&mut self, progress: &mut Progress, cells: &mut [f64], stop: Stop) -> bool {
        self.start_if_new(progress, cells);
        match self.problem.stepping {
            Stepping::Equal(_) => unreachable!("members in lockstep make no attempts"),
            Stepping::Cut(steps) => self.attempt_under(&Cut { steps }, progress, cells, stop),
            Stepping::Controlled(controlled) => self.attempt_under(&controlled, progress, cells, stop),
        }
    }

    /// The present state, which is the first cells of the record.
    fn state(&self, cells: &[f64]) -> Vector {
        Vector::from_slice(&cells[..self.start.len()])
    }

    fn clock(&self, cells: &[f64]) -> Clock {
        self.problem.layout.read(cells, 0)
    }

    /// The longest time that the member's clock can hardly tell; see `INSTANT`.
    fn instant(&self, cells: &[f64]) -> f64 {
        INSTANT * f64::EPSILON * self.clock(cells).elapsed
    }

    /// x times the direction of the span. That turns a length into a signed step, or a slope into a rate along the span.
    fn directed(&self, x: f64) -> f64 {
        self.problem.span().direction() * x
    }
}

fn set_state(cells: &mut [f64], u: &[f64]) {
    cells[..u.len()].copy_from_slice(u);
}
