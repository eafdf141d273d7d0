//! Judges which crossings of the section are returns of the state itself, and times them. `docs/method.md` states the rules.

use super::section::{Section, end_of_transient};
use crate::{
    kernel::recorder::{Recorder, zero_cells},
    method::Stepping,
    problem::{
        Feature, RETURN_CLOSENESS,
        long_run::{COARSE_STEPS, MISS_GROWTH, MUCH_NEARER, SOONEST},
        schema::{PeriodCells, ReturnsCells},
    },
    tape::{Condition, Value},
};

/// A crossing of the section in the starting direction.
pub struct Crossing {
    /// Whether the member has crossed at all. If it has not, nothing is entered.
    pub has_happened: Condition,
    /// The crossing came `step` plus `fraction` after the start, in the units of `PeriodCells`.
    pub step: Value,
    pub fraction: Value,
    /// See `Position::miss`.
    pub miss: Value,
}

impl Crossing {
    /// A crossing of a member that has a clock.
    pub fn at_time(has_happened: Condition, time: Value, miss: Value) -> Self {
        Self { has_happened, step: Value::ZERO, fraction: time, miss }
    }
}

/// How long a crossing came after two earlier points.
#[derive(Clone, Copy)]
struct Timing {
    since_anchor: Value,
    since_latest_return: Value,
}

/// What kind of return a crossing is. At most one of the two holds.
struct Judgement {
    is_first: Condition,
    is_further: Condition,
}

/// Forgets all returns, and times the next one from this time since the start.
pub fn start_afresh(r: &Recorder, time: Value) {
    r.write(0, PeriodCells { fraction: time, ..zero_cells() });
    if r.problem.layout.has(Feature::Returns) {
        r.write::<ReturnsCells<Value>>(0, zero_cells());
    }
}

/// Counts a crossing, and times it if it is a return.
pub fn enter_crossing(r: &Recorder, crossing: &Crossing) {
    let period: PeriodCells<Value> = r.read(0);
    let is_near = is_near(r, crossing);
    let since_anchor = r.sub(r.add(crossing.step, crossing.fraction), end_of_transient(r));
    let since_latest_return = r.add(r.sub(crossing.step, period.step), r.sub(crossing.fraction, period.fraction));
    let timing =
        Timing { since_anchor: r.renormalized(since_anchor), since_latest_return: r.renormalized(since_latest_return) };
    let judgement = judge(r, crossing, is_near, timing);

    let returned = PeriodCells { step: crossing.step, fraction: crossing.fraction, ..period };
    r.when(judgement.is_further, || {
        let count = r.accumulate(period.count, Value::ONE);
        let shortest = r.min(period.shortest, timing.since_latest_return);
        let longest = r.max(period.longest, timing.since_latest_return);
        r.write(0, PeriodCells { count, shortest, longest, ..returned });
    });
    r.when(judgement.is_first, || {
        let time = timing.since_anchor;
        r.write(0, PeriodCells { count: Value::ONE, shortest: time, longest: time, ..returned });
    });
}

/// Whether the crossing has happened near the anchor, on an orbit that is more than round-off about a point of rest.
fn is_near(r: &Recorder, crossing: &Crossing) -> Condition {
    let is_close = r.at_most(r.word(crossing.miss), r.constant(RETURN_CLOSENESS));
    r.all([crossing.has_happened, Section::read(r).has_moved, is_close])
}

/// Judges a crossing, and enters it in the `ReturnsCells`.
fn judge(r: &Recorder, crossing: &Crossing, is_near: Condition, timing: Timing) -> Judgement {
    let period: PeriodCells<Value> = r.read(0);
    let count = r.word(period.count);
    let has_no_return = r.equal(count, Value::ZERO);
    if !r.problem.layout.has(Feature::Returns) {
        return Judgement { is_first: r.and(is_near, has_no_return), is_further: r.unless(is_near, has_no_return) };
    }
    let returns: ReturnsCells<Value> = r.read(0);
    let miss = r.word(crossing.miss);
    let first_is_inexact = r.less(returns.exact, returns.miss);
    let is_much_nearer = r.less(miss, r.mul(r.constant(MUCH_NEARER), r.word(returns.miss)));
    let is_first = r.and(is_near, r.or(has_no_return, r.and(first_is_inexact, is_much_nearer)));

    let growth = r.mul(r.constant(MISS_GROWTH), r.add(count, Value::ONE));
    let allowed_miss = r.mul(r.mul(growth, growth), r.word(r.max(returns.miss, returns.exact)));
    let is_near_enough = r.at_most(miss, allowed_miss);
    let soonest = r.mul(r.constant(SOONEST), r.word(period.shortest));
    let is_late_enough = r.at_most(soonest, r.word(timing.since_latest_return));
    let is_further = r.all([r.unless(is_near, is_first), is_near_enough, is_late_enough]);

    let exact = exact_miss(r, timing.since_anchor);
    let replaced = r.select(has_no_return, Value::ZERO, Value::ONE);
    let new_returns = ReturnsCells {
        miss: r.select(is_first, miss, returns.miss),
        exact: r.select(is_first, exact, returns.exact),
        replaced: r.select(is_first, replaced, returns.replaced),
        crossings: r.count_if(crossing.has_happened, returns.crossings),
        latest_miss: r.select(r.or(is_first, is_further), miss, returns.latest_miss),
    };
    r.write(0, new_returns);
    Judgement { is_first, is_further }
}

/// The largest miss that the method's error may explain, in a return that comes this `time` after the anchor.
fn exact_miss(r: &Recorder, time: Value) -> Value {
    let coarse_time = match r.problem.stepping {
        Stepping::Equal(_) => COARSE_STEPS,
        Stepping::Cut(steps) => COARSE_STEPS * steps.dt().abs(),
        // Only the tolerance explains a miss.
        Stepping::Controlled(_) => 0.0,
    };
    // The coarseness is at most 1.
    let coarseness = r.div(r.constant(coarse_time), r.max(r.word(time), r.constant(coarse_time.max(r.range.least()))));
    let by_steps = r.mul(coarseness, r.mul(coarseness, coarseness));
    let explained = r.max(by_steps, r.constant(r.problem.exact_miss()));
    r.mul(explained, explained)
}
