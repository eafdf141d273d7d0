//! Rules of stepping and of observing that depend on the problem. The kernels and the reference both follow them.

use super::{Feature, Precision, Problem};
use crate::{
    base::limits,
    method::{
        Control, EqualSteps, Scheme, Span,
        control::{FIRST_SERIES, FIRST_STEP, USUAL_MAX_STEPS},
    },
};

/// A crossing of the period's section can be a return only if its squared distance from the anchor is less than this share of
/// the largest so far. That is a quarter of the distance, which leaves out crossings on the far side of a bent orbit.
pub const RETURN_CLOSENESS: f64 = 1.0 / 16.0;
/// An orbit has no period if its squared extent is less than this share of the anchor's squared size. It is then within 1e-9
/// of a point of rest, where round-off blurs its returns.
pub const AT_REST: f64 = 1e-18;
/// The steps of Newton's method that locate a crossing or an extreme within a step. Each doubles the order of the first
/// estimate, so three give order 16.
pub const LOCATING_STEPS: u32 = 3;

impl Control {
    /// The error that any state may have, however small the state is.
    pub fn error_floor(&self, precision: Precision) -> f64 {
        self.atol.unwrap_or(0.0).max(precision.negligible())
    }
}

impl EqualSteps {
    /// A member whose steps are cut has stalled after this many attempts that complete no step. It may take ten for each step,
    /// beside what step control allows in all.
    pub fn most_other_attempts(&self) -> u32 {
        self.count.saturating_mul(10).saturating_add(USUAL_MAX_STEPS).min(limits::CONTROLLED_STEPS)
    }
}

impl Scheme {
    /// The first value of `Clock::length` under step control. It is not so short that the precision cannot hold it.
    pub fn first_length(&self, span: Span, precision: Precision) -> f64 {
        let share = if let Self::Taylor(_) = self { FIRST_SERIES } else { FIRST_STEP };
        let least = span.duration().min(2.0 * precision.smallest());
        (share * span.duration()).max(least)
    }
}

impl Problem {
    /// `AT_REST` for this problem. Under step control, an orbit within 30 tolerances of its anchor has no period either.
    pub fn at_rest(&self) -> f64 {
        let of_tolerance = self.stepping.control().map_or(0.0, |control| (30.0 * control.rtol).powi(2));
        of_tolerance.max(AT_REST)
    }

    /// Whether the state's tolerance is relative to the largest size that it has had, and not to its present one.
    pub fn is_held_to_largest_size(&self, state: usize) -> bool {
        // The audit follows a density through its dips, even where the model does not say that it is one.
        let is_audited_density = self.for_audit.is_some() && self.system.is_own_factor(state);
        self.layout.has(Feature::Size) && self.system.is_plain(state) && !is_audited_density
    }

    /// The factor by which the defect of CDC's or SDC's polynomial at the step's start counts as an error.
    ///
    /// The last correction alone would miss the error of the polynomial itself. Gauss's nodes square that error at the step's
    /// end, so SDC may have a defect near the root of the tolerance. That does not hold inside the step, where observers look.
    pub fn defect_weight(&self, rtol: f64) -> f64 {
        const INSIDE_SDC: f64 = 0.04;
        const INSIDE_CDC: f64 = 0.1;
        match self.scheme {
            Scheme::Sdc { .. } if self.observe.looks_inside_steps() => INSIDE_SDC,
            Scheme::Sdc { .. } => (8.0 * rtol).sqrt().min(INSIDE_SDC),
            _ => INSIDE_CDC,
        }
    }
}
