//! A member's index to its inputs, lazily: grids, samples and tables.

mod axis;
mod members;
mod sample;
mod shard;

pub(crate) use axis::{Interval, Points, parse_number};
pub(crate) use members::Members;
pub use sample::Sampling;
pub(crate) use shard::Shard;

use crate::table::{Cells, Decimal, Delimiter, Dialect};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub sampling: Sampling,
    pub count: u64,
    pub seed: u64,
}

/// Which members to integrate. The rows of a table, a sample and the axes multiply, in that order,
/// and the last axis varies fastest. With none of them, the model's own start is the one member.
///
/// Names are those of states, for their initial values, and of parameters. They are checked when
/// the sweep runs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ensemble {
    pub(crate) set: Vec<(String, f64)>,
    pub(crate) grid: Vec<(String, Points)>,
    pub(crate) sample: Option<Sample>,
    pub(crate) ranges: Vec<(String, Interval)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) table: Option<PathBuf>,
    #[serde(default, skip_serializing_if = "Dialect::is_open")]
    pub(crate) dialect: Dialect,
    /// A table in memory.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) columns: Vec<(String, Cells)>,
}

impl Ensemble {
    /// The model's own start, alone.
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

    /// The encoding of that table, such as `gbk`, if it is neither Unicode nor windows-1252.
    pub fn encoding(mut self, name: &str) -> Self {
        self.dialect.encoding = Some(name.to_owned());
        self
    }

    /// What stands between its cells, if the file does not show that.
    pub fn delimiter(mut self, delimiter: Delimiter) -> Self {
        self.dialect.delimiter = Some(delimiter);
        self
    }

    /// Its decimal mark, if the file does not show that.
    pub fn decimal(mut self, decimal: Decimal) -> Self {
        self.dialect.decimal = Some(decimal);
        self
    }

    /// Adds a column to a table in memory, which takes the place of [`Ensemble::table`]. All columns must be equally long.
    pub fn column(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.columns.push((name.to_owned(), Cells::Numbers(values.into_iter().collect())));
        self
    }

    /// Adds a column of labels to that table. They are passed on to the results.
    pub fn labels(mut self, name: &str, labels: impl IntoIterator<Item = String>) -> Self {
        self.columns.push((name.to_owned(), Cells::Labels(labels.into_iter().collect())));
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
