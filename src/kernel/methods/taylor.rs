//! Taylor's method under step control. It knows its error before it steps, so the series itself gives the step's length.
//! Counterpart: `reference/methods/taylor.rs`.

use super::{
    proposal::{Limits, Proposal},
    series::{Series, pair_orders},
};
use crate::{
    kernel::{
        dense::Dense,
        recorder::Recorder,
        tolerances::{self, largest_ratio},
    },
    method::{
        Control,
        control::{AFTER_FAILURE, AFTER_OVERFLOW, SERIES_CHANGE},
    },
    tape::{Bitwise, Condition, Value},
};

/// What the last two terms of a series say about the step. The sizes are in tolerances, and the lengths in the series' unit.
struct Tail {
    /// Whether neither term has overflowed.
    is_in_range: Condition,
    /// The binary logarithm of the size of the last term.
    log_last: Value,
    /// The binary logarithm of the longest step that both terms allow.
    log_longest: Value,
    /// The step that the series asks for: the longest, but no more than `SERIES_CHANGE` allows.
    natural: Value,
}

impl Tail {
    /// The series ends one short of the method's `order`, since the term of that order comes from the defect.
    fn of(r: &Recorder, control: &Control, series: &Series, weights: &[Value], order: usize) -> Self {
        let unseen = largest_flushed_size(r, &series.terms[0], weights);
        let before_last = largest_ratio(r, &series.terms[order - 2], weights);
        let last = largest_ratio(r, &series.terms[order - 1], weights);
        let is_in_range = r.all([before_last, last].map(|size| r.within(size, r.range.largest)));

        let logarithm = |size: Value| r.bitwise(Bitwise::RoughLog, unseen.map_or(size, |unseen| r.max(size, unseen)));
        let log_before_last = logarithm(before_last);
        let log_last = logarithm(last);
        // A term of order k and of size s has the size 1 in a step of s^(-1/k).
        let log_step = |log_size: Value, k: usize| r.mul(log_size, r.constant(-1.0 / k as f64));
        let by_before_last = log_step(r.sub(log_before_last, r.constant(control.term_ratio(order))), order - 2);
        let by_last = log_step(log_last, order - 1);
        let log_longest = r.min(by_before_last, by_last);
        let natural = r.bitwise(Bitwise::RoughExp, r.min(log_longest, r.constant(SERIES_CHANGE.most)));
        Self { is_in_range, log_last, log_longest, natural }
    }
}

/// With the range of f32, a term that has been flushed to 0 may have been just below that range. This is the largest size,
/// in tolerances, that such a term of a nonzero state can have had.
fn largest_flushed_size(r: &Recorder, u: &[Value], weights: &[Value]) -> Option<Value> {
    if !r.precision.is_narrow() {
        return None;
    }
    let weight_unless_zero = |(&x, &weight)| r.select(r.equal(r.word(x), Value::ZERO), Value::ZERO, weight);
    let largest_weight = u.iter().zip(weights).map(weight_unless_zero).reduce(|a, b| r.max(a, b))?;
    Some(r.mul(largest_weight, r.constant(f32::MIN_POSITIVE.into())))
}

/// Whether the natural step is near the limit of stability, though the states hardly change in it.
fn is_stiff(r: &Recorder, control: &Control, series: &Series, tail: &Tail, weights: &[Value]) -> Condition {
    if !control.switches {
        return Condition::FALSE;
    }
    let order = series.terms.len();
    let baseline = Control::rate_baseline(order);
    let log_middle = r.bitwise(Bitwise::RoughLog, largest_ratio(r, &series.terms[baseline.middle], weights));
    let log_growth = r.add(r.sub(tail.log_last, log_middle), r.constant(baseline.log_factorials));
    let log_rate = r.mul_add(log_growth, r.constant(1.0 / baseline.orders_apart), tail.log_longest);
    let is_near_instability = r.less(r.constant(Control::stiff_rate(order).log2()), log_rate);
    let is_held_by_series = r.less(tail.log_longest, r.constant(SERIES_CHANGE.most));
    let change = r.mul(tail.natural, largest_ratio(r, &series.terms[1], weights));
    let changes_slowly = r.less(change, r.constant(control.slow_change()));
    r.all([is_held_by_series, is_near_instability, changes_slowly])
}

/// Proposes a step from the present state.
///
/// The series is expanded in units of `limits.suggested`, which is about the previous step. So its terms stay in range,
/// whatever the user's unit of time. `Clock::length` keeps that unit from one attempt to the next.
pub fn propose(r: &Recorder, control: &Control, reciprocals: &[f64], limits: &Limits) -> Proposal {
    let order = reciprocals.len();
    let u = r.state();
    let unit = limits.suggested;
    let signed_unit = r.directed(unit);
    let reach_in_units = r.renormalized(r.div(limits.reach, unit));
    let tolerances = tolerances::at(r, control, &u);
    // The step's length is yet to be found, and the unit stands in for it.
    let weights = tolerances::weights(r, &tolerances::above_round_off(r, &tolerances, &u, unit));
    let series = Series::new(r, &u, signed_unit, &reciprocals[..order - 1], pair_orders(order, control.rtol));

    let tail = Tail::of(r, control, &series, &weights, order);
    let is_clipped = r.at_most(reach_in_units, tail.natural);
    let x = r.select(is_clipped, reach_in_units, tail.natural);
    let length = r.select(is_clipped, limits.reach, r.renormalized(r.mul(tail.natural, unit)));

    let end = series.end(signed_unit, x);
    let tolerances = tolerances::above_round_off(r, &tolerances, &u, length);
    let tolerances = tolerances::widened(r, control, &tolerances, &end.next, length);
    let last_term_is_small = r.all(end.error.iter().zip(&tolerances).map(|(&error, &most)| r.at_most(error, most)));
    let is_stiff = is_stiff(r, control, &series, &tail, &weights);

    let least_change = r.constant(SERIES_CHANGE.least.exp2());
    // After a failure, even the longest step in the new unit is only a share of the step that failed.
    let change_after_failure = r.mul(r.word(x), r.constant(AFTER_FAILURE / SERIES_CHANGE.most.exp2()));
    let mut coefficients = series.terms;
    coefficients.push(end.last_coefficient);
    Proposal {
        length: r.select(tail.is_in_range, length, unit),
        is_clipped: r.and(tail.is_in_range, is_clipped),
        is_accurate: r.and(tail.is_in_range, last_term_is_small),
        after_success: r.mul(r.word(unit), r.max(tail.natural, least_change)),
        after_failure: r
            .mul(r.word(unit), r.select(tail.is_in_range, change_after_failure, r.constant(AFTER_OVERFLOW))),
        is_stiff,
        dense: Dense { coefficients, from: Value::ZERO, to: x },
        next: end.next,
        outruns_clock: Condition::FALSE,
        tolerances,
    }
}
