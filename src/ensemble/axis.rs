//! The values that one name takes along an axis of a grid, or the interval that it is sampled from.

use crate::base::{
    error::{Result, refuse},
    text,
};
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, sync::Arc};

/// The ends of an interval must be smaller than this. [`Interval::at`] multiplies them by up to `limits::MEMBERS`,
/// which is 1e15, and the result must stay below the largest f64, 1.8e308.
const END_MAGNITUDE: f64 = 1e290;

/// An interval, both ends included, on a linear or a logarithmic scale. `lo` is the end at which it starts, and may be
/// the greater one.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub lo: f64,
    pub hi: f64,
    pub log: bool,
}

impl Interval {
    /// The point that is `part` divided by `whole` of the way from `lo` to `hi`. Both ends are exact.
    pub fn at(&self, part: f64, whole: f64) -> f64 {
        // Dividing last makes a grid with whole ends land on the nearest f64: 0.3, and not 0.30000000000000004.
        let interpolate = |start: f64, end: f64| (start * (whole - part) + end * part) / whole;
        let value = if part == 0.0 {
            self.lo
        } else if part == whole {
            self.hi
        } else if self.log {
            let exponent = interpolate(self.lo.abs().log10(), self.hi.abs().log10());
            10f64.powf(exponent).copysign(self.lo)
        } else {
            interpolate(self.lo, self.hi)
        };
        // Rounding must not carry a point outside the ends, because only the ends were checked against the model.
        value.clamp(self.lo.min(self.hi), self.lo.max(self.hi))
    }

    /// How far `value` is along the interval, from 0 at `lo` to 1 at `hi`. If the ends are equal, it is in the middle.
    pub fn share(&self, value: f64) -> f64 {
        if self.lo == self.hi {
            return 0.5;
        }
        let scale = |x: f64| if self.log { x.abs().ln() } else { x };
        (scale(value) - scale(self.lo)) / (scale(self.hi) - scale(self.lo))
    }

    pub fn validate(&self) -> Result<()> {
        let ends_are_moderate = self.lo.abs() < END_MAGNITUDE && self.hi.abs() < END_MAGNITUDE;
        if !ends_are_moderate {
            refuse!("both ends must be finite numbers, under {END_MAGNITUDE:e} in size");
        }
        let includes_zero = self.lo.min(self.hi) <= 0.0 && self.lo.max(self.hi) >= 0.0;
        if self.log && includes_zero {
            refuse!("a logarithmic scale cannot reach or cross 0. Give two ends of the same sign");
        }
        Ok(())
    }

    /// Reads `LO:HI` or `LO:HI:log`. Any further fields before `log`, such as the N of `LO:HI:N:log`, are returned too.
    pub fn parse(text: &str) -> Result<(Self, Vec<&str>)> {
        let mut fields: Vec<&str> = text.split(':').map(str::trim).collect();
        let log = fields.pop_if(|last| last.eq_ignore_ascii_case("log")).is_some();
        let [lo, hi, further_fields @ ..] = fields.as_slice() else { refuse!("two ends are needed, as LO:HI") };
        let interval = Self { lo: parse_number(lo)?, hi: parse_number(hi)?, log };
        Ok((interval, further_fields.to_vec()))
    }
}

/// Reads a finite number from a flag's value. A typographic minus sign is taken too.
pub fn parse_number(text: &str) -> Result<f64> {
    match text.trim().replace('\u{2212}', "-").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ => refuse!("`{}` is not a finite number. Write numbers as 2, 0.5 or 1e-3", text::excerpt(text)),
    }
}

/// The values along an axis.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Points {
    /// Values that are equally spaced on the interval's scale, from one end to the other. A single value is `lo`.
    Spaced {
        #[serde(flatten)]
        interval: Interval,
        count: u64,
    },
    /// Values in the user's order. They are shared, because an `Ensemble` is cloned and the list can be long.
    Listed(Arc<[f64]>),
}

impl Points {
    /// Reads `LO:HI:N`, `LO:HI:N:log` or `V1,V2,...`.
    pub fn parse(text: &str) -> Result<Self> {
        if !text.contains(':') {
            let values = text.split(',').map(parse_number).collect::<Result<_>>()?;
            return Ok(Self::Listed(values));
        }
        let (interval, further_fields) = Interval::parse(text)?;
        let [count] = further_fields[..] else { refuse!("the values are given as LO:HI:N, LO:HI:N:log or V1,V2,...") };
        let Ok(count) = count.parse() else {
            refuse!("`{}` is no count of points. Give a whole number from 1 on", text::excerpt(count));
        };
        Ok(Self::Spaced { interval, count })
    }

    pub fn count(&self) -> u64 {
        match self {
            Self::Spaced { count, .. } => *count,
            Self::Listed(values) => values.len() as u64,
        }
    }

    /// The value at this position along the axis, counted from 0.
    pub fn value(&self, position: u64) -> f64 {
        match self {
            Self::Spaced { interval, count } => interval.at(position as f64, (count - 1) as f64),
            Self::Listed(values) => values[position as usize],
        }
    }

    /// The position of the least value, and then that of the greatest.
    pub fn extremes(&self) -> impl Iterator<Item = u64> {
        // Spaced values are monotonic, so the search steps straight from the first to the last.
        let stride = match self {
            Self::Spaced { count, .. } if *count > 1 => count - 1,
            _ => 1,
        };
        let candidates = (0..self.count()).step_by(stride as usize);
        let by_value = |a: &u64, b: &u64| self.value(*a).total_cmp(&self.value(*b));
        let least = candidates.clone().min_by(by_value);
        let greatest = candidates.max_by(by_value);
        least.into_iter().chain(greatest)
    }

    /// Values between which all the points lie. A limit that holds for these values holds for the whole axis.
    pub fn bounds(&self) -> Cow<'_, [f64]> {
        match self {
            Self::Spaced { interval, .. } => Cow::Owned(vec![interval.lo, interval.hi]),
            Self::Listed(values) => Cow::Borrowed(values),
        }
    }

    pub fn validate(&self) -> Result<()> {
        if self.count() == 0 {
            refuse!("the axis has 0 points. Give it at least 1");
        }
        match self {
            Self::Spaced { interval, .. } => interval.validate(),
            Self::Listed(values) if values.iter().all(|value| value.is_finite()) => Ok(()),
            Self::Listed(_) => refuse!("every value must be a finite number"),
        }
    }
}
