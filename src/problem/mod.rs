//! What a back end is asked to do, and the record in which it answers for each member.

mod cells;
pub mod events;
pub mod gates;
mod layout;
pub mod long_run;
mod names;
mod precision;
mod progress;
mod record;
mod rules;
pub mod schema;
mod upgrade;

pub use cells::Cells;
pub use layout::{Cell, Layout, OutputColumn};
pub use long_run::{Doubt, Regime};
pub use names::{columns, every_column};
pub use precision::{Exponents, Precision};
pub use progress::{Progress, Status};
pub use record::{Drift, Period, Record, StateRange};
pub use rules::{LOCATING_STEPS, RETURN_CLOSENESS, Sizing};
pub use schema::{Feature, Observe, Scale, Storage, UNIT_EXPONENTS};

use crate::{
    base::{
        error::{Result, refuse},
        flags::{DT, LOG_STATES, METHOD},
        message,
    },
    method::{Control, Method, Rodas, Scheme, Span, Stepping},
    model::System,
};
use std::sync::Arc;

/// What a run keeps of its members beside their states. The default is the least: drift at the end alone.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tracking {
    /// The steps between drift measurements; 0 for the end alone.
    pub monitor_every: u32,
    pub observe: Observe,
    /// Whether records keep the indicator of local error, and each state's largest size.
    pub local_error: bool,
    /// Whether members save their states on their way.
    pub saves: bool,
}

/// All that a member's numbers depend on, apart from its own inputs and the back end.
#[derive(Debug, Clone)]
pub struct Problem {
    pub system: Arc<System>,
    pub method: Method,
    pub scheme: Scheme,
    pub stepping: Stepping,
    /// Which pass of `--max-drift` this is. It is 0 for a run's own problem; see `in_pass`.
    pub pass: u16,
    /// See `Tracking`.
    pub monitor_every: u32,
    pub observe: Observe,
    pub saves: bool,
    pub layout: Layout,
    /// In the problem that the audit solves, the tolerance of members that prove stiff.
    pub for_audit: Option<f64>,
}

/// Refuses a method that does not suit the equations.
fn validate_method(system: &System, method: Method) -> Result<()> {
    if matches!(method, Method::Composition { .. }) && !system.is_quadratic() {
        let of_logarithms = if system.model.options.asked.log_states {
            format!(", which {LOG_STATES} does not leave")
        } else {
            String::new()
        };
        refuse!(
            "composition needs quadratic equations{of_logarithms}: on others Kahan's step is not symmetric, and composing it gains no order. Use {}, sdc or taylor",
            message::with_value(METHOD, "cdc")
        );
    }
    Ok(())
}

/// The stepping that back ends follow for this system: its events, if it has any, cut equal steps.
fn with_cuts(system: &System, stepping: Stepping) -> Stepping {
    match stepping.equal_steps() {
        Some(steps) if system.model.has_events() => Stepping::Cut(steps),
        Some(steps) => Stepping::Equal(steps),
        None => stepping,
    }
}

impl Problem {
    pub fn new(system: impl Into<Arc<System>>, method: Method, stepping: Stepping, tracking: Tracking) -> Result<Self> {
        let system = system.into();
        validate_method(&system, method)?;
        let scheme = method.scheme()?;
        if stepping.control().is_some() {
            method.validate_control()?;
        }
        let stepping = with_cuts(&system, stepping);
        let Tracking { monitor_every, observe, local_error, saves } = tracking;
        Ok(Self {
            layout: Layout::new(&system.model, &stepping, observe, local_error),
            system,
            method,
            scheme,
            stepping,
            pass: 0,
            monitor_every,
            observe,
            saves,
            for_audit: None,
        })
    }

    /// The same problem with other equal steps in place of its own, or with other settings of step control in place of its own.
    pub fn with_stepping(&self, stepping: Stepping) -> Self {
        debug_assert_eq!(stepping.control().is_some(), self.stepping.control().is_some());
        let stepping = with_cuts(&self.system, stepping);
        let layout = Layout::new(&self.system.model, &stepping, self.observe, self.layout.has(Feature::LocalError));
        Self { stepping, layout, ..self.clone() }
    }

    /// A run's own problem as it is in a later pass of `--max-drift`. There is none if the steps would be too many.
    pub fn in_pass(&self, pass: u16) -> Option<Self> {
        debug_assert_eq!(self.pass, 0);
        Some(Self { pass, ..self.with_stepping(self.stepping.in_pass(pass)?) })
    }

    /// The problem of the members that have proved stiff.
    pub fn for_stiff_members(&self) -> Self {
        let stepping = match (self.stepping.control(), self.for_audit) {
            (Some(control), Some(rtol)) => Stepping::controlled(Control { rtol, ..control }, self.span()),
            _ => self.stepping,
        };
        Self { method: Method::Rosenbrock, scheme: Scheme::Rosenbrock(Rodas::new()), ..self.with_stepping(stepping) }
    }

    #[inline]
    pub fn span(&self) -> Span {
        self.stepping.span()
    }

    /// Refuses steps or a tolerance that are beyond a precision.
    pub fn validate_for(&self, precision: Precision) -> Result<()> {
        /// A clock counts its equal steps in the precision's own numbers.
        const EXACT_IN_F32: u32 = 1 << f32::MANTISSA_DIGITS;
        match self.stepping {
            Stepping::Cut(steps) if precision == Precision::F32 && steps.count > EXACT_IN_F32 => {
                refuse!("with events, f32 takes at most {EXACT_IN_F32} equal steps. Raise {DT}, or use df64")
            }
            Stepping::Equal(_) | Stepping::Cut(_) => Ok(()),
            Stepping::Controlled(controlled) => precision.validate_tolerance(controlled.control.rtol),
        }
    }

    /// The numbers that are saved of a member at one time: its states, and then its drifts.
    pub fn frame_width(&self) -> usize {
        self.system.dimension() + self.system.invariants()
    }

    /// Whether drift is measured after `step` of `steps` equal steps.
    #[inline]
    pub fn measures(&self, step: u32, steps: u32) -> bool {
        // The test for 1 spares the usual case a division.
        step == steps || self.monitor_every == 1 || (self.monitor_every > 0 && step.is_multiple_of(self.monitor_every))
    }
}
