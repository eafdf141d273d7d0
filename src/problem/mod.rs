//! What a back end is asked to do, and the record in which it answers for each member.

pub mod events;
mod layout;
pub mod long_run;
mod precision;
mod progress;
mod record;
mod schema;

pub use layout::{Cell, Layout, columns, every_column};
pub use long_run::Regime;
pub use precision::{Exponents, Precision};
pub use progress::{Progress, Status};
pub use record::{Drift, Period, Record, StateRange};
pub use schema::{Feature, Observe, Scale, Storage, UNIT_EXPONENTS};

use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    method::{
        Control, Method, Rodas, Scheme, Span,
        control::{FIRST_SERIES, FIRST_STEP},
    },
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
    /// `None` for equal steps.
    pub control: Option<Controlled>,
    /// Whether members save their states on their way.
    pub saves: bool,
    /// In the problem that the audit solves, the tolerance of members that prove stiff.
    pub for_audit: Option<f64>,
    /// The equal steps that a kernel for events is first compiled for.
    pub grid: Span,
}

/// Step control over a span. Kernels are compiled for both.
///
/// Equal steps that events may cut are a kind of it: each attempt goes to the end of the present step or to an event, and
/// no error is estimated. Stops are then counted in steps.
#[derive(Debug, Clone, Copy)]
pub struct Controlled {
    pub settings: Control,
    pub span: Span,
}

impl Controlled {
    pub fn equal(span: Span) -> Self {
        // Here it bounds the attempts that end no equal step.
        let max_steps = span.steps.saturating_mul(10).saturating_add(10_000_000).min(limits::CONTROLLED_STEPS);
        Self { settings: Control { rtol: 0.0, atol: None, max_steps, longest_step: None, switches: false }, span }
    }

    pub fn is_equal(&self) -> bool {
        self.settings.rtol == 0.0
    }

    pub fn validate(&self, precision: Precision) -> Result<()> {
        const EXACT_IN_F32: u32 = 1 << 24;
        if self.is_equal() && precision == Precision::F32 && self.span.steps > EXACT_IN_F32 {
            refuse!("with events, f32 takes at most {EXACT_IN_F32} equal steps. Raise --dt, or use df64");
        }
        if self.is_equal() { Ok(()) } else { precision.validate_tolerance(self.settings.rtol) }
    }

    /// The stop at the end of the span.
    pub fn last_stop(&self) -> f64 {
        if self.is_equal() { self.span.steps.into() } else { self.duration() }
    }

    pub fn duration(&self) -> f64 {
        self.span.length().abs()
    }

    /// 1 going forward, and -1 going backward.
    pub fn direction(&self) -> f64 {
        1f64.copysign(self.span.length())
    }

    /// The first value of the cell `length`.
    pub fn first_length(&self, scheme: &Scheme, precision: Precision) -> f64 {
        if self.is_equal() {
            return self.span.dt().abs();
        }
        let share = if let Scheme::Taylor(_) = scheme { FIRST_SERIES } else { FIRST_STEP };
        (share * self.duration()).max(self.duration().min(2.0 * precision.smallest()))
    }

    /// The error that any state may have, however small it is.
    pub fn error_floor(&self, precision: Precision) -> f64 {
        self.settings.atol.unwrap_or(0.0).max(precision.negligible())
    }

    /// Like `AT_REST`: an orbit within a few tolerances of its start has no period to measure.
    pub fn at_rest(&self) -> f64 {
        (30.0 * self.settings.rtol).powi(2)
    }
}

impl Problem {
    pub fn new(system: System, method: Method, monitor_every: u32, observe: Observe) -> Result<Self> {
        if matches!(method, Method::Composition { .. }) && !system.is_quadratic() {
            refuse!(
                "composition needs quadratic equations{}: on others Kahan's step is not symmetric, and composing it gains no order. Use --method cdc, sdc or taylor",
                if system.model.options.asked.log_states { ", which --log-states does not leave" } else { "" }
            );
        }
        let layout = Layout::new(&system.model, observe, None, false);
        Ok(Self {
            system,
            method,
            scheme: method.scheme()?,
            monitor_every,
            observe,
            layout,
            control: None,
            saves: false,
            for_audit: None,
            grid: Span { t_start: 0.0, t_end: 1.0, steps: 1 },
        })
    }

    pub fn under(self, control: Controlled) -> Result<Self> {
        self.method.validate_control()?;
        let layout = Layout::new(&self.system.model, self.observe, Some(&control.settings), false);
        Ok(Self { control: Some(control), layout, ..self })
    }

    /// Whether each member keeps its own time.
    pub fn has_clock(&self) -> bool {
        self.layout.sets(Feature::Control) > 0
    }

    /// With events and equal steps, the problem that back ends solve for these steps.
    pub fn cut_at_events(&self, span: Span) -> Option<Self> {
        (self.control.is_none() && self.has_clock()).then(|| Self {
            control: Some(Controlled::equal(span)),
            saves: false,
            ..self.clone()
        })
    }

    /// Whether a step that fails is the member's failure, and is not tried again.
    pub fn has_equal_steps(&self) -> bool {
        self.control.is_none_or(|control| control.is_equal())
    }

    pub fn with_local_error(self) -> Self {
        let settings = self.control.map(|control| control.settings);
        Self { layout: Layout::new(&self.system.model, self.observe, settings.as_ref(), true), ..self }
    }

    /// Whether the state's tolerance is relative to the largest size that it has had, and not to its present one.
    /// The audit follows a density through its dips even where the model does not say that it is one.
    pub fn is_held_to_largest_size(&self, state: usize) -> bool {
        self.layout.sets(Feature::Size) > 0
            && self.system.is_plain(state)
            && !(self.for_audit.is_some() && self.system.is_own_factor(state))
    }

    /// The problem of the members that have proved `stiff` or have not, in a pass of `--max-drift`.
    pub fn stage(&self, stiff: bool, pass: u16) -> Self {
        let (method, scheme) = if stiff {
            (Method::Rosenbrock, Scheme::Rosenbrock(Rodas::new()))
        } else {
            (self.method, self.scheme.clone())
        };
        let mut control = self.control_in(pass);
        if let Some((control, rtol)) = control.as_mut().zip(self.for_audit).filter(|_| stiff) {
            control.settings.rtol = rtol;
        }
        Self { method, scheme, control, ..self.clone() }
    }

    pub fn control_in(&self, pass: u16) -> Option<Controlled> {
        let tightened = |control: Controlled| Controlled { settings: control.settings.tightened(pass), ..control };
        self.control.map(|control| if control.is_equal() { control } else { tightened(control) })
    }

    /// How much the defect of CDC's or SDC's polynomial at the step's start counts as an error. The last
    /// correction alone would miss the error of the polynomial itself. Gauss's nodes square that error at
    /// the step's end, but not inside the step, where observers look.
    pub fn defect_weight(&self, control: &Controlled) -> f64 {
        const INSIDE: f64 = 0.04;
        match self.scheme {
            Scheme::Sdc { .. } if self.observe.looks_inside_steps() => INSIDE,
            Scheme::Sdc { .. } => (8.0 * control.settings.rtol).sqrt().min(INSIDE),
            _ => 0.1,
        }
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
