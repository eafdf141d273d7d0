//! When trajectories are saved.

use super::{EqualSteps, Span, Stepping, Stop};
use crate::{
    base::{
        error::{Result, refuse},
        flags::{SAVE_AT, SAVE_INTERVAL, T_END, T_START},
        limits,
        text::number,
    },
    ensemble::Points,
};
use std::sync::Arc;

/// The saves of a run, numbered from 0. Equal steps save after the step nearest each time that was asked for. Step control
/// meets the times themselves.
#[derive(Debug, Clone)]
pub struct Saves {
    schedule: Schedule,
    /// Whether the times are those asked for.
    pub exact: bool,
}

#[derive(Debug, Clone)]
enum Schedule {
    /// The start, the last step, and the step nearest each multiple of `stride`, which is at least 1.
    RegularSteps {
        steps: EqualSteps,
        stride: f64,
    },
    ListedSteps {
        steps: EqualSteps,
        listed: Arc<[u32]>,
    },
    /// The start, the end, and the multiples of `interval`. The span holds `intervals` of those, which need not be whole.
    RegularTimes {
        span: Span,
        interval: f64,
        intervals: f64,
    },
    ListedTimes {
        span: Span,
        listed: Arc<[f64]>,
    },
}

/// A ratio of times within this share of a whole number is taken for that number. It allows for times that were typed
/// with about ten digits, such as a third.
const WHOLE_WITHIN: f64 = 1e-9;

/// The nearest whole number, if `ratio` differs from it by no more than rounding.
fn whole(ratio: f64) -> Option<f64> {
    ((ratio - ratio.round()).abs() <= WHOLE_WITHIN * ratio).then(|| ratio.round())
}

/// The times in the order in which the span meets them, each once.
fn ordered_times(points: &Points, span: Span) -> Result<Vec<f64>> {
    points.validate()?;
    if points.count() > limits::LISTED_SAVES {
        refuse!(
            "there are {} times, and the limit is {}. Give fewer, or use {SAVE_INTERVAL}",
            points.count(),
            limits::LISTED_SAVES
        );
    }
    let mut times: Vec<f64> = (0..points.count()).map(|index| points.value(index)).collect();
    let within = span.t_start.min(span.t_end)..=span.t_start.max(span.t_end);
    if let Some(&time) = times.iter().find(|time| !within.contains(time)) {
        refuse!(
            "the time {} is outside the span from {} to {}. Leave it out, or change {T_START} or {T_END}",
            number(time),
            number(span.t_start),
            number(span.t_end)
        );
    }
    times.sort_by(|a, b| if span.length() < 0.0 { b.total_cmp(a) } else { a.total_cmp(b) });
    times.dedup();
    Ok(times)
}

impl Saves {
    /// The saves at a regular `interval`, or else `at` listed times, or else none.
    pub fn new(stepping: &Stepping, interval: Option<f64>, at: Option<&Points>) -> Result<Option<Self>> {
        match (interval, at) {
            (Some(interval), _) => Self::regular(stepping, interval).map(Some),
            (None, Some(points)) => Self::listed(stepping, points).map(Some).map_err(|error| error.at(SAVE_AT)),
            (None, None) => Ok(None),
        }
    }

    fn regular(stepping: &Stepping, interval: f64) -> Result<Self> {
        if !(interval.is_finite() && interval > 0.0) {
            refuse!("{SAVE_INTERVAL} is {}, and must be a finite number above 0", number(interval));
        }
        if let Some(steps) = stepping.equal_steps() {
            let asked = (interval / steps.dt().abs()).min(f64::from(steps.count.max(1)));
            let stride = whole(asked).unwrap_or(asked).max(1.0);
            return Ok(Self { schedule: Schedule::RegularSteps { steps, stride }, exact: whole(asked).is_some() });
        }
        let span = stepping.span();
        let intervals = span.duration() / interval;
        if intervals > f64::from(limits::CONTROLLED_STEPS) {
            refuse!(
                "{SAVE_INTERVAL} gives {intervals:.1e} saves, and the limit is {}. Raise it",
                limits::CONTROLLED_STEPS
            );
        }
        let intervals = whole(intervals).unwrap_or(intervals);
        Ok(Self { schedule: Schedule::RegularTimes { span, interval, intervals }, exact: true })
    }

    fn listed(stepping: &Stepping, points: &Points) -> Result<Self> {
        let span = stepping.span();
        let times = ordered_times(points, span)?;
        let Some(steps) = stepping.equal_steps() else {
            return Ok(Self { schedule: Schedule::ListedTimes { span, listed: times.into() }, exact: true });
        };
        let in_steps = |time: &f64| if steps.count == 0 { 0.0 } else { (time - span.t_start) / steps.dt() };
        let mut listed: Vec<u32> = times.iter().map(|time| (in_steps(time).round() as u32).min(steps.count)).collect();
        listed.dedup();
        let exact = listed.len() == times.len() && times.iter().all(|time| whole(in_steps(time)).is_some());
        Ok(Self { schedule: Schedule::ListedSteps { steps, listed: listed.into() }, exact })
    }

    pub fn count(&self) -> u64 {
        match &self.schedule {
            Schedule::RegularSteps { steps, stride } => {
                // The last multiple may round to the last step, and is then not saved twice.
                let multiples = (f64::from(steps.count) / stride) as u64;
                let ends_between = strided_step(*steps, *stride, multiples) < steps.count;
                multiples + 1 + u64::from(ends_between)
            }
            Schedule::ListedSteps { listed, .. } => listed.len() as u64,
            Schedule::RegularTimes { intervals, .. } => intervals.ceil() as u64 + 1,
            Schedule::ListedTimes { listed, .. } => listed.len() as u64,
        }
    }

    /// Where members stop for a save, in this pass of `--max-drift`. Each pass has twice the equal steps of the one before.
    pub fn stop(&self, save: u64, pass: u16) -> Stop {
        match &self.schedule {
            Schedule::RegularSteps { steps, stride } => Stop::after_steps(strided_step(*steps, *stride, save) << pass),
            Schedule::ListedSteps { listed, .. } => Stop::after_steps(listed[save as usize] << pass),
            Schedule::RegularTimes { span, .. } | Schedule::ListedTimes { span, .. } => {
                Stop::after_time((self.time(save) - span.t_start).abs())
            }
        }
    }

    pub fn time(&self, save: u64) -> f64 {
        let multiple = save as f64;
        match self.schedule {
            Schedule::RegularSteps { steps, .. } | Schedule::ListedSteps { steps, .. } => {
                steps.time(self.stop(save, 0).steps())
            }
            Schedule::RegularTimes { span, intervals, .. } if multiple >= intervals => span.t_end,
            // Dividing the span gives 0.3, where three times 0.1 gives 0.30000000000000004.
            Schedule::RegularTimes { span, intervals, .. } if intervals.fract() == 0.0 => {
                span.t_start + span.length() * multiple / intervals
            }
            Schedule::RegularTimes { span, interval, .. } => span.after(multiple * interval),
            Schedule::ListedTimes { ref listed, .. } => listed[save as usize],
        }
    }
}

/// The step nearest this multiple of `stride`, or the last one.
fn strided_step(steps: EqualSteps, stride: f64, multiple: u64) -> u32 {
    (multiple as f64 * stride).round().min(f64::from(steps.count)) as u32
}
