//! An axis with its ticks. Positions on a logarithmic axis are common logarithms.

use plotters::coord::{
    ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter},
    types::RangedCoordf64,
};
use std::ops::Range;

#[derive(Debug, Clone)]
pub struct Axis {
    pub label: String,
    pub lo: f64,
    pub hi: f64,
    pub ticks: Vec<(f64, String)>,
}

/// The least and the most of the finite values.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values
        .into_iter()
        .filter(|value| value.is_finite())
        .map(|value| (value, value))
        .reduce(|(lo, hi), (x, _)| (lo.min(x), hi.max(x)))
}

/// A number with `digits` after the first, as 2.5×10⁻⁷.
pub fn scientific(value: f64, digits: usize) -> String {
    let text = format!("{value:.digits$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let raise = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    let exponent: String = exponent.chars().map(raise).collect();
    if mantissa == "1" { format!("10{exponent}") } else { format!("{mantissa}×10{exponent}") }
}

/// A value to the digit that tells it from one `resolution` away.
pub fn label(value: f64, resolution: f64) -> String {
    let last = (resolution.log10() + 1e-6).floor();
    let text = match value.abs() {
        size if size < resolution / 2.0 => "0".to_owned(),
        size if (1e-3..1e6).contains(&size.max(resolution * 10.0)) && last >= -12.0 => {
            format!("{value:.*}", (-last).max(0.0) as usize)
        }
        size => scientific(value, ((size.log10() + 1e-9).floor() - last).clamp(0.0, 15.0) as usize),
    };
    text.replace('-', "−")
}

/// Round values between the ends, fewer if their labels are long.
fn round_ticks(lo: f64, hi: f64) -> Vec<(f64, String)> {
    let with_at_most = |count: f64| {
        let decade = 10f64.powf(((hi - lo) / count).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|step| (hi - lo) / step <= count)
            .unwrap_or(10.0 * decade);
        let first = (lo / step).ceil();
        (0..=count as u32)
            .map(|k| (first + f64::from(k)) * step)
            .filter(|&value| value <= hi)
            .map(|value| (value, label(value, step)))
            .collect::<Vec<_>>()
    };
    let ticks = with_at_most(8.0);
    if ticks.iter().map(|(_, text)| text.chars().count() + 3).sum::<usize>() > 60 { with_at_most(4.9) } else { ticks }
}

impl Axis {
    /// From edge to edge. An empty range is widened.
    pub fn linear(label: impl Into<String>, (lo, hi): (f64, f64)) -> Self {
        let (lo, hi) = (lo.min(hi).max(-1e300), lo.max(hi).min(1e300));
        let margin = if hi - lo > 1e-13 * lo.abs().max(1e-280) {
            0.0
        } else if lo.abs() < 1e-280 {
            1.0
        } else {
            lo.abs() / 10.0
        };
        Self { label: label.into(), lo: lo - margin, hi: hi + margin, ticks: round_ticks(lo - margin, hi + margin) }
    }

    /// Between two powers of ten, given by their exponents.
    pub fn logarithmic(name: impl Into<String>, (lo, hi): (f64, f64)) -> Self {
        let margin = if (hi - lo).abs() > 1e-6 { 0.0 } else { 0.5 };
        let (lo, hi) = (lo.min(hi) - margin, lo.max(hi) + margin);
        let stride = ((hi - lo) / 8.0).ceil() as i32;
        let marks = |factors: &[f64]| {
            let decades = (lo.floor() as i32..=hi.ceil() as i32).filter(|decade| decade % stride == 0);
            let all = decades.flat_map(|decade| {
                factors.iter().map(move |factor| {
                    (f64::from(decade) + factor.log10(), label(factor * 10f64.powi(decade), 10f64.powi(decade)))
                })
            });
            all.filter(|(position, _)| (lo..=hi).contains(position)).collect::<Vec<_>>()
        };
        let powers = || {
            marks(&[1.0])
                .into_iter()
                .map(|(position, text)| {
                    (position, if lo < -3.0 || hi > 5.0 { scientific(10f64.powf(position), 0) } else { text })
                })
                .collect()
        };
        let ticks = match hi - lo {
            2.2.. => powers(),
            0.9.. => marks(&[1.0, 2.0, 5.0]),
            _ => round_ticks(10f64.powf(lo), 10f64.powf(hi))
                .into_iter()
                .map(|(value, text)| (value.log10(), text))
                .collect(),
        };
        Self { label: name.into(), lo, hi, ticks }
    }

    /// The axis of time between two ends, and what gives a time its position. It is logarithmic if most of the
    /// times that are drawn would crowd into its first hundredth.
    pub fn time(ends: (f64, f64), times: impl Iterator<Item = f64> + Clone) -> (Self, fn(f64) -> f64) {
        let (first, last) = (ends.0.min(ends.1), ends.0.max(ends.1));
        let early = times.clone().filter(|&t| t > 0.0 && t < last / 100.0).count();
        match extent(times.clone().map(f64::log10)) {
            Some((lo, _)) if first >= 0.0 && 2 * early > times.count() => {
                (Self::logarithmic("t", (lo.max(last.log10() - 18.0), last.log10())), f64::log10)
            }
            _ => (Self::linear("t", ends), std::convert::identity),
        }
    }

    /// Places 0, 1, 2, ... with a label each, as many of them as fit.
    pub fn named(label: impl Into<String>, names: &[String]) -> Self {
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        let ticks = (0..names.len())
            .step_by((names.len() * (longest + 3)).div_ceil(60).max(1))
            .map(|place| (place as f64, names[place].clone()));
        Self { label: label.into(), lo: -0.5, hi: names.len() as f64 - 0.5, ticks: ticks.collect() }
    }

    /// Around the positions, with a little room.
    pub fn around(label: impl Into<String>, logarithmic: bool, positions: impl IntoIterator<Item = f64>) -> Self {
        let Some((lo, hi)) = extent(positions) else { return Self::bare(label) };
        let ends = (lo - 0.04 * (hi - lo), hi + 0.04 * (hi - lo));
        if logarithmic { Self::logarithmic(label, ends) } else { Self::linear(label, ends) }
    }

    /// For bars of up to this many members.
    pub fn counts(most: f64) -> Self {
        let axis = Self::linear("members", (0.0, (1.05 * most).max(5.0)));
        Self { ticks: axis.ticks.iter().step_by(axis.ticks.len().div_ceil(5).max(1)).cloned().collect(), ..axis }
    }

    /// For a panel with nothing to show.
    pub fn bare(label: impl Into<String>) -> Self {
        Self { label: label.into(), lo: 0.0, hi: 1.0, ticks: Vec::new() }
    }

    pub fn share(&self, position: f64) -> f64 {
        (position - self.lo) / (self.hi - self.lo)
    }

    /// The characters of the longest tick label.
    pub fn widest(&self) -> u32 {
        self.ticks.iter().map(|(_, text)| text.chars().count() as u32).max().unwrap_or(0)
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(0.0..1.0).map(&self.share(*position).clamp(0.0, 1.0), pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|&(position, _)| position).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        self.lo..self.hi
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, position: &f64) -> String {
        self.ticks.iter().find(|(known, _)| known == position).map(|(_, text)| text.clone()).unwrap_or_default()
    }
}
