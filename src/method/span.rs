//! The plan of steps.

use crate::base::{
    error::{Result, refuse},
    limits, text,
};
use serde::{Deserialize, Serialize};

/// A time span, forward or backward, in equal steps. Under step control it has none.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub t_start: f64,
    pub t_end: f64,
    pub steps: u32,
}

impl Span {
    /// A span that is not cut into steps. `dt` is only checked.
    pub fn uncut(t_start: f64, t_end: f64, dt: Option<f64>) -> Result<Self> {
        if let Some(dt) = dt.filter(|&dt| !(dt.is_finite() && dt > 0.0)) {
            refuse!(
                "--dt is {}, and must be a finite number above 0. To go backward, put --t-end before --t-start",
                text::number(dt)
            );
        }
        for (name, time) in [("--t-start", t_start), ("--t-end", t_end), ("the span's length", t_end - t_start)] {
            if !time.is_finite() {
                refuse!("{name} is {time}, and must be a finite number");
            }
        }
        Ok(Self { t_start, t_end, steps: 0 })
    }

    /// The fewest equal steps no longer than `dt`.
    pub fn new(t_start: f64, t_end: f64, dt: f64) -> Result<Self> {
        Self::uncut(t_start, t_end, Some(dt))?;
        let ratio = (t_end - t_start).abs() / dt;
        // The ends are rounded relative to their own size, not to the span's.
        let round_off = (4.0 * f64::EPSILON * t_start.abs().max(t_end.abs()) / dt).min(1e-3);
        let steps = (ratio - round_off).ceil().max(if t_end == t_start { 0.0 } else { 1.0 });
        if steps > f64::from(limits::STEPS) {
            refuse!(
                "the span takes {steps:e} steps, and the limit is {}. Raise --dt, shorten the span, or give --rtol",
                limits::STEPS
            );
        }
        Ok(Self { t_start, t_end, steps: steps as u32 })
    }

    /// The same span in this many equal steps. An empty span has none.
    pub fn cut(self, steps: u32) -> Result<Self> {
        if self.length() != 0.0 && !(1..=limits::STEPS).contains(&steps) {
            refuse!("--steps is {steps}, and takes 1 to {}", limits::STEPS);
        }
        Ok(Self { steps: if self.length() == 0.0 { 0 } else { steps }, ..self })
    }

    /// Negative when going backward.
    pub fn length(&self) -> f64 {
        self.t_end - self.t_start
    }

    /// The time when this much of the span has elapsed. Both ends are exact.
    pub fn after(&self, elapsed: f64) -> f64 {
        if elapsed >= self.length().abs() { self.t_end } else { self.t_start + elapsed.copysign(self.length()) }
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
