//! Whether a member that has a clock is getting nowhere. Counterpart: `reference/control/pace.rs`.

use crate::{
    kernel::{
        recorder::{Recorder, zero_cells},
        variables::{HALTED, PROVED_STIFF, STOPPED},
    },
    method::{
        Method,
        pace::{GATHERING_PACE, Pace, STEADY_DECAY},
    },
    problem::schema::PaceCells,
    tape::{Bitwise, Condition, Value},
};

fn attempts(r: &Recorder) -> Value {
    let clock = r.clock();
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

/// Begins a window that has no earlier one to be compared with: at the start, and when the member changes its method.
pub fn begin(r: &Recorder) {
    r.write(0, PaceCells { elapsed: r.clock().elapsed, attempts: attempts(r), ..zero_cells() });
}

pub fn window_is_full(r: &Recorder) -> Condition {
    let Some(pace) = r.problem.stepping.pace() else { return Condition::FALSE };
    let began: PaceCells<Value> = r.read(0);
    r.at_most(r.constant(pace.window().into()), r.sub(attempts(r), r.word(began.attempts)))
}

/// Ends the window of a member that has filled it, or has proved stiff.
///
/// A hopeless member is halted with its window as it is, so that the reference comes to the same judgement.
pub fn end_window(r: &Recorder, pace: Pace) {
    let began: PaceCells<Value> = r.read(0);
    let elapsed = r.clock().elapsed;
    let attempts = attempts(r);
    let magnitudes = magnitudes(r);
    let gain = r.sub(r.word(elapsed), r.word(began.elapsed));

    let time_to_end = r.sub(r.constant(r.problem.span().duration()), r.word(elapsed));
    let to_cover = if r.problem.may_stop_early() { r.min(time_to_end, r.word(elapsed)) } else { time_to_end };
    let is_slow = r.less(gain, r.mul(r.mul(r.constant(pace.least_gain_per_attempt()), attempts), to_cover));
    let gathers_pace = r.less(r.mul(r.constant(GATHERING_PACE), r.word(began.gain)), gain);
    let decays = r.less(r.add(magnitudes, r.constant(STEADY_DECAY)), r.word(began.magnitudes));
    let is_hopeless = r.unless(is_slow, r.any([gathers_pace, decays, r.flag(PROVED_STIFF), r.flag(STOPPED)]));

    r.when(r.not(is_hopeless), || r.write(0, PaceCells { elapsed, attempts, gain, magnitudes }));
    r.when(r.flag(PROVED_STIFF), || begin(r));
    r.raise_flag(HALTED, is_hopeless);
}
