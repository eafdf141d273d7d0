//! Sizes dispatches, so that none comes near a watchdog whatever the members do.
//!
//! A full device takes time in proportion to its threads times their steps, which is called its *work* here. A device that is
//! not full takes time in proportion to the steps alone. So the work and the steps are both paced. Each grows only by what is
//! known to have been done: a member that has stopped costs nothing, and says nothing about the cost of the next member.
//!
//! Where members have clocks, attempts count as steps.

use super::wgsl::WORKGROUP;
use crate::base::pace::Pace;
use std::time::Duration;

/// The time at which a dispatch aims. It is far less than the watchdogs of Windows (2 s) and i915 (640 ms) allow.
const DISPATCH_TIME: Duration = Duration::from_millis(100);
/// However often the device fails, a dispatch aims at no less than this.
const LEAST_DISPATCH_TIME: Duration = Duration::from_millis(1);
/// The work of the first dispatch. It is small because nothing has been timed yet, and a `Pace` grows quickly.
const FIRST_WORK: u64 = 4096;
/// The most steps of the first dispatch.
const FIRST_STEPS: u64 = 64;
/// Lavapipe silently ends all of a thread's loops after 65,535 turns in total. This leaves a margin.
const TURNS_PER_DISPATCH: u32 = 60_000;
/// After a failure, the members on the device, the work of a dispatch and its time are all divided by this. The members
/// never become fewer than one workgroup.
pub const RETREAT: u32 = 4;

#[derive(Clone)]
pub struct Pacer {
    work: Pace,
    steps: Pace,
    /// The time at which both paces aim.
    target: Duration,
    /// The steps that stay within `TURNS_PER_DISPATCH`.
    most_steps: u32,
    /// The work of the latest dispatch, had all its members taken all its steps.
    latest_work: u64,
    /// From a failure until `recover`, the most work that a dispatch may have.
    work_ceiling: u64,
}

/// What the threads of a dispatch did.
pub struct DispatchReport {
    /// The steps that each member was given.
    pub steps: u32,
    /// The members that took all the steps.
    pub completed: usize,
    /// The other members that are known to have taken at least one step.
    pub ended: usize,
    pub elapsed: Duration,
}

impl Pacer {
    pub fn new(turns_per_step: u32) -> Self {
        Self {
            work: Pace::new(FIRST_WORK, DISPATCH_TIME),
            steps: Pace::new(FIRST_STEPS, DISPATCH_TIME),
            target: DISPATCH_TIME,
            most_steps: (TURNS_PER_DISPATCH / turns_per_step).max(1),
            latest_work: FIRST_WORK,
            work_ceiling: u64::MAX,
        }
    }

    fn allowed_work(&self) -> u64 {
        self.work.work().min(self.work_ceiling)
    }

    /// The steps of a dispatch in which this many members may move.
    pub fn steps(&self, live: usize) -> u32 {
        let within_work = self.allowed_work() / live.max(1) as u64;
        within_work.min(self.steps.work()).clamp(1, self.most_steps.into()) as u32
    }

    /// How many of these threads one dispatch may have, if `live` of their members may move. It is all of them, unless even a
    /// single step of each would be too much work.
    pub fn threads(&self, threads: usize, live: usize) -> usize {
        if live as u64 <= self.allowed_work() {
            threads
        } else {
            threads.min((self.allowed_work() as usize).next_multiple_of(WORKGROUP))
        }
    }

    /// Notes the size of a dispatch before it is made, so that the size is known even if the dispatch fails.
    pub fn announce(&mut self, live: usize, steps: u32) {
        self.latest_work = live as u64 * u64::from(steps);
    }

    /// Learns from the dispatch that was announced last.
    pub fn record(&mut self, report: &DispatchReport) {
        let given_steps = u64::from(report.steps);
        let known_work = report.completed as u64 * given_steps + report.ended as u64;
        let known_steps = if report.completed > 0 { given_steps } else { 0 };
        self.work.record_between(known_work, self.latest_work, report.elapsed);
        self.steps.record_between(known_steps, given_steps, report.elapsed);
    }

    /// Starts again after a failure. Dispatches aim at a shorter time from now on, and have less work until `recover`.
    pub fn retreat(&mut self) {
        self.target = (self.target / RETREAT).max(LEAST_DISPATCH_TIME);
        self.work_ceiling = (self.latest_work / u64::from(RETREAT)).max(1);
        self.latest_work = self.work_ceiling;
        self.work = Pace::new(FIRST_WORK.min(self.work_ceiling), self.target);
        self.steps = Pace::new(FIRST_STEPS.min(self.work_ceiling), self.target);
    }

    /// Lets the work grow again, once the device has got through what it had failed at.
    pub fn recover(&mut self) {
        self.work_ceiling = u64::MAX;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A batch of `members`, of which `stopping` stop at their first step.
    #[derive(Debug, Clone, Copy)]
    struct SimulatedBatch {
        members: usize,
        stopping: usize,
    }

    /// The time of each dispatch, on a device that runs `lanes` members at once at 20 µs a step.
    fn simulate(lanes: usize, batches: &[SimulatedBatch]) -> Vec<Duration> {
        let mut pacer = Pacer::new(1);
        let mut times = Vec::new();
        for &SimulatedBatch { members, stopping } in batches {
            let mut steps_left = 100_000u32;
            let mut live = members;
            while steps_left > 0 && live > 0 {
                let steps = pacer.steps(live).min(steps_left);
                let threads = pacer.threads(members, live);
                let completed = (members - stopping) * threads / members;
                let elapsed = Duration::from_micros(50 + 20 * u64::from(steps) * completed.div_ceil(lanes) as u64);
                pacer.announce(live.min(threads), steps);
                pacer.record(&DispatchReport { steps, completed, ended: 0, elapsed });
                times.push(elapsed);
                steps_left -= steps;
                live = members - stopping;
            }
        }
        times
    }

    #[test]
    fn no_dispatch_is_long_whatever_the_members_before_it_did() {
        let stopped = SimulatedBatch { members: 16_384, stopping: 16_384 };
        let nearly = SimulatedBatch { members: 16_384, stopping: 16_380 };
        let full = SimulatedBatch { members: 16_384, stopping: 0 };
        let few = SimulatedBatch { members: 3, stopping: 0 };
        for lanes in [16, 100_000] {
            for batches in
                [&[stopped, stopped, stopped, full][..], &[nearly, nearly, full], &[full, few], &[few, full, nearly]]
            {
                let times = simulate(lanes, batches);
                let longest = *times.iter().max().unwrap();
                assert!(longest < 2 * DISPATCH_TIME, "{longest:?} on {lanes} lanes, for {batches:?}");
                // Nor are dispatches needlessly short: a full batch takes 2,048 s on 16 lanes, and 2 s on many.
                let most_dispatches = if lanes == 16 { 30_000 } else { 100 };
                assert!(times.len() < most_dispatches, "{} for {batches:?}", times.len());
            }
        }
    }
}
