//! Sizes pieces of work by how long the last ones took.

use std::time::Duration;

/// A piece is at most this many times as large as the last. The time of a very short piece says little about a long one.
const GREATEST_GROWTH: f64 = 8.0;

#[derive(Clone)]
pub struct Pace {
    work: u64,
    target: Duration,
}

impl Pace {
    /// Starts with pieces of size `first`, and aims at pieces that take `target`.
    pub fn new(first: u64, target: Duration) -> Self {
        Self { work: first, target }
    }

    /// The size of the next piece; at least 1.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// Takes note of a piece of which it is only known that its size was from `least` to `most`. It counts as the size that changes
    /// the next piece least.
    pub fn record_between(&mut self, least: u64, most: u64, elapsed: Duration) {
        self.record(if elapsed > self.target { most } else { least }, elapsed);
    }

    /// Takes note of how long a piece of this size took.
    pub fn record(&mut self, work: u64, elapsed: Duration) {
        let factor = (self.target.as_secs_f64() / elapsed.as_secs_f64()).min(GREATEST_GROWTH);
        let fitting = (work as f64 * factor) as u64;
        // A quick piece may have been a small one, and never shrinks the next.
        self.work = if elapsed > self.target { fitting.max(1) } else { self.work.max(fitting) };
    }
}
