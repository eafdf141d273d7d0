//! A member's recorded events, while they wait for the rows of the members before it to be written.

use super::Batch;
use crate::{base::packed, problem::Problem};
use serde::{Deserialize, Serialize};

/// The memory that a batch's logs may take together. It is as much as its records take by default.
pub const LOG_BYTES: usize = 64 << 20;
/// A batch is small enough to have room for this many rows of each member. A GPU holds as many between downloads.
pub const LOG_ROWS: usize = 64;

/// One member's recorded events. Checkpoints store it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct EventLog {
    /// How many of the member's rows are in the file already.
    written: u32,
    /// The rows after those, end to end. Each is the event's number, the time since the start, and the states before the event.
    #[serde(with = "packed")]
    numbers: Vec<f64>,
    /// How many numbers the log may hold.
    room: u32,
    /// Whether a row found no room. The member must then run again, in a smaller batch.
    pub has_overflowed: bool,
}

/// One firing of an event that is recorded.
#[derive(Debug, Clone, Copy)]
pub struct LoggedEvent<'a> {
    /// The event's number in the model.
    pub event: usize,
    /// The time since the start.
    pub elapsed: f64,
    /// All states just before the event, as the back end has them.
    pub states: &'a [f64],
}

impl<'a> LoggedEvent<'a> {
    pub fn of_row(row: &'a [f64]) -> Self {
        Self { event: row[0] as usize, elapsed: row[1], states: &row[2..] }
    }
}

impl Problem {
    /// The numbers in a row of a log.
    pub fn log_width(&self) -> usize {
        2 + self.system.dimension()
    }
}

impl EventLog {
    /// Enters the member's `count`-th row, counted from 1. A member that starts again replaces its earlier rows.
    pub fn enter(&mut self, count: u32, width: usize, row: impl IntoIterator<Item = f64>) {
        let Some(rows_before) = count.checked_sub(self.written + 1) else { return };
        let numbers_before = rows_before as usize * width;
        self.has_overflowed |= numbers_before + width > self.room as usize;
        if !self.has_overflowed {
            self.numbers.truncate(numbers_before);
            self.numbers.extend(row.into_iter().take(width));
        }
    }

    /// A log with the same room, for the same member in another pass.
    pub(super) fn emptied(&self) -> Self {
        Self { room: self.room, ..Self::default() }
    }
}

impl Batch {
    /// Makes the back ends keep each member's recorded events. A lone member's are written as they come, and have no bound.
    pub fn keep_logs(&mut self) {
        let room = if self.len() == 1 { u32::MAX } else { (LOG_BYTES / size_of::<f64>() / self.len()) as u32 };
        self.logs = vec![EventLog { room, ..EventLog::default() }; self.len()];
    }

    pub fn log_bytes(&self) -> usize {
        self.logs.iter().map(|log| size_of_val(&log.numbers[..])).sum()
    }

    /// The recorded events that the batch holds of the member at `place`.
    pub fn logged(&self, place: usize) -> impl ExactSizeIterator<Item = LoggedEvent<'_>> + Clone {
        let width = self.problem.log_width();
        // A member that has started again may have fewer rows than its log.
        let numbers = self.logs.get(place).map_or(&[][..], |log| {
            let rows = self.record(place).recorded_rows().saturating_sub(log.written);
            &log.numbers[..log.numbers.len().min(rows as usize * width)]
        });
        numbers.chunks_exact(width).map(LoggedEvent::of_row)
    }

    /// Drops the rows so far, once they have been written.
    pub fn forget_logged(&mut self) {
        for place in 0..self.logs.len() {
            let rows = self.logged(place).len();
            self.logs[place].written += rows as u32;
            self.logs[place].numbers.clear();
        }
    }
}
