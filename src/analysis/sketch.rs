//! The distribution of many magnitudes in bounded memory. Whatever is read from a sketch is independent of the order of
//! the values and of how they were split, so batches and shards change nothing.

use super::outliers::{self, Counted, SortedCounts};
use crate::base::packed;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// The bits of an f64 that follow its exponent.
const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// With this many bits, the values in a bucket differ by at most 2^-10, or 0.1%.
const FINE_BITS: u32 = 10;
/// With this many bits, the values in a bucket differ by at most 2^-5, or 3%.
const COARSE_BITS: u32 = 5;

/// Statistics of an absolute value over the members measured. If no member was measured, each field is `None`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The smallest.
    pub min: Option<f64>,
    /// The median, which is exact up to 65,536 members, and within 0.1% beyond.
    pub median: Option<f64>,
    /// The mean.
    pub mean: Option<f64>,
    /// The 99th percentile, as exact as the median.
    pub p99: Option<f64>,
    /// The largest.
    pub max: Option<f64>,
    /// The first member that has the largest.
    pub worst_member: Option<u64>,
}

/// A bin of a histogram, which counts the values with `lo <= value < hi`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bin {
    pub lo: f64,
    pub hi: f64,
    pub count: u64,
    /// Whether this is a last, wide bin for a few values far above the rest.
    pub outliers: bool,
}

/// The values that share a key. A bucket is stored as a pair.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "(u64, u128)", into = "(u64, u128)")]
struct Bucket {
    count: u64,
    /// The sum of the bits that follow the key in each value. A sum of integers is the same in any order.
    sum_of_tails: u128,
}

impl From<(u64, u128)> for Bucket {
    fn from((count, sum_of_tails): (u64, u128)) -> Self {
        Self { count, sum_of_tails }
    }
}

impl From<Bucket> for (u64, u128) {
    fn from(bucket: Bucket) -> Self {
        (bucket.count, bucket.sum_of_tails)
    }
}

/// Counts values in buckets. A value's key is its exponent and the next `BITS` bits, read as an integer. So keys rise with
/// the values, and a key is roughly a binary logarithm in units of 2^-BITS.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sketch<const BITS: u32 = FINE_BITS> {
    pub count: u64,
    /// The values that are exactly 0, which are in no bucket.
    zeros: u64,
    #[serde(rename = "cells")]
    buckets: FxHashMap<u32, Bucket>,
    min: f64,
    max: f64,
    /// The first member that has the value `max`.
    worst_member: u64,
    /// All the values, for as long as they are few. They make the quantiles exact.
    #[serde(with = "packed")]
    kept: Vec<f64>,
}

/// A small sketch that only a picture is drawn from. A tally may hold hundreds of these.
pub type CoarseSketch = Sketch<COARSE_BITS>;

impl<const BITS: u32> Sketch<BITS> {
    /// The bits of a value that follow its key.
    const TAIL_BITS: u32 = FRACTION_BITS - BITS;
    /// The most values that are kept. They take 512 kB in a fine sketch, and 512 bytes in a coarse one.
    const MOST_KEPT: u64 = if BITS < FINE_BITS { 64 } else { 1 << 16 };
    /// How much the key rises when a value doubles.
    const KEYS_PER_DOUBLING: u32 = 1 << BITS;

    fn key_of(value: f64) -> u32 {
        (value.to_bits() >> Self::TAIL_BITS) as u32
    }

    fn tail_of(value: f64) -> u64 {
        value.to_bits() & ((1 << Self::TAIL_BITS) - 1)
    }

    fn value_of(key: u32, tail: u64) -> f64 {
        f64::from_bits(u64::from(key) << Self::TAIL_BITS | tail)
    }

    /// The least value that has this key. The edge after the last bucket would be infinite, and is the largest f64 instead.
    fn edge(key: u32) -> f64 {
        Self::value_of(key, 0).min(f64::MAX)
    }

    /// Takes in the extremes of further values, of which `member` has the largest. Call this before counting the values.
    fn extend_extremes(&mut self, min: f64, max: f64, member: u64) {
        let is_empty = self.count == 0;
        self.min = if is_empty { min } else { self.min.min(min) };
        if is_empty || max > self.max || (max == self.max && member < self.worst_member) {
            self.max = max;
            self.worst_member = member;
        }
    }

