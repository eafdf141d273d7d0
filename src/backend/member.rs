//! A member's record, read as results.

use super::batch::{Batch, Progress};
use crate::{
    method::Span,
    problem::{Problem, drift, range, returns},
};

/// How a member's integration ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It reached the end of the span.
    Ok,
    /// A state grew too large, or a Kahan step crossed a pole.
    Diverged,
    /// A density of a `positive` model turned negative.
    Negative,
}

impl Status {
    /// The word that result files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Diverged => "diverged",
            Self::Negative => "negative",
        }
    }
}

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
    /// sqrt(dt * sum of squared drifts) over the measured steps.
    pub l2: f64,
}

/// The values that one state took at the ends of the steps.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct StateRange {
    /// The smallest.
    pub min: f64,
    /// The largest.
    pub max: f64,
    /// The time average, by the trapezoidal rule.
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

/// One member's results.
#[derive(Debug, Clone, Copy)]
pub struct Member<'a> {
    index: u64,
    pub(crate) problem: &'a Problem,
    pub(crate) span: Span,
    pub(crate) progress: Progress,
    pub(crate) inputs: &'a [f64],
    pub(crate) cells: &'a [f64],
}

impl<'a> Member<'a> {
    /// The member at `place` in a batch, which has `index` in the ensemble.
    pub(crate) fn of(problem: &'a Problem, batch: &'a Batch, place: usize, index: u64) -> Self {
        let progress = batch.progress[place];
        Self {
            index,
            problem,
            span: batch.span_at(progress.halvings),
            progress,
            inputs: batch.inputs_of(place),
            cells: batch.cells_of(place),
        }
    }

    /// Its place in the ensemble, from 0.
    pub fn index(&self) -> u64 {
        self.index
    }

    /// Its value of a parameter, or its initial value of a state.
    pub fn value(&self, name: &str) -> Option<f64> {
        Some(self.problem.system.quantity(*self.problem.system.model.symbols.get(name)?).of(self.inputs))
    }

    /// How its integration ended.
    pub fn status(&self) -> Status {
        match self.progress {
            progress if progress.has(Progress::DIVERGED) => Status::Diverged,
            progress if progress.has(Progress::NEGATIVE) => Status::Negative,
            _ => Status::Ok,
        }
    }

    /// The steps that it completed.
    pub fn steps(&self) -> u64 {
        self.progress.steps.into()
    }

    /// The end of the span, or a failed member's last good time.
    pub fn t_final(&self) -> f64 {
        self.span.time(self.progress.steps)
    }

    /// The state at [`Member::t_final`].
    pub fn state(&self) -> &'a [f64] {
        &self.cells[..self.problem.system.dimension()]
    }

    /// The drift of the model's invariant of this index, unless the member failed or the invariant
    /// is undefined for it.
    pub fn drift(&self, invariant: usize) -> Option<Drift> {
        self.drift_so_far(invariant).filter(|_| self.status() == Status::Ok)
    }

    pub(crate) fn drift_so_far(&self, invariant: usize) -> Option<Drift> {
        let cells = (invariant < self.problem.system.invariants())
            .then(|| &self.cells[self.problem.layout().drift(invariant)..])?;
        let l2 = self.span.dt().abs().sqrt() * cells[drift::SQUARES].sqrt();
        let drift = Drift { initial: cells[drift::INITIAL], last: cells[drift::LAST], max: cells[drift::MAX], l2 };
        (l2.is_finite() && drift.initial.is_finite()).then_some(drift)
    }

    /// The range of the state of this index, if ranges were observed and the member did not fail.
    pub fn range(&self, state: usize) -> Option<StateRange> {
        let initial = self
            .problem
            .system
            .initial
            .get(state)
            .filter(|_| self.problem.observe.range && self.status() == Status::Ok)?;
        let (cells, initial) = (&self.cells[self.problem.layout().range(state)..], initial.of(self.inputs));
        let mean = match self.progress.steps {
            0 => initial,
            steps => (cells[range::SUM] + (initial - self.cells[state]) / 2.0) / f64::from(steps),
        };
        Some(StateRange { min: cells[range::MIN], max: cells[range::MAX], mean })
    }

    /// Passes on each computed number in the order of `Names::figures`, and NaN for each it lacks.
    /// A failed member has no drift, but still its invariants' initial values.
    pub(crate) fn figures(&self, mut each: impl FnMut(f64)) {
        const NONE: f64 = f64::NAN;
        let Problem { system, observe, .. } = self.problem;
        self.state().iter().copied().for_each(&mut each);
        for invariant in 0..system.invariants() {
            let failed = || {
                if self.status() == Status::Ok {
                    NONE
                } else {
                    system.invariant(invariant, &system.start(self.inputs), self.inputs)
                }
            };
            let drift = self
                .drift(invariant)
                .map_or_else(|| [failed(), NONE, NONE, NONE], |drift| [drift.initial, drift.last, drift.max, drift.l2]);
            drift.into_iter().for_each(&mut each);
        }
        for state in (0..system.dimension()).filter(|_| observe.range) {
            self.range(state)
                .map_or([NONE; 3], |range| [range.min, range.max, range.mean])
                .into_iter()
                .for_each(&mut each);
        }
        if observe.period {
            self.period()
                .map_or([NONE; 2], |period| [period.mean, period.spread.unwrap_or(NONE)])
                .into_iter()
                .for_each(each);
        }
    }

    /// The period, if it was observed and the member returned and did not fail.
    pub fn period(&self) -> Option<Period> {
        let cells = &self.cells[self.problem.layout().returns..];
        let count = *cells.get(returns::COUNT).filter(|&&count| count > 0.0 && self.status() == Status::Ok)?;
        let dt = self.span.dt().abs();
        let spread = (count > 1.0).then(|| dt * (cells[returns::LONGEST] - cells[returns::SHORTEST]));
        Some(Period { mean: dt * (cells[returns::STEP] + cells[returns::FRACTION]) / count, spread })
    }
}
