//! The coordinates by which periods and rest are judged. `model/coordinates.rs` says what they are.

use crate::{
    kernel::recorder::Recorder,
    model::{Coordinate, expr::Expr},
    tape::{Condition, Value},
};

/// The value of an expression without states.
pub fn constant(r: &Recorder, expr: &Expr) -> Value {
    let (value, _) = r.evaluate(expr, &r.state());
    value
}

/// How much a coordinate changes if the states change by `change` in this signed `time`.
pub fn change_in(r: &Recorder, coordinate: &Coordinate, change: &[Value], time: Value) -> Value {
    let by_time = r.mul(constant(r, &coordinate.per_time), time);
    let add_term =
        |sum: Value, (state, coefficient): &(usize, Expr)| r.mul_add(constant(r, coefficient), change[*state], sum);
    r.renormalized(coordinate.terms.iter().fold(by_time, add_term))
}

/// Whether a phase with this amplitude counts at the present state.
pub fn counts(r: &Recorder, amplitude: &Expr) -> Condition {
    let (value, _) = r.evaluate(amplitude, &r.state());
    r.less(Value::ZERO, r.word(value))
}

/// Whether an event has changed any of the user's own states from `before`.
pub fn has_jumped(r: &Recorder, before: &[Value]) -> Condition {
    let system = &r.problem.system;
    let u = r.state();
    let settable = (0..system.own_states()).filter(|&j| system.is_set_by_event(j));
    r.not(r.all(settable.map(|j| r.equal(u[j], before[j]))))
}
