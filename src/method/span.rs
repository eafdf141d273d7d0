//! The plan of steps.

use crate::base::{
    error::{Result, refuse},
    limits, text,
};
use serde::{Deserialize, Serialize};

/// A time span, forward or backward, in equal steps.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub t_start: f64,
    pub t_end: f64,
    pub steps: u32,
}

impl Span {
    /// The fewest equal steps no longer than `dt`.
    pub fn new(t_start: f64, t_end: f64, dt: f64) -> Result<Self> {
        if !(dt.is_finite() && dt > 0.0) {
            refuse!(
                "--dt is {}, and must be a finite number above 0. To go backward, put --t-end before --t-start",
                text::number(dt)
            );
        }
        for (flag, time) in [("--t-start", t_start), ("--t-end", t_end)] {
            if !time.is_finite() {
                refuse!("{flag} is {time}, and must be a finite number");
            }
        }
        let ratio = (t_end - t_start).abs() / dt;
        // The ends are rounded relative to their own size, not to the span's.
        let round_off = (4.0 * f64::EPSILON * t_start.abs().max(t_end.abs()) / dt).min(1e-3);
        let steps = (ratio - round_off).ceil().max(if t_end == t_start { 0.0 } else { 1.0 });
        if steps > f64::from(limits::STEPS) {
            refuse!(
                "the span takes {steps:e} steps, and the limit is {}. Raise --dt or shorten the span",
                limits::STEPS
            );
        }
        Ok(Self { t_start, t_end, steps: steps as u32 })
    }

    /// The step, negative when going backward, and 0 if there are no steps.
    pub fn dt(&self) -> f64 {
        if self.steps == 0 { 0.0 } else { (self.t_end - self.t_start) / f64::from(self.steps) }
    }

    /// The time after `step` steps. Both ends are exact.
    pub fn time(&self, step: u32) -> f64 {
        if step >= self.steps {
            return self.t_end;
        }
        self.t_start + (self.t_end - self.t_start) * f64::from(step) / f64::from(self.steps)
    }

    /// The same span with each step halved `halvings` times, if that is within the limit.
    pub fn halved(&self, halvings: u32) -> Option<Self> {
        let steps = self.steps.checked_mul(1u32.checked_shl(halvings)?).filter(|&steps| steps <= limits::STEPS)?;
        Some(Self { steps, ..*self })
    }
}

/// The steps after which trajectories are saved: the first, the last, and the one nearest each
/// multiple of an interval.
#[derive(Debug, Clone, Copy)]
pub struct Saves {
    /// Steps in an interval; at least 1.
    stride: f64,
    steps: u32,
    /// Whether the interval is a whole number of steps.
    pub exact: bool,
}

impl Saves {
    pub fn new(span: &Span, interval: f64) -> Result<Self> {
        if !(interval.is_finite() && interval > 0.0) {
            refuse!("--save-interval is {}, and must be a finite number above 0", text::number(interval));
        }
        let stride = (interval / span.dt().abs()).min(f64::from(span.steps.max(1)));
        let exact = (stride - stride.round()).abs() <= 1e-9 * stride;
        Ok(Self { stride: if exact { stride.round() } else { stride }.max(1.0), steps: span.steps, exact })
    }

    pub fn count(&self) -> u64 {
        // The last multiple may round to the last step, and is then not saved twice.
        let multiples = (f64::from(self.steps) / self.stride) as u64;
        multiples + 1 + u64::from(self.step(multiples) < self.steps)
    }

    pub fn step(&self, save: u64) -> u32 {
        (save as f64 * self.stride).round().min(f64::from(self.steps)) as u32
    }
}
