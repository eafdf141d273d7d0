//! Sizes pieces of work by how long the last ones took.

use std::time::Duration;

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

    /// For a piece of which it is only known that its size was between two bounds.
    pub fn record_between(&mut self, [least, most]: [u64; 2], elapsed: Duration) {
        self.record(if elapsed > self.target { most } else { least }, elapsed);
    }

    pub fn record(&mut self, work: u64, elapsed: Duration) {
        let fitting = (work as f64 * (self.target.as_secs_f64() / elapsed.as_secs_f64()).min(8.0)) as u64;
        // Never shrink the next piece after a quick one.
        self.work = if elapsed > self.target { fitting.max(1) } else { self.work.max(fitting) };
    }
}
