//! The error that each state may have in one step under step control. Counterpart: `kernel/tolerances.rs`.

use super::{
    Rounding, Trajectory,
    linear::{Vector, zero},
};
use crate::{
    method::{Control, Scheme, control::NOISE_GAIN},
    problem::{Precision, long_run::VECTOR_SLACK},
};

/// The largest of the |x_j|, each divided by its tolerance. It is NaN if any of them is.
pub fn largest_ratio(x: &[f64], tolerances: &[f64]) -> f64 {
    let ratios = x.iter().zip(tolerances).map(|(x, tolerance)| (x / tolerance).abs());
    ratios.max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The state j whose |x_j| is the most tolerances.
pub fn worst_state(x: &[f64], tolerances: &[f64]) -> Option<usize> {
    let ratio = |j: usize| (x[j] / tolerances[j]).abs();
    (0..tolerances.len()).max_by(|&j, &k| ratio(j).total_cmp(&ratio(k)))
}

impl<R: Rounding> Trajectory<'_, R> {
    /// The tolerance of each controlled state, for a step from the present state.
    pub(super) fn tolerances(&self, control: &Control, cells: &[f64]) -> Vector {
        let system = &self.problem.system;
        let of_plain_state =
            |j: usize| control.error_floor(Precision::F64).max(control.rtol * self.reference_size(j, cells));
        let tolerance = |j: usize| {
            if system.is_logged(j) {
                // The error of a logarithm is relative already.
                control.rtol
            } else if system.is_plain(j) {
                of_plain_state(j)
            } else if let Some(own) = system.differentiated_state(j) {
                // A sensitivity may start at 0, and need never be more accurate than its state.
                of_plain_state(own).max(control.rtol * cells[j].abs())
            } else {
                // A vector whose growth is followed is kept near the size 1.
                VECTOR_SLACK * control.rtol
            }
        };
        (0..system.controlled_states()).map(tolerance).collect()
    }

    /// A bound on the round-off in a state's rate at `u`, or 0 if that cannot be large beside the state.
    pub(super) fn round_off(&self, state: usize, u: &[f64]) -> f64 {
        let system = &self.problem.system;
        if system.rate_may_cancel(state) {
            f64::EPSILON * system.rate_and_size(state, u, self.inputs).size
        } else {
            0.0
        }
    }

    /// The tolerances, raised to what the round-off of the rates at `u` can add to a step of this length. No shorter step could
    /// do better, since its round-off would be the same share of its length.
    pub(super) fn above_round_off(&self, scheme: &Scheme, tolerances: &[f64], u: &[f64], length: f64) -> Vector {
        let loops = &self.problem.system.loops;
        let mut raised = Vector::from_slice(tolerances);
        let mut noise = zero(u.len());
        for &j in loops.order.iter().filter(|&&j| self.problem.allows_for_round_off(j)) {
            noise[j] = if let Scheme::Taylor(_) = scheme {
                length * self.round_off(j, u)
            } else {
                // Each stage has round-off of its own, so a state passes its noise on to those that it feeds. Within a loop that
                // is left out, as the feedback may damp the noise. A fast state forgets the noise of all but the last moment.
                let gradient = self.field.gradient(j, u);
                let feeders = (0..u.len()).filter(|&k| loops.first[k] != loops.first[j]);
                let inherited: f64 = feeders.map(|k| gradient[k].abs() * noise[k]).sum();
                length * (NOISE_GAIN * self.round_off(j, u) + inherited) / (1.0 + length * gradient[j].abs())
            };
            raised[j] = raised[j].max(noise[j]);
        }
        raised
    }

    /// The tolerances once the end of a step of this length is known to be `next`. A state that has grown may err by `rtol` times
    /// its new size.
    ///
    /// A state at its seed may err by all of its new size in a step that the clock can hardly tell. Its rate may have jumped from 0.
    /// That does not hold for a state that is about to reach 0, which could then bounce there for ever.
    pub(super) fn widened(
        &self,
        control: &Control,
        tolerances: &[f64],
        next: &[f64],
        length: f64,
        cells: &[f64],
    ) -> Vector {
        let problem = self.problem;
        let is_instant = length <= self.instant(cells);
        let is_at_seed = |j: usize| problem.may_jump_from_seed(j) && cells[j].abs() <= problem.seed(j, self.inputs);
        let is_about_to_vanish = |j: usize| {
            let rate = problem.system.rate_and_size(j, cells, self.inputs).rate;
            let later = cells[j] + self.directed(self.instant(cells)) * rate;
            cells[j].min(later) < 0.0 && cells[j].max(later) > 0.0
        };
        let share = |j: usize| {
            if problem.system.is_logged(j) {
                0.0
            } else if is_instant && is_at_seed(j) && !is_about_to_vanish(j) {
                1.0
            } else {
                control.rtol
            }
        };
        tolerances.iter().enumerate().map(|(j, tolerance)| tolerance.max(share(j) * next[j].abs())).collect()
    }
}
