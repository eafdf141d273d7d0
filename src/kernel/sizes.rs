//! The sizes to which the tolerances of the user's plain states are relative. `Sizing` has the rules.
//! Counterpart: `reference/sizes.rs`.

use super::{recorder::Recorder, variables::SMALLEST_NUMBER};
use crate::{
    model::Quantity,
    problem::{Feature, Sizing, schema::SizeCells},
    tape::{Condition, Value},
};

/// The size to which a state's tolerance is relative, where the state holds x.
pub fn of(r: &Recorder, state: usize, x: Value) -> Value {
    let least = || r.word(r.read::<SizeCells<Value>>(state).least);
    match r.problem.sizing(state) {
        Sizing::Present => r.size(x),
        Sizing::Density | Sizing::Largest => r.max(r.size(x), least()),
        Sizing::DensityIfUnsigned => r.max(r.size(x), r.abs(least())),
    }
}

/// The states whose cells are in use.
fn kept_states<'a>(r: &'a Recorder) -> impl Iterator<Item = usize> + 'a {
    let system = &r.problem.system;
    (0..system.own_states()).filter(|&j| system.is_plain(j) && r.problem.sizing(j) != Sizing::Present)
}

/// See `SMALLEST_NUMBER`.
fn smallest_number(r: &Recorder) -> Value {
    let mut least_fixed: f64 = 1.0;
    let mut least_varying = Value::ONE;
    for number in r.problem.system.own_numbers() {
        match number {
            Quantity::Fixed(0.0) => {}
            Quantity::Fixed(value) => least_fixed = least_fixed.min(value.abs()),
            Quantity::Varying(input) => {
                let size = r.size(r.given[input]);
                least_varying = r.min(least_varying, r.select(r.less(Value::ZERO, size), size, Value::ONE));
            }
        }
    }
    r.min(r.constant(least_fixed), least_varying)
}

/// Sets the variables of a member that starts or goes on.
pub fn enter(r: &Recorder) {
    if r.problem.layout.has(Feature::Size) {
        r.set(SMALLEST_NUMBER, smallest_number(r));
    }
}

/// Counterpart: `Problem::seed`.
fn seed(r: &Recorder, state: usize, smallest_number: Value) -> Value {
    let negligible = r.precision.negligible();
    let share = r.problem.seed_share(state).max(negligible);
    r.max(r.mul(r.constant(share), smallest_number), r.constant(negligible))
}

/// Whether the state is now no larger than its seed.
pub fn is_at_seed(r: &Recorder, state: usize) -> Condition {
    r.at_most(r.size(r.state()[state]), seed(r, state, r.get(SMALLEST_NUMBER)))
}

/// Fills in the cells for a member that starts.
pub fn begin(r: &Recorder) {
    let u = r.state();
    let smallest_number = smallest_number(r);
    for j in kept_states(r) {
        let is_absent = r.equal(r.word(u[j]), Value::ZERO);
        r.write(j, SizeCells { least: r.select(is_absent, seed(r, j, smallest_number), Value::ZERO) });
    }
}

/// Brings the cells up to date, once a step or an event has led from `before` to the present state. They stay as they are
/// if the state has not changed.
pub fn follow(r: &Recorder, before: &[Value]) {
    let u = r.state();
    for j in kept_states(r) {
        let least = r.word(r.read::<SizeCells<Value>>(j).least);
        let largest = of(r, j, before[j]);
        let size = if r.problem.system.is_positive(j) { r.word(u[j]) } else { r.size(u[j]) };
        let if_present = r.select(r.less(least, size), Value::ZERO, least);
        let of_density = r.select(r.less(Value::ZERO, size), if_present, seed(r, j, r.get(SMALLEST_NUMBER)));
        let least = match r.problem.sizing(j) {
            Sizing::Present | Sizing::Density => of_density,
            Sizing::Largest => largest,
            Sizing::DensityIfUnsigned => {
                let was_negative = r.less(r.word(before[j]), Value::ZERO);
                let has_opposite_sign = r.less(r.select(was_negative, -r.word(u[j]), r.word(u[j])), Value::ZERO);
                // A state that is still below its seed has no sign that counts.
                let turns = r.and(has_opposite_sign, r.equal(least, Value::ZERO));
                r.select(r.or(turns, r.less(least, Value::ZERO)), -largest, of_density)
            }
        };
        r.write(j, SizeCells { least });
    }
}
