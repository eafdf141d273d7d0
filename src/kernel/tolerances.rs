//! The error that each state may have in one step under step control. Counterpart: `reference/tolerances.rs`.

use super::{
    recorder::{Recorder, Vector},
    sizes,
};
use crate::{
    method::{Control, Scheme},
    problem::long_run::VECTOR_SLACK,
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
            r.max(r.mul(rtol, sizes::of(r, j, x)), floor)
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

/// The tolerances, raised to what the round-off of the rates at `u` can add to a step of this length. No shorter step could
/// do better, since its round-off would be the same share of its length.
pub fn above_round_off(r: &Recorder, tolerances: &[Value], u: &[Value], length: Value) -> Vector {
    let round_off = r.algebra().round_off(r, u, &r.given);
    let gain = r.constant(r.problem.scheme.noise_gain());
    // In a stiff step, a fast state forgets the round-off of all but the last moment.
    let diagonal = matches!(r.problem.scheme, Scheme::Rosenbrock(_)).then(|| r.algebra().diagonal(r, u, &r.given));

    let mut raised = tolerances.to_vec();
    for j in (0..raised.len()).filter(|&j| r.problem.allows_for_round_off(j)) {
        let forgetting =
            diagonal.as_ref().map_or(Value::ONE, |diagonal| r.mul_add(r.word(length), r.size(diagonal[j]), Value::ONE));
        let time = r.div(r.mul(gain, r.word(length)), forgetting);
        raised[j] = r.max(r.mul(time, round_off[j]), raised[j]);
    }
    raised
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
