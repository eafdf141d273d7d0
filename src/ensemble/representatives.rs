//! Picks a few members that stand for a whole ensemble, for the pilots, the cross-check and the audit.

use super::{Members, part_start};
use std::ops::Range;

/// The golden ratio minus 1. The fractional parts of its multiples fill the unit interval evenly, and never repeat.
const GOLDEN_FRACTION: f64 = 0.618_033_988_749_895;

/// The most corners that are kept after each axis, since every axis doubles their number. This is a judgement: it keeps
/// all corners of a grid of six axes, and bounds what a pilot has to run.
const MOST_CORNERS: u64 = 64;

/// How many combinations of a table's row and a sample's point are searched for the extremes. This is a judgement: it
/// covers a table of a million rows in full, and keeps the search short in an ensemble that is far larger.
const MOST_SEARCHED: u64 = 1 << 20;

impl Members {
    /// Up to `wanted` indices from all over `range`, in order. They include its first index, and its last if at least
    /// two are wanted.
    ///
    /// The range is cut into equal parts, and one index is taken from each. Its offset within the part varies by the
    /// golden ratio, because equally spaced indices could all have the same position on the last axis of a grid.
    pub fn spread(range: Range<u64>, wanted: u64) -> impl Iterator<Item = u64> {
        let length = range.end - range.start;
        let parts = wanted.min(length);
        (0..parts).map(move |part| {
            // Taking every index needs none of the divisions below, which would be felt in a large table.
            if parts == length {
                return range.start + part;
            }
            if part > 0 && part == parts - 1 {
                return range.end - 1;
            }
            let start = part_start(length, part, parts);
            let part_length = part_start(length, part + 1, parts) - start;
            let share = (part as f64 * GOLDEN_FRACTION).fract();
            range.start + start + (share * part_length as f64) as u64
        })
    }

    /// The indices of the ensemble's corners and of up to `spread` members from all over it, in order and each once.
    pub fn representatives(&self, spread: u64) -> Vec<u64> {
        let mut indices = self.corners().to_vec();
        indices.extend(Self::spread(0..self.count, spread));
        sorted_and_distinct(indices)
    }

    /// The indices of the members with extreme values, in order. A grid's corners combine the least or the greatest
    /// value of every axis. The corners of a table or a sample have the least or the greatest value of one name.
    pub fn corners(&self) -> &[u64] {
        self.corners.get_or_init(|| self.find_corners())
    }

    /// Builds the indices digit by digit, as `members.rs` describes them.
    fn find_corners(&self) -> Vec<u64> {
        let mut corners = self.extreme_base_points();
        for (_, points) in &self.ensemble.grid {
            let ends: Vec<u64> = points.extremes().collect();
            let mut extended = Vec::new();
            for corner in corners {
                extended.extend(ends.iter().map(|end| corner * points.count() + end));
            }
            let kept = Self::spread(0..extended.len() as u64, MOST_CORNERS);
            corners = kept.map(|position| extended[position as usize]).collect();
        }
        sorted_and_distinct(corners)
    }

    /// A base point is a row of the table together with a point of the sample, and its number is a member's index
    /// without the digits of the axes. Returns the base points with the least and the greatest value of each name that
    /// is not an axis, and then base point 0, which is the only one if there is just a grid.
    fn extreme_base_points(&self) -> Vec<u64> {
        let grid_size = self.grid_size();
        let base_names = self.free.len() - self.ensemble.grid.len();
        let mut ranges = vec![SeenRange::EMPTY; base_names];
        let mut scratch = vec![0.0; self.free.len()];
        for base_point in Self::spread(0..self.count / grid_size, MOST_SEARCHED) {
            // Without a sample, a base point is a row of the table, which can be read where it is.
            let values = if let Some(table) = &self.table
                && self.ensemble.sample.is_none()
            {
                table.row(base_point as usize)
            } else {
                self.values(base_point * grid_size, &mut scratch);
                &scratch
            };
            for (range, &value) in ranges.iter_mut().zip(values) {
                range.include(value, base_point);
            }
        }
        let mut base_points: Vec<u64> = ranges.iter().flat_map(|range| [range.least_at, range.greatest_at]).collect();
        base_points.push(0);
        base_points
    }
}

/// The least and the greatest value of one name so far, and the base points at which each was first seen.
#[derive(Clone, Copy)]
struct SeenRange {
    least: f64,
    least_at: u64,
    greatest: f64,
    greatest_at: u64,
}

impl SeenRange {
    const EMPTY: Self = Self { least: f64::INFINITY, least_at: 0, greatest: f64::NEG_INFINITY, greatest_at: 0 };

    fn include(&mut self, value: f64, base_point: u64) {
        if value < self.least {
            self.least = value;
            self.least_at = base_point;
        }
        if value > self.greatest {
            self.greatest = value;
            self.greatest_at = base_point;
        }
    }
}

fn sorted_and_distinct(mut indices: Vec<u64>) -> Vec<u64> {
    indices.sort_unstable();
    indices.dedup();
    indices
}
