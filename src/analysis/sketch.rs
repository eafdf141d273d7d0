//! The distribution of many magnitudes in bounded memory. Whatever is read from it is independent of
//! the order of the values and of how they were split, so batches and shards change nothing.

use super::outliers;
use crate::base::packed;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// Up to this many values are kept, and then quantiles are exact.
const KEPT: u64 = 1 << 16;

/// Statistics of an absolute value over the members measured. Without any, each is `None`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The smallest.
    pub min: Option<f64>,
    /// Exact up to 65,536 members, and within 0.1% beyond.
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

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bin {
    pub lo: f64,
    pub hi: f64,
    pub count: u64,
    /// Whether it is a last, wide bin for a few values far above the rest.
    pub outliers: bool,
}

/// Values are counted in cells that share their exponent and the first `BITS` bits after it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sketch<const BITS: u32 = 10> {
    pub count: u64,
    zeros: u64,
    /// For each cell, its count and the exact sum of its values' remaining bits.
    cells: FxHashMap<u32, (u64, u128)>,
    min: f64,
    max: f64,
    worst_member: u64,
    #[serde(with = "packed")]
    kept: Vec<f64>,
}

impl<const BITS: u32> Sketch<BITS> {
    const SHIFT: u32 = 52 - BITS;
    /// Coarse sketches are many, and serve pictures alone.
    const KEPT: u64 = if BITS < 10 { 64 } else { KEPT };

    fn edge(cell: u32) -> f64 {
        f64::from_bits(u64::from(cell) << Self::SHIFT).min(f64::MAX)
    }

    fn extend_extremes(&mut self, min: f64, max: f64, member: u64) {
        self.min = if self.count == 0 { min } else { self.min.min(min) };
        if self.count == 0 || max > self.max || (max == self.max && member < self.worst_member) {
            (self.max, self.worst_member) = (max, member);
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
            let cell = self.cells.entry((value.to_bits() >> Self::SHIFT) as u32).or_default();
            *cell = (cell.0 + 1, cell.1 + u128::from(value.to_bits() & ((1 << Self::SHIFT) - 1)));
        }
        if self.count <= Self::KEPT { self.kept.push(value) } else { self.forget_values() }
    }

    /// Drops the values that were kept, once nothing more will be merged.
    pub fn forget_values(&mut self) {
        self.kept = Vec::new();
    }

    pub fn merge(&mut self, other: &Self) {
        if other.count > 0 {
            self.extend_extremes(other.min, other.max, other.worst_member);
        }
        self.count += other.count;
        self.zeros += other.zeros;
        for (&key, &(count, sum)) in &other.cells {
            let cell = self.cells.entry(key).or_default();
            *cell = (cell.0 + count, cell.1 + sum);
        }
        if self.count <= Self::KEPT { self.kept.extend(&other.kept) } else { self.forget_values() }
    }

    /// The mean and the count of each cell, in rising order, starting with the zeros.
    fn means(&self) -> Vec<(f64, u64)> {
        let mean = |(&key, &(count, sum)): (&u32, &(u64, u128))| {
            (f64::from_bits(u64::from(key) << Self::SHIFT | (sum / u128::from(count.max(1))) as u64), count)
        };
        let mut means: Vec<(f64, u64)> = self.cells.iter().map(mean).chain([(0.0, self.zeros)]).collect();
        means.sort_by(|a, b| a.0.total_cmp(&b.0));
        means
    }

    /// Quantiles, interpolated between neighbours as NumPy and R do.
    pub fn quantiles<const N: usize>(&self, shares: [f64; N]) -> Option<[f64; N]> {
        let mut runs: Vec<(f64, u64)> = if self.kept.len() as u64 == self.count {
            self.kept.iter().map(|&value| (value, 1)).collect()
        } else {
            self.means()
        };
        runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let at_rank = |rank: u64| {
            let mut seen = 0;
            runs.iter().find(|(_, count)| (seen += count, seen > rank).1).map_or(self.max, |run| run.0)
        };
        let last = self.count.checked_sub(1)?;
        Some(shares.map(|share| {
            let rank = share * last as f64;
            at_rank(rank as u64) + rank.fract() * (at_rank(rank as u64 + 1) - at_rank(rank as u64))
        }))
    }

