//! The invariants and their drift.

use super::Observer;
use crate::{
    kernel::{Target, recorder::Recorder, variables::STEP_SHARE},
    problem::{Feature, UNIT_EXPONENTS},
    tape::{Bitwise, Condition, Conversion, Value},
};

pub struct Drift;

/// An invariant's value at `u`, and whether it has one.
fn invariant(r: &Recorder, index: usize, u: &[Value]) -> (Value, Condition) {
    r.evaluate(&r.problem.system.model.invariants[index].expr, u)
}

/// What the sum of squares becomes once the invariant has been undefined; see `Storage::Squares`.
fn undefined(r: &Recorder) -> Value {
    if let Target::Gpu { .. } = r.target { -Value::ONE } else { r.constant(f64::NAN) }
}

/// A drift in the unit of `Storage::Squares`.
fn in_unit(r: &Recorder, change: Value, initial: Value) -> Value {
    if !r.precision.is_narrow() {
        return change;
    }
    let size = r.clamp(r.abs(r.word(initial)), 2f64.powi(*UNIT_EXPONENTS.start()), 2f64.powi(*UNIT_EXPONENTS.end()));
    r.mul(change, r.bitwise(Bitwise::InversePower, size))
}

impl Observer for Drift {
    fn begin(&self, r: &Recorder) {
        let range = r.range;
        // A start that all members share must not be folded on the host, whose logarithm may differ in
        // the last bit: a member at rest has no drift at all.
        let u: Vec<Value> = r.state().into_iter().map(|x| r.convert(Conversion::Opaque, x)).collect();
        for index in 0..r.problem.system.invariants() {
            let (initial, defined) = invariant(r, index, &u);
            let size = r.word(initial);
            // The drift of a tiny invariant would be too small to keep its digits.
            let tiny = r.unless(r.within(size, range.smallest + 25), r.equal(size, Value::ZERO));
            let defined = r.unless(r.and(defined, r.within(size, range.largest)), tiny);
            let squares = r.select(defined, Value::ZERO, undefined(r));
            r.set_cells(Feature::Drift, index, [initial, Value::ZERO, Value::ZERO, squares]);
        }
    }

    fn after_event(&self, r: &Recorder, before: &[Value]) {
        let mut u = r.state();
        for &(state, index) in &r.problem.system.jumps {
            let ((earlier, was_defined), (later, is_defined)) =
                (invariant(r, index, before), invariant(r, index, &r.state()));
            let (jump, [initial, last, max, squares]) =
                (r.renormalized(r.sub(later, earlier)), r.cells(Feature::Drift, index));
            let defined = r.all([was_defined, is_defined, r.within(r.word(jump), r.range.largest_state - 8)]);
            u[state] = r.accumulate(u[state], r.select(defined, jump, Value::ZERO));
            r.set_cells(Feature::Drift, index, [initial, last, max, r.select(defined, squares, undefined(r))]);
        }
        r.set_state(&u);
    }

    fn measure(&self, r: &Recorder) {
        let u = r.state();
        let values: Vec<_> = (0..r.problem.system.invariants()).map(|index| invariant(r, index, &u)).collect();
        for (index, (value, defined)) in values.into_iter().enumerate() {
            let [initial, _, max, squares] = r.cells(Feature::Drift, index);
            let change = r.renormalized(r.sub(value, initial));
            let term = in_unit(r, change, initial);
            let bounded = r.within(r.word(term), r.range.largest_state);
            let defined = r.all([defined, bounded, r.at_most(Value::ZERO, r.word(squares))]);
            let weighted = if r.problem.clocked.is_some() { r.mul(term, r.get(STEP_SHARE)) } else { term };
            let squares = r.select(defined, r.accumulate(squares, r.mul(weighted, term)), undefined(r));
            r.set_cells(Feature::Drift, index, [initial, change, r.max(max, r.abs(change)), squares]);
        }
    }
}
