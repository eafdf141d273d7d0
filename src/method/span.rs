//! A span of time, and its division into equal steps.

use crate::base::{
    error::{Result, refuse},
    flags::{DT, RTOL, STEPS, T_END, T_START},
    limits, text,
};

/// The times to integrate between. The end may lie before the start.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub t_start: f64,
    pub t_end: f64,
}

impl Span {
    pub fn new(t_start: f64, t_end: f64) -> Result<Self> {
        for (name, time) in [(T_START, t_start), (T_END, t_end), ("the span's length", t_end - t_start)] {
            if !time.is_finite() {
                refuse!("{name} is {time}, and must be a finite number");
            }
        }
        Ok(Self { t_start, t_end })
    }

    /// The end less the start, which is negative when going backward.
    pub fn length(&self) -> f64 {
        self.t_end - self.t_start
    }

    /// The length without its sign.
    pub fn duration(&self) -> f64 {
        self.length().abs()
    }

    /// 1 going forward, and -1 going backward.
    pub fn direction(&self) -> f64 {
        1f64.copysign(self.length())
    }

    /// The time when this much of the duration has elapsed. Both ends are exact.
    pub fn after(&self, elapsed: f64) -> f64 {
        if elapsed >= self.duration() { self.t_end } else { self.t_start + elapsed.copysign(self.length()) }
    }
}

/// Refuses a `--dt` that is no length of a step.
pub fn validate_dt(dt: f64) -> Result<()> {
    if !(dt.is_finite() && dt > 0.0) {
        refuse!(
            "{DT} is {}, and must be a finite number above 0. To go backward, put {T_END} before {T_START}",
            text::number(dt)
        );
    }
    Ok(())
}

/// A span in `count` steps of one length. Only an empty span has none.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct EqualSteps {
    pub span: Span,
    pub count: u32,
}

impl EqualSteps {
    /// The fewest steps no longer than `dt`.
    pub fn no_longer_than(dt: f64, span: Span) -> Result<Self> {
        validate_dt(dt)?;
        // A span that is a whole number of steps but for round-off must not gain a step. The ends are rounded relative to
        // their own size, and not to the span's. A thousandth of a step is never put down to round-off.
        let largest_time = span.t_start.abs().max(span.t_end.abs());
        let round_off = (4.0 * f64::EPSILON * largest_time / dt).min(1e-3);
        let fewest = if span.t_end == span.t_start { 0.0 } else { 1.0 };
        let count = (span.duration() / dt - round_off).ceil().max(fewest);
        if count > f64::from(limits::STEPS) {
            refuse!(
                "the span takes {count:e} steps, and the limit is {}. Raise {DT}, shorten the span, or give {RTOL}",
                limits::STEPS
            );
        }
        Ok(Self { span, count: count as u32 })
    }

    /// This many steps, or none if the span is empty.
    pub fn counted(count: u32, span: Span) -> Result<Self> {
        if span.length() == 0.0 {
            return Ok(Self { span, count: 0 });
        }
        if !(1..=limits::STEPS).contains(&count) {
            refuse!("{STEPS} is {count}, and takes 1 to {}", limits::STEPS);
        }
        Ok(Self { span, count })
    }

    /// The step, which is negative when going backward, and 0 if there are no steps.
    pub fn dt(&self) -> f64 {
        if self.count == 0 { 0.0 } else { self.span.length() / f64::from(self.count) }
    }

    /// The time after this many of the steps. Both ends are exact.
    pub fn time(&self, step: u32) -> f64 {
        if step >= self.count {
            return self.span.t_end;
        }
        self.span.t_start + self.span.length() * f64::from(step) / f64::from(self.count)
    }

    /// The same span with each step halved this many `times`, unless that makes too many steps.
    pub fn halved(&self, times: u32) -> Option<Self> {
        let count = self.count.checked_mul(1u32.checked_shl(times)?)?;
        (count <= limits::STEPS).then_some(Self { count, ..*self })
    }
}
