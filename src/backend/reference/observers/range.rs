//! Each state's least and greatest value, and the sum for its time average.

use super::AcceptedStep;
use crate::{
    backend::reference::{Rounding, Trajectory},
    problem::{Feature, schema::RangeCells},
};

fn extend(range: &mut RangeCells, x: f64) {
    range.min = range.min.min(x);
    range.max = range.max.max(x);
}

impl<R: Rounding> Trajectory<'_, R> {
    /// The states of `u` that have a range, each with its number.
    fn ranged<'u>(&self, u: &'u [f64]) -> impl Iterator<Item = (usize, f64)> + use<'u, R> {
        u.iter().copied().enumerate().take(self.problem.layout.sets(Feature::Range))
    }

    pub(super) fn begin_range(&self, u: &[f64], cells: &mut [f64]) {
        for (j, x) in self.ranged(u) {
            self.problem.layout.write(cells, j, RangeCells { min: x, max: x, sum: 0.0 });
        }
    }

    pub(super) fn range_after_step(&self, next: &[f64], cells: &mut [f64]) {
        for (j, x) in self.ranged(next) {
            self.problem.layout.update(cells, j, |range: &mut RangeCells| {
                extend(range, x);
                range.sum += self.problem.system.shown(j, x);
            });
        }
    }

    pub(super) fn range_after_event(&self, after: &[f64], cells: &mut [f64]) {
        for (j, x) in self.ranged(after) {
            self.problem.layout.update(cells, j, |range: &mut RangeCells| extend(range, x));
        }
    }

    pub(super) fn range_across_step(&self, step: &AcceptedStep, cells: &mut [f64]) {
        let system = &self.problem.system;
        let layout = &self.problem.layout;
        if !layout.has(Feature::Range) {
            return;
        }
        let dense = step.dense;
        let slope = dense.derivative();
        for (j, end) in self.ranged(step.next) {
            // The polynomial of a density may dip below 0, though the density does not.
            let least = if system.is_positive(j) { 0.0 } else { f64::MIN };
            let value_at = |x: f64| dense.at(x)[j].max(least);
            let troughs = dense.rises(|x| slope.at(x)[j]).into_iter().map(value_at);
            let peaks = dense.rises(|x| -slope.at(x)[j]).into_iter().map(value_at);
            let average = if system.is_logged(j) { dense.average_exponential(j) } else { dense.average(j) };
            layout.update(cells, j, |range: &mut RangeCells| {
                range.min = troughs.fold(end.min(range.min), f64::min);
                range.max = peaks.fold(end.max(range.max), f64::max);
                range.sum += step.share * average;
            });
        }
    }
}
