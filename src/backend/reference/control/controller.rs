//! All that differs between the ways of stepping in which members have clocks. Counterpart: `kernel/control/controller.rs`.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        methods::proposal::{Limits, Proposal},
    },
    method::Stop,
    problem::{Problem, Progress, schema::Clock},
};

/// Where a step has got a member to.
pub struct Arrival {
    pub at_stop: bool,
    pub at_end_of_span: bool,
}

/// The rules of one way of stepping. `Limits` says what the *boundary* is, and `stop` is always the member's next stop.
pub trait Controller {
    /// The first value of `Clock::length`.
    fn first_length(&self, problem: &Problem) -> f64;

    /// Whether the member has yet to reach the stop.
    fn has_way_to_go(&self, clock: &Clock, stop: Stop) -> bool;

    /// The time from the member's clock to the boundary.
    fn time_to_boundary(&self, clock: &Clock, stop: Stop) -> f64;

    /// The user's bound on the length of a step.
    fn longest_step(&self) -> Option<f64>;

    /// Asks the method for a step from the present state.
    fn propose<R: Rounding>(
        &self,
        trajectory: &mut Trajectory<R>,
        progress: Progress,
        cells: &[f64],
        limits: &Limits,
    ) -> Proposal;

    /// Whether the attempt counts among `Clock::steps` if it is taken. Only then may drift be measured.
    fn completes_step(&self, ends_at_boundary: bool) -> bool;

    /// The time since the start at the boundary, for a member that will by then have completed this many `steps`.
    fn time_at_boundary(&self, steps: f64, stop: Stop) -> f64;

    /// Where the attempt gets a member that will by then have completed this many `steps`.
    fn arrival(&self, ends_at_boundary: bool, steps: f64, stop: Stop) -> Arrival;

    /// The length of the whole step that an attempt of this `length` completes.
    fn completed_length(&self, length: f64) -> f64;

    /// Whether a step that fails is tried again with a shorter length.
    fn retries(&self) -> bool;

    /// Whether the member has used up the work that it is allowed.
    fn is_out_of_steps(&self, clock: &Clock) -> bool;
}