    pub fn statistics(&self) -> Statistics {
        let Some([median, p99]) = self.quantiles([0.5, 0.99]) else { return Statistics::default() };
        let mean: f64 = self.means().iter().map(|&(mean, count)| mean * (count as f64 / self.count as f64)).sum();
        let mean = Some(mean.max(self.min).min(self.max));
        Statistics {
            min: Some(self.min),
            median: Some(median),
            mean,
            p99: Some(p99),
            max: Some(self.max),
            worst_member: Some(self.worst_member),
        }
    }

    /// A bin for exact zero, and then `bins` logarithmic ones that hold lo <= value < hi. Their
    /// edges are moved to those of cells, by 0.1% at most, which makes the counts exact. If there are
    /// outliers, the last bin holds them all.
    pub fn histogram(&self, bins: usize) -> Vec<Bin> {
        let mut histogram = vec![Bin { lo: 0.0, hi: 0.0, count: self.zeros, outliers: false }];
        let (Some(&first), Some(&last)) = (self.cells.keys().min(), self.cells.keys().max()) else { return histogram };
        let mut runs: Vec<(f64, u64)> = self.cells.iter().map(|(&key, &(count, _))| (key.into(), count)).collect();
        runs.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A cell's key is about its binary logarithm, in units of 2^-BITS.
        let margin = |_| outliers::DECADES * std::f64::consts::LOG2_10 * f64::from(1 << BITS);
        let bulk = outliers::bulk(&runs, margin).map(|(_, top)| top as u32).filter(|&top| top < last && bins > 1);
        let (outliers_end, last, bins) = bulk.map_or((None, last, bins), |top| (Some(last + 1), top, bins - 1));
        // At least a factor of two, so that the bins are wider than the cells.
        let padding = (1u32 << BITS).saturating_sub(last + 1 - first).div_ceil(2);
        let (first, end) = (first.saturating_sub(padding), last + 1 + padding);
        let (lo, hi) = (Self::edge(first.max(1)).ln(), Self::edge(end).ln());
        let mut edges = vec![first];
        for bin in 1..bins {
            let edge = ((lo + (hi - lo) * bin as f64 / bins as f64).exp().to_bits() >> Self::SHIFT) as u32;
            edges.push(edge.max(edges[bin - 1] + 1).min(end - (bins - bin) as u32));
        }
        edges.extend([end].into_iter().chain(outliers_end));
        histogram.extend(edges.windows(2).map(|pair| Bin {
            lo: Self::edge(pair[0]),
            hi: Self::edge(pair[1]),
            count: 0,
            outliers: Some(pair[1]) == outliers_end,
        }));
        for (key, (count, _)) in &self.cells {
            histogram[edges.partition_point(|edge| edge <= key)].count += count;
        }
        histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sketch(values: impl Iterator<Item = u64>) -> Sketch {
        let mut sketch = Sketch::default();
        values.for_each(|value| sketch.add(value as f64, value));
        sketch
    }

    #[test]
    fn statistics_of_the_first_integers_are_the_closed_forms() {
        let small = sketch(0..=1000).statistics();
        assert_eq!(
            (small.min, small.median, small.p99, small.max, small.worst_member),
            (Some(0.0), Some(500.0), Some(990.0), Some(1000.0), Some(1000))
        );
        let large = sketch(0..=1_000_000).statistics();
        assert!(
            (large.median.unwrap() / 500_000.0 - 1.0).abs() < 1e-3
                && (large.p99.unwrap() / 990_000.0 - 1.0).abs() < 1e-3
        );
        assert!((large.mean.unwrap() / 500_000.0 - 1.0).abs() < 1e-12);
    }

    #[test]
    fn parts_merge_to_the_whole() {
        for count in [100, 100_000] {
            let mut merged = sketch(count / 3..count);
            merged.merge(&sketch(0..count / 3));
            assert_eq!(
                (merged.statistics(), merged.histogram(17)),
                (sketch(0..count).statistics(), sketch(0..count).histogram(17))
            );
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
                assert_eq!(
                    bin.count,
                    values.clone().filter(|&value| (bin.lo..bin.hi).contains(&(value as f64))).count() as u64
                );
            }
        }
    }
}
