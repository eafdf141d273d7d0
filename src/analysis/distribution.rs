//! How a result is distributed over the members: its exact extent, and a sample for medians and pictures.

use super::maps::Subject;
use crate::{
    base::packed,
    ensemble::Members,
    problem::{Feature, Problem, Record},
};
use serde::{Deserialize, Serialize};

/// The members in the sample, and the numbers that it may hold in all.
const SAMPLED: usize = 4096;
const SAMPLED_NUMBERS: usize = 1 << 16;
/// The sensitivities that have a distribution.
const SENSITIVITIES: usize = 24;

/// Tallies store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Distribution {
    pub subject: Subject,
    /// The least and the most, unless no member has a value.
    pub extent: Option<(f64, f64)>,
    /// Tallies from before there were samples have none.
    pub sample: Option<Sample>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sample(#[serde(with = "packed")] pub Vec<f64>);

impl Distribution {
    /// The empty distributions of a sweep.
    pub fn all(problem: &Problem) -> Vec<Self> {
        let states = 0..problem.system.own_states();
        let mut subjects = Vec::from_iter(states.clone().map(Subject::Final));
        subjects.extend([Subject::Period, Subject::PeriodSpread].into_iter().filter(|_| problem.observe.period));
        let ranges = states.filter(|_| problem.observe.range);
        subjects.extend(ranges.flat_map(|j| [Subject::Min(j), Subject::Max(j), Subject::Mean(j)]));
        subjects.extend(
            (0..problem.layout.sets(Feature::Event)).flat_map(|k| [Subject::EventCount(k), Subject::EventTime(k)]),
        );
        subjects.extend((0..problem.layout.sets(Feature::Extinction)).map(Subject::Extinction));
        subjects.extend((0..problem.system.model.options.exponents).map(Subject::Exponent));
        subjects.extend((0..problem.layout.sets(Feature::Sensitivity).min(SENSITIVITIES)).map(Subject::Sensitivity));
        subjects.into_iter().map(|subject| Self { subject, extent: None, sample: Some(Sample::default()) }).collect()
    }

    /// The members of the sample, in order. They depend on the whole ensemble, so shards share them out.
    pub fn sampled(members: &Members, distributions: usize) -> Vec<u64> {
        Members::spread(0..members.count, SAMPLED.min(SAMPLED_NUMBERS / distributions.max(1)) as u64).collect()
    }

    fn widen(&mut self, (lo, hi): (f64, f64)) {
        self.extent = Some(self.extent.map_or((lo, hi), |known| (known.0.min(lo), known.1.max(hi))));
    }

    /// Adds a batch, of which the members at `places` are in the sample.
    pub fn add(&mut self, batch: &[Record], places: &[usize]) {
        let (subject, mut least, mut most) = (self.subject, f64::INFINITY, f64::NEG_INFINITY);
        for x in batch.iter().filter_map(|member| subject.of(member)) {
            (least, most) = (if x < least { x } else { least }, if x > most { x } else { most });
        }
        if least <= most {
            self.widen((least, most));
        }
        if let Some(Sample(values)) = &mut self.sample {
            values.extend(places.iter().filter_map(|&place| subject.of(&batch[place])));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.extent.into_iter().for_each(|extent| self.widen(extent));
        self.sample = self
            .sample
            .take()
            .zip(other.sample.as_ref())
            .map(|(ours, theirs)| Sample([&ours.0[..], &theirs.0].concat()));
    }

    /// The sample, in rising order.
    pub fn sorted(&self) -> Vec<f64> {
        let mut values = self.sample.clone().unwrap_or_default().0;
        values.sort_by(f64::total_cmp);
        values
    }
}

/// The value that this share of the `sorted` ones is under.
pub fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let rank = share * sorted.len().checked_sub(1)? as f64;
    let [below, above] = [rank.floor(), rank.ceil()].map(|rank| sorted[rank as usize]);
    Some(below + rank.fract() * (above - below))
}
