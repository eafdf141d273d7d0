//! The error that each state may have in one step under step control. Counterpart: `reference/tolerances.rs`.

use super::{
    recorder::{Recorder, Vector},
    sizes,
};
use crate::{
    method::{Control, Scheme, control::NOISE_GAIN},
    problem::long_run::VECTOR_SLACK,
    tape::{Condition, Value},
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
    let round_off = r.round_off(u);
    let floors = match r.problem.scheme {
        Scheme::Taylor(_) => r.scaled(r.word(length), &round_off),
        _ => noise_of_stages(r, &round_off, u, r.word(length)),
    };
    let raised = |(j, &tolerance): (usize, &Value)| {
        if r.problem.allows_for_round_off(j) && !floors[j].is_zero() { r.max(floors[j], tolerance) } else { tolerance }
    };
    tolerances.iter().enumerate().map(raised).collect()
}

/// What the `round_off` of the rates can add to the error estimate of a method with stages, in a step of length h.
///
/// Each stage has round-off of its own, so a state passes its noise on to those that it feeds. Within a loop that is left out, as
/// the feedback may damp the noise. A fast state forgets the noise of all but the last moment.
fn noise_of_stages(r: &Recorder, round_off: &[Value], u: &[Value], h: Value) -> Vector {
    let loops = &r.problem.system.loops;
    let mut noise = vec![Value::ZERO; u.len()];
    let noisy_states: Vec<usize> = loops.order.iter().copied().filter(|&j| r.problem.allows_for_round_off(j)).collect();
    if noisy_states.is_empty() {
        return noise;
    }
    let jacobian = r.algebra().jacobian(r, u, &r.given);
    for j in noisy_states {
        let gradient = r.algebra().gradient(r, j, &jacobian);
        let mut of_rate = r.mul(r.constant(NOISE_GAIN), round_off[j]);
        for k in (0..u.len()).filter(|&k| loops.first[k] != loops.first[j]) {
            of_rate = r.mul_add(r.size(gradient[k]), noise[k], of_rate);
        }
        if !of_rate.is_zero() {
            noise[j] = r.div(r.mul(h, of_rate), r.mul_add(h, r.size(gradient[j]), Value::ONE));
        }
    }
    noise
}

/// The tolerances once the end of a step of this length is known to be `next`. A state that has grown may err by `rtol` times its
/// new size.
///
/// A state at its seed may err by all of its new size in a step that the clock can hardly tell. Its rate may have jumped from 0.
/// That does not hold for a state that is about to reach 0, which could then bounce there for ever.
pub fn widened(r: &Recorder, control: &Control, tolerances: &[Value], next: &[Value], length: Value) -> Vector {
    let system = &r.problem.system;
    let is_instant = r.at_most(r.word(length), r.instant());
    let mut widened = tolerances.to_vec();
    for (j, tolerance) in widened.iter_mut().enumerate().filter(|&(j, _)| !system.is_logged(j)) {
        let may_jump = if r.problem.may_jump_from_seed(j) {
            r.unless(r.and(is_instant, sizes::is_at_seed(r, j)), is_about_to_vanish(r, j))
        } else {
            Condition::FALSE
        };
        let share = r.select(may_jump, Value::ONE, r.constant(control.rtol));
        *tolerance = r.max(*tolerance, r.mul(r.word(share), r.size(next[j])));
    }
    widened
}

/// Whether the state's present rate would take it through 0 within an instant.
fn is_about_to_vanish(r: &Recorder, state: usize) -> Condition {
    let u = r.state();
    let (slope, _) = r.algebra().field(r, &u, &r.given);
    let x = r.word(u[state]);
    let later = r.mul_add(r.directed(r.instant()), r.word(slope[state]), x);
    r.and(r.less(r.min(x, later), Value::ZERO), r.less(Value::ZERO, r.max(x, later)))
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
