//! How far a member has come, and how it ended.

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

/// How far a member has come, and what has happened to it on the way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Progress {
    /// The equal steps that the member has taken. Under step control it stays 0, and the member's clock counts the steps.
    pub steps: u32,
    /// How many of its batch's stops the member has reached.
    pub stops: u32,
    /// Some of the constants below. Checkpoints store their values, and the shaders share them.
    pub flags: u16,
}

impl Progress {
    /// The member's record has been filled in.
    pub const STARTED: u16 = 1;
    /// A kernel has left the member, at its last good state, to the reference.
    pub const HANDED_OVER: u16 = 2;
    /// A state came so near zero that the precision may have lost digits.
    pub const UNDERFLOW: u16 = 4;
    /// The reference took steps for the member in a kernel's place.
    pub const CARRIED: u16 = 8;
    pub const DIVERGED: u16 = 16;
    pub const NEGATIVE: u16 = 32;
    pub const STALLED: u16 = 64;
    /// The member has proved stiff, and goes on with Rosenbrock's method.
    pub const STIFF: u16 = 128;
    /// The member ran again for `--max-drift`, did no better, and has kept its earlier result.
    pub const KEPT_EARLIER_PASS: u16 = 256;
    pub const STOPPED: u16 = 512;

    pub const FAILED: u16 = Self::DIVERGED | Self::NEGATIVE | Self::STALLED;
    /// The member takes no more steps.
    pub const ENDED: u16 = Self::FAILED | Self::STOPPED;

    /// Whether the member has any of these flags.
    #[inline]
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

    /// Whether the member is still a kernel's to advance.
    #[inline]
    pub fn is_for_kernel(self) -> bool {
        !self.has(Self::HANDED_OVER | Self::ENDED)
    }
}
