//! One attempt at a step, and whether it is valid. Twin: `Trajectory::advance` in the reference.

use super::{
    Target,
    algebra::SMALLEST_PIVOT,
    methods::Stepper,
    recorder::{Recorder, Vector},
    variables::{INCREMENT, PREVIOUS, SOLVED, TRIAL_LENGTH, UNDERFLOW, VALID},
};
use crate::tape::{Condition, Value};

/// What a method makes of one step.
pub struct Attempt {
    pub next: Vector,
    /// Whether its linear solves can be trusted.
    pub solved: Condition,
}

fn attempt(r: &Recorder, u: &[Value], h: Value) -> Attempt {
    if let Target::Gpu(_) = r.target {
        // The shader has just run the method, from `u` and over `h`.
        let next = u.iter().zip(r.vector(INCREMENT)).map(|(&x, increment)| r.accumulate(x, increment)).collect();
        return Attempt { next, solved: r.flag(SOLVED) };
    }
    let mut stepper = Stepper::new(r);
    let next = stepper.step(u, h);
    Attempt { next, solved: r.less(r.constant(SMALLEST_PIVOT), stepper.smallest_pivot) }
}

/// A step is valid if its solves are, and it ends within the precision's range with no negative density.
fn is_valid(r: &Recorder, attempt: &Attempt) -> Condition {
    let next: Vector = attempt.next.iter().map(|&x| r.word(x)).collect();
    let bounded = r.all(next.iter().map(|&x| r.within(x, r.precision.exponents().largest_state)));
    let least = next.iter().copied().reduce(|least, x| r.min(least, x)).filter(|_| r.problem.system.model.positive);
    r.all([attempt.solved, bounded, least.map_or(Condition::TRUE, |least| r.at_most(Value::ZERO, least))])
}

/// Notes any state that is too small for f32 words, and not zero.
fn note_underflow(r: &Recorder) {
    if r.precision.is_narrow() {
        let is_tiny = |x: Value| r.unless(r.within(x, r.precision.exponents().smallest), r.equal(x, Value::ZERO));
        let tiny = r.any(r.state().into_iter().map(|x| is_tiny(r.word(x))));
        r.set_flag(UNDERFLOW, r.or(r.flag(UNDERFLOW), r.and(r.flag(VALID), tiny)));
    }
}

pub fn equal_step(r: &Recorder, keeps_previous: bool) {
    let u = r.state();
    let attempt = attempt(r, &u, r.dt());
    let valid = is_valid(r, &attempt);
    if keeps_previous {
        r.set_vector(PREVIOUS, &u);
    }
    r.set_flag(VALID, valid);
    r.set_state(&r.select_each(valid, &attempt.next, &u));
    note_underflow(r);
}

/// A part of the latest step, taken again for an observer.
pub fn trial(r: &Recorder) -> Attempt {
    attempt(r, &r.vector(PREVIOUS), r.get(TRIAL_LENGTH))
}
