//! What a method is told about the next step, and what it answers. Counterpart: `kernel/methods/proposal.rs`.

use crate::backend::reference::{dense::Dense, linear::Vector};

/// What a method makes of one step of a given length.
pub struct Step {
    pub increment: Vector,
    /// What the last correction of CDC or SDC changed at the step's end, or Rosenbrock's last stage.
    pub last_change: Vector,
    /// CDC's nodes, the slopes at SDC's nodes, or Rosenbrock's stages.
    pub nodes: Vec<Vector>,
}

impl Step {
    /// The step of a method that leaves nothing from which to estimate its error.
    pub fn by_increment(increment: Vector) -> Self {
        Self { increment, last_change: Vector::new(), nodes: Vec::new() }
    }
}

/// A step, with what step control needs to know of it.
pub struct Estimate {
    /// The state at the step's end.
    pub next: Vector,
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
    pub suggested: f64,
    /// The time to the boundary.
    pub left: f64,
    /// The longest step allowed.
    pub reach: f64,
}

/// A step that a method offers to the controller.
pub struct Proposal {
    pub length: f64,
    /// The state at the step's end. It is NaN if the step crosses a pole.
    pub next: Vector,
    /// Whether the step's error is within the tolerances.
    pub is_accurate: bool,
    /// The next `Clock::length` if the step is taken.
    pub after_success: f64,
    /// The next `Clock::length` if the step fails.
    pub after_failure: f64,
    /// Whether stability, and not accuracy, has kept the step short.
    pub is_stiff: bool,
    pub dense: Dense,
    /// The errors that the step was allowed. With equal steps there are none.
    pub tolerances: Vector,
}
