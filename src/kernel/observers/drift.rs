//! The invariants and their drift.

use super::Observer;
use crate::{
    kernel::{Target, recorder::Recorder, variables::STEP_SHARE},
    problem::{Feature, UNIT_EXPONENTS},
    tape::{Binary, Bitwise, Condition, Conversion, Op, Unary, Value},
};

pub struct Drift;

/// Whether an operation has a value that keeps its digits. Elsewhere its result is arbitrary.
fn is_in_domain(r: &Recorder, op: Op, operands: &[Value]) -> Condition {
    let range = r.range;
    let is_ordinary = |x: Value| r.and(r.at_most(r.constant(r.range.least()), x), r.within(x, range.largest));
    let last = || r.word(operands[operands.len() - 1]);
    match op {
        Op::Const(bits) if !(f64::from_bits(bits).is_finite() && r.range.hold(f64::from_bits(bits))) => {
            Condition::FALSE
        }
        Op::Unary(Unary::Ln, _) => is_ordinary(last()),
        Op::Unary(Unary::Sqrt, _) => r.or(is_ordinary(last()), r.equal(last(), Value::ZERO)),
        Op::Unary(Unary::Exp, _) => {
            r.and(r.within(last(), 10), r.less(r.abs(last()), r.constant(-0.69 * f64::from(range.smallest))))
        }
        Op::Binary(Binary::Div, ..) => is_ordinary(r.abs(last())),
        _ => Condition::TRUE,
    }
}

/// An invariant's value at `u`, and whether it has one.
fn invariant(r: &Recorder, index: usize, u: &[Value]) -> (Value, Condition) {
    let value = r.problem.system.record_invariant(index, r, u, &r.given);
    let defined = r.all(r.history(value).into_iter().map(|(op, operands)| is_in_domain(r, op, &operands)));
    (r.renormalized(value), defined)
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

    fn measure(&self, r: &Recorder) {
        let u = r.state();
        let values: Vec<_> = (0..r.problem.system.invariants()).map(|index| invariant(r, index, &u)).collect();
        for (index, (value, defined)) in values.into_iter().enumerate() {
            let [initial, _, max, squares] = r.cells(Feature::Drift, index);
            let change = r.renormalized(r.sub(value, initial));
            let term = in_unit(r, change, initial);
            let bounded = r.within(r.word(term), r.range.largest_state);
            let defined = r.all([defined, bounded, r.at_most(Value::ZERO, r.word(squares))]);
            let weighted = if r.problem.control.is_some() { r.mul(term, r.get(STEP_SHARE)) } else { term };
            let squares = r.select(defined, r.accumulate(squares, r.mul(weighted, term)), undefined(r));
            r.set_cells(Feature::Drift, index, [initial, change, r.max(max, r.abs(change)), squares]);
        }
    }
}
