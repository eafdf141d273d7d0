//! A member's record, read as results.

use super::{
    Cells, Feature, Problem, Progress, Regime, Status,
    schema::{Clock, DriftCells, EventCells, LocalErrorCells, Locator, PeriodCells, RangeCells},
};
use crate::{
    method::{Span, Stepping},
    model::System,
};

/// A clock that shows this share of the span's duration has reached the end, within the round-off of f32.
const NEARLY_ALL: f64 = 1.0 - 1e-6;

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
    /// The member's number in the ensemble.
    pub index: u64,
    /// What the member was asked, in the pass of `--max-drift` that this result comes from.
    pub problem: &'a Problem,
    pub progress: Progress,
    pub inputs: &'a [f64],
    pub cells: &'a [f64],
}

impl<'a> Record<'a> {
    pub fn span(&self) -> Span {
        self.problem.span()
    }

    pub fn status(&self) -> Status {
        self.progress.status()
    }

    pub fn failed(&self) -> bool {
        self.progress.has(Progress::FAILED)
    }

    /// Whether the member has failed, or an event has stopped it.
    pub fn ended_early(&self) -> bool {
        self.progress.has(Progress::ENDED)
    }

    /// Whether `--max-drift` ran the member more than once.
    pub fn ran_again(&self) -> bool {
        self.problem.pass > 0 || self.progress.has(Progress::KEPT_EARLIER_PASS)
    }

    /// One set of a feature's cells, if the run has it.
    #[inline]
    pub fn read<C: Cells<Number = f64>>(&self, set: usize) -> Option<C> {
        let layout = &self.problem.layout;
        (set < layout.sets(C::FEATURE)).then(|| layout.read(self.cells, set))
    }

    /// Whether `--until-steady` has stopped the member.
    pub fn stopped_at_rest(&self) -> bool {
        self.status() == Status::Stopped && self.is_at_rest()
    }

    /// The present value of one of the model's outputs, or NaN if it has none.
    pub fn output(&self, output: usize) -> f64 {
        self.problem.system.output(output, self.state(), self.inputs)
    }

    /// The cells of an event in one of the features that hold events, if the run has it.
    pub(super) fn read_event(&self, feature: Feature, set: usize) -> Option<EventCells> {
        let layout = &self.problem.layout;
        (set < layout.sets(feature))
            .then(|| EventCells::from_offsets(|offset| self.cells[layout.first(feature, set) + offset]))
    }

    /// The member's own clock, unless it went in lockstep.
    #[inline]
    pub fn clock(&self) -> Option<Clock> {
        self.read(0)
    }

    #[inline]
    pub fn steps(&self) -> u64 {
        self.clock().map_or(self.progress.steps, |clock| clock.steps as u32).into()
    }

    /// The attempts that step control rejected.
    #[inline]
    pub fn rejected(&self) -> u64 {
        match self.problem.stepping {
            Stepping::Equal(_) | Stepping::Cut(_) => 0,
            Stepping::Controlled(_) => self.clock().map_or(0, |clock| clock.other_attempts as u32).into(),
        }
    }

    /// The time since the start, which is positive in either direction.
    pub fn elapsed(&self) -> f64 {
        match self.problem.stepping {
            Stepping::Equal(steps) => steps.dt().abs() * f64::from(self.progress.steps),
            Stepping::Cut(_) | Stepping::Controlled(_) => {
                self.clock().map_or(0.0, |clock| clock.elapsed + clock.elapsed_rest)
            }
        }
    }

    /// For a member that is done: the end of the span, the time at which it stopped, or its last good time.
    #[inline]
    pub fn t_final(&self) -> f64 {
        match self.problem.stepping {
            Stepping::Cut(_) | Stepping::Controlled(_) if self.ended_early() => self.span().after(self.elapsed()),
            Stepping::Equal(steps) | Stepping::Cut(steps) => steps.time(self.progress.steps),
            Stepping::Controlled(controlled) => controlled.span.t_end,
        }
    }

