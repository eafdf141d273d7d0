//! Step control: what the user asks for, and the rules that every back end follows.

use crate::base::{
    error::{Result, refuse},
    limits,
    text::number,
};
use serde::{Deserialize, Serialize};

/// Each member chooses its own steps. `docs/method.md` states how.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Control {
    pub rtol: f64,
    pub atol: Option<f64>,
    pub max_steps: u32,
    pub longest_step: Option<f64>,
    /// Whether a member that proves stiff goes on with Rosenbrock's method.
    pub switches: bool,
}

/// The default of `--max-steps`, over and above the steps that a `--dt` forces.
const USUAL_MAX_STEPS: f64 = 1e7;

/// A method that can reject a step aims at this share of the longest that it would accept.
pub const SAFETY: f64 = 0.85;
/// From one attempt to the next, its step changes by at most these powers of two.
pub const STEP_CHANGE: [f64; 2] = [-3.0, 2.5];
/// Likewise the length in units of which Taylor's series is expanded. A step is at most the upper one
/// times that length, and as much shorter as it has to be.
pub const SERIES_CHANGE: [f64; 2] = [-1.0, 3.0];
/// What is left of that length if the series overflows.
pub const AFTER_OVERFLOW: f64 = 1.0 / 256.0;
/// The first step, and the first such length, as shares of the span.
pub const FIRST_STEP: f64 = 1.0 / 1024.0;
pub const FIRST_SERIES: f64 = 1.0 / 8.0;
/// What is left of a step that was not valid.
pub const AFTER_FAILURE: f64 = 0.5;
/// A Taylor step whose last term is over this many tolerances is rejected.
pub const LAST_TERM_LIMIT: f64 = 2.0;
/// A density that turns negative in a step of under this share of the elapsed time really does so.
pub const NEGLIGIBLE_STEP: f64 = 1e-18;
/// A step may be this much longer than `--dt`, so that rounding leaves no sliver before a stop.
pub const STRETCH: f64 = 1.0 + 1e-6;

/// A member has proved stiff after this many stiff steps; any other step takes two off the count.
pub const STIFF_STEPS: f64 = 8.0;
/// A step is not stiff if fewer than these would reach the next stop, or the end of the span.
pub const STIFF_STEPS_AHEAD: [f64; 2] = [4.0, 50.0];

impl Control {
    pub fn new(
        rtol: f64,
        atol: Option<f64>,
        max_steps: Option<u64>,
        longest_step: Option<f64>,
        length: f64,
    ) -> Result<Self> {
        if !(rtol > 0.0 && rtol <= 0.1) {
            refuse!("--rtol is {}, and must be above 0 and at most 0.1", number(rtol));
        }
        if let Some(atol) = atol.filter(|atol| !(0.0..limits::MAGNITUDE).contains(atol)) {
            refuse!("--atol is {}, and must be from 0 to under {:e}", number(atol), limits::MAGNITUDE);
        }
        let forced = longest_step.map_or(0.0, |dt| (length / dt).abs());
        let max_steps = max_steps.unwrap_or((USUAL_MAX_STEPS + forced).min(limits::CONTROLLED_STEPS.into()) as u64);
        match u32::try_from(max_steps) {
            Ok(max_steps @ 1..=limits::CONTROLLED_STEPS) => {
                Ok(Self { rtol, atol, max_steps, longest_step, switches: false })
            }
            _ => refuse!("--max-steps is {max_steps}, and takes 1 to {}", limits::CONTROLLED_STEPS),
        }
    }

    /// The control of a member that `--max-drift` runs again for this many times.
    pub fn tightened(self, passes: u16) -> Self {
        let rtol = (self.rtol / 4f64.powi(passes.into())).max(self.rtol.min(1e-15));
        Self { rtol, atol: self.atol.map(|atol| atol * (rtol / self.rtol)), ..self }
    }

    /// The order at which a Taylor series costs least.
    pub fn taylor_order(rtol: f64) -> usize {
        ((-0.5 * rtol.ln()).ceil().clamp(2.0, 27.0) + 3.0) as usize
    }

    /// A step is stiff only if no state changes by more than this many tolerances. Rosenbrock's method
    /// then takes steps several times as long.
    pub fn slow_change(&self) -> f64 {
        0.6 * self.rtol.powf(-0.8)
    }

    /// And only if h times the fastest rate is over this: 0.7 of where a series of this order turns unstable.
    pub fn stiff_rate(order: usize) -> f64 {
        0.7 * (1.4 + 0.37 * order as f64)
    }

    /// The binary logarithm of the tolerances that the series's term before the last may have: the ratio
    /// of its terms, if they fall geometrically.
    pub fn term_ratio(&self, order: usize) -> f64 {
        -self.rtol.log2() / order as f64
    }
}
