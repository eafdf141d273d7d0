//! Whether a member under step control is getting nowhere. Counterpart: `kernel/control/pace.rs`.

use crate::{
    backend::reference::{Rounding, Trajectory},
    method::control::GATHERING_PACE,
    problem::schema::PaceCells,
};

impl<R: Rounding> Trajectory<'_, R> {
    /// If the member's window of attempts is full, judges it and begins the next. Returns whether the member is hopeless.
    pub fn judge_pace(&self, cells: &mut [f64]) -> bool {
        let Some(control) = self.problem.stepping.control() else { return false };
        let clock = self.clock(cells);
        let began: PaceCells = self.problem.layout.read(cells, 0);
        let attempts = clock.steps + clock.other_attempts;
        if attempts - began.attempts < f64::from(control.window()) {
            return false;
        }
        self.problem.layout.write(cells, 0, PaceCells { elapsed: clock.elapsed, attempts });

        let gain = clock.elapsed - began.elapsed;
        let time_to_end = self.problem.span().duration() - clock.elapsed;
        let to_cover = if self.problem.may_stop_early() { time_to_end.min(clock.elapsed) } else { time_to_end };
        gain < control.least_gain() * to_cover && gain <= GATHERING_PACE * began.elapsed
    }
}