    /// All states, as the back end has them: with the hidden ones, and with logarithms in place of logged densities.
    pub fn state(&self) -> &'a [f64] {
        &self.cells[..self.problem.system.dimension()]
    }

    /// One of the user's own states, as the user knows it.
    #[inline]
    pub fn final_value(&self, state: usize) -> f64 {
        self.problem.system.shown(state, self.cells[state])
    }

    /// The logarithm of the `nth` logged density, unless that density is 0.
    pub fn final_logarithm(&self, nth: usize) -> Option<f64> {
        let system = &self.problem.system;
        let state = (0..system.own_states()).filter(|&j| system.is_logged(j)).nth(nth)?;
        System::logarithm(self.cells[state])
    }

    /// How often one of the model's events has fired.
    pub fn event_count(&self, event: usize) -> f64 {
        self.read_event(Feature::Event, event).map_or(0.0, |event| event.count)
    }

    /// How often all events together have fired, extinctions and the end of the transient among them.
    pub fn firings(&self) -> f64 {
        let events = 0..self.problem.system.events.len();
        events.map(|event| self.problem.layout.read_event(self.cells, event).count).sum()
    }

    /// When an event or an extinction first happened, if it has.
    pub fn first_time(&self, feature: Feature, set: usize) -> Option<f64> {
        let event = self.read_event(feature, set)?;
        (event.count > 0.0).then(|| self.span().after(event.first))
    }

    /// How many firings have been recorded for events.csv.
    pub fn recorded_rows(&self) -> u32 {
        self.read::<Locator>(0).map_or(0, |locator| locator.rows as u32)
    }

    /// How many densities have not fallen below the threshold of `--extinction`.
    pub fn survivors(&self) -> Option<usize> {
        let system = &self.problem.system;
        let threshold = system.model.options.asked.extinction?;
        (!self.failed()).then(|| (0..system.own_states()).filter(|&j| self.final_value(j) >= threshold).count())
    }

    pub fn initial_invariant(&self, invariant: usize) -> f64 {
        let system = &self.problem.system;
        system.invariant(invariant, &system.start(self.inputs), self.inputs)
    }

    /// The drift of an invariant, unless the member has failed or the invariant was undefined on the way.
    pub fn drift(&self, invariant: usize) -> Option<Drift> {
        if self.failed() { None } else { self.drift_so_far(invariant) }
    }

    /// The drift up to the member's last good step, unless the invariant was undefined on the way.
    pub fn drift_so_far(&self, invariant: usize) -> Option<Drift> {
        let DriftCells { initial, last, max, squares } = self.read(invariant)?;
        let time_of_unit_weight = match self.problem.stepping {
            Stepping::Equal(steps) => steps.dt().abs(),
            Stepping::Cut(_) | Stepping::Controlled(_) => self.span().duration(),
        };
        let l2 = time_of_unit_weight.sqrt() * squares.sqrt();
        (l2.is_finite() && initial.is_finite()).then_some(Drift { initial, last, max, l2 })
    }

    pub fn range(&self, state: usize) -> Option<StateRange> {
        let RangeCells { min, max, sum } = self.read(state)?;
        if self.failed() {
            return None;
        }
        let system = &self.problem.system;
        let final_value = self.final_value(state);
        let Some(time) = self.measured_time() else {
            // The member ended within the transient. If it came to rest, it would have stayed where it is.
            return self.is_at_rest().then_some(StateRange { min: final_value, max: final_value, mean: final_value });
        };
        // A probe may look at a member half way, where a clock's sum is still divided by the whole duration.
        let is_half_way = self.problem.stepping.has_clock() && time < NEARLY_ALL * self.span().duration();
        let covers_span = !self.ended_early() && !is_half_way && self.problem.transient() == 0.0;
        let mean = if time == 0.0 {
            final_value
        } else if !covers_span {
            sum * self.span().duration() / time
        } else if self.problem.stepping.has_clock() {
            sum
        } else {
            // By the trapezoidal rule, the start and the end each count half.
            let start = system.own_initial[state].of(self.inputs);
            (sum + (start - final_value) / 2.0) / self.steps() as f64
        };
        Some(StateRange { min: system.shown(state, min), max: system.shown(state, max), mean })
    }

    pub fn period(&self) -> Option<Period> {
        self.period_of_returns().filter(|_| self.regime() != Some(Regime::Chaotic))
    }

    /// The period that the returns show, even if the member is chaotic.
    pub(super) fn period_of_returns(&self) -> Option<Period> {
        let returns: PeriodCells = self.read(0)?;
        if self.failed() || returns.count == 0.0 {
            return None;
        }
        let unit = match self.problem.stepping {
            Stepping::Equal(steps) => steps.dt().abs(),
            Stepping::Cut(_) | Stepping::Controlled(_) => 1.0,
        };
        let spread = (returns.count > 1.0).then_some(unit * (returns.longest - returns.shortest));
        let latest_return = unit * (returns.step + returns.fraction);
        let since_anchor = self.measured_time()?;
        let since_return = self.elapsed() - latest_return;
        let anchor_to_return = if self.problem.transient() > 0.0 { since_anchor - since_return } else { latest_return };
        let mean = anchor_to_return / returns.count;
        let is_true = self.has_true_returns(returns.count, spread.unwrap_or(0.0) / mean, since_return / mean);
        is_true.then_some(Period { mean, spread })
    }

    /// A score that ranks members by the errors of their steps. Step control makes those errors equal, so there the score is
    /// the number of steps.
    pub fn local_error(&self) -> Option<f64> {
        if self.problem.stepping.control().is_some() {
            return Some(self.steps() as f64);
        }
        let states = (0..self.state().len()).filter_map(|j| self.read::<LocalErrorCells>(j));
        states.map(|state| state.squares / (state.peak * state.peak)).reduce(f64::max)
    }

    /// Passes on each computed number in the order of `Names::outputs`, and NaN for each that the member lacks.
    pub fn outputs(&self, mut each: impl FnMut(f64)) {
        self.problem.layout.shown_sets().for_each(|(feature, set)| feature.read(self, set, &mut each));
    }
}
