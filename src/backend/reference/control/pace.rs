//! Whether a member that has a clock is getting nowhere. Counterpart: `kernel/control/pace.rs`.

use crate::{
    backend::reference::{Rounding, Trajectory, methods::rough::rough_log},
    method::{
        Scheme,
        pace::{GATHERING_PACE, STEADY_DECAY},
    },
    problem::{Progress, schema::PaceCells},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Begins a window that has no earlier one to be compared with, as the member changes its method.
    pub fn restart_pace(&self, cells: &mut [f64]) {
        let clock = self.clock(cells);
        let attempts = clock.steps + clock.other_attempts;
        self.problem.layout.write(cells, 0, PaceCells { elapsed: clock.elapsed, attempts, ..PaceCells::default() });
    }

    /// If the member's window of attempts is full, judges it and begins the next. Returns whether the member is hopeless.
    pub fn judge_pace(&self, progress: Progress, cells: &mut [f64]) -> bool {
        let Some(pace) = self.problem.stepping.pace() else { return false };
        let clock = self.clock(cells);
        let began: PaceCells = self.problem.layout.read(cells, 0);
        let attempts = clock.steps + clock.other_attempts;
        if attempts - began.attempts < f64::from(pace.window()) {
            return false;
        }
        let plain = (0..self.problem.system.own_states()).filter(|&j| self.problem.system.is_plain(j));
        let magnitudes = match self.scheme(progress) {
            Scheme::Rosenbrock(_) => plain.map(|j| rough_log(cells[j].abs())).sum(),
            _ => 0.0,
        };
        let gain = clock.elapsed - began.elapsed;
        self.problem.layout.write(cells, 0, PaceCells { elapsed: clock.elapsed, attempts, gain, magnitudes });

        let time_to_end = self.problem.span().duration() - clock.elapsed;
        let to_cover = if self.problem.may_stop_early() { time_to_end.min(clock.elapsed) } else { time_to_end };
        let is_slow = gain < pace.least_gain_per_attempt() * attempts * to_cover;
        let gathers_pace = gain > GATHERING_PACE * began.gain;
        let decays = magnitudes + STEADY_DECAY < began.magnitudes;
        is_slow && !gathers_pace && !decays
    }
}