    /// Adds the magnitude of a finite value.
    pub fn add(&mut self, value: f64, member: u64) {
        let value = value.abs();
        self.extend_extremes(value, value, member);
        self.count += 1;
        if value == 0.0 {
            self.zeros += 1;
        } else {
            let bucket = self.buckets.entry(Self::key_of(value)).or_default();
            bucket.count += 1;
            bucket.sum_of_tails += u128::from(Self::tail_of(value));
        }
        if self.count <= Self::MOST_KEPT {
            self.kept.push(value);
        } else {
            self.forget_values();
        }
    }

    /// Drops the values that were kept. From then on the quantiles come from the buckets.
    pub fn forget_values(&mut self) {
        self.kept = Vec::new();
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count > 0 {
            self.extend_extremes(other.min, other.max, other.worst_member);
        }
        self.count += other.count;
        self.zeros += other.zeros;
        for (&key, theirs) in &other.buckets {
            let ours = self.buckets.entry(key).or_default();
            ours.count += theirs.count;
            ours.sum_of_tails += theirs.sum_of_tails;
        }
        if self.count <= Self::MOST_KEPT {
            self.kept.extend(&other.kept);
        } else {
            self.forget_values();
        }
    }

    /// The zeros, and the mean of each bucket with the bucket's count.
    fn means(&self) -> SortedCounts {
        let mean = |(&key, bucket): (&u32, &Bucket)| {
            let mean_tail = bucket.sum_of_tails / u128::from(bucket.count.max(1));
            Counted { value: Self::value_of(key, mean_tail as u64), count: bucket.count }
        };
        SortedCounts::new(self.buckets.iter().map(mean).chain([Counted { value: 0.0, count: self.zeros }]))
    }

    /// Quantiles, interpolated between neighbours as NumPy and R do. An empty sketch has none.
    pub fn quantiles<const N: usize>(&self, shares: [f64; N]) -> Option<[f64; N]> {
        let last_rank = self.count.checked_sub(1)?;
        let has_all_values = self.kept.len() as u64 == self.count;
        let sorted =
            if has_all_values { SortedCounts::new(self.kept.iter().copied().map(Counted::once)) } else { self.means() };
        let at_rank = |rank: u64| sorted.at_rank(rank).unwrap_or(self.max);
        Some(shares.map(|share| {
            let rank = share * last_rank as f64;
            let below = at_rank(rank as u64);
            let above = at_rank(rank as u64 + 1);
            below + rank.fract() * (above - below)
        }))
    }

    pub fn statistics(&self) -> Statistics {
        let Some([median, p99]) = self.quantiles([0.5, 0.99]) else { return Statistics::default() };
        let weighted = |mean: &Counted| mean.value * (mean.count as f64 / self.count as f64);
        let mean: f64 = self.means().iter().map(weighted).sum();
        Statistics {
            min: Some(self.min),
            median: Some(median),
            // Rounding must not take the mean of equal values away from those values.
            mean: Some(mean.max(self.min).min(self.max)),
            p99: Some(p99),
            max: Some(self.max),
            worst_member: Some(self.worst_member),
        }
    }

    /// The highest key that is no outlier.
    fn last_key_of_bulk(&self) -> Option<u32> {
        let keys = self.buckets.iter().map(|(&key, bucket)| Counted { value: key.into(), count: bucket.count });
        let margin = outliers::DECADES * std::f64::consts::LOG2_10 * f64::from(Self::KEYS_PER_DOUBLING);
        SortedCounts::new(keys).bulk(|_| margin).map(|bulk| bulk.most as u32)
    }

