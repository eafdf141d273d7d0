//! Which states a kernel can go on from: those within the precision's range, with no negative density.
//! Counterpart: `reference/states.rs`.

use super::{expansion::Expansion, recorder::Recorder, variables::UNDERFLOW};
use crate::{
    model::Field,
    tape::{Condition, Value},
};
use std::f64::consts::LN_2;

/// Whether the density of each logged state is within the precision's range of states.
pub fn logarithms_are_bounded(r: &Recorder, u: &[Value]) -> Condition {
    let largest = r.constant(LN_2 * f64::from(r.range.largest_state));
    let logged = (0..u.len()).filter(|&j| r.problem.system.is_logged(j));
    r.all(logged.map(|j| r.less(r.word(u[j]), largest)))
}

/// Whether the states are within the precision's range, with no negative density.
pub fn are_valid(r: &Recorder, u: &[Value]) -> Condition {
    let u = r.words(u);
    let are_bounded = r.all(u.iter().map(|&x| r.within(x, r.range.largest_state)));
    let densities = (0..u.len()).filter(|&j| r.problem.system.is_positive(j)).map(|j| u[j]);
    let least_density = densities.reduce(|least, x| r.min(least, x));
    let logarithms_are_bounded = logarithms_are_bounded(r, &u);
    let none_is_negative = least_density.map_or(Condition::TRUE, |least| r.at_most(Value::ZERO, least));
    r.all([are_bounded, logarithms_are_bounded, none_is_negative])
}

/// What `settle_densities` has found.
pub struct Settled {
    /// Whether any density has truly turned negative.
    pub has_turned_negative: Condition,
    /// The step's end, with those densities as the step has left them.
    pub end: Vec<Value>,
}

/// Sets the negative densities of `next` to 0, at the end of a step from `u`.
///
/// A density has only died away if its negative value is negligible, and no larger in size than the density was before. One
/// that was not falling may be negative by the error in `tolerances`, if there are any.
pub fn settle_densities(r: &Recorder, u: &[Value], next: &mut [Value], tolerances: &[Value]) -> Settled {
    let (slope, _) = r.algebra().field(r, u, &r.given);
    let round_off = r.round_off(u);
    let mut has_turned_negative = Condition::FALSE;
    let mut end = next.to_vec();
    for j in (0..u.len()).filter(|&j| r.problem.system.is_positive(j)) {
        let mut allowed = r.min(r.word(u[j]), r.constant(r.precision.negligible()));
        if let Some(&tolerance) = tolerances.get(j).filter(|_| r.problem.allows_for_round_off(j)) {
            let is_falling = r.less(r.add(r.directed(r.word(slope[j])), round_off[j]), Value::ZERO);
            allowed = r.select(is_falling, allowed, tolerance);
        }
        let density = r.word(next[j]);
        let is_negative = r.less(allowed, -density);
        has_turned_negative = r.or(has_turned_negative, is_negative);
        next[j] = r.select(r.less(density, Value::ZERO), Value::ZERO, next[j]);
        end[j] = r.select(is_negative, end[j], next[j]);
    }
    Settled { has_turned_negative, end }
}

/// Raises `UNDERFLOW` if a present state is too small for the precision.
pub fn note_underflow(r: &Recorder) {
    let start = r.start();
    let u = r.state();
    let plain = (0..u.len()).filter(|&j| r.problem.system.is_plain(j));
    let any_has_underflowed = r.any(plain.map(|j| has_underflowed(r, j, start[j], u[j])));
    r.raise_flag(UNDERFLOW, any_has_underflowed);
}

/// Whether a state that began at `start`, and now holds x, is too small for the precision.
fn has_underflowed(r: &Recorder, state: usize, start: Value, x: Value) -> Condition {
    let system = &r.problem.system;
    let size = |x: Value| if system.model.positive { r.word(x) } else { r.size(x) };
    // A state that cannot reach 0, and holds 0, has been flushed to it since the last look.
    let is_present = if system.never_reaches_zero(state) { Condition::TRUE } else { r.less(Value::ZERO, size(x)) };
    // A state that began at 0 may be on its way up, unless it is a species that only an event can have brought in.
    let may_be_introduced = system.is_own_factor(state) && !system.never_reaches_zero(state);
    let has_begun = if may_be_introduced { Condition::TRUE } else { r.less(Value::ZERO, size(start)) };
    let is_tiny = r.less(size(x), r.constant(r.range.least()));
    r.all([has_begun, is_present, is_tiny])
}

/// Whether a step from `u` to `next` has lost digits to the range, which the reference would keep.
pub fn has_lost_digits(r: &Recorder, u: &[Value], next: &[Value]) -> Condition {
    r.or(regrows_with_lost_digits(r, u, next), magnifies_underflow(r, next))
}

/// Whether a density grows again from a size at which this device loses digits and others do not.
///
/// The reference then starts the member again, so that the precision's range is the same on every device.
fn regrows_with_lost_digits(r: &Recorder, u: &[Value], next: &[Value]) -> Condition {
    let least_promised = r.precision.smallest();
    let least_on_device = r.range.least();
    if least_on_device <= least_promised {
        return Condition::FALSE;
    }
    let regrows = |j: usize| {
        let before = r.size(u[j]);
        let after = r.size(next[j]);
        let should_have_digits = r.at_most(r.constant(least_promised), before);
        let has_lost_digits = r.less(before, r.constant(least_on_device));
        r.all([should_have_digits, has_lost_digits, r.less(before, after)])
    };
    r.any((0..u.len()).filter(|&j| r.problem.system.is_own_factor(j)).map(regrows))
}

/// Whether, at `u`, a value within an equation is too small for the range of f32, and is then magnified until that matters.
fn magnifies_underflow(r: &Recorder, u: &[Value]) -> Condition {
    /// A coefficient of this size may multiply the tail of a pulse. The rate then errs by 2e-22 at most.
    const HARMLESS_FACTOR: f64 = (1 << 30) as f64;
    let system = &r.problem.system;
    let Field::Smooth(equations) = &system.field else { return Condition::FALSE };
    if !r.precision.is_narrow() {
        return Condition::FALSE;
    }
    let program = system.program(&equations[..system.own_states()], true);
    let expansion = Expansion::new(r.functions(), &program, u, &r.given);
    let harmless = r.constant(HARMLESS_FACTOR * r.range.least());
    let matters = |(error, rate): (Value, Value)| {
        r.less(r.mul_add(r.constant(r.precision.epsilon()), r.size(rate), harmless), error)
    };
    r.any(expansion.errors_of_underflow().into_iter().zip(expansion.outputs()).map(matters))
}
