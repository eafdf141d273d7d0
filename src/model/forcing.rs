//! Forcings: measured series that expressions can name.
//!
//! A forcing becomes a hidden state, whose rate is a second one that holds its slope. An event sets both at each row's time, so
//! no step passes over a row, and a quadratic model stays quadratic.

use super::{
    Options,
    events::Column,
    timetable::{Timetable, within_lap},
};
use crate::base::{
    error::{Result, refuse},
    flags::{T_END, T_START},
    limits,
    text::{excerpt, number},
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The last row closes a lap if it comes within this share of `repeat` after the first, which allows for round-off.
const LAP_SLACK: f64 = 1e-12;

#[derive(Debug, Clone)]
pub struct Forcing {
    pub name: String,
    /// Whether each value stays until the next time. Otherwise the values are joined by straight lines.
    pub holds: bool,
    /// The time after which the series begins again.
    pub repeat: Option<f64>,
    /// Where the series comes from, unless the model file lists it.
    pub file: Option<ForcingFile>,
    /// It is empty until a file has been read.
    pub series: Arc<Series>,
}

/// The keys of a forcing that say how to read its file.
#[derive(Debug, Clone)]
pub struct ForcingFile {
    /// Relative to the model file's folder.
    pub path: String,
    /// The name of the column of times. By default that is the first.
    pub time: Option<String>,
    /// The name of the column of values.
    pub column: String,
    pub encoding: Option<String>,
    pub delimiter: Option<String>,
    pub decimal: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Series {
    /// They rise.
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    /// Where the user can find the first row and the last, in words.
    pub ends: [String; 2],
}

/// What is wrong with one row of a series.
pub struct RowFault {
    /// It counts from 0.
    pub row: usize,
    pub problem: String,
    pub remedy: &'static str,
}

/// A forcing's hidden states.
#[derive(Debug, Clone, Copy)]
pub struct ForcingStates {
    pub value: usize,
    /// A forcing that holds its values has no slope.
    pub slope: Option<usize>,
}

impl Forcing {
    /// Refuses a series that this forcing cannot have. It must have a row.
    pub fn validate(&self, Series { times, values, .. }: &Series) -> std::result::Result<(), RowFault> {
        let fault = |row: usize, problem: String, remedy: &'static str| Err(RowFault { row, problem, remedy });
        let last = times.len() - 1;
        if last >= limits::FORCING_ROWS {
            let problem = format!("the series passes the limit of {} rows here", limits::FORCING_ROWS);
            return fault(limits::FORCING_ROWS, problem, "Thin it out, or keep only the part that the span needs");
        }
        for row in 0..=last {
            let time = number(times[row]);
            if times[row].abs().max(values[row].abs()) >= limits::MAGNITUDE {
                return fault(row, format!("a number here is not under {:e}", limits::MAGNITUDE), "Use larger units");
            }
            if row > 0 && times[row] == times[row - 1] {
                return fault(row, format!("the time {time} is repeated"), "Keep one row for each time");
            }
            if row > 0 && times[row] < times[row - 1] {
                let problem = format!("the time {time} comes after {}", number(times[row - 1]));
                return fault(row, problem, "Sort the rows by their times");
            }
        }
        let Some(repeat) = self.repeat else { return Ok(()) };
        if let Some(row) = times.iter().position(|time| time - times[0] > repeat * (1.0 + LAP_SLACK)) {
            let problem = format!("this time is more than `repeat`, which is {}, after the first", number(repeat));
            return fault(row, problem, "Raise `repeat`, or keep the rows of one period");
        }
        if closes_lap(times, repeat) && values[last] != values[0] {
            let problem = "this time is one `repeat` after the first, and has another value".to_owned();
            return fault(last, problem, "Remove this row, or raise `repeat`");
        }
        Ok(())
    }

    /// Refuses a span that goes beyond the data.
    pub fn validate_span(&self, options: &Options) -> Result<()> {
        let Series { times, ends: [first_row, last_row], .. } = &*self.series;
        let name = excerpt(&self.name);
        let (Some(&first), Some(&last)) = (times.first(), times.last()) else {
            refuse!("the file of the forcing `{name}` has not been read. Open the model from its own file");
        };
        let remedy = format!("Keep {T_START} and {T_END} within the data, add rows, or give the forcing `repeat`");
        for end in [options.t_start, options.t_end].into_iter().filter(|_| self.repeat.is_none()) {
            let span = format!("and the span reaches t = {}. {remedy}", number(end));
            if end < first {
                refuse!("{first_row}: the forcing `{name}` begins here at t = {}, {span}", number(first));
            }
            if end > last {
                refuse!("{last_row}: the forcing `{name}` ends here at t = {}, {span}", number(last));
            }
        }
        Ok(())
    }

    /// The times of the rows, without a last one that only repeats the first.
    fn times(&self) -> &[f64] {
        let times = &self.series.times;
        let is_repeated = self.repeat.is_some_and(|repeat| closes_lap(times, repeat));
        &times[..times.len() - usize::from(is_repeated)]
    }

    /// Whether one event can serve both forcings.
    pub fn has_times_of(&self, other: &Self) -> bool {
        self.repeat == other.repeat && self.times() == other.times()
    }

    /// The slope from a row to the next.
    fn slope_after(&self, row: usize) -> f64 {
        let times = self.times();
        let values = &self.series.values;
        match self.repeat {
            _ if self.holds => 0.0,
            _ if row + 1 < times.len() => (values[row + 1] - values[row]) / (times[row + 1] - times[row]),
            Some(repeat) => (values[0] - values[row]) / (repeat - (times[row] - times[0])),
            None => 0.0,
        }
    }

    /// The row before this one. Only the first row of a series that does not repeat has none, and stands for itself.
    fn row_before(&self, row: usize) -> usize {
        row.checked_sub(1).unwrap_or(if self.repeat.is_some() { self.times().len() - 1 } else { 0 })
    }

    /// The forcing's states, each with its value at the start of the span.
    pub fn at_start(&self, states: ForcingStates, options: &Options) -> Vec<(usize, f64)> {
        let times = self.times();
        let t = self.repeat.map_or(options.t_start, |repeat| within_lap(options.t_start, times[0], repeat));
        let row = times.partition_point(|&time| time <= t).saturating_sub(1);
        let slope = self.slope_after(row);
        let value = self.series.values[row] + slope * (t - times[row]);
        std::iter::once((states.value, value)).chain(states.slope.map(|state| (state, slope))).collect()
    }

    /// What each row puts into the forcing's states, for the stretch that comes next in the span's direction.
    pub fn columns(&self, states: ForcingStates, options: &Options) -> Vec<Column> {
        let rows = 0..self.times().len();
        let stretch = |row: usize| if options.direction() > 0.0 { row } else { self.row_before(row) };
        let values = rows.clone().map(|row| self.series.values[if self.holds { stretch(row) } else { row }]);
        let mut columns = vec![Column { state: states.value, numbers: values.collect() }];
        if let Some(state) = states.slope {
            columns.push(Column { state, numbers: rows.map(|row| self.slope_after(stretch(row))).collect() });
        }
        columns
    }

    /// The table of an event that fires at this forcing's times.
    pub fn timetable(&self, columns: &[Column], options: &Options) -> Timetable {
        match self.repeat {
            Some(repeat) => Timetable::repeating(self.times(), columns, repeat, options),
            None => Timetable::once(self.times(), columns, options),
        }
    }
}

fn closes_lap(times: &[f64], repeat: f64) -> bool {
    times[times.len() - 1] - times[0] >= repeat * (1.0 - LAP_SLACK)
}
