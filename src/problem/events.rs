//! The rules by which every back end finds and fires events. `docs/method.md` explains them.

use super::{Precision, Problem, schema::EventCells};
use crate::method::control::FIRST_STEP;

/// How an event's condition stands. A record keeps its code in `EventCells::next`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Watch {
    /// The condition is false, so the event fires when it turns true.
    Armed,
    /// The condition is true, and must turn false before the event can fire.
    Holds,
    /// The condition is not yet clearly false, though its event has halted the motion or turned it back. If the motion goes on
    /// into the condition before that, events have piled up.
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

/// A margin has no sign while it is within this many times its round-off of 0.
pub const MARGIN_NOISE: f64 = 16.0;
/// The next step may be twice as long only if this one would hide no crossing with its margins bent this many times as much.
/// The bend of a parabola grows with the square of the step.
pub const BEND_OF_DOUBLED_STEP: f64 = 4.0;
/// A step is too long for a margin if the quartic's own term is more than this share of the cubic's terms. For a sine that is a
/// step of 3.8 radians. The share grows with the square of the step, as a bend does.
pub const ROUGHEST: f64 = 0.2;
/// A quartic term of less than this share of the margin's distance from 0 is harmless, however large a part of the motion it is.
pub const HARMLESS_ROUGHNESS: f64 = 0.01;
/// With equal steps, the cubic through a step's ends is taken to be off at the middle by this share of its last coefficient.
/// For a sine that holds up to a step of 4 radians.
pub const ERROR_OF_CUBIC: f64 = 1.0 / 16.0;
/// The slope of a step's polynomial may be off by this many tolerances in the step. It is as many as the noise of a peak has.
pub const SLOPE_NOISE: f64 = 30.0;
/// Times within this many roundings of each other are the same. A time comes from a few operations, of which each rounds.
pub const SAME_TIME: f64 = 4.0;
/// An *instant* is this many roundings of the time. It is well above `SAME_TIME`, so that such a step still moves the clock.
///
/// An event has piled up if it fires again within an instant. No step is cut shorter than that for a crossing or a gate.
pub const INSTANT: f64 = 64.0;
/// A switch *chatters* if it fires again within this share of the time since the start. At that pace it would fire a billion
/// times before that time had doubled.
pub const CHATTER: f64 = 1e-9;
/// A member has stalled once a switch has chattered this often in a row. Leaving a surface can take a few such firings.
pub const MOST_CHATTER: f64 = 32.0;
/// A step that lands on a crossing may take a density below 0 by what the density loses in this many windows of the search.
pub const WINDOWS_BELOW_ZERO: f64 = 2.0;

impl Problem {
    /// Whether an event fires once its condition is within an instant of turning true, if steps fail there. The equations
    /// may have no value beyond. A switch needs no such help, as its formulas go on beyond its surface.
    pub fn fires_when_imminent(&self, event: usize) -> bool {
        !self.system.is_quadratic() && (self.can_turn_back(event) || self.system.events[event].stop)
    }

    /// Whether an event can have the watch `Leaving`. Only the user's own turn any motion back, by what they set.
    pub fn can_turn_back(&self, event: usize) -> bool {
        self.system.model.events.get(event).is_some_and(|own| !own.set.is_empty())
    }

    /// Whether some density can fall to 0 at a finite rate. One that is a factor of its own equation slows down as it falls.
    pub fn can_run_out(&self) -> bool {
        (0..self.system.own_states()).any(|j| self.system.is_positive(j) && !self.system.is_own_factor(j))
    }

    /// The first value of `Locator::resolution`: an equal step, or the first step of step control.
    pub fn first_resolution(&self) -> f64 {
        self.stepping.equal_steps().map_or(self.span().duration() * FIRST_STEP, |steps| steps.dt().abs())
    }

    /// A step this short is never cut to look for a crossing. Near the start, roundings of the time give no such bound.
    pub fn finest_resolution(&self) -> f64 {
        self.span().duration() * 2f64.powi(-60)
    }

    /// What an event's time may be off by, because the host has rounded its distance from `t_start`.
    pub fn start_slack(&self, precision: Precision) -> f64 {
        (SAME_TIME * f64::EPSILON * self.span().t_start.abs()).max(precision.smallest())
    }
}

impl EventCells {
    /// How often a switch has fired in its latest run of firings. A switch keeps its count before that run in `first`.
    pub fn firings_in_a_row(&self) -> f64 {
        self.count - self.first
    }
}
