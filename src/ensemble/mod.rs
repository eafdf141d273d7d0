//! Which members a sweep has, and the way from a member's index to its inputs.
//!
//! An [`Ensemble`] is what the user asked for, by name. `Members` is an ensemble that has been checked against a model.
//! Grids and samples are never stored: a member's values are computed from its index when they are needed.

mod axis;
mod claims;
mod inputs;
mod members;
mod representatives;
mod sample;
mod shard;
#[cfg(test)]
mod tests;

pub(crate) use axis::{Interval, Points, parse_number};
pub(crate) use members::Members;
pub use sample::Sampling;
pub(crate) use shard::Shard;

use crate::table::{ColumnInMemory, Decimal, Delimiter, Dialect};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// How many members to draw from an ensemble's ranges, and how.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub sampling: Sampling,
    pub count: u64,
    pub seed: u64,
}

/// Which members to integrate. There is a member for each combination of a row of the table, a point of the sample and
/// a value from each axis. Members are numbered in that order, so the row varies slowest and the last axis fastest.
/// Without a table, a sample or an axis, the only member has the model's own initial values and parameters.
///
/// A name is that of a parameter, or that of a state to give its initial value. Names are checked when the sweep runs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ensemble {
    /// The names that have one value for all members.
    pub(crate) set: Vec<(String, f64)>,
    /// The name and the values of each axis.
    pub(crate) grid: Vec<(String, Points)>,
    pub(crate) sample: Option<Sample>,
    /// The names that `sample` draws, each with the interval that it is drawn from.
    pub(crate) ranges: Vec<(String, Interval)>,
    /// The file of a table of members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) table: Option<PathBuf>,
    /// How the file `table` is written.
    #[serde(default, skip_serializing_if = "Dialect::is_open")]
    pub(crate) dialect: Dialect,
    /// The named columns of a table in memory, which is an alternative to `table`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) columns: Vec<(String, ColumnInMemory)>,
}

impl Ensemble {
    /// An ensemble of one member, which has the model's own initial values and parameters.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes a value for all members.
    pub fn set(mut self, name: &str, value: f64) -> Self {
        self.set.push((name.to_owned(), value));
        self
    }

    /// Adds an axis of `count` equally spaced values, both ends included.
    pub fn grid(mut self, name: &str, lo: f64, hi: f64, count: u64) -> Self {
        self.grid.push((name.to_owned(), Points::Spaced { interval: Interval { lo, hi, log: false }, count }));
        self
    }

    /// Like [`Ensemble::grid`], with values that are equally spaced on a logarithmic scale.
    pub fn log_grid(mut self, name: &str, lo: f64, hi: f64, count: u64) -> Self {
        self.grid.push((name.to_owned(), Points::Spaced { interval: Interval { lo, hi, log: true }, count }));
        self
    }

    /// Adds an axis of these values.
    pub fn values(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.grid.push((name.to_owned(), Points::Listed(values.into_iter().collect())));
        self
    }

    /// Takes a member from each row of a table whose columns are named after states and parameters.
    pub fn table(mut self, path: impl Into<PathBuf>) -> Self {
        self.table = Some(path.into());
        self
    }

    /// Names the encoding of the file given to [`Ensemble::table`], such as `gbk`, if it is neither Unicode nor
    /// windows-1252.
    pub fn encoding(mut self, name: &str) -> Self {
        self.dialect.encoding = Some(name.to_owned());
        self
    }

    /// Says what stands between the cells of the file given to [`Ensemble::table`], if the file does not show that.
    pub fn delimiter(mut self, delimiter: Delimiter) -> Self {
        self.dialect.delimiter = Some(delimiter);
        self
    }

    /// Names the decimal mark of the file given to [`Ensemble::table`], if the file does not show that.
    pub fn decimal(mut self, decimal: Decimal) -> Self {
        self.dialect.decimal = Some(decimal);
        self
    }

    /// Adds a column to a table in memory, which is an alternative to [`Ensemble::table`]. All columns must be
    /// equally long.
    pub fn column(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.columns.push((name.to_owned(), ColumnInMemory::Numbers(values.into_iter().collect())));
        self
    }

    /// Adds a column of labels to the table that [`Ensemble::column`] makes. Labels are passed on to the results.
    pub fn labels(mut self, name: &str, labels: impl IntoIterator<Item = String>) -> Self {
        self.columns.push((name.to_owned(), ColumnInMemory::Labels(labels.into_iter().collect())));
        self
    }

    /// Samples `count` members from the ranges that [`Ensemble::range`] adds.
    pub fn sample(mut self, sampling: Sampling, count: u64, seed: u64) -> Self {
        self.sample = Some(Sample { sampling, count, seed });
        self
    }

    /// Adds a range to sample from.
    pub fn range(mut self, name: &str, lo: f64, hi: f64) -> Self {
        self.ranges.push((name.to_owned(), Interval { lo, hi, log: false }));
        self
    }

    /// Adds a range to sample from on a logarithmic scale.
    pub fn log_range(mut self, name: &str, lo: f64, hi: f64) -> Self {
        self.ranges.push((name.to_owned(), Interval { lo, hi, log: true }));
        self
    }
}

/// Where part number `part` starts, when `length` items are cut into `parts` runs whose lengths differ by at most 1.
/// The product is formed in 128 bits, because it can pass 2^64.
fn part_start(length: u64, part: u64, parts: u64) -> u64 {
    (u128::from(length) * u128::from(part) / u128::from(parts)) as u64
}
