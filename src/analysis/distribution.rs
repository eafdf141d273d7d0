//! How a result is distributed over the members: its exact extremes, and a sample for medians and pictures.

use super::maps::Measure;
use crate::{
    base::packed,
    ensemble::Members,
    problem::{Feature, Problem, Record},
};
use serde::{Deserialize, Serialize};

/// The most members in the sample. That is about a hundred for each bar of a histogram of final states.
const MOST_SAMPLED: usize = 4096;
/// The most numbers in the samples of all distributions together. They take 512 kB, which every checkpoint writes again.
const MOST_SAMPLED_NUMBERS: usize = 1 << 16;
/// Only the first sensitivities and outputs have a distribution. Each makes a row in a terminal, and there can be hundreds.
const MOST_OF_A_KIND: usize = 24;

/// The least and the most of some values. They are stored as a pair.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Extremes {
    pub least: f64,
    pub most: f64,
}

impl From<[f64; 2]> for Extremes {
    fn from([least, most]: [f64; 2]) -> Self {
        Self { least, most }
    }
}

impl From<Extremes> for [f64; 2] {
    fn from(extremes: Extremes) -> Self {
        extremes.both()
    }
}

impl Extremes {
    /// The extremes of the finite values, if there are any.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let finite = values.into_iter().filter(|value| value.is_finite());
        finite.map(|value| Self { least: value, most: value }).reduce(Self::joined)
    }

    pub fn joined(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    pub fn both(self) -> [f64; 2] {
        [self.least, self.most]
    }

    pub fn largest_size(self) -> f64 {
        self.least.abs().max(self.most.abs())
    }

    /// Whether the values are positive and span more than three decades. On a linear axis the lowest of those decades would
    /// take about one pixel.
    pub fn need_logarithmic_axis(self) -> bool {
        self.least > 0.0 && self.most > 1e3 * self.least
    }
}

/// The distribution of one measure, as tallies store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Distribution {
    #[serde(rename = "subject")]
    pub measure: Measure,
    /// The extremes over all members, unless no member has a value.
    pub extent: Option<Extremes>,
    /// The tallies of early releases have no sample.
    pub sample: Option<SampledValues>,
}

/// The value of each member that is in the sample and has a value, in the order of the members.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SampledValues {
    #[serde(with = "packed")]
    pub values: Vec<f64>,
}

impl Distribution {
    /// The empty distributions of a sweep.
    pub fn all(problem: &Problem) -> Vec<Self> {
        let states = problem.system.own_states();
        let layout = &problem.layout;
        let mut measures: Vec<Measure> = (0..states).map(Measure::Final).collect();
        if problem.observe.period {
            measures.extend([Measure::Period, Measure::PeriodSpread]);
        }
        if problem.observe.range {
            measures.extend((0..states).flat_map(Measure::range_of));
        }
        for event in 0..layout.sets(Feature::Event) {
            measures.extend([Measure::EventCount(event), Measure::EventTime(event)]);
        }
        measures.extend((0..layout.sets(Feature::Extinction)).map(Measure::Extinction));
        measures.extend((0..problem.system.model.options.exponents).map(Measure::Exponent));
        measures.extend((0..layout.sets(Feature::Sensitivity).min(MOST_OF_A_KIND)).map(Measure::Sensitivity));
        measures.extend((0..layout.sets(Feature::Output).min(MOST_OF_A_KIND)).map(Measure::Output));
        let empty = |measure| Self { measure, extent: None, sample: Some(SampledValues::default()) };
        measures.into_iter().map(empty).collect()
    }

    /// The indices of the members in the sample, in rising order. They are chosen from the whole ensemble, so the samples
    /// of shards add up to the sample of a single run.
    pub fn sampled(members: &Members, distributions: usize) -> Vec<u64> {
        let count = MOST_SAMPLED.min(MOST_SAMPLED_NUMBERS / distributions.max(1));
        Members::spread(0..members.count, count as u64).collect()
    }

    fn widen(&mut self, extremes: Extremes) {
        self.extent = Some(self.extent.map_or(extremes, |known| known.joined(extremes)));
    }

    /// Adds a batch, of which the members at `places` are in the sample.
    pub fn add(&mut self, batch: &[Record], places: &[usize]) {
        let measure = self.measure;
        let mut least = f64::INFINITY;
        let mut most = f64::NEG_INFINITY;
        for value in batch.iter().filter_map(|member| measure.of(member)) {
            // This runs for every member, and a comparison takes fewer instructions than `f64::min`.
            least = if value < least { value } else { least };
            most = if value > most { value } else { most };
        }
        let has_values = least <= most;
        if has_values {
            self.widen(Extremes { least, most });
        }
        if let Some(sample) = &mut self.sample {
            sample.values.extend(places.iter().filter_map(|&place| measure.of(&batch[place])));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if let Some(extremes) = other.extent {
            self.widen(extremes);
        }
        match (&mut self.sample, &other.sample) {
            (Some(ours), Some(theirs)) => ours.values.extend(&theirs.values),
            // A sample from only some of the shards would mislead.
            _ => self.sample = None,
        }
    }

    /// The sample, in rising order.
    pub fn sorted(&self) -> Vec<f64> {
        let mut values = self.sample.clone().unwrap_or_default().values;
        values.sort_by(f64::total_cmp);
        values
    }
}

/// The value that this share of the `sorted` values is less than, interpolated between neighbours.
pub fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let rank = share * sorted.len().checked_sub(1)? as f64;
    let below = sorted[rank.floor() as usize];
    let above = sorted[rank.ceil() as usize];
    Some(below + rank.fract() * (above - below))
}
