//! Step control: what the user asks for, and the rules that every back end follows. `docs/method.md` explains the rules.

use crate::base::{
    error::{Result, refuse},
    flags::{ATOL, MAX_STEPS, RTOL},
    limits,
    text::number,
};
use serde::{Deserialize, Serialize};

/// The settings under which each member chooses its own steps. Result folders and checkpoints store them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Control {
    pub rtol: f64,
    pub atol: Option<f64>,
    pub max_steps: u32,
    pub longest_step: Option<f64>,
    /// Whether a member that proves stiff goes on with Rosenbrock's method.
    pub switches: bool,
}

/// The default of `--max-steps`, beyond the steps that a `--dt` forces. A small model takes that many in seconds.
pub const USUAL_MAX_STEPS: u32 = 10_000_000;

/// Bounds on the factor by which a length changes from one attempt to the next, as powers of two.
#[derive(Debug, Clone, Copy)]
pub struct ChangeBounds {
    pub least: f64,
    pub most: f64,
}

/// A method that can reject a step aims at this share of the longest step that it would accept. Factors from 0.8 to 0.9
/// are usual: a larger one wastes attempts, and a smaller one takes more steps.
pub const SAFETY: f64 = 0.85;
/// The step of such a method changes by a factor from 1/8 to 5.7, since an estimate says little about a very different step.
pub const STEP_CHANGE: ChangeBounds = ChangeBounds { least: -3.0, most: 2.5 };
/// Taylor's series is expanded in a unit of time near the step, which keeps its terms within the range of numbers. The unit
/// changes by a factor from 1/2 to 8. A step is at most 8 units, and as much shorter as it has to be.
pub const SERIES_CHANGE: ChangeBounds = ChangeBounds { least: -1.0, most: 3.0 };
/// The factor on the unit of a series that has overflowed. Such a series does not tell how much too long its unit is.
pub const AFTER_OVERFLOW: f64 = 1.0 / 256.0;
/// The first step, as a share of the span. It is a guess, which three attempts can change by a factor of hundreds.
pub const FIRST_STEP: f64 = 1.0 / 1024.0;
/// The factor on a step that failed for another reason than its error, such as a negative density.
pub const AFTER_FAILURE: f64 = 0.5;
/// A root or a logarithm is taken for constant in a series if its argument's first term is more than this many times the argument.
/// Such an argument is as good as 0, and the series would diverge within a small part of the step. The defect shows what is missing.
pub const OUTGROWN: f64 = 64.0;
/// A Taylor step is rejected if its last term is more than this many tolerances. The step is sized by the term before, so the
/// last term is this large only where that term was small by chance.
pub const LAST_TERM_LIMIT: f64 = 2.0;
/// A step of less than this share of the elapsed time is a hundredth of the time's last digit. If a density turns negative
/// even in such a step, the solution itself does.
pub const NEGLIGIBLE_STEP: f64 = 1e-18;
/// A step may be longer than `--dt` by this factor, so that rounding leaves no sliver before a stop.
pub const STRETCH: f64 = 1.0 + 1e-6;

/// How many times the error estimate of a method with stages can magnify the round-off of the rates. It combines the stages with
/// weights of tens. Taylor's estimate is a fraction of one rate, and magnifies nothing.
pub const NOISE_GAIN: f64 = 16.0;

/// A state's seed is this share of the smallest number in the model, or of 1 if that is less. It is far below any size that
/// those numbers suggest. A state that rises from 0 by a fractional power climbs from there, and not from the end of f64's range.
pub const SEED_SHARE: f64 = 1e-20;
/// The share for a state whose traces may be amplified. They set the time of an outbreak, so their digits count much sooner.
pub const DEEP_SEED_SHARE: f64 = 1e-100;

/// A fast mode is spent once its amplitude is this many tolerances. A series keeps a real mode at about one tolerance. It keeps
/// a lightly damped one at about 0.03 divided by its damping ratio, so this serves down to a ratio of 1e-4.
const SPENT_MODE: f64 = 300.0;
/// A member has proved stiff when its count of stiff steps reaches this. It never changes back, so one step must not decide.
pub const STIFF_STEPS: f64 = 8.0;
/// What a step that is not stiff takes off that count, so that only a run of mostly stiff steps adds up.
pub const STIFF_STEPS_FORGOTTEN: f64 = 2.0;
/// A step does not count as stiff if this many of it would reach the next stop. The stops would keep Rosenbrock's steps short too.
pub const STIFF_STEPS_TO_STOP: f64 = 4.0;
/// A step does not count as stiff if this many of it would reach the end of the span. Too little is left to gain.
pub const STIFF_STEPS_TO_END: f64 = 50.0;

