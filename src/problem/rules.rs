//! Rules of stepping and of observing that depend on the problem. The kernels and the reference both follow them.

use super::{Feature, Precision, Problem};
use crate::method::{
    Control, Scheme, Stepping,
    control::{DEEP_SEED_SHARE, FIRST_STEP, SEED_SHARE, SERIES_CHANGE},
};

/// A crossing of the period's section can be a return only if the square of its miss is less than this. That is a miss of a
/// quarter, which leaves out crossings on the far side of a bent orbit.
pub const RETURN_CLOSENESS: f64 = 1.0 / 16.0;
/// An orbit has no period if each coordinate's squared extent is less than this share of its squared size. It is then within 1e-9
/// of a point of rest, where round-off blurs its returns.
const AT_REST: f64 = 1e-18;
/// `AT_REST` in f32, where round-off alone moves a member farther. It is the square of about a hundred roundings.
const AT_REST_IN_F32: f64 = 1e-10;
/// The steps of Newton's method that locate a crossing or an extreme within a step. Each doubles the order of the first
/// estimate, so three give order 16.
pub const LOCATING_STEPS: u32 = 3;

impl Control {
    /// The error that any state may have, however small the state is.
    pub fn error_floor(&self, precision: Precision) -> f64 {
        self.atol.unwrap_or(0.0).max(precision.negligible())
    }
}

impl Scheme {
    /// The longest step that can follow, divided by `Clock::length`.
    pub fn reach_of_length(&self) -> f64 {
        if let Self::Taylor(_) = self { SERIES_CHANGE.most.exp2() } else { 1.0 }
    }
}

/// The size to which the tolerance of one of the user's plain states is relative, without `--atol`.
///
/// A state that is fed from elsewhere has no size while it is 0. Until it has outgrown a *seed*, it is held to that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sizing {
    /// Its present size, however small. Nothing feeds such a state, so it needs no seed.
    Present,
    /// Its present size, or the seed.
    Density,
    /// As `Density` until the state changes its sign. From then on, as `Largest`.
    DensityIfUnsigned,
    /// The largest size that it has had, or the seed.
    Largest,
}

impl Problem {
    /// The first value of `Clock::length` under step control. It is not so short that the precision cannot hold it.
    pub fn first_length(&self, precision: Precision) -> f64 {
        // A series knows its error, so it may cover the span at once. A gate is known only from the steps that it has seen.
        let trusts_series = matches!(self.scheme, Scheme::Taylor(_)) && self.system.gates.is_empty();
        let share = if trusts_series { 1.0 } else { FIRST_STEP };
        let duration = self.span().duration();
        let least = duration.min(2.0 * precision.smallest());
        (share * duration / self.scheme.reach_of_length()).max(least)
    }

    /// `AT_REST` for this problem. Under step control, an orbit within 30 tolerances of its anchor has no period either.
    pub fn at_rest(&self, precision: Precision) -> f64 {
        let of_tolerance = self.stepping.control().map_or(0.0, |control| (30.0 * control.rtol).powi(2));
        of_tolerance.max(if precision == Precision::F32 { AT_REST_IN_F32 } else { AT_REST })
    }

    /// The normal of the period's section is the field times this signed length of time.
    pub fn time_of_normal(&self) -> f64 {
        match self.stepping {
            Stepping::Equal(steps) => steps.dt(),
            Stepping::Cut(_) | Stepping::Controlled(_) => self.span().length() * FIRST_STEP,
        }
    }

    /// `state` is one of the user's plain states.
    pub fn sizing(&self, state: usize) -> Sizing {
        let system = &self.system;
        let is_density = system.model.positive;
        // The audit follows every species through its dips.
        let follows_dips = is_density || system.dips_matter[state] || self.for_audit.is_some();
        if !self.layout.has(Feature::Size) || (system.is_own_factor(state) && follows_dips) {
            Sizing::Present
        } else if is_density {
            Sizing::Density
        } else if system.dips_matter[state] {
            Sizing::DensityIfUnsigned
        } else {
            Sizing::Largest
        }
    }

    /// A state's seed, divided by the smallest number in the model.
    pub fn seed_share(&self, state: usize) -> f64 {
        if self.system.traces_matter[state] { DEEP_SEED_SHARE } else { SEED_SHARE }
    }

    /// A state's seed in f64, for the member with these inputs.
    pub fn seed(&self, state: usize, inputs: &[f64]) -> f64 {
        let sizes = self.system.own_numbers().map(|number| number.of(inputs).abs());
        let smallest = sizes.filter(|&size| size > 0.0).fold(1.0, f64::min);
        (self.seed_share(state) * smallest).max(Precision::F64.negligible())
    }

    /// Whether the state has a seed, and a rate that can rise from 0 faster than any step can follow.
    pub fn may_jump_from_seed(&self, state: usize) -> bool {
        let system = &self.system;
        system.is_plain(state)
            && !system.is_own_factor(state)
            && !system.is_quadratic()
            && self.layout.has(Feature::Size)
    }

    /// Whether the state's tolerance allows for the round-off of its rate. The round-off of a species or of a logarithm is
    /// relative to the state itself, and a vector needs few digits.
    pub fn allows_for_round_off(&self, state: usize) -> bool {
        let system = &self.system;
        (system.is_plain(state) && !system.is_own_factor(state)) || system.differentiated_state(state).is_some()
    }

    /// The factor by which the defect of Rosenbrock's polynomial at the step's middle counts as an error, if it counts.
    ///
    /// A fast state is right at the step's end however long the step is, so the usual estimate says nothing about the inside.
    /// Observers and conditions need all digits there, and gates only half of them.
    pub fn middle_weight(&self, rtol: f64) -> Option<f64> {
        if self.observe.looks_inside_steps() || self.system.has_conditions() {
            Some(1.0)
        } else {
            (!self.system.gates.is_empty()).then(|| rtol.sqrt())
        }
    }

    /// Whether an event may end a member, which then need not be able to reach the end of the span.
    pub fn may_stop_early(&self) -> bool {
        self.system.events.iter().any(|event| event.stop)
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
