//! The invariants and their drift.

use super::observer::Observer;
use crate::{
    kernel::{
        recorder::{Recorder, Vector, zero_cells},
        variables::STEP_SHARE,
    },
    model::Jump,
    problem::{UNIT_EXPONENTS, schema::DriftCells},
    tape::{Bitwise, Condition, Conversion, Value},
};

/// An invariant must start this many powers of two above the bottom of the range, which is about the digits of one f32.
/// The drift of a smaller one would be too small to keep its digits.
const ROOM_FOR_DRIFT: i32 = 25;

/// The jumps that events make in an invariant are summed in a hidden state. Each must be this many powers of two below the
/// largest state, so that a few hundred of them still leave that state in range.
const ROOM_FOR_JUMPS: i32 = 8;

pub struct Drift;

/// An invariant's value at `u`, and whether it has one.
fn invariant_at(r: &Recorder, invariant: usize, u: &[Value]) -> (Value, Condition) {
    r.evaluate(&r.problem.system.model.invariants[invariant].expr, u)
}

/// What `DriftCells::squares` becomes once the invariant has been undefined; see `Storage::Squares`.
fn undefined(r: &Recorder) -> Value {
    if r.target.is_gpu() { -Value::ONE } else { r.constant(f64::NAN) }
}

/// A drift in the unit of `Storage::Squares`, for an invariant that began at `initial`.
fn in_unit(r: &Recorder, drift: Value, initial: Value) -> Value {
    if !r.precision.is_narrow() {
        return drift;
    }
    let size = r.clamp(r.size(initial), 2f64.powi(*UNIT_EXPONENTS.start()), 2f64.powi(*UNIT_EXPONENTS.end()));
    r.mul(drift, r.bitwise(Bitwise::InversePower, size))
}

impl Observer for Drift {
    fn begin(&self, r: &Recorder) {
        // A start that all members share must not be folded on the host, whose logarithm may differ in the last bit.
        // A member at rest would then seem to drift.
        let u: Vector = r.state().into_iter().map(|x| r.convert(Conversion::Opaque, x)).collect();
        for invariant in 0..r.problem.system.invariants() {
            let (initial, has_value) = invariant_at(r, invariant, &u);
            let rough = r.word(initial);
            let is_tiny = r.unless(r.within(rough, r.range.smallest + ROOM_FOR_DRIFT), r.equal(rough, Value::ZERO));
            let is_defined = r.unless(r.and(has_value, r.within(rough, r.range.largest)), is_tiny);
            let squares = r.select(is_defined, Value::ZERO, undefined(r));
            r.write(invariant, DriftCells { initial, squares, ..zero_cells() });
        }
    }

    /// What an event adds to an invariant is no drift.
    fn after_event(&self, r: &Recorder, before: &[Value]) {
        let after = r.state();
        let mut with_jumps = after.clone();
        for &Jump { state, invariant } in &r.problem.system.jumps {
            let (earlier, had_value) = invariant_at(r, invariant, before);
            let (later, has_value) = invariant_at(r, invariant, &after);
            let jump = r.renormalized(r.sub(later, earlier));
            let is_in_range = r.within(r.word(jump), r.range.largest_state - ROOM_FOR_JUMPS);
            let is_defined = r.all([had_value, has_value, is_in_range]);
            with_jumps[state] = r.accumulate(with_jumps[state], r.select(is_defined, jump, Value::ZERO));
            r.update(invariant, |cells: &mut DriftCells<Value>| {
                cells.squares = r.select(is_defined, cells.squares, undefined(r));
            });
        }
        r.set_state(&with_jumps);
    }

    fn measure(&self, r: &Recorder) {
        let u = r.state();
        let values: Vec<_> = (0..r.problem.system.invariants()).map(|number| invariant_at(r, number, &u)).collect();
        for (invariant, (value, has_value)) in values.into_iter().enumerate() {
            let DriftCells { initial, max, squares, .. } = r.read(invariant);
            let drift = r.renormalized(r.sub(value, initial));
            let term = in_unit(r, drift, initial);
            let can_be_squared = r.within(r.word(term), r.range.largest_state);
            let was_defined = r.at_most(Value::ZERO, r.word(squares));
            let is_defined = r.all([has_value, can_be_squared, was_defined]);
            let weighted = if r.problem.stepping.has_clock() { r.mul(term, r.get(STEP_SHARE)) } else { term };
            let squares = r.select(is_defined, r.accumulate(squares, r.mul(weighted, term)), undefined(r));
            r.write(invariant, DriftCells { initial, last: drift, max: r.max(max, r.abs(drift)), squares });
        }
    }
}