    /// The keys at the edges of `bins` logarithmic bins, which together hold the keys from `first` to `last`.
    fn logarithmic_edges(first: u32, last: u32, bins: usize) -> Vec<u32> {
        // The bins span at least a factor of two, so that there are enough buckets for each bin to have one.
        let padding = Self::KEYS_PER_DOUBLING.saturating_sub(last + 1 - first).div_ceil(2);
        let start = first.saturating_sub(padding);
        let end = last + 1 + padding;
        // The edge of key 0 is 0, which has no logarithm.
        let ln_start = Self::edge(start.max(1)).ln();
        let ln_end = Self::edge(end).ln();
        let mut edges = vec![start];
        for bin in 1..bins {
            let ideal = Self::key_of((ln_start + (ln_end - ln_start) * bin as f64 / bins as f64).exp());
            let after_previous = edges[bin - 1] + 1;
            let leaving_room = end - (bins - bin) as u32;
            edges.push(ideal.max(after_previous).min(leaving_room));
        }
        edges.push(end);
        edges
    }

    /// A bin for exact zeros, and then `bins` logarithmic bins. If there are outliers, the last bin holds them all.
    ///
    /// The edges of the bins are moved to edges of buckets, by 0.1% at most, which makes the counts exact.
    pub fn histogram(&self, bins: usize) -> Vec<Bin> {
        let mut histogram = vec![Bin { lo: 0.0, hi: 0.0, count: self.zeros, outliers: false }];
        let Some(&first) = self.buckets.keys().min() else { return histogram };
        let last = self.buckets.keys().copied().fold(first, u32::max);
        let last_of_bulk = self.last_key_of_bulk().unwrap_or(last);
        let has_bin_of_outliers = last_of_bulk < last && bins > 1;
        let edges = if has_bin_of_outliers {
            let mut edges = Self::logarithmic_edges(first, last_of_bulk, bins - 1);
            edges.push(last + 1);
            edges
        } else {
            Self::logarithmic_edges(first, last, bins)
        };
        for bin in 0..edges.len() - 1 {
            let outliers = has_bin_of_outliers && bin + 1 == bins;
            histogram.push(Bin { lo: Self::edge(edges[bin]), hi: Self::edge(edges[bin + 1]), count: 0, outliers });
        }
        for (key, bucket) in &self.buckets {
            // The bin of zeros comes first, so the number of edges up to a key is the position of the key's bin.
            histogram[edges.partition_point(|edge| edge <= key)].count += bucket.count;
        }
        histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::ops::Range;

    /// The sketch in which each member's value is its index.
    fn sketch(members: Range<u64>) -> Sketch {
        let mut sketch = Sketch::default();
        for member in members {
            sketch.add(member as f64, member);
        }
        sketch
    }

    #[test]
    fn statistics_of_the_first_integers_are_the_closed_forms() {
        let small = sketch(0..1001).statistics();
        assert_eq!(small.min, Some(0.0));
        assert_eq!(small.median, Some(500.0));
        assert_eq!(small.p99, Some(990.0));
        assert_eq!(small.max, Some(1000.0));
        assert_eq!(small.worst_member, Some(1000));

        let large = sketch(0..1_000_001).statistics();
        assert!((large.median.unwrap() / 500_000.0 - 1.0).abs() < 1e-3);
        assert!((large.p99.unwrap() / 990_000.0 - 1.0).abs() < 1e-3);
        assert!((large.mean.unwrap() / 500_000.0 - 1.0).abs() < 1e-12);
    }

    #[test]
    fn parts_merge_to_the_whole() {
        for count in [100, 100_000] {
            let whole = sketch(0..count);
            let mut merged = sketch(count / 3..count);
            merged.merge(&sketch(0..count / 3));
            assert_eq!(merged.statistics(), whole.statistics());
            assert_eq!(merged.histogram(17), whole.histogram(17));
        }
    }

    #[test]
    fn bins_count_exactly_what_lies_between_their_edges() {
        for (values, bins) in [(0..5000, 1), (0..5000, 30), (1000..1001, 1000), (7..9, 30)] {
            let histogram = sketch(values.clone()).histogram(bins);
            assert_eq!(histogram.len(), bins + 1);
            assert_eq!(histogram.iter().map(|bin| bin.count).sum::<u64>(), values.end - values.start);
            for bin in &histogram[1..] {
                assert!(bin.lo < bin.hi);
                let inside = values.clone().filter(|&value| (bin.lo..bin.hi).contains(&(value as f64)));
                assert_eq!(bin.count, inside.count() as u64);
            }
        }
    }
}
