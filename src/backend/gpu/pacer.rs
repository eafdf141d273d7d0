//! Sizes dispatches, so that none comes near a watchdog whatever the members do.
//!
//! A full device takes time in proportion to its threads times their steps, and one that is not full in proportion to
//! the steps alone. So both are paced. Both grow only by work that is known to have been done: a member that has
//! stopped costs nothing, and says nothing about the next one.

use super::wgsl::WORKGROUP;
use crate::base::pace::Pace;
use std::time::Duration;

/// Well under the watchdogs of Windows (2 s) and i915 (640 ms).
const DISPATCH_TIME: Duration = Duration::from_millis(100);
/// The member-steps of the first dispatch, and its steps at most.
const FIRST: [u64; 2] = [4096, 64];
/// Lavapipe ends all of a thread's loops, without a word, after 65,535 turns in total.
const TURNS_PER_DISPATCH: u32 = 60_000;

#[derive(Clone)]
pub struct Pacer {
    work: Pace,
    steps: Pace,
    target: Duration,
    most_steps: u32,
    /// The member-steps of the latest dispatch, and after a failure the most that the next may have.
    latest: u64,
    ceiling: u64,
}

/// What the threads of a dispatch did.
pub struct Outcome {
    /// The members that took all of its steps, and those that are known to have taken at least one and no more.
    pub completed: usize,
    pub ended: usize,
    pub elapsed: Duration,
}

impl Pacer {
    pub fn new(turns_per_step: u32) -> Self {
        let [work, steps] = FIRST.map(|first| Pace::new(first, DISPATCH_TIME));
        let most_steps = (TURNS_PER_DISPATCH / turns_per_step).max(1);
        Self { work, steps, target: DISPATCH_TIME, most_steps, latest: FIRST[0], ceiling: u64::MAX }
    }

    fn work(&self) -> u64 {
        self.work.work().min(self.ceiling)
    }

    /// The steps of a dispatch in which this many members may move.
    pub fn steps(&self, live: usize) -> u32 {
        (self.work() / live.max(1) as u64).min(self.steps.work()).clamp(1, self.most_steps.into()) as u32
    }

    /// How many of these threads one dispatch may have, if `live` of their members may move.
    pub fn threads(&self, threads: usize, live: usize) -> usize {
        if live as u64 <= self.work() {
            threads
        } else {
            threads.min((self.work() as usize).next_multiple_of(WORKGROUP))
        }
    }

    /// Before a dispatch of this many steps, in which this many members may move.
    pub fn announce(&mut self, live: usize, steps: u32) {
        self.latest = live as u64 * u64::from(steps);
    }

    /// After it.
    pub fn record(&mut self, steps: u32, &Outcome { completed, ended, elapsed }: &Outcome) {
        self.work.record_between([completed as u64 * u64::from(steps) + ended as u64, self.latest], elapsed);
        self.steps.record_between([if completed > 0 { steps.into() } else { 0 }, steps.into()], elapsed);
    }

    /// After a failure: dispatches aim at a quarter of the time, and until `recover` have a quarter of the work.
    pub fn retreat(&mut self) {
        (self.target, self.ceiling) = ((self.target / 4).max(Duration::from_millis(1)), (self.latest / 4).max(1));
        self.latest = self.ceiling;
        [self.work, self.steps] = FIRST.map(|first| Pace::new(first.min(self.ceiling), self.target));
    }

    pub fn recover(&mut self) {
        self.ceiling = u64::MAX;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The longest dispatch, and their number, on a device that runs `lanes` members at once at 20 µs a step. Each
    /// batch has some members, of which some stop at their first step.
    fn simulate(lanes: usize, batches: &[(usize, usize)]) -> (Duration, usize) {
        let (mut pacer, mut longest, mut dispatches) = (Pacer::new(1), Duration::ZERO, 0);
        for &(members, stopping) in batches {
            let (mut left, mut live) = (100_000u32, members);
            while left > 0 && live > 0 {
                let (steps, threads) = (pacer.steps(live).min(left), pacer.threads(members, live));
                let completed = (members - stopping) * threads / members;
                let elapsed = Duration::from_micros(50 + 20 * u64::from(steps) * completed.div_ceil(lanes) as u64);
                pacer.announce(live.min(threads), steps);
                pacer.record(steps, &Outcome { completed, ended: 0, elapsed });
                (left, live, longest, dispatches) =
                    (left - steps, members - stopping, longest.max(elapsed), dispatches + 1);
            }
        }
        (longest, dispatches)
    }

    #[test]
    fn no_dispatch_is_long_whatever_the_members_before_it_did() {
        let (stopped, nearly, full, few) = ((16_384, 16_384), (16_384, 16_380), (16_384, 0), (3, 0));
        for lanes in [16, 100_000] {
            for batches in
                [&[stopped, stopped, stopped, full][..], &[nearly, nearly, full], &[full, few], &[few, full, nearly]]
            {
                let (longest, dispatches) = simulate(lanes, batches);
                assert!(longest < 2 * DISPATCH_TIME, "{longest:?} on {lanes} lanes, for {batches:?}");
                // Nor are they needlessly short: a full batch takes 2,048 s on 16 lanes, and 2 s on many.
                assert!(dispatches < if lanes == 16 { 30_000 } else { 100 }, "{dispatches} for {batches:?}");
            }
        }
    }
}
