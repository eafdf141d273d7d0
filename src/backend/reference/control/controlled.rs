//! The controller of `Stepping::Controlled`: each member chooses its steps to meet a tolerance.
//!
//! Stops are times since the start. Counterpart: `kernel/control/controlled.rs`.

use super::controller::{Arrival, Controller};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        methods::proposal::{Limits, Proposal},
    },
    method::{Controlled, Scheme, Stop},
    problem::{Precision, Progress, schema::Clock},
};

impl Controller for Controlled {
    fn first_length(&self, scheme: &Scheme) -> f64 {
        scheme.first_length(self.span, Precision::F64)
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
        match trajectory.scheme(progress) {
            Scheme::Taylor(reciprocals) => trajectory.propose_taylor(&self.control, reciprocals.len(), cells, limits),
            scheme => trajectory.propose_planned(&self.control, scheme, cells, limits),
        }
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
