//! What a method is told about the next step, and what it answers. Counterpart: `reference/methods/proposal.rs`.

use crate::{
    kernel::{
        dense::Dense,
        recorder::{Recorder, Vector},
    },
    tape::{Condition, Value},
};

/// What a method makes of one step of a given length.
pub struct Step {
    /// The state at the step's end.
    pub next: Vector,
    /// Whether the step's linear solves can be trusted.
    pub solved: Condition,
}

impl Step {
    pub fn by_increment(r: &Recorder, u: &[Value], increment: &[Value], solved: Condition) -> Self {
        let next = u.iter().zip(increment).map(|(&x, &increment)| r.accumulate(x, increment)).collect();
        Self { next, solved }
    }
}

/// A step, with what step control needs to know of it.
pub struct Estimate {
    pub step: Step,
    /// Estimates of the step's error. Each must be within the tolerances.
    pub errors: Vec<Vector>,
    pub dense: Dense,
}

/// What bounds the next step of a member that has a clock. Lengths are positive, in either direction of time.
///
/// The *boundary* is the next point at which a step must end exactly. Under step control it is the next stop. With cut steps
/// it is the end of the present equal step.
pub struct Limits {
    /// `Clock::length`, as the previous attempt left it.
    pub suggested: Value,
    /// The time to the boundary.
    pub left: Value,
    /// The longest step allowed.
    pub reach: Value,
    /// Whether a step as long as `reach` ends at the boundary.
    pub reaches_boundary: Condition,
}

impl Limits {
    /// The length of the step for a method that learns its error only afterwards, and whether `reach` has clipped that length.
    pub fn planned(&self, r: &Recorder) -> (Value, Condition) {
        let is_clipped = r.at_most(self.reach, self.suggested);
        (r.select(is_clipped, self.reach, self.suggested), is_clipped)
    }
}

/// A step that a method offers to the controller.
pub struct Proposal {
    pub length: Value,
    /// Whether the step is as long as `Limits::reach`.
    pub is_clipped: Condition,
    /// The state at the step's end.
    pub next: Vector,
    /// Whether the method vouches for the step: its solves can be trusted, and its error is within the tolerances.
    pub is_accurate: Condition,
    /// The next `Clock::length` if the step is taken.
    pub after_success: Value,
    /// The next `Clock::length` if the step fails.
    pub after_failure: Value,
    /// Whether stability, and not accuracy, has kept the step short.
    pub is_stiff: Condition,
    /// Whether a gate moves too fast for the digits of the time.
    pub outruns_clock: Condition,
    pub dense: Dense,
    /// The errors that the step was allowed. With equal steps there are none.
    pub tolerances: Vector,
}
