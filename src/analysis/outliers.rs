//! Telling a few outliers from the bulk of the values, so that the outliers do not flatten a histogram or a map.

use super::distribution::Extremes;

/// On a logarithmic scale, an outlier is more than this many decades beyond a quartile. A smaller margin would take real
/// differences off the scale, and a larger one would let a single value squeeze the rest together.
pub const DECADES: f64 = 4.0;
/// An outlier is beyond a quartile by more than this many times the distance between the quartiles. This is Tukey's rule
/// for values that are "far out".
const QUARTILE_DISTANCES: f64 = 3.0;
/// At most one value in this many can be an outlier on one side. More such values are a part of the distribution.
const ONE_IN: u64 = 20;
/// Fewer values than this leave less than two to each quarter, which is too few to call any of them an outlier.
const LEAST_VALUES: u64 = 8;

/// A value, and how often it occurs.
#[derive(Debug, Clone, Copy)]
pub struct Counted {
    pub value: f64,
    pub count: u64,
}

impl Counted {
    pub fn once(value: f64) -> Self {
        Self { value, count: 1 }
    }
}

/// Counts of values, in rising order of the values.
pub struct SortedCounts(Vec<Counted>);

fn total(counts: &[Counted]) -> u64 {
    counts.iter().map(|counted| counted.count).sum()
}

impl SortedCounts {
    pub fn new(counts: impl IntoIterator<Item = Counted>) -> Self {
        let mut counts = Vec::from_iter(counts);
        counts.sort_by(|a, b| a.value.total_cmp(&b.value));
        Self(counts)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Counted> {
        self.0.iter()
    }

    /// The value that `rank` others precede, if there are enough values.
    pub fn at_rank(&self, rank: u64) -> Option<f64> {
        let mut seen = 0;
        for counted in self.iter() {
            seen += counted.count;
            if seen > rank {
                return Some(counted.value);
            }
        }
        None
    }

    /// The extremes of the values that are no outliers.
    ///
    /// `margin` turns the distance between the quartiles into a second distance, by which an outlier must lie beyond its
    /// quartile as well.
    pub fn bulk(&self, margin: impl Fn(f64) -> f64) -> Option<Extremes> {
        let Self(counts) = self;
        let all = total(counts);
        let lower_quartile = self.at_rank(all / 4)?;
        let upper_quartile = self.at_rank(all - 1 - all / 4)?;
        let distance = upper_quartile - lower_quartile;
        let reach = (QUARTILE_DISTANCES * distance).max(margin(distance));
        let start = counts.partition_point(|counted| counted.value < lower_quartile - reach);
        let end = counts.partition_point(|counted| counted.value <= upper_quartile + reach);

        let are_outliers = |far_out: &[Counted]| all >= LEAST_VALUES && total(far_out) <= (all / ONE_IN).max(1);
        let first = if are_outliers(&counts[..start]) { start } else { 0 };
        let last = if are_outliers(&counts[end..]) { end - 1 } else { counts.len() - 1 };
        Some(Extremes { least: counts[first].value, most: counts[last].value })
    }
}
