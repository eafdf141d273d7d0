//! An axis with its ticks.
//!
//! A value's position on a linear axis is the value itself, and on a logarithmic axis it is the common logarithm.

use super::numbers::{scientific, tick_label};
use crate::analysis::distribution::Extremes;
use plotters::coord::{
    ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter},
    types::RangedCoordf64,
};
use std::ops::Range;

/// The characters of tick labels that fit along a figure's width, at the size of its text.
const CHARACTERS_ALONG: usize = 60;
/// The characters that are left blank between two tick labels.
const CHARACTERS_BETWEEN: usize = 3;
/// The most intervals between the ticks of an axis.
const MOST_INTERVALS: f64 = 8.0;
/// The limit for an axis whose labels are long. It leaves at most five ticks.
const MOST_INTERVALS_OF_LONG_LABELS: f64 = 4.9;

#[derive(Debug, Clone)]
pub struct Tick {
    pub position: f64,
    pub text: String,
}

#[derive(Debug, Clone)]
pub struct Axis {
    pub label: String,
    /// The position of the left or the lower edge.
    pub lo: f64,
    /// The position of the right or the upper edge.
    pub hi: f64,
    pub ticks: Vec<Tick>,
}

/// Ticks at the multiples of 1, 2 or 5 times a power of ten, as close together as `most_intervals` allows.
fn evenly_spaced_ticks(lo: f64, hi: f64, most_intervals: f64) -> Vec<Tick> {
    let decade = 10f64.powf(((hi - lo) / most_intervals).log10().floor());
    let spacings = [decade, 2.0 * decade, 5.0 * decade];
    let spacing = spacings.into_iter().find(|spacing| (hi - lo) / spacing <= most_intervals).unwrap_or(10.0 * decade);
    let first = (lo / spacing).ceil();
    (0..=most_intervals as u32)
        .map(|k| (first + f64::from(k)) * spacing)
        .filter(|&position| position <= hi)
        .map(|position| Tick { position, text: tick_label(position, spacing) })
        .collect()
}

/// Ticks at round values between the ends. There are fewer ticks if their labels are long.
fn round_ticks(lo: f64, hi: f64) -> Vec<Tick> {
    let ticks = evenly_spaced_ticks(lo, hi, MOST_INTERVALS);
    let characters: usize = ticks.iter().map(|tick| tick.text.chars().count() + CHARACTERS_BETWEEN).sum();
    if characters > CHARACTERS_ALONG { evenly_spaced_ticks(lo, hi, MOST_INTERVALS_OF_LONG_LABELS) } else { ticks }
}

/// Ticks at `factors` times the powers of ten, on a logarithmic axis. If there are many decades, some are skipped.
fn decade_ticks(lo: f64, hi: f64, factors: &[f64]) -> Vec<Tick> {
    let stride = ((hi - lo) / MOST_INTERVALS).ceil() as i32;
    let mut ticks = Vec::new();
    for decade in (lo.floor() as i32..=hi.ceil() as i32).filter(|decade| decade % stride == 0) {
        let power = 10f64.powi(decade);
        for factor in factors {
            let position = f64::from(decade) + factor.log10();
            if (lo..=hi).contains(&position) {
                ticks.push(Tick { position, text: tick_label(factor * power, power) });
            }
        }
    }
    ticks
}

fn logarithmic_ticks(lo: f64, hi: f64) -> Vec<Tick> {
    // These many decades always hold two powers of ten.
    const DECADES_FOR_POWERS: f64 = 2.2;
    // These many decades always hold two of the values 1, 2 and 5 times a power of ten.
    const DECADES_FOR_1_2_5: f64 = 0.9;

    if hi - lo >= DECADES_FOR_POWERS {
        let mut ticks = decade_ticks(lo, hi, &[1.0]);
        // If the axis reaches beyond 0.001 to 100000, all its labels are written as powers.
        if lo < -3.0 || hi > 5.0 {
            for tick in &mut ticks {
                tick.text = scientific(10f64.powf(tick.position), 0);
            }
        }
        ticks
    } else if hi - lo >= DECADES_FOR_1_2_5 {
        decade_ticks(lo, hi, &[1.0, 2.0, 5.0])
    } else {
        let mut ticks = round_ticks(10f64.powf(lo), 10f64.powf(hi));
        for tick in &mut ticks {
            tick.position = tick.position.log10();
        }
        ticks
    }
}

impl Axis {
    /// A linear axis between two ends, in either order. Ends that are too close to tell apart are moved away from each other.
    pub fn linear(label: impl Into<String>, one_end: f64, other_end: f64) -> Self {
        // Between these sizes, neither the length of the axis nor the spacing of its ticks leaves the range of f64.
        const LARGEST: f64 = 1e300;
        const SMALLEST: f64 = 1e-280;
        // Ends that differ by a smaller share have only a few hundred numbers between them.
        const LEAST_SHARE: f64 = 1e-13;

        let lo = one_end.min(other_end).max(-LARGEST);
        let hi = one_end.max(other_end).min(LARGEST);
        let margin = if hi - lo > LEAST_SHARE * lo.abs().max(SMALLEST) {
            0.0
        } else if lo.abs() < SMALLEST {
            1.0
        } else {
            lo.abs() / 10.0
        };
        Self { label: label.into(), lo: lo - margin, hi: hi + margin, ticks: round_ticks(lo - margin, hi + margin) }
    }

