//! When trajectories are saved.

use super::Span;
use crate::{
    base::{
        error::{Result, refuse},
        limits,
        text::number,
    },
    ensemble::Points,
};
use std::sync::Arc;

/// Equal steps save after the step nearest each time. Step control meets the times themselves.
#[derive(Debug, Clone)]
pub struct Saves {
    span: Span,
    times: Times,
    /// Whether the times are those asked for.
    pub exact: bool,
}

#[derive(Debug, Clone)]
enum Times {
    /// The first step, the last, and the one nearest each multiple of this many; it is at least 1.
    Strided(f64),
    Steps(Arc<[u32]>),
    /// The start, the end, and the multiples of an interval, of which the span holds this many.
    Regular {
        intervals: f64,
        interval: f64,
    },
    Listed(Arc<[f64]>),
}

/// The nearest whole number, if `x` differs from it by no more than rounding.
fn whole(x: f64) -> Option<f64> {
    ((x - x.round()).abs() <= 1e-9 * x).then(|| x.round())
}

impl Saves {
    pub fn new(span: Span, controlled: bool, interval: Option<f64>, at: Option<&Points>) -> Result<Option<Self>> {
        match (interval, at) {
            (Some(interval), _) => Self::every(span, controlled, interval).map(Some),
            (None, Some(points)) => Self::at(span, controlled, points).map(Some).map_err(|error| error.at("--save-at")),
            (None, None) => Ok(None),
        }
    }

    fn every(span: Span, controlled: bool, interval: f64) -> Result<Self> {
        if !(interval.is_finite() && interval > 0.0) {
            refuse!("--save-interval is {}, and must be a finite number above 0", number(interval));
        }
        if controlled {
            let intervals = span.length().abs() / interval;
            if intervals > f64::from(limits::CONTROLLED_STEPS) {
                refuse!(
                    "--save-interval gives {intervals:.1e} saves, and the limit is {}. Raise it",
                    limits::CONTROLLED_STEPS
                );
            }
            return Ok(Self {
                span,
                times: Times::Regular { intervals: whole(intervals).unwrap_or(intervals), interval },
                exact: true,
            });
        }
        let stride = (interval / span.dt().abs()).min(f64::from(span.steps.max(1)));
        Ok(Self {
            span,
            times: Times::Strided(whole(stride).unwrap_or(stride).max(1.0)),
            exact: whole(stride).is_some(),
        })
    }

    fn at(span: Span, controlled: bool, points: &Points) -> Result<Self> {
        points.validate()?;
        if points.count() > limits::LISTED_SAVES {
            refuse!(
                "there are {} times, and the limit is {}. Give fewer, or use --save-interval",
                points.count(),
                limits::LISTED_SAVES
            );
        }
        let mut times: Vec<f64> = (0..points.count()).map(|index| points.value(index)).collect();
        let within = span.t_start.min(span.t_end)..=span.t_start.max(span.t_end);
        if let Some(&time) = times.iter().find(|time| !within.contains(time)) {
            let [time, start, end] = [time, span.t_start, span.t_end].map(number);
            refuse!(
                "the time {time} is outside the span from {start} to {end}. Leave it out, or change --t-start or --t-end"
            );
        }
        times.sort_by(|a, b| if span.length() < 0.0 { b.total_cmp(a) } else { a.total_cmp(b) });
        times.dedup();
        if controlled {
            return Ok(Self { span, times: Times::Listed(times.into()), exact: true });
        }
        let in_steps = |time: &f64| if span.steps == 0 { 0.0 } else { (time - span.t_start) / span.dt() };
        let mut steps: Vec<u32> = times.iter().map(|time| (in_steps(time).round() as u32).min(span.steps)).collect();
        steps.dedup();
        let exact = steps.len() == times.len() && times.iter().all(|time| whole(in_steps(time)).is_some());
        Ok(Self { span, times: Times::Steps(steps.into()), exact })
    }

    pub fn span(&self) -> Span {
        self.span
    }

    pub fn count(&self) -> u64 {
        match &self.times {
            Times::Strided(stride) => {
                // The last multiple may round to the last step, and is then not saved twice.
                let multiples = (f64::from(self.span.steps) / stride) as u64;
                multiples + 1 + u64::from(self.step(multiples) < self.span.steps)
            }
            Times::Steps(steps) => steps.len() as u64,
            Times::Regular { intervals, .. } => intervals.ceil() as u64 + 1,
            Times::Listed(times) => times.len() as u64,
        }
    }

    /// The equal steps before a save. Under step control there are none.
    pub fn step(&self, save: u64) -> u32 {
        match &self.times {
            Times::Strided(stride) => (save as f64 * stride).round().min(f64::from(self.span.steps)) as u32,
            Times::Steps(steps) => steps[save as usize],
            Times::Regular { .. } | Times::Listed(_) => 0,
        }
    }

    pub fn time(&self, save: u64) -> f64 {
        let (span, part) = (self.span, save as f64);
        match self.times {
            Times::Strided(_) | Times::Steps(_) => span.time(self.step(save)),
            Times::Regular { intervals, .. } if part >= intervals => span.t_end,
            Times::Regular { intervals, .. } if intervals.fract() == 0.0 => {
                span.t_start + span.length() * part / intervals
            }
            Times::Regular { interval, .. } => span.after(part * interval),
            Times::Listed(ref times) => times[save as usize],
        }
    }
}