/// The least tolerance that round-off in f64 does not exceed.
pub const LEAST_RTOL: f64 = 1e-15;

/// Where a series is dominated by a mode of rate λ, its term of order k goes as (λ h)^k / k!. So a term in the middle of the
/// series and its last term give λ h.
pub struct RateBaseline {
    /// The order of the term in the middle.
    pub middle: usize,
    pub orders_apart: f64,
    /// The binary logarithm of the last order's factorial, divided by the middle order's.
    pub log_factorials: f64,
}

impl Control {
    /// Checks the settings for a span of this `duration`.
    pub fn new(
        rtol: f64,
        atol: Option<f64>,
        max_steps: Option<u64>,
        longest_step: Option<f64>,
        duration: f64,
    ) -> Result<Self> {
        if !(rtol > 0.0 && rtol <= 0.1) {
            refuse!("{RTOL} is {}, and must be above 0 and at most 0.1", number(rtol));
        }
        if let Some(atol) = atol
            && !(0.0..limits::MAGNITUDE).contains(&atol)
        {
            refuse!("{ATOL} is {}, and must be from 0 to under {:e}", number(atol), limits::MAGNITUDE);
        }
        let forced_steps = longest_step.map_or(0.0, |dt| (duration / dt).abs());
        let usual_max_steps = (f64::from(USUAL_MAX_STEPS) + forced_steps).min(limits::CONTROLLED_STEPS.into());
        let max_steps = max_steps.unwrap_or(usual_max_steps as u64);
        match u32::try_from(max_steps) {
            Ok(max_steps @ 1..=limits::CONTROLLED_STEPS) => {
                Ok(Self { rtol, atol, max_steps, longest_step, switches: false })
            }
            _ => refuse!("{MAX_STEPS} is {max_steps}, and takes 1 to {}", limits::CONTROLLED_STEPS),
        }
    }

    /// The settings of a pass of `--max-drift`, where these are those of pass 0. Each pass takes a quarter of the tolerances.
    pub fn in_pass(self, pass: u16) -> Self {
        let least = self.rtol.min(LEAST_RTOL);
        let rtol = (self.rtol / 4f64.powi(pass.into())).max(least);
        Self { rtol, atol: self.atol.map(|atol| atol * (rtol / self.rtol)), ..self }
    }

    /// The order at which a Taylor series costs least. The work of a step grows with the square of the order, which puts the
    /// least cost near -ln(rtol)/2. Three more orders pay for the work that does not grow.
    pub fn taylor_order(rtol: f64) -> usize {
        ((-0.5 * rtol.ln()).ceil().clamp(2.0, 27.0) + 3.0) as usize
    }

    /// A step is stiff only if no state changes by more than this many tolerances, which is 0.6 rtol^(1/5) of its size.
    /// Rosenbrock's method, of order 5, then takes steps several times as long.
    pub fn slow_change(&self) -> f64 {
        0.6 * self.rtol.powf(-0.8)
    }

    /// A step is stiff only if its length times the fastest rate is more than this. A series of this order takes so long a step
    /// only if the fastest mode has died down to `SPENT_MODE`.
    pub fn stiff_rate(order: usize) -> f64 {
        let last_factorial: f64 = (1..order).map(|k| k as f64).product();
        (last_factorial / SPENT_MODE).powf(1.0 / (order - 1) as f64)
    }

    /// For a series of this `order`. Complex rates make neighbouring terms swing, which matters little over half of the series.
    pub fn rate_baseline(order: usize) -> RateBaseline {
        let last = order - 1;
        let middle = last / 2;
        RateBaseline {
            middle,
            orders_apart: (last - middle) as f64,
            log_factorials: (middle + 1..=last).map(|k| (k as f64).log2()).sum(),
        }
    }

    /// The binary logarithm of the ratio of one term of a series to the next, if the terms fall geometrically from the state's
    /// size to the tolerance. The term before the last may be that many tolerances.
    pub fn term_ratio(&self, order: usize) -> f64 {
        -self.rtol.log2() / order as f64
    }
}
