//! Whether a member under step control is getting nowhere. Counterpart: `reference/control/pace.rs`.

use crate::{
    kernel::recorder::{Recorder, zero_cells},
    method::{
        Method,
        control::{GATHERING_PACE, STEADY_DECAY},
    },
    problem::{
        Feature,
        schema::{Clock, PaceCells},
    },
    tape::{Bitwise, Condition, Value},
};

/// How a member's pace stands before an attempt.
pub struct Pace {
    /// Whether the window is full, and has gained too little.
    pub is_hopeless: Condition,
    /// The cells for the attempt to store, if the member has a pace.
    cells: Option<PaceCells<Value>>,
}

fn attempts(r: &Recorder, clock: &Clock<Value>) -> Value {
    r.add(r.word(clock.steps), r.word(clock.other_attempts))
}

/// See `PaceCells::magnitudes`.
fn magnitudes(r: &Recorder) -> Value {
    if r.problem.method != Method::Rosenbrock {
        return Value::ZERO;
    }
    let plain = r.own_state().into_iter().enumerate().filter(|&(j, _)| r.problem.system.is_plain(j));
    plain.fold(Value::ZERO, |sum, (_, x)| r.add(sum, r.bitwise(Bitwise::RoughLog, r.size(x))))
}

impl Pace {
    /// Begins a window that has no earlier one to be compared with: at the start, and when the member changes its method.
    pub fn begin(r: &Recorder) {
        if r.problem.layout.has(Feature::Pace) {
            let clock = r.clock();
            r.write(0, PaceCells { elapsed: clock.elapsed, attempts: attempts(r, &clock), ..zero_cells() });
        }
    }

    pub fn of(r: &Recorder, clock: &Clock<Value>) -> Self {
        let Some(control) = r.problem.stepping.control() else {
            return Self { is_hopeless: Condition::FALSE, cells: None };
        };
        let began: PaceCells<Value> = r.read(0);
        let attempts = attempts(r, clock);
        let is_full = r.at_most(r.constant(control.window().into()), r.sub(attempts, r.word(began.attempts)));

        let elapsed = r.word(clock.elapsed);
        let gain = r.sub(elapsed, r.word(began.elapsed));
        let time_to_end = r.sub(r.constant(r.problem.span().duration()), elapsed);
        let to_cover = if r.problem.may_stop_early() { r.min(time_to_end, elapsed) } else { time_to_end };
        let is_slow = r.less(gain, r.mul(r.mul(r.constant(control.least_gain_per_attempt()), attempts), to_cover));
        let gathers_pace = r.less(r.mul(r.constant(GATHERING_PACE), r.word(began.gain)), gain);

        let magnitudes = magnitudes(r);
        let decays = r.less(r.add(magnitudes, r.constant(STEADY_DECAY)), r.word(began.magnitudes));

        let cells = PaceCells {
            magnitudes: r.select(is_full, magnitudes, began.magnitudes),
            elapsed: r.select(is_full, clock.elapsed, began.elapsed),
            gain: r.select(is_full, gain, began.gain),
            attempts: r.select(is_full, attempts, began.attempts),
        };
        Self { is_hopeless: r.unless(r.and(is_full, is_slow), r.or(gathers_pace, decays)), cells: Some(cells) }
    }

    /// Begins a new window if this one is full.
    pub fn store(&self, r: &Recorder) {
        if let Some(cells) = self.cells {
            r.write(0, cells);
        }
    }
}
