//! The values that one name takes along an axis of a grid, or the range that it is sampled from.

use crate::base::{
    error::{Error, Result, refuse},
    text,
};
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, sync::Arc};

/// An interval, both ends included, on a linear or a logarithmic scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub lo: f64,
    pub hi: f64,
    pub log: bool,
}

impl Interval {
    /// The point `part`/`whole` of the way along. Both ends are exact.
    pub fn at(&self, part: f64, whole: f64) -> f64 {
        let between = |lo: f64, hi: f64| (lo * (whole - part) + hi * part) / whole;
        let value = match self.log {
            _ if part == 0.0 => self.lo,
            _ if part == whole => self.hi,
            true => 10f64.powf(between(self.lo.abs().log10(), self.hi.abs().log10())).copysign(self.lo),
            false => between(self.lo, self.hi),
        };
        value.clamp(self.lo.min(self.hi), self.lo.max(self.hi))
    }

    /// The inverse of `at`, as a share.
    pub fn share(&self, value: f64) -> f64 {
        let scale = |x: f64| if self.log { x.abs().ln() } else { x };
        if self.lo == self.hi { 0.5 } else { (scale(value) - scale(self.lo)) / (scale(self.hi) - scale(self.lo)) }
    }

    pub fn validate(&self) -> Result<()> {
        if !(self.lo.abs() < 1e290 && self.hi.abs() < 1e290) {
            refuse!("both ends must be finite numbers, under 1e290 in size");
        }
        if self.log && (self.lo == 0.0 || self.hi == 0.0 || (self.lo < 0.0) != (self.hi < 0.0)) {
            refuse!("a logarithmic scale cannot reach or cross 0. Give two ends of the same sign");
        }
        Ok(())
    }

    /// Reads `LO:HI[:log]`, and returns what stands between the ends and `log`.
    pub fn parse(text: &str) -> Result<(Self, Vec<&str>)> {
        let mut parts: Vec<&str> = text.split(':').map(str::trim).collect();
        let log = parts.pop_if(|last| last.eq_ignore_ascii_case("log")).is_some();
        let [lo, hi, ref rest @ ..] = parts[..] else { refuse!("two ends are needed, as LO:HI") };
        Ok((Self { lo: parse_number(lo)?, hi: parse_number(hi)?, log }, rest.to_vec()))
    }
}

pub fn parse_number(text: &str) -> Result<f64> {
    let value = text.trim().replace('\u{2212}', "-").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| {
        Error::input(format!("`{}` is not a finite number. Write numbers as 2, 0.5 or 1e-3", text::excerpt(text)))
    })
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Points {
    Spaced {
        #[serde(flatten)]
        interval: Interval,
        count: u64,
    },
    Listed(Arc<[f64]>),
}

impl Points {
    /// Reads `LO:HI:N[:log]` or `V1,V2,...`.
    pub fn parse(text: &str) -> Result<Self> {
        if !text.contains(':') {
            return text.split(',').map(parse_number).collect::<Result<_>>().map(Self::Listed);
        }
        let (interval, rest) = Interval::parse(text)?;
        let [count] = rest[..] else { refuse!("the values are given as LO:HI:N, LO:HI:N:log or V1,V2,...") };
        let count = count.parse().map_err(|_| {
            Error::input(format!("`{}` is no count of points. Give a whole number from 1 on", text::excerpt(count)))
        })?;
        Ok(Self::Spaced { interval, count })
    }

    pub fn count(&self) -> u64 {
        match self {
            Self::Spaced { count, .. } => *count,
            Self::Listed(values) => values.len() as u64,
        }
    }

    pub fn value(&self, index: u64) -> f64 {
        match self {
            Self::Spaced { interval, count } => interval.at(index as f64, (count - 1) as f64),
            Self::Listed(values) => values[index as usize],
        }
    }

    /// The indices of the least value and of the greatest.
    pub fn extremes(&self) -> impl Iterator<Item = u64> {
        let by_value = |a: &u64, b: &u64| self.value(*a).total_cmp(&self.value(*b));
        let stride = if let Self::Spaced { count, .. } = self { count.saturating_sub(1).max(1) } else { 1 };
        let candidates = || (0..self.count()).step_by(stride as usize);
        candidates().min_by(by_value).into_iter().chain(candidates().max_by(by_value))
    }

    /// Values that bound all the others.
    pub fn bounds(&self) -> Cow<'_, [f64]> {
        match self {
            Self::Spaced { interval, .. } => vec![interval.lo, interval.hi].into(),
            Self::Listed(values) => values[..].into(),
        }
    }

    pub fn validate(&self) -> Result<()> {
        match self {
            _ if self.count() == 0 => refuse!("the axis has 0 points. Give it at least 1"),
            Self::Spaced { interval, .. } => interval.validate(),
            Self::Listed(values) if values.iter().all(|value| value.is_finite()) => Ok(()),
            Self::Listed(_) => refuse!("every value must be a finite number"),
        }
    }
}
