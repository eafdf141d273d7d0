//! Judges which crossings of the section are returns of the state itself, and times them. `docs/method.md` states the rules.

use crate::{
    backend::reference::{Rounding, Trajectory},
    method::Stepping,
    problem::{
        Feature, RETURN_CLOSENESS,
        long_run::{COARSE_STEPS, MISS_GROWTH, MUCH_NEARER, SOONEST},
        schema::{PeriodCells, ReturnsCells},
    },
};

/// A crossing of the section in the starting direction.
pub struct Crossing {
    /// The crossing came `step` plus `fraction` after the start, in the units of `PeriodCells`.
    pub step: f64,
    pub fraction: f64,
    /// See `Position::miss`.
    pub miss: f64,
}

impl Crossing {
    /// A crossing of a member that has a clock.
    pub fn at_time(time: f64, miss: f64) -> Self {
        Self { step: 0.0, fraction: time, miss }
    }
}

/// How long a crossing came after two earlier points.
#[derive(Clone, Copy)]
struct Timing {
    since_anchor: f64,
    since_latest_return: f64,
}

/// What kind of return a crossing is.
enum Judgement {
    First,
    Further,
    NoReturn,
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Forgets all returns, and times the next one from this time since the start.
    pub(super) fn start_afresh(&self, time: f64, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        layout.write(cells, 0, PeriodCells { fraction: time, ..PeriodCells::default() });
        if layout.has(Feature::Returns) {
            layout.write(cells, 0, ReturnsCells::default());
        }
    }

    /// Counts a crossing, and times it if it is a return.
    pub(super) fn enter_crossing(&self, crossing: &Crossing, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        let mut period: PeriodCells = layout.read(cells, 0);
        let timing = Timing {
            since_anchor: crossing.step + crossing.fraction - self.end_of_transient(cells),
            since_latest_return: (crossing.step - period.step) + (crossing.fraction - period.fraction),
        };
        match self.judge(crossing, timing, cells) {
            Judgement::First => {
                period.count = 1.0;
                period.shortest = timing.since_anchor;
                period.longest = timing.since_anchor;
            }
            Judgement::Further => {
                period.count += 1.0;
                period.shortest = period.shortest.min(timing.since_latest_return);
                period.longest = period.longest.max(timing.since_latest_return);
            }
            Judgement::NoReturn => return,
        }
        layout.write(cells, 0, PeriodCells { step: crossing.step, fraction: crossing.fraction, ..period });
    }

    /// Whether the crossing is near the anchor, on an orbit that is more than round-off about a point of rest.
    fn is_near(&self, crossing: &Crossing, cells: &[f64]) -> bool {
        self.section(cells).has_moved && crossing.miss <= RETURN_CLOSENESS
    }

    /// Judges a crossing, and enters it in the `ReturnsCells`.
    fn judge(&self, crossing: &Crossing, timing: Timing, cells: &mut [f64]) -> Judgement {
        let layout = &self.problem.layout;
        let period: PeriodCells = layout.read(cells, 0);
        let has_no_return = period.count == 0.0;
        if layout.has(Feature::Returns) {
            layout.update(cells, 0, |returns: &mut ReturnsCells| returns.crossings += 1.0);
        }
        if !self.is_near(crossing, cells) {
            return Judgement::NoReturn;
        }
        if !layout.has(Feature::Returns) {
            return if has_no_return { Judgement::First } else { Judgement::Further };
        }

        let returns: ReturnsCells = layout.read(cells, 0);
        let miss = crossing.miss;
        let first_is_inexact = returns.miss > returns.exact;
        let is_much_nearer = miss < MUCH_NEARER * returns.miss;
        if has_no_return || (first_is_inexact && is_much_nearer) {
            let exact = self.exact_miss(timing.since_anchor);
            let replaced = f64::from(!has_no_return);
            layout.write(cells, 0, ReturnsCells { miss, exact, replaced, latest_miss: miss, ..returns });
            return Judgement::First;
        }
        let growth = MISS_GROWTH * (period.count + 1.0);
        let is_near_enough = miss <= growth.powi(2) * returns.miss.max(returns.exact);
        let is_late_enough = timing.since_latest_return >= SOONEST * period.shortest;
        if !is_near_enough || !is_late_enough {
            return Judgement::NoReturn;
        }
        layout.write(cells, 0, ReturnsCells { latest_miss: miss, ..returns });
        Judgement::Further
    }

    /// The largest miss that the method's error may explain, in a return that comes this `time` after the anchor.
    fn exact_miss(&self, time: f64) -> f64 {
        let coarse_time = match self.problem.stepping {
            Stepping::Equal(_) => COARSE_STEPS,
            Stepping::Cut(steps) => COARSE_STEPS * steps.dt().abs(),
            // Only the tolerance explains a miss.
            Stepping::Controlled(_) => 0.0,
        };
        let by_steps = (coarse_time / time).min(1.0).powi(3);
        by_steps.max(self.problem.exact_miss()).powi(2)
    }
}
