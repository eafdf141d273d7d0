//! A member's own time, and its count of steps between measurements of drift. Counterpart: `reference/control/clock.rs`.

use crate::{
    kernel::recorder::Recorder,
    problem::schema::Clock,
    tape::{Condition, Conversion, Value},
};

/// A time since the start, in the form of `Clock::elapsed` and `Clock::elapsed_rest`.
#[derive(Clone, Copy)]
pub struct Time {
    pub elapsed: Value,
    pub rest: Value,
}

/// Keeps a GPU's compiler from undoing a compensated sum.
pub fn opaque(r: &Recorder, x: Value) -> Value {
    if r.target.is_gpu() { r.convert(Conversion::Opaque, x) } else { x }
}

/// The time after a step of this length. It is Kahan's compensated sum, so that steps far shorter than the last digit of the
/// elapsed time still add up.
pub fn time_after(r: &Recorder, clock: &Clock<Value>, length: Value) -> Time {
    let term = opaque(r, r.add(length, clock.elapsed_rest));
    let elapsed = opaque(r, r.renormalized(r.add(clock.elapsed, term)));
    let added = opaque(r, r.sub(elapsed, clock.elapsed));
    Time { elapsed, rest: r.renormalized(r.sub(term, added)) }
}

/// How the measurement of drift stands once one more step is complete.
pub struct Measuring {
    pub is_due: Condition,
    /// The next `Clock::unmeasured_steps`.
    pub unmeasured_steps: Value,
}

impl Measuring {
    pub fn after_step(r: &Recorder, clock: &Clock<Value>, ends_span: Condition) -> Self {
        let unmeasured_steps = clock.unmeasured_steps;
        match r.problem.monitor_every {
            0 => Self { is_due: ends_span, unmeasured_steps },
            1 => Self { is_due: Condition::TRUE, unmeasured_steps },
            every => {
                let count = r.accumulate(unmeasured_steps, Value::ONE);
                let is_due = r.or(ends_span, r.at_most(r.constant(every.into()), count));
                Self { is_due, unmeasured_steps: r.select(is_due, Value::ZERO, count) }
            }
        }
    }
}
