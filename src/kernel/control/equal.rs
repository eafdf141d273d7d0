//! The controller of `Stepping::Equal`. It accepts every valid step and never tries again, so members need no clock.
//! Counterpart: `reference/control/equal.rs`.

use crate::{
    kernel::{
        methods::step::step,
        recorder::Recorder,
        states,
        variables::{STEPS_AT_ENTRY, STEPS_SO_FAR, VALID},
    },
    tape::Value,
};

/// Starts the count of steps from which a model that depends on time gets its time.
pub fn enter(r: &Recorder) {
    if r.problem.system.time.is_some() {
        r.set(STEPS_SO_FAR, r.get(STEPS_AT_ENTRY));
    }
}

/// Takes an equal step if it is `VALID`, and otherwise leaves the state as it is.
pub fn take_step(r: &Recorder) {
    let u = r.state();
    let mut step = step(r, &u, r.dt());
    if let Some(time) = r.problem.system.time {
        // A product has one rounding, and a sum of steps would have many.
        let steps = r.accumulate(r.get(STEPS_SO_FAR), Value::ONE);
        r.set(STEPS_SO_FAR, steps);
        step.next[time] = r.renormalized(r.mul(steps, r.dt()));
    }
    let is_sound = r.all([step.solved, r.defined(), states::are_valid(r, &step.next)]);
    let is_valid = r.unless(is_sound, states::has_lost_digits(r, &u, &step.next));
    r.set_flag(VALID, is_valid);
    r.set_state(&r.select_each(is_valid, &step.next, &u));
    // The range of f32 is soon crossed, so its test cannot wait for a survey.
    if r.range.are_narrow() {
        states::note_underflow(r);
    }
}
