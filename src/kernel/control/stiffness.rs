//! The count by which a member proves stiff. Counterpart: `reference/control/stiffness.rs`.

use crate::{
    kernel::{
        methods::proposal::{Limits, Proposal},
        recorder::Recorder,
    },
    method::control::{STIFF_STEPS, STIFF_STEPS_FORGOTTEN, STIFF_STEPS_TO_END, STIFF_STEPS_TO_STOP},
    problem::schema::Clock,
    tape::{Condition, Value},
};

/// How the count stands once a step has been taken.
pub struct Stiffness {
    /// The next `Clock::stiff_steps`.
    pub stiff_steps: Value,
    pub is_proved: Condition,
}

impl Stiffness {
    pub fn after_step(r: &Recorder, clock: &Clock<Value>, limits: &Limits, proposal: &Proposal) -> Self {
        if proposal.is_stiff == Condition::FALSE {
            // This method never finds a step stiff.
            return Self { stiff_steps: clock.stiff_steps, is_proved: Condition::FALSE };
        }
        let h = r.word(proposal.length);
        let time_to_end = r.sub(r.constant(r.problem.span().duration()), r.word(clock.elapsed));
        let is_held_back = r.unless(proposal.is_stiff, proposal.is_clipped);
        let stop_is_far = r.less(r.mul(r.constant(STIFF_STEPS_TO_STOP), h), r.word(limits.left));
        let end_is_far = r.less(r.mul(r.constant(STIFF_STEPS_TO_END), h), time_to_end);
        let counts = r.all([is_held_back, stop_is_far, end_is_far]);

        let so_far = r.word(clock.stiff_steps);
        let more = r.add(so_far, Value::ONE);
        let fewer = r.max(r.sub(so_far, r.constant(STIFF_STEPS_FORGOTTEN)), Value::ZERO);
        let stiff_steps = r.select(counts, more, fewer);
        Self { stiff_steps, is_proved: r.and(counts, r.at_most(r.constant(STIFF_STEPS), stiff_steps)) }
    }
}
