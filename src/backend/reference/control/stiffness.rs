//! The count by which a member proves stiff. Counterpart: `kernel/control/stiffness.rs`.

use crate::{
    backend::reference::methods::proposal::{Limits, Proposal},
    method::control::{STIFF_STEPS, STIFF_STEPS_FORGOTTEN, STIFF_STEPS_TO_END, STIFF_STEPS_TO_STOP},
    problem::schema::Clock,
};

/// How the count stands once a step has been taken.
pub struct Stiffness {
    /// The next `Clock::stiff_steps`.
    pub stiff_steps: f64,
    pub is_proved: bool,
}

impl Stiffness {
    /// `duration` is that of the span, and `clock` is the member's before the step.
    pub fn after_step(duration: f64, clock: &Clock, limits: &Limits, proposal: &Proposal) -> Self {
        let h = proposal.length;
        let is_held_back = proposal.is_stiff && h < limits.reach;
        let stop_is_far = limits.left > STIFF_STEPS_TO_STOP * h;
        let end_is_far = duration - clock.elapsed > STIFF_STEPS_TO_END * h;
        let stiff_steps = if is_held_back && stop_is_far && end_is_far {
            clock.stiff_steps + 1.0
        } else {
            (clock.stiff_steps - STIFF_STEPS_FORGOTTEN).max(0.0)
        };
        Self { stiff_steps, is_proved: stiff_steps >= STIFF_STEPS }
    }
}
