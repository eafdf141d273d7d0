//! The rules by which every back end finds and fires events. `docs/method.md` explains them.

use super::{Controlled, Precision};

/// How an event's condition stands. A record keeps it as a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Watch {
    /// It is false, so the event fires when it turns true.
    Armed,
    Holds,
    /// It still holds after its event has turned the motion back. If the motion turns again first, events have piled up.
    Leaving,
    /// The event is due, because a step has ended at the crossing.
    Crossed,
    /// The event is due, because another one has made the condition true.
    Jumped,
}

impl Watch {
    pub fn code(self) -> f64 {
        f64::from(self as u8)
    }
}

/// A step hides no crossing if its slopes at both ends are within this many times the margin's distance from 0,
pub const FAR: f64 = 2.0;
/// or if they have the sign of the margin's change, and are within this many times that (Fritsch and Carlson).
pub const MONOTONE: f64 = 3.0;
/// Times within this many roundings of each other are the same.
pub const SAME_TIME: f64 = 4.0;
/// An event that fires again within this many roundings of the time has piled up. Nor are steps cut shorter.
pub const PILED_UP: f64 = 64.0;

impl Controlled {
    /// The first value of the cell `resolution`.
    pub fn first_resolution(&self) -> f64 {
        if self.is_equal() { self.span.dt().abs() } else { self.duration() / 1024.0 }
    }

    /// The step that is never cut, even at the start.
    pub fn finest_resolution(&self) -> f64 {
        self.duration() * 2f64.powi(-60)
    }

    /// What a time may be off by, from its distance to `t_start` being computed on the host.
    pub fn start_slack(&self, precision: Precision) -> f64 {
        (SAME_TIME * f64::EPSILON * self.span.t_start.abs()).max(precision.smallest())
    }
}
