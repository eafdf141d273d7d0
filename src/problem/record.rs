//! A member's record, read as results.

use super::{Feature, Problem, Progress, Regime, Status};
use crate::{method::Span, model::System};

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

/// The times between a member's returns to its state at the start, or at the end of the transient.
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

    /// Whether it has failed, or an event has stopped it.
    pub fn ended_early(&self) -> bool {
        self.progress.has(Progress::ENDED)
    }

    /// The time since the start, the steps and the rejected steps, under step control or with events.
    #[inline]
    pub fn clock(&self) -> Option<(f64, u64, u64)> {
        let [elapsed, rest, _, steps, rejected, _, _] = self.get(Feature::Control, 0)?;
        Some((elapsed + rest, (steps as u32).into(), (rejected as u32).into()))
    }

    #[inline]
    pub fn steps(&self) -> u64 {
        self.clock().map_or(self.progress.steps.into(), |(_, steps, _)| steps)
    }

    #[inline]
    pub fn rejected(&self) -> u64 {
        self.problem.control.and(self.clock()).map_or(0, |(_, _, rejected)| rejected)
    }

    /// The length of the span that it has behind it.
    pub fn elapsed(&self) -> f64 {
        self.clock().map_or(self.span.dt().abs() * f64::from(self.progress.steps), |(elapsed, ..)| elapsed)
    }

    /// For a member that is done: the end of the span, the time at which it stopped, or its last good time.
    #[inline]
    pub fn t_final(&self) -> f64 {
        match self.problem.control {
            _ if self.ended_early() && self.problem.has_clock() => self.span.after(self.elapsed()),
            None => self.span.time(self.progress.steps),
            Some(_) => self.span.t_end,
        }
    }

    /// One of the user's own states, as the user knows it.
    #[inline]
    pub fn final_value(&self, state: usize) -> f64 {
        self.problem.system.shown(state, self.cells[state])
    }

    /// Of the logged state that has `index` among those, unless it is absent.
    pub fn final_logarithm(&self, index: usize) -> Option<f64> {
        let mut logged = (0..self.problem.system.own_states()).filter(|&j| self.problem.system.is_logged(j));
        System::logarithm(self.cells[logged.nth(index)?])
    }

    pub fn event_count(&self, event: usize) -> f64 {
        self.get(Feature::Event, event).map_or(0.0, |[count, _, _, _]| count)
    }

    /// How often its events and extinctions have fired, in all.
    pub fn firings(&self) -> f64 {
        let cells = (0..self.problem.system.events.len()).map(|event| self.problem.layout.of_event(event));
        cells.filter_map(|(feature, index)| self.get(feature, index)).map(|[count, _, _, _]| count).sum()
    }

    /// When an event or an extinction first happened, if it has.
    pub fn first_time(&self, feature: Feature, index: usize) -> Option<f64> {
        let [count, first, _, _] = self.get(feature, index)?;
        (count > 0.0).then(|| self.span.after(first))
    }

    /// The firings of events that are recorded.
    pub fn recorded_rows(&self) -> u32 {
        self.get(Feature::Locator, 0).map_or(0, |[_, _, _, rows]| rows as u32)
    }

    /// The densities that are not under the threshold of extinction.
    pub fn survivors(&self) -> Option<usize> {
        let threshold = self.problem.system.model.options.asked.extinction.filter(|_| !self.failed())?;
        Some((0..self.problem.system.own_states()).filter(|&j| self.final_value(j) >= threshold).count())
    }

    /// All states, as the back end has them.
    pub fn state(&self) -> &'a [f64] {
        &self.cells[..self.problem.system.dimension()]
    }

    /// The feature's cells for `index`, if the run has them.
    #[inline]
    pub(super) fn get<const N: usize>(&self, feature: Feature, index: usize) -> Option<[f64; N]> {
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
        // With a clock each square is weighted by its step's share of the span.
        let weight = if self.problem.has_clock() { self.span.length() } else { self.span.dt() };
        let l2 = weight.abs().sqrt() * squares.sqrt();
        (l2.is_finite() && initial.is_finite()).then_some(Drift { initial, last, max, l2 })
    }

    pub fn range(&self, state: usize) -> Option<StateRange> {
        let [min, max, sum] = self.get(Feature::Range, state).filter(|_| !self.failed())?;
        let system = &self.problem.system;
        let Some(time) = self.measured_time() else {
            let value = self.final_value(state);
            return self.is_at_rest().then_some(StateRange { min: value, max: value, mean: value });
        };
        let mean = match self.steps() {
            _ if time == 0.0 => self.final_value(state),
            _ if self.ended_early() || self.problem.transient() > 0.0 => sum * self.span.length().abs() / time,
            _ if self.problem.has_clock() => sum,
            steps => (sum + (system.densities[state].of(self.inputs) - self.final_value(state)) / 2.0) / steps as f64,
        };
        Some(StateRange { min: system.shown(state, min), max: system.shown(state, max), mean })
    }

    pub fn period(&self) -> Option<Period> {
        self.returns().filter(|_| self.regime() != Some(Regime::Chaotic))
    }

    /// The period, before a regime has ruled it out.
    pub(super) fn returns(&self) -> Option<Period> {
        let [count, step, fraction, shortest, longest, _] = self.get(Feature::Period, 0).filter(|_| !self.failed())?;
        let dt = if self.problem.has_clock() { 1.0 } else { self.span.dt().abs() };
        let spread = (count > 1.0).then_some(dt * (longest - shortest));
        let (since_anchor, since_return) = (self.measured_time()?, self.elapsed() - dt * (step + fraction));
        let mean =
            if self.problem.transient() > 0.0 { since_anchor - since_return } else { dt * (step + fraction) } / count;
        let is_true = count > 0.0 && self.has_true_returns(count, spread.unwrap_or(0.0) / mean, since_return / mean);
        is_true.then_some(Period { mean, spread })
    }

    /// Ranks members by the errors of their steps. Step control makes those equal, so there it is their count.
    pub fn local_error(&self) -> Option<f64> {
        let of_state = |j: usize| self.get(Feature::LocalError, j).map(|[squares, peak]| squares / (peak * peak));
        match self.problem.control {
            Some(_) => Some(self.steps() as f64),
            None => (0..self.state().len()).filter_map(of_state).reduce(f64::max),
        }
    }

    /// Passes on each computed number in the order of `Names::outputs`, and NaN for each that it lacks.
    pub fn outputs(&self, mut each: impl FnMut(f64)) {
        self.problem.layout.shown_sets().for_each(|(feature, index)| feature.read(self, index, &mut each));
    }
}
