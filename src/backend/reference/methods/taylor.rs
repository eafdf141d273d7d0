//! Taylor's method under step control. It knows its error before it steps, so the series itself gives the step's length.
//! Counterpart: `kernel/methods/taylor.rs`.

use super::{
    proposal::{Limits, Proposal},
    rough::{rough_exp, rough_log},
};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::Vector,
        tolerances::{largest_ratio, worst_state},
    },
    method::{
        Control,
        control::{AFTER_FAILURE, AFTER_OVERFLOW, LAST_TERM_LIMIT, SERIES_CHANGE},
    },
};

/// A term of this many tolerances counts as an overflow. It is about the largest number that a kernel in f64 trusts.
const OVERFLOW: f64 = 1e300;

/// What the last two terms of a series say about the step. The sizes are in tolerances, and the lengths in the series' unit.
struct Tail {
    /// Whether neither term has overflowed.
    is_in_range: bool,
    /// The binary logarithm of the size of the last term.
    log_last: f64,
    /// The binary logarithm of the longest step that both terms allow.
    log_longest: f64,
    /// The step that the series asks for: the longest, but no more than `SERIES_CHANGE` allows.
    natural: f64,
}

impl Tail {
    /// The series ends one short of the method's order, since the term of that order comes from the defect.
    fn of(control: &Control, terms: &[Vector], tolerances: &[f64]) -> Self {
        let order = terms.len();
        let before_last = largest_ratio(&terms[order - 2], tolerances);
        let last = largest_ratio(&terms[order - 1], tolerances);
        let log_before_last = rough_log(before_last);
        let log_last = rough_log(last);
        // A term of order k and of size s has the size 1 in a step of s^(-1/k).
        let by_before_last = (control.term_ratio(order) - log_before_last) / (order - 2) as f64;
        let by_last = -log_last / (order - 1) as f64;
        let log_longest = by_before_last.min(by_last);
        Self {
            is_in_range: before_last < OVERFLOW && last < OVERFLOW,
            log_last,
            log_longest,
            natural: rough_exp(log_longest.min(SERIES_CHANGE.most)),
        }
    }
}

/// Whether the natural step is near the limit of stability, though the states hardly change in it.
fn is_stiff(control: &Control, terms: &[Vector], tail: &Tail, tolerances: &[f64]) -> bool {
    let order = terms.len();
    let baseline = Control::rate_baseline(order);
    let log_middle = rough_log(largest_ratio(&terms[baseline.middle], tolerances));
    let log_rate = (tail.log_last - log_middle + baseline.log_factorials) / baseline.orders_apart + tail.log_longest;
    let is_near_instability = log_rate.exp2() > Control::stiff_rate(order);
    let is_held_by_series = tail.log_longest < SERIES_CHANGE.most;
    let change = tail.natural * largest_ratio(&terms[1], tolerances);
    control.switches && is_held_by_series && is_near_instability && change < control.slow_change()
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Proposes a step of this `order` from the present state.
    ///
    /// The series is expanded in units of `limits.suggested`, which is about the previous step. So its terms stay in range,
    /// whatever the user's unit of time. `Clock::length` keeps that unit from one attempt to the next.
    pub fn propose_taylor(&mut self, control: &Control, order: usize, cells: &[f64], limits: &Limits) -> Proposal {
        let u = self.state(cells);
        let unit = limits.suggested;
        let signed_unit = self.directed(unit);
        let tolerances = self.tolerances(control, cells);
        let terms = self.field.series(&u, signed_unit, order - 1);

        // The step's length is yet to be found, and the unit stands in for it.
        let scheme = &self.problem.scheme;
        let for_unit = self.above_round_off(scheme, &tolerances, &u, unit);
        let tail = Tail::of(control, &terms, &for_unit);
        let is_stiff = is_stiff(control, &terms, &tail, &for_unit);
        self.limiting_state = worst_state(&terms[order - 1], &for_unit);
        let length = limits.reach.min(tail.natural * unit);
        let end = self.field.series_end(terms, signed_unit, length / unit);
        let tolerances = self.above_round_off(scheme, &tolerances, &u, length);
        let tolerances = self.widened(control, &tolerances, &end.next, length, cells);
        let error = largest_ratio(&end.last_term, &tolerances);

        let after_failure = if tail.is_in_range {
            // Even the longest step in the new unit is only a share of the step that failed.
            AFTER_FAILURE * length / SERIES_CHANGE.most.exp2()
        } else {
            unit * AFTER_OVERFLOW
        };
        Proposal {
            length: if tail.is_in_range { length } else { unit },
            next: end.next,
            is_accurate: tail.is_in_range && error <= LAST_TERM_LIMIT,
            after_success: unit * tail.natural.max(SERIES_CHANGE.least.exp2()),
            after_failure,
            is_stiff,
            dense: end.dense,
            tolerances,
        }
    }
}
