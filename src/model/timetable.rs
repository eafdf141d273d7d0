//! A table of the times at which an event fires, and of the numbers that each firing puts into states.
//!
//! The event's count of firings is the number of its next row, so a firing costs the same however long the table is.

use super::{Options, events::Column};

/// A row this many roundings of `t_start` before the start is at the start.
const START_ROUNDINGS: f64 = 4.0;

/// All times count from the start of the span, in its direction.
#[derive(Debug)]
pub struct Timetable {
    /// The time of the first firing.
    pub first: f64,
    /// The states that each row sets.
    pub states: Vec<usize>,
    /// Row after row: the time of the following firing, and then a number for each of `states`. There is at least one row.
    pub cells: Vec<f64>,
    /// If the table repeats, how much later each lap is than the one before. Otherwise it is 0.
    pub period: f64,
}

/// What one firing takes from a `Timetable`.
pub struct Row<'a> {
    pub cells: &'a [f64],
    /// How many times the event has been through the whole table.
    pub laps: f64,
}

impl Timetable {
    /// The table of an event that fires once at each of the user's `times` that lies within the span.
    pub fn once(times: &[f64], columns: &[Column], options: &Options) -> Self {
        let elapsed = |row: usize| (times[row] - options.t_start) * options.direction();
        let earliest = -START_ROUNDINGS * f64::EPSILON * options.t_start.abs();
        let within = (0..times.len()).filter(|&row| (earliest..options.never()).contains(&elapsed(row)));
        Self::of_rows(within.collect(), elapsed, columns, 0.0, options.never())
    }

    /// The table of an event that fires at each of the user's `times`, and at all that differ from them by whole periods.
    pub fn repeating(times: &[f64], columns: &[Column], period: f64, options: &Options) -> Self {
        let start = within_lap(options.t_start, times[0], period);
        let elapsed = |row: usize| ((times[row] - start) * options.direction()).rem_euclid(period);
        Self::of_rows((0..times.len()).collect(), elapsed, columns, period, options.never())
    }

    /// Rows at the same time keep their order.
    fn of_rows(
        mut rows: Vec<usize>,
        elapsed: impl Fn(usize) -> f64,
        columns: &[Column],
        period: f64,
        never: f64,
    ) -> Self {
        // Adding 0 turns -0 into 0.
        rows.sort_by(|&a, &b| (elapsed(a) + 0.0).total_cmp(&(elapsed(b) + 0.0)));
        let first = rows.first().map_or(never, |&row| elapsed(row));
        let after_last = if period > 0.0 { first + period } else { never };
        let mut cells = Vec::new();
        for (position, &row) in rows.iter().enumerate() {
            cells.push(rows.get(position + 1).map_or(after_last, |&next| elapsed(next)));
            cells.extend(columns.iter().map(|column| column.numbers[row]));
        }
        if cells.is_empty() {
            cells.resize(1 + columns.len(), 0.0);
        }
        Self { first, states: columns.iter().map(|column| column.state).collect(), cells, period }
    }

    /// The cells of a row.
    pub fn width(&self) -> usize {
        1 + self.states.len()
    }

    pub fn rows(&self) -> usize {
        self.cells.len() / self.width()
    }

    /// The row of the firing that follows `count` others.
    #[inline]
    pub fn row(&self, count: f64) -> Row<'_> {
        let count = count as usize;
        let rows = self.rows();
        let (laps, row) = if count < rows { (0, count) } else { (count / rows, count % rows) };
        Row { cells: &self.cells[row * self.width()..][..self.width()], laps: laps as f64 }
    }

    /// The least and the largest size of the cells that are not 0.
    pub fn extremes(&self) -> [f64; 2] {
        let sizes = || self.cells.iter().map(|cell| cell.abs()).filter(|&size| size > 0.0);
        [sizes().fold(1.0, f64::min), sizes().fold(1.0, f64::max)]
    }
}

/// The time within the lap from `first` on that differs from `time` by whole periods.
pub fn within_lap(time: f64, first: f64, period: f64) -> f64 {
    if (first..first + period).contains(&time) { time } else { first + (time - first).rem_euclid(period) }
}
