//! A member's recorded events, while they wait for the rows of the members before it to be written.

use super::Batch;
use crate::{base::packed, problem::Problem};
use serde::{Deserialize, Serialize};

/// The memory of a batch's logs.
pub const LOG_BYTES: usize = 64 << 20;
/// A batch starts with room for this many rows of each member. A GPU holds as many between downloads.
pub const LOG_ROWS: usize = 64;

/// Checkpoints store it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct EventLog {
    /// The member's rows that are in the file already.
    written: u32,
    /// The rows after those. Each is the event's index, the time since the start, and the states before the event.
    #[serde(with = "packed")]
    numbers: Vec<f64>,
    /// The numbers that it may hold.
    room: u32,
    /// Whether a row found no room. The member must then run again, in a smaller batch.
    pub has_overflowed: bool,
}

impl Problem {
    /// The numbers in a row of a log.
    pub fn log_width(&self) -> usize {
        2 + self.system.dimension()
    }
}

impl EventLog {
    /// Enters the member's `count`-th row. One that starts again replaces its earlier rows.
    pub fn enter(&mut self, count: u32, width: usize, row: impl IntoIterator<Item = f64>) {
        let Some(before) = count.checked_sub(self.written + 1) else { return };
        self.has_overflowed |= (before as usize + 1) * width > self.room as usize;
        if !self.has_overflowed {
            self.numbers.truncate(before as usize * width);
            self.numbers.extend(row.into_iter().take(width));
        }
    }

    /// Takes back the rows of an earlier pass.
    pub(super) fn restore(&mut self, earlier: &Self) {
        self.numbers.clone_from(&earlier.numbers);
    }
}

impl Batch {
    /// Makes the back ends keep each member's recorded events. A lone member's are written as they come.
    pub fn keep_logs(&mut self) {
        let room = if self.len() == 1 { u32::MAX } else { (LOG_BYTES / 8 / self.len()) as u32 };
        self.logs = vec![EventLog { room, ..EventLog::default() }; self.len()];
    }

    pub fn log_bytes(&self) -> usize {
        self.logs.iter().map(|log| size_of_val(&log.numbers[..])).sum()
    }

    /// The rows that are held of the member at `place`, end to end.
    pub fn logged(&self, problem: &Problem, place: usize) -> &[f64] {
        let Some(log) = self.logs.get(place) else { return &[] };
        let rows = self.record(problem, place, 0).recorded_rows().saturating_sub(log.written);
        &log.numbers[..log.numbers.len().min(rows as usize * problem.log_width())]
    }

    /// Drops the rows so far, once they have been written.
    pub fn forget_logged(&mut self, problem: &Problem) {
        for place in 0..self.logs.len() {
            self.logs[place].written += (self.logged(problem, place).len() / problem.log_width()) as u32;
            self.logs[place].numbers.clear();
        }
    }
}
