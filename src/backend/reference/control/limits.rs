//! How long the next step may be. Counterpart: `kernel/control/limits.rs`.

use super::controller::Controller;
use crate::{
    backend::reference::methods::proposal::Limits,
    method::{Stop, control::STRETCH},
    problem::schema::Clock,
};

/// The limits that the controller sets: the boundary, and the user's longest step.
pub fn of(controller: &impl Controller, clock: &Clock, stop: Stop) -> Limits {
    let left = controller.time_to_boundary(clock, stop);
    let reach = match controller.longest_step() {
        Some(longest) if left > STRETCH * longest => longest,
        _ => left,
    };
    Limits { suggested: clock.length, left, reach }
}

/// Lets the step be no longer than `room`.
pub fn shorten(limits: &mut Limits, room: f64) {
    limits.reach = limits.reach.min(room);
}
