//! How far a member has come, and how it ended.

use bytemuck::{Pod, Zeroable};

/// How a member's integration ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It reached the end of the span.
    Ok,
    /// A state grew too large, a Kahan step crossed a pole, or an equation had no value.
    Diverged,
    /// A density of a `positive` model turned negative.
    Negative,
    /// Under step control, it needed more steps than it was allowed, or steps too short for f64. Or its events piled up.
    Stalled,
    /// An event ended it before the end of the span. That is no failure.
    Stopped,
}

impl Status {
    pub(crate) const ALL: [Self; 5] = [Self::Ok, Self::Diverged, Self::Negative, Self::Stalled, Self::Stopped];

    /// The word that result files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Diverged => "diverged",
            Self::Negative => "negative",
            Self::Stalled => "stalled",
            Self::Stopped => "stopped",
        }
    }
}

/// How far a member has come. Checkpoints store it, and the shaders share its flags.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Progress {
    /// Its equal steps; or under step control, the stops that it has reached.
    pub steps: u32,
    pub flags: u16,
    /// How often it was run again to meet a drift budget, with half the step or a quarter of the tolerance.
    pub halvings: u16,
}

impl Progress {
    pub const STARTED: u16 = 1;
    /// The kernel has left it, at its last good state, to the reference.
    pub const HANDED_OVER: u16 = 2;
    /// A state came so near zero that the precision may have lost digits.
    pub const UNDERFLOW: u16 = 4;
    /// The reference took steps for it in a kernel's place.
    pub const CARRIED: u16 = 8;
    pub const DIVERGED: u16 = 16;
    pub const NEGATIVE: u16 = 32;
    pub const STALLED: u16 = 64;
    /// It has proved stiff, and goes on with Rosenbrock's method.
    pub const STIFF: u16 = 128;
    /// It ran again for a drift budget, and has been given its earlier result back.
    pub const RESTORED: u16 = 256;
    pub const FAILED: u16 = Self::DIVERGED | Self::NEGATIVE | Self::STALLED;
    pub const STOPPED: u16 = 512;
    /// It takes no more steps.
    pub const ENDED: u16 = Self::FAILED | Self::STOPPED;

    pub fn has(self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    pub fn status(self) -> Status {
        if self.has(Self::DIVERGED) {
            Status::Diverged
        } else if self.has(Self::NEGATIVE) {
            Status::Negative
        } else if self.has(Self::STALLED) {
            Status::Stalled
        } else if self.has(Self::STOPPED) {
            Status::Stopped
        } else {
            Status::Ok
        }
    }

    /// Whether a kernel is to advance it in the pass with this many halvings.
    pub fn is_for_kernel(self, halvings: u16) -> bool {
        self.halvings == halvings && !self.has(Self::HANDED_OVER | Self::ENDED)
    }
}
