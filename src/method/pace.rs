//! The rules by which a member that is getting nowhere is given up. `docs/method.md` explains them.

use super::{EqualSteps, Stepping, control::USUAL_MAX_STEPS};
use crate::base::limits;

/// The most steps of a member are divided into this many windows of attempts. Its pace is judged at the end of each.
const WINDOWS: u32 = 256;
/// No window has fewer attempts than this, so that a short burst of small steps does not fill one.
const LEAST_WINDOW: u32 = 1 << 15;
/// A member is gathering pace, and is not given up, if a window gains this many times as much time as the one before.
pub const GATHERING_PACE: f64 = 1.05;
/// Nor is a member given up if its states have together halved this many times in a window. Rosenbrock's method can take several
/// windows to follow a density to the end of f64's range, and then speeds up.
pub const STEADY_DECAY: f64 = 32.0;

#[derive(Debug, Clone, Copy)]
pub struct Pace {
    /// `--max-steps`, or the equal steps together with the cuts that they may have.
    max_steps: u32,
}

impl Pace {
    /// The attempts from one judgement of a member's pace to the next.
    pub fn window(self) -> u32 {
        (self.max_steps / WINDOWS).max(LEAST_WINDOW)
    }

    /// A member is given up if a window gains less than this share, for each attempt so far, of the time that is left to cover.
    ///
    /// So a member that has used a hundredth of `max_steps` is given up if it needs a hundred times `max_steps`, and one that has
    /// used a tenth if it needs ten times. The nearer it is to succeeding, the longer it gets to speed up.
    pub fn least_gain_per_attempt(self) -> f64 {
        f64::from(self.window()) / f64::from(self.max_steps).powi(2)
    }
}

impl EqualSteps {
    /// A member whose steps are cut has stalled after this many attempts that complete no step. It may take ten for each step,
    /// beside what step control allows in all.
    pub fn most_other_attempts(&self) -> u32 {
        self.count.saturating_mul(10).saturating_add(USUAL_MAX_STEPS).min(limits::CONTROLLED_STEPS)
    }
}

impl Stepping {
    /// Members in lockstep always get on, and so have no pace to judge.
    pub fn pace(&self) -> Option<Pace> {
        match self {
            Self::Equal(_) => None,
            Self::Cut(steps) => Some(Pace { max_steps: steps.count.saturating_add(steps.most_other_attempts()) }),
            Self::Controlled(controlled) => Some(Pace { max_steps: controlled.control.max_steps }),
        }
    }
}
