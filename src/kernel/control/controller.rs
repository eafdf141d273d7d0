//! All that differs between the ways of stepping in which members have clocks.
//! Counterpart: `reference/control/controller.rs`.

use crate::{
    kernel::{
        methods::proposal::{Limits, Proposal},
        recorder::Recorder,
    },
    problem::schema::Clock,
    tape::{Condition, Value},
};

/// Where a step gets a member to, if the step is taken.
pub struct Arrival {
    pub at_stop: Condition,
    pub at_end_of_span: Condition,
}

/// The rules of one way of stepping. `Limits` says what the *boundary* is.
pub trait Controller {
    /// The first value of `Clock::length`.
    fn first_length(&self, r: &Recorder) -> f64;

    /// Whether the member has yet to reach its next stop.
    fn has_way_to_go(&self, r: &Recorder, clock: &Clock<Value>) -> Condition;

    /// The time from the member's clock to the boundary.
    fn time_to_boundary(&self, r: &Recorder, clock: &Clock<Value>) -> Value;

    /// The user's bound on the length of a step, if there is one that can matter.
    fn longest_step(&self) -> Option<f64>;

    /// Asks the method for a step from the present state.
    fn propose(&self, r: &Recorder, limits: &Limits) -> Proposal;

    /// Whether the attempt counts among `Clock::steps` if it is taken. Only then may drift be measured.
    fn completes_step(&self, ends_at_boundary: Condition) -> Condition;

    /// The time since the start at the boundary, for a member that will by then have completed this many `steps`.
    fn time_at_boundary(&self, r: &Recorder, steps: Value) -> Value;

    /// Where the attempt gets a member that will by then have completed this many `steps`.
    fn arrival(&self, r: &Recorder, ends_at_boundary: Condition, steps: Value) -> Arrival;

    /// The length of the whole step that an attempt of this `length` completes.
    fn completed_length(&self, r: &Recorder, length: Value) -> Value;

    /// Whether a step that fails is tried again with a shorter length.
    fn retries(&self) -> bool;

    /// Whether the member has used up the work that it is allowed.
    fn is_out_of_steps(&self, r: &Recorder, clock: &Clock<Value>) -> Condition;

    /// Whether the member needs more digits than the precision has.
    fn is_lost_in_round_off(&self, r: &Recorder, clock: &Clock<Value>) -> Condition;
}
