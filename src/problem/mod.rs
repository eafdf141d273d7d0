//! What a back end is asked to do, and the record in which it answers for each member.

mod layout;
mod precision;
mod progress;
mod record;
mod schema;

pub use layout::{Cell, Layout, columns};
pub use precision::Precision;
pub use progress::{Progress, Status};
pub use record::{Drift, Period, Record, StateRange};
pub use schema::{Feature, Observe, Scale, Storage, UNIT_EXPONENTS};

use crate::{
    base::error::Result,
    method::{Method, Scheme},
    model::System,
};

/// A crossing of the section is a return if its squared distance from the start is under this share
/// of the largest so far. That leaves out crossings on the far side of a bent orbit.
pub const RETURN_CLOSENESS: f64 = 1.0 / 16.0;
/// An orbit whose squared extent is under this share of the start's squared size is at rest.
pub const AT_REST: f64 = 1e-18;
/// Newton steps that locate a crossing, from a secant estimate. Each doubles the order.
pub const LOCATING_STEPS: u32 = 3;

#[derive(Debug, Clone)]
pub struct Problem {
    pub system: System,
    pub method: Method,
    pub scheme: Scheme,
    /// Steps between drift measurements; 0 for the end alone.
    pub monitor_every: u32,
    pub observe: Observe,
    pub layout: Layout,
}

impl Problem {
    pub fn new(system: System, method: Method, monitor_every: u32, observe: Observe) -> Result<Self> {
        let layout = Layout::new(&system.model, observe);
        Ok(Self { system, method, scheme: method.scheme()?, monitor_every, observe, layout })
    }

    /// The numbers that are saved of a member at one time: its states, and then its drifts.
    pub fn frame_width(&self) -> usize {
        self.system.dimension() + self.system.invariants()
    }

    /// Whether drift is measured after `step` of `steps`.
    pub fn measures(&self, step: u32, steps: u32) -> bool {
        step == steps || self.monitor_every == 1 || (self.monitor_every > 0 && step.is_multiple_of(self.monitor_every))
    }
}
