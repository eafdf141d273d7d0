//! A member's record, read as results.

use super::{Feature, Problem, Progress, Status};
use crate::method::Span;

/// How an invariant H held along one trajectory.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Drift {
    /// H at the start.
    pub initial: f64,
    /// H at the end, less H at the start.
    pub last: f64,
    /// The largest absolute drift over the measured steps.
    pub max: f64,
    /// The root of the sum, over the measured steps, of the squared drift times the step's length.
    pub l2: f64,
}

/// The values that one state took: at the ends of equal steps, and under step control inside the steps too.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct StateRange {
    /// The smallest.
    pub min: f64,
    /// The largest.
    pub max: f64,
    /// The time average. With equal steps it is by the trapezoidal rule.
    pub mean: f64,
}

/// The times between a member's returns to its start.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Period {
    /// Their mean.
    pub mean: f64,
    /// The longest less the shortest, if there were two or more.
    pub spread: Option<f64>,
}

/// One member as a back end left it.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// Its place in the ensemble.
    pub index: u64,
    pub problem: &'a Problem,
    pub span: Span,
    pub progress: Progress,
    pub inputs: &'a [f64],
    pub cells: &'a [f64],
}

impl<'a> Record<'a> {
    pub fn status(&self) -> Status {
        self.progress.status()
    }

    pub fn failed(&self) -> bool {
        self.progress.has(Progress::FAILED)
    }

    /// The time since the start, the steps and the rejected steps, under step control.
    #[inline]
    pub fn clock(&self) -> Option<(f64, u64, u64)> {
        let [elapsed, rest, _, steps, rejected, _, _] = self.get(Feature::Control, 0)?;
        Some((elapsed + rest, (steps as u32).into(), (rejected as u32).into()))
    }

    pub fn steps(&self) -> u64 {
        self.clock().map_or(self.progress.steps.into(), |(_, steps, _)| steps)
    }

    pub fn rejected(&self) -> u64 {
        self.clock().map_or(0, |(_, _, rejected)| rejected)
    }

    /// The length of the span that it has behind it.
    pub fn elapsed(&self) -> f64 {
        self.clock().map_or(self.span.dt().abs() * f64::from(self.progress.steps), |(elapsed, ..)| elapsed)
    }

    /// For a member that is done: the end of the span, or a failed member's last good time.
    pub fn t_final(&self) -> f64 {
        match self.problem.control {
            None => self.span.time(self.progress.steps),
            Some(_) if self.failed() => self.span.after(self.elapsed()),
            Some(_) => self.span.t_end,
        }
    }

    pub fn state(&self) -> &'a [f64] {
        &self.cells[..self.problem.system.dimension()]
    }

    /// The feature's cells for `index`, if the run has them.
    #[inline]
    fn get<const N: usize>(&self, feature: Feature, index: usize) -> Option<[f64; N]> {
        let layout = &self.problem.layout;
        (index < layout.sets(feature)).then(|| layout.get(self.cells, feature, index))
    }

    pub fn initial_invariant(&self, invariant: usize) -> f64 {
        let system = &self.problem.system;
        system.invariant(invariant, &system.start(self.inputs), self.inputs)
    }

    pub fn drift(&self, invariant: usize) -> Option<Drift> {
        self.drift_so_far(invariant).filter(|_| !self.failed())
    }

    pub fn drift_so_far(&self, invariant: usize) -> Option<Drift> {
        let [initial, last, max, squares] = self.get(Feature::Drift, invariant)?;
        // Under step control each square is weighted by its step's share of the span.
        let weight = if self.problem.control.is_some() { self.span.length() } else { self.span.dt() };
        let l2 = weight.abs().sqrt() * squares.sqrt();
        (l2.is_finite() && initial.is_finite()).then_some(Drift { initial, last, max, l2 })
    }

    pub fn range(&self, state: usize) -> Option<StateRange> {
        let [min, max, sum] = self.get(Feature::Range, state).filter(|_| !self.failed())?;
        let initial = self.problem.system.initial[state].of(self.inputs);
        let mean = match self.steps() {
            0 => initial,
            _ if self.problem.control.is_some() => sum,
            steps => (sum + (initial - self.cells[state]) / 2.0) / steps as f64,
        };
        Some(StateRange { min, max, mean })
    }

    pub fn period(&self) -> Option<Period> {
        let [count, step, fraction, shortest, longest, _] = self.get(Feature::Period, 0).filter(|_| !self.failed())?;
        let dt = if self.problem.control.is_some() { 1.0 } else { self.span.dt().abs() };
        let spread = (count > 1.0).then_some(dt * (longest - shortest));
        (count > 0.0).then_some(Period { mean: dt * (step + fraction) / count, spread })
    }

    /// Ranks members by the errors of their steps. Step control makes those equal, so there it is their count.
    pub fn local_error(&self) -> Option<f64> {
        let of_state = |j: usize| self.get(Feature::LocalError, j).map(|[squares, peak]| squares / (peak * peak));
        match self.clock() {
            Some((_, steps, _)) => Some(steps as f64),
            None => (0..self.state().len()).filter_map(of_state).reduce(f64::max),
        }
    }

    /// Passes on each computed number in the order of `Names::outputs`, and NaN for each that it lacks.
    pub fn outputs(&self, mut each: impl FnMut(f64)) {
        self.problem.layout.all_sets().for_each(|(feature, index)| feature.read(self, index, &mut each));
    }
}
