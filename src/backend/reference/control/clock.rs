//! A member's own time, and its count of steps between measurements of drift. Counterpart: `kernel/control/clock.rs`.

use crate::problem::schema::Clock;

/// A time since the start, in the form of `Clock::elapsed` and `Clock::elapsed_rest`.
#[derive(Clone, Copy)]
pub struct Time {
    pub elapsed: f64,
    pub rest: f64,
}

/// The time after a step of this length. It is Kahan's compensated sum, so that steps far shorter than the last digit of the
/// elapsed time still add up.
pub fn time_after(clock: &Clock, length: f64) -> Time {
    let term = length + clock.elapsed_rest;
    let elapsed = clock.elapsed + term;
    let added = elapsed - clock.elapsed;
    Time { elapsed, rest: term - added }
}

/// How the measurement of drift stands after a step.
pub struct Measuring {
    pub is_due: bool,
    /// The next `Clock::unmeasured_steps`.
    pub unmeasured_steps: f64,
}

impl Measuring {
    /// How the measurement stands once one more step is complete.
    pub fn after_step(monitor_every: u32, clock: &Clock, ends_span: bool) -> Self {
        match monitor_every {
            0 => Self { is_due: ends_span, unmeasured_steps: 0.0 },
            every => {
                let count = clock.unmeasured_steps + 1.0;
                let is_due = ends_span || count >= f64::from(every);
                Self { is_due, unmeasured_steps: if is_due { 0.0 } else { count } }
            }
        }
    }
}
