//! The three ways in which members get across a span.

use super::{Control, EqualSteps, Span};

/// How members get across the span.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stepping {
    /// All members take the same steps, so the lanes of a CPU and the threads of a GPU go in lockstep.
    Equal(EqualSteps),
    /// Equal steps of a model with events. A step in which an event falls is taken in parts, so each member keeps its
    /// own clock and goes by attempts. No error is estimated. `Problem::new` turns `Equal` into this.
    Cut(EqualSteps),
    /// Each member keeps its own clock, and chooses its steps to meet a tolerance.
    Controlled(Controlled),
}

/// Step control over a span.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Controlled {
    pub span: Span,
    pub control: Control,
}

/// A point of the span at which members halt, for a save or for the host to look at them. With equal steps, cut or not, it is
/// a number of steps. Under step control it is the time since the start.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Stop(f64);

impl Stop {
    pub fn after_steps(steps: u32) -> Self {
        Self(steps.into())
    }

    pub fn after_time(elapsed: f64) -> Self {
        Self(elapsed)
    }

    /// The equal steps before the stop.
    pub fn steps(self) -> u32 {
        self.0 as u32
    }

    /// The steps or the time, as a controller compares it with a member's clock.
    pub fn number(self) -> f64 {
        self.0
    }
}

impl Stepping {
    pub fn controlled(control: Control, span: Span) -> Self {
        Self::Controlled(Controlled { span, control })
    }

    #[inline]
    pub fn span(&self) -> Span {
        match self {
            Self::Equal(steps) | Self::Cut(steps) => steps.span,
            Self::Controlled(controlled) => controlled.span,
        }
    }

    /// The equal steps, whether events cut them or not.
    #[inline]
    pub fn equal_steps(&self) -> Option<EqualSteps> {
        match *self {
            Self::Equal(steps) | Self::Cut(steps) => Some(steps),
            Self::Controlled(_) => None,
        }
    }

    #[inline]
    pub fn control(&self) -> Option<Control> {
        match self {
            Self::Equal(_) | Self::Cut(_) => None,
            Self::Controlled(controlled) => Some(controlled.control),
        }
    }

    /// Whether each member keeps its own time, and goes by attempts.
    #[inline]
    pub fn has_clock(&self) -> bool {
        !matches!(self, Self::Equal(_))
    }

    /// The stop at the end of the span.
    pub fn end(&self) -> Stop {
        match self {
            Self::Equal(steps) | Self::Cut(steps) => Stop::after_steps(steps.count),
            Self::Controlled(controlled) => Stop::after_time(controlled.span.duration()),
        }
    }

    /// The stepping of a pass of `--max-drift`, where this is that of pass 0. Each pass halves the steps, or takes a quarter
    /// of the tolerance. There is none if the steps would be too many.
    pub fn in_pass(&self, pass: u16) -> Option<Self> {
        match self {
            Self::Equal(steps) => steps.halved(pass.into()).map(Self::Equal),
            Self::Cut(steps) => steps.halved(pass.into()).map(Self::Cut),
            Self::Controlled(Controlled { span, control }) => Some(Self::controlled(control.in_pass(pass), *span)),
        }
    }
}
