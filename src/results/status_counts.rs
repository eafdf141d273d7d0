//! How many members ended with each status, and the form in which summary.json stores those counts.

use serde::{Deserialize, Serialize};

/// How many members ended in each way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredCounts", into = "StoredCounts")]
#[non_exhaustive]
pub struct StatusCounts {
    /// The members that reached the end.
    pub ok: u64,
    /// The members that grew too large or crossed a pole, or whose equations had no value.
    pub diverged: u64,
    /// The members with a density that turned negative.
    pub negative: u64,
    /// The members that step control could not take to the end, or whose events piled up.
    pub stalled: u64,
    /// The members that an event ended early, which is no failure.
    pub stopped: u64,
    /// Whether the run has step control or events, without which no member stalls.
    pub(crate) can_stall: bool,
    /// Whether the run has events, without which no member is stopped.
    pub(crate) can_stop: bool,
}

impl StatusCounts {
    pub(crate) fn not_failed(&self) -> u64 {
        self.ok + self.stopped
    }
}

/// The stored form leaves out the count of a status that no member of the run can have.
#[derive(Serialize, Deserialize)]
struct StoredCounts {
    ok: u64,
    diverged: u64,
    negative: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stalled: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stopped: Option<u64>,
}

impl From<StoredCounts> for StatusCounts {
    fn from(stored: StoredCounts) -> Self {
        Self {
            ok: stored.ok,
            diverged: stored.diverged,
            negative: stored.negative,
            stalled: stored.stalled.unwrap_or(0),
            stopped: stored.stopped.unwrap_or(0),
            can_stall: stored.stalled.is_some(),
            can_stop: stored.stopped.is_some(),
        }
    }
}

impl From<StatusCounts> for StoredCounts {
    fn from(counts: StatusCounts) -> Self {
        Self {
            ok: counts.ok,
            diverged: counts.diverged,
            negative: counts.negative,
            stalled: counts.can_stall.then_some(counts.stalled),
            stopped: counts.can_stop.then_some(counts.stopped),
        }
    }
}