    /// A logarithmic axis between two positions, in either order. Ends that agree to six digits get a decade around them.
    pub fn logarithmic(label: impl Into<String>, one_end: f64, other_end: f64) -> Self {
        let margin = if (other_end - one_end).abs() > 1e-6 { 0.0 } else { 0.5 };
        let lo = one_end.min(other_end) - margin;
        let hi = one_end.max(other_end) + margin;
        Self { label: label.into(), lo, hi, ticks: logarithmic_ticks(lo, hi) }
    }

    /// An axis with the positions 0, 1, 2 and so on for the names. As many of the names are shown as fit.
    pub fn named(label: impl Into<String>, names: &[String]) -> Self {
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        let stride = (names.len() * (longest + CHARACTERS_BETWEEN)).div_ceil(CHARACTERS_ALONG).max(1);
        let ticks = (0..names.len()).step_by(stride).map(|k| Tick { position: k as f64, text: names[k].clone() });
        Self { label: label.into(), lo: -0.5, hi: names.len() as f64 - 0.5, ticks: ticks.collect() }
    }

    /// A linear axis around the finite values. It is bare if there are none.
    pub fn around(label: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        match with_room(values) {
            Some(ends) => Self::linear(label, ends.least, ends.most),
            None => Self::bare(label),
        }
    }

    /// A logarithmic axis around the finite positions. It is bare if there are none.
    pub fn around_logarithms(label: impl Into<String>, positions: impl IntoIterator<Item = f64>) -> Self {
        match with_room(positions) {
            Some(ends) => Self::logarithmic(label, ends.least, ends.most),
            None => Self::bare(label),
        }
    }

    /// The upright axis for bars of up to `most` members.
    pub fn counts(most: f64) -> Self {
        // An axis that reaches 5 has its ticks at whole numbers. The panels of histograms are low, and fit five ticks.
        const LEAST_TOP: f64 = 5.0;
        const MOST_TICKS: usize = 5;
        const HEADROOM: f64 = 1.05;

        let mut axis = Self::linear("members", 0.0, (HEADROOM * most).max(LEAST_TOP));
        let stride = axis.ticks.len().div_ceil(MOST_TICKS).max(1);
        axis.ticks = axis.ticks.into_iter().step_by(stride).collect();
        axis
    }

    /// An axis without ticks, for a panel with nothing to show.
    pub fn bare(label: impl Into<String>) -> Self {
        Self { label: label.into(), lo: 0.0, hi: 1.0, ticks: Vec::new() }
    }

    pub fn is_bare(&self) -> bool {
        self.ticks.is_empty()
    }

    /// How far along the axis a position is, from 0 to 1.
    pub fn share(&self, position: f64) -> f64 {
        (position - self.lo) / (self.hi - self.lo)
    }

    /// The characters of the longest tick label.
    pub fn widest(&self) -> u32 {
        self.ticks.iter().map(|tick| tick.text.chars().count() as u32).max().unwrap_or(0)
    }
}

/// The extremes of the finite positions, moved apart so that a dot at either extreme clears the edge of the panel.
fn with_room(positions: impl IntoIterator<Item = f64>) -> Option<Extremes> {
    let Extremes { least, most } = Extremes::of(positions)?;
    let room = 0.04 * (most - least);
    Some(Extremes { least: least - room, most: most + room })
}

/// The axis of time, which is linear or logarithmic as the times that are drawn need.
pub struct TimeAxis {
    pub axis: Axis,
    is_logarithmic: bool,
}

impl TimeAxis {
    /// The axis is logarithmic if most of the `times` would crowd into the first hundredth of a linear axis.
    pub fn new(start: f64, end: f64, times: &[f64]) -> Self {
        // A tiny first time must not squeeze all the other times into a corner.
        const MOST_DECADES: f64 = 18.0;

        let last = start.max(end);
        let crowded = times.iter().filter(|&&t| t > 0.0 && t < last / 100.0).count();
        let wants_logarithms = start.min(end) >= 0.0 && 2 * crowded > times.len();
        if wants_logarithms && let Some(positions) = Extremes::of(times.iter().map(|t| t.log10())) {
            let lo = positions.least.max(last.log10() - MOST_DECADES);
            return Self { axis: Axis::logarithmic("t", lo, last.log10()), is_logarithmic: true };
        }
        Self { axis: Axis::linear("t", start, end), is_logarithmic: false }
    }

    pub fn position(&self, t: f64) -> f64 {
        if self.is_logarithmic { t.log10() } else { t }
    }
}

// The next two traits let plotters draw an `Axis` with the ticks and the labels that were chosen above.

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(0.0..1.0).map(&self.share(*position).clamp(0.0, 1.0), pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // plotters also asks for a finer grid of light lines, which the figures do without.
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.ticks.iter().map(|tick| tick.position).collect()
    }

    fn range(&self) -> Range<f64> {
        self.lo..self.hi
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, position: &f64) -> String {
        self.ticks.iter().find(|tick| tick.position == *position).map(|tick| tick.text.clone()).unwrap_or_default()
    }
}
