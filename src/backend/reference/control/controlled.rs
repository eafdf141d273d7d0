//! The controller of `Stepping::Controlled`: each member chooses its steps to meet a tolerance.
//!
//! Stops are times since the start. Counterpart: `kernel/control/controlled.rs`.

use super::controller::{Arrival, Controller};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        gates::Path,
        methods::proposal::{Limits, Proposal},
    },
    method::{Controlled, Scheme, Stop},
    problem::{Precision, Problem, Progress, gates::AFTER_REFUSAL, schema::Clock},
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Rejects a step that sweeps a gate of the equations too far, and keeps the next one within the gates' plans.
    fn heed_gates(&self, scheme: &Scheme, proposal: &mut Proposal, cells: &[f64]) {
        let u = self.state(cells);
        let path = Path::of(&u, &proposal.dense, &proposal.next);
        let passage = self.passage_through(&self.problem.system.gates, &path, &proposal.tolerances);
        let h = proposal.length;
        // No gate can be followed more closely than the time can be told.
        let finest = self.instant(cells);

        let reach = scheme.reach_of_length();
        let wanted = proposal.after_success * reach;
        proposal.after_success = passage.planned(h, wanted).max(wanted.min(finest / 2.0)) / reach;
        if !passage.is_allowed && h > finest {
            proposal.is_accurate = false;
            proposal.after_failure = proposal.after_failure.min(AFTER_REFUSAL * h / reach);
        }
    }
}

impl Controller for Controlled {
    fn first_length(&self, problem: &Problem) -> f64 {
        problem.first_length(Precision::F64)
    }

    fn has_way_to_go(&self, clock: &Clock, stop: Stop) -> bool {
        self.time_to_boundary(clock, stop) > 0.0
    }

    fn time_to_boundary(&self, clock: &Clock, stop: Stop) -> f64 {
        (stop.number() - clock.elapsed) - clock.elapsed_rest
    }

    fn longest_step(&self) -> Option<f64> {
        self.control.longest_step
    }

    fn propose<R: Rounding>(
        &self,
        trajectory: &mut Trajectory<R>,
        progress: Progress,
        cells: &[f64],
        limits: &Limits,
    ) -> Proposal {
        let scheme = trajectory.scheme(progress);
        let mut proposal = match scheme {
            Scheme::Taylor(reciprocals) => trajectory.propose_taylor(&self.control, reciprocals.len(), cells, limits),
            _ => trajectory.propose_planned(&self.control, scheme, cells, limits),
        };
        if !trajectory.problem.system.gates.is_empty() && !proposal.dense.is_unused() {
            trajectory.heed_gates(scheme, &mut proposal, cells);
        }
        proposal
    }

    fn completes_step(&self, _: bool) -> bool {
        true
    }

    fn time_at_boundary(&self, _: f64, stop: Stop) -> f64 {
        stop.number()
    }

    fn arrival(&self, ends_at_boundary: bool, _: f64, stop: Stop) -> Arrival {
        let is_last_stop = stop.number() >= self.span.duration();
        Arrival { at_stop: ends_at_boundary, at_end_of_span: ends_at_boundary && is_last_stop }
    }

    fn completed_length(&self, length: f64) -> f64 {
        length
    }

    fn retries(&self) -> bool {
        true
    }

    fn is_out_of_steps(&self, clock: &Clock) -> bool {
        clock.steps >= f64::from(self.control.max_steps)
    }
}
