//! The error that each state may have in one step under step control. Counterpart: `reference/tolerances.rs`.

use super::recorder::{Recorder, Vector};
use crate::{
    method::Control,
    problem::{Feature, long_run::VECTOR_SLACK, schema::SizeCells},
    tape::Value,
};

/// The tolerance of each controlled state, for a step from `u`.
pub fn at(r: &Recorder, control: &Control, u: &[Value]) -> Vector {
    let system = &r.problem.system;
    let rtol = r.constant(control.rtol);
    let floor = r.constant(control.error_floor(r.precision));
    // A vector whose growth is followed is kept near the size 1.
    let of_vector = r.mul(r.constant(VECTOR_SLACK), rtol);

    let mut tolerances = Vector::new();
    for (j, &x) in u.iter().enumerate().take(system.controlled_states()) {
        let tolerance = if system.is_logged(j) {
            // The error of a logarithm is relative already.
            rtol
        } else if system.is_plain(j) {
            r.max(r.mul(rtol, reference_size(r, j, x)), floor)
        } else if let Some(own) = system.differentiated_state(j) {
            // A sensitivity may start at 0, and need never be more accurate than its state.
            r.max(r.mul(rtol, r.size(x)), tolerances[own])
        } else {
            of_vector
        };
        tolerances.push(tolerance);
    }
    tolerances
}

/// The size to which a state's tolerance is relative, where the state holds x.
fn reference_size(r: &Recorder, state: usize, x: Value) -> Value {
    if r.problem.is_held_to_largest_size(state) { r.word(r.read::<SizeCells<Value>>(state).largest) } else { r.size(x) }
}

/// The tolerances once the step's end is known to be `next`. A state that has grown may err by `rtol` times its new size.
pub fn widened(r: &Recorder, control: &Control, tolerances: &[Value], next: &[Value]) -> Vector {
    let mut widened = tolerances.to_vec();
    for (j, tolerance) in widened.iter_mut().enumerate() {
        if !r.problem.system.is_logged(j) {
            *tolerance = r.max(*tolerance, r.mul(r.constant(control.rtol), r.size(next[j])));
        }
    }
    widened
}

/// The reciprocals of the tolerances, for `largest_ratio`.
pub fn weights(r: &Recorder, tolerances: &[Value]) -> Vector {
    tolerances.iter().map(|&tolerance| r.div(Value::ONE, tolerance)).collect()
}

/// The largest of the |x_j|, each divided by its tolerance.
pub fn largest_ratio(r: &Recorder, x: &[Value], weights: &[Value]) -> Value {
    let mut ratios: Vector = x.iter().zip(weights).map(|(&x, &weight)| r.mul(r.size(x), weight)).collect();
    // The step waits for the result, so the maxima are taken in a tree and not in a chain.
    while ratios.len() > 1 {
        let larger = |pair: &[Value]| if let [a, b] = *pair { r.max(a, b) } else { pair[0] };
        ratios = ratios.chunks(2).map(larger).collect();
    }
    ratios[0]
}

/// Takes the present sizes of the states for their largest, if the record keeps those.
pub fn begin_largest_sizes(r: &Recorder) {
    for (j, x) in r.state().into_iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
        r.write(j, SizeCells { largest: r.size(x) });
    }
}

/// Raises the largest sizes of the states to their present ones.
pub fn keep_largest_sizes(r: &Recorder) {
    for (j, x) in r.state().into_iter().enumerate().take(r.problem.layout.sets(Feature::Size)) {
        r.update(j, |size: &mut SizeCells<Value>| size.largest = r.max(r.word(size.largest), r.size(x)));
    }
}
