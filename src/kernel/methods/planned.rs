//! Step control for the methods that learn their error only after the step: Rosenbrock's, CDC and SDC.
//! Counterpart: `reference/methods/planned.rs`.

use super::{
    proposal::{Estimate, Limits, Proposal},
    step,
};
use crate::{
    kernel::{recorder::Recorder, tolerances},
    method::{
        Control,
        control::{AFTER_FAILURE, SAFETY, STEP_CHANGE},
    },
    tape::{Bitwise, Condition, Value},
};

/// The factor on a step whose error was this many tolerances. It is `SAFETY` error^(-1/order), within `STEP_CHANGE`.
fn change_for(r: &Recorder, error: Value) -> Value {
    let per_order = r.constant(-1.0 / r.problem.scheme.estimate_order() as f64);
    let log_change = r.mul_add(r.bitwise(Bitwise::RoughLog, error), per_order, r.constant(SAFETY.log2()));
    r.bitwise(Bitwise::RoughExp, r.clamp(log_change, STEP_CHANGE.least, STEP_CHANGE.most))
}

/// Proposes the step that the previous attempt planned, and plans the next one from its error.
pub fn propose(r: &Recorder, control: &Control, limits: &Limits) -> Proposal {
    let u = r.state();
    let (length, is_clipped) = limits.planned(r);
    let Estimate { step, errors, dense } = step::estimate(r, control.rtol, &u, r.directed(length));

    let tolerances = tolerances::above_round_off(r, &tolerances::at(r, control, &u), &u, length);
    let tolerances = tolerances::widened(r, control, &tolerances, &step.next, length);
    let weights = tolerances::weights(r, &tolerances);
    let ratios = errors.iter().map(|error| tolerances::largest_ratio(r, error, &weights));
    let error = ratios.reduce(|a, b| r.max(a, b)).unwrap_or(Value::ZERO);
    let change = change_for(r, error);
    // The bound is 2^0, in the one comparison that a GPU gets right for NaN.
    let is_within_tolerance = r.within(error, 0);
    // Where the field has no value, the error has none either, and the step shrinks as fast as it may.
    let by_error = r.mul(r.word(length), r.select(r.defined(), change, r.constant(STEP_CHANGE.least.exp2())));

    let is_accurate = r.and(step.solved, is_within_tolerance);
    // A step that was cut short says little about a longer one.
    let after_success = r.select(is_clipped, r.max(by_error, r.word(limits.suggested)), by_error);
    let error_is_not_to_blame = r.and(is_within_tolerance, r.defined());
    let after_failure = r.select(error_is_not_to_blame, r.mul(r.word(length), r.constant(AFTER_FAILURE)), by_error);
    Proposal {
        length,
        is_clipped,
        next: step.next,
        is_accurate,
        after_success,
        after_failure,
        is_stiff: Condition::FALSE,
        outruns_clock: Condition::FALSE,
        dense,
        tolerances,
    }
}
