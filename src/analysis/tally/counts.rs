//! The part of a tally that counts members: by status, by regime, and by what befell them on the way.

use crate::{
    analysis::budget::{may_be_round_off, worst_drift},
    problem::{Doubt, Precision, Progress, Record, Regime, Status},
};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    pub status: BasicStatusCounts,
    /// The index of the first member that diverged or turned negative.
    pub first_failed: Option<u64>,
    /// The members that the reference took over from a kernel.
    pub carried: u64,
    /// The members with a state too small for the precision.
    pub underflow: u64,
    /// The members that ran again to meet the drift budget.
    pub refined: u64,
    /// The members whose drift exceeds the budget all the same.
    pub over_budget: u64,
    /// The members that exceed the budget with a drift that may be round-off.
    #[serde(default)]
    pub at_round_off: u64,
    #[serde(default, skip_serializing_if = "ControlCounts::is_empty")]
    pub controlled: ControlCounts,
    /// The members that an event ended.
    #[serde(default)]
    pub stopped: u64,
    /// With a threshold of extinction, the members that ended with no survivor, with one, and so on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub survivors: Vec<u64>,
    /// The members in each regime, in the order of `Regime::ALL`.
    #[serde(default)]
    pub regimes: [u64; Regime::ALL.len()],
    /// The undecided members with each doubt, in the order of `Doubt::ALL`.
    #[serde(default)]
    pub doubts: [u64; Doubt::ALL.len()],
}

/// The members with each of the three statuses that every run can give. The counts are stored as an array.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "[u64; 3]", into = "[u64; 3]")]
pub struct BasicStatusCounts {
    pub ok: u64,
    pub diverged: u64,
    pub negative: u64,
}

impl From<[u64; 3]> for BasicStatusCounts {
    fn from([ok, diverged, negative]: [u64; 3]) -> Self {
        Self { ok, diverged, negative }
    }
}

impl From<BasicStatusCounts> for [u64; 3] {
    fn from(counts: BasicStatusCounts) -> Self {
        [counts.ok, counts.diverged, counts.negative]
    }
}

/// What is counted under step control. `stalled` is counted with equal steps too, because events can stall a member.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ControlCounts {
    pub stalled: u64,
    /// The members that went on with Rosenbrock's method.
    pub stiff: u64,
    /// The accepted steps of all members together.
    pub steps: u128,
    /// The rejected attempts of all members together.
    pub rejected: u128,
    /// The most steps that any one member took.
    pub most_steps: u64,
}

impl ControlCounts {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    fn add(&mut self, member: &Record) {
        self.stalled += u64::from(member.progress.has(Progress::STALLED));
        if member.problem.stepping.control().is_none() {
            return;
        }
        let steps = member.steps();
        self.stiff += u64::from(member.progress.has(Progress::STIFF));
        self.steps += u128::from(steps);
        self.rejected += u128::from(member.rejected());
        self.most_steps = self.most_steps.max(steps);
    }

    fn merge(&mut self, other: &Self) {
        self.stalled += other.stalled;
        self.stiff += other.stiff;
        self.steps += other.steps;
        self.rejected += other.rejected;
        self.most_steps = self.most_steps.max(other.most_steps);
    }
}

impl Counts {
    pub fn members(&self) -> u64 {
        self.status.ok + self.status.diverged + self.status.negative + self.controlled.stalled + self.stopped
    }

    fn count_survivors(&mut self, survivors: usize, members: u64) {
        if self.survivors.len() <= survivors {
            self.survivors.resize(survivors + 1, 0);
        }
        self.survivors[survivors] += members;
    }

    /// Counts a member whose index is higher than that of any member counted before.
    #[inline]
    pub(super) fn add(&mut self, member: &Record) {
        let status = member.status();
        match status {
            Status::Ok => self.status.ok += 1,
            Status::Diverged => self.status.diverged += 1,
            Status::Negative => self.status.negative += 1,
            Status::Stopped => self.stopped += 1,
            // `ControlCounts::add` counts a stalled member.
            Status::Stalled => {}
        }
        self.controlled.add(member);
        if matches!(status, Status::Diverged | Status::Negative) {
            self.first_failed.get_or_insert(member.index);
        }
        if let Some(verdict) = member.verdict() {
            self.regimes[verdict.unwrap_or(Regime::Undecided) as usize] += 1;
            if let Err(doubt) = verdict {
                self.doubts[doubt as usize] += 1;
            }
        }
        if let Some(survivors) = member.survivors() {
            self.count_survivors(survivors, 1);
        }
        self.carried += u64::from(member.progress.has(Progress::CARRIED));
        self.underflow += u64::from(member.progress.has(Progress::UNDERFLOW));
        self.refined += u64::from(member.ran_again());
    }

    #[inline]
    pub(super) fn add_if_over_budget(&mut self, member: &Record, max_drift: f64, precision: Precision) {
        if worst_drift(member) > max_drift {
            self.over_budget += 1;
            self.at_round_off += u64::from(may_be_round_off(member, precision));
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.status.ok += other.status.ok;
        self.status.diverged += other.status.diverged;
        self.status.negative += other.status.negative;
        self.first_failed = self.first_failed.into_iter().chain(other.first_failed).min();
        self.carried += other.carried;
        self.underflow += other.underflow;
        self.refined += other.refined;
        self.over_budget += other.over_budget;
        self.at_round_off += other.at_round_off;
        self.controlled.merge(&other.controlled);
        self.stopped += other.stopped;
        let regimes = self.regimes.iter_mut().zip(other.regimes);
        for (ours, theirs) in regimes.chain(self.doubts.iter_mut().zip(other.doubts)) {
            *ours += theirs;
        }
        for (survivors, &members) in other.survivors.iter().enumerate() {
            self.count_survivors(survivors, members);
        }
    }
}
