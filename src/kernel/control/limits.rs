//! How long the next step may be. Counterpart: `reference/control/limits.rs`.

use super::controller::Controller;
use crate::{
    kernel::{methods::proposal::Limits, recorder::Recorder},
    method::control::STRETCH,
    tape::{Condition, Value},
};

/// The limits that the controller sets: the boundary, and the user's longest step.
pub fn of(r: &Recorder, controller: &dyn Controller) -> Limits {
    let clock = r.clock();
    let left = controller.time_to_boundary(r, &clock);
    let mut limits = Limits { suggested: clock.length, left, reach: left, reaches_boundary: Condition::TRUE };
    if let Some(longest) = controller.longest_step() {
        limits.reaches_boundary = r.at_most(left, r.constant(STRETCH * longest));
        limits.reach = r.select(limits.reaches_boundary, left, r.constant(longest));
    }
    limits
}

/// Lets the step be no longer than `room`.
pub fn shorten(r: &Recorder, limits: &mut Limits, room: Value) {
    let fits = r.at_most(limits.reach, room);
    limits.reach = r.select(fits, limits.reach, room);
    limits.reaches_boundary = r.and(fits, limits.reaches_boundary);
}
