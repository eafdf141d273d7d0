//! Which states a member can go on from: those that are bounded, with no negative density. Counterpart: `kernel/states.rs`.

use super::{Rounding, Trajectory, linear::Vector};
use crate::{
    base::limits,
    problem::{Precision, Progress},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// The flag of `Progress` with which a member fails if it has these states. There is none if the states are valid.
    pub(super) fn failure_at(&self, u: &[f64]) -> Option<u16> {
        let system = &self.problem.system;
        let is_bounded = |j: usize| u[j].is_finite() && system.shown(j, u[j]).abs() < limits::MAGNITUDE;
        let is_negative_density = |j: usize| system.is_positive(j) && u[j] < 0.0;
        if !(0..u.len()).all(is_bounded) {
            Some(Progress::DIVERGED)
        } else if (0..u.len()).any(is_negative_density) {
            Some(Progress::NEGATIVE)
        } else {
            None
        }
    }

    /// Sets the negative densities of `next` to 0, at the end of a step from `u`. Returns that end with those densities as they
    /// were that have truly turned negative.
    ///
    /// A density has only died away if its negative value is negligible, and no larger in size than the density was before. One
    /// that was not falling may be negative by the error in `tolerances`, if there are any.
    pub(super) fn settle_densities(&self, u: &[f64], next: &mut [f64], tolerances: &[f64]) -> Vector {
        let system = &self.problem.system;
        let mut end = Vector::from_slice(next);
        for j in (0..u.len()).filter(|&j| system.is_positive(j)) {
            if next[j] < 0.0 {
                let is_falling = self.directed(system.rate_and_size(j, u, self.inputs).rate) < -self.round_off(j, u);
                let allowed = match tolerances.get(j) {
                    Some(&tolerance) if self.problem.allows_for_round_off(j) && !is_falling => tolerance,
                    _ => u[j].min(Precision::F64.negligible()),
                };
                if -next[j] <= allowed {
                    end[j] = 0.0;
                }
                next[j] = 0.0;
            }
        }
        end
    }

    /// Raises `Progress::UNDERFLOW` if one of these states is too small for f64.
    pub(super) fn note_underflow(&self, progress: &mut Progress, u: &[f64]) {
        if (0..u.len()).any(|j| self.has_underflowed(j, u[j])) {
            progress.flags |= Progress::UNDERFLOW;
        }
    }

    fn has_underflowed(&self, state: usize, x: f64) -> bool {
        let system = &self.problem.system;
        let began_nonzero = self.start[state] != 0.0;
        if x == 0.0 {
            return began_nonzero && system.never_reaches_zero(state);
        }
        // A state that began at 0 may be on its way up, unless it is a species that only an event can have brought in.
        x.abs() < Precision::F64.smallest() && system.is_plain(state) && (began_nonzero || system.is_own_factor(state))
    }
}
