//! The outcome of a sweep, which is also what summary.json holds.

use super::LazyJson;
use crate::{
    analysis::{
        audit::{Accuracy, confirms_failures},
        check::Agreement,
        maps::Subject,
        sketch::Statistics,
        tally::{Dwarfed, Tally, Worst},
    },
    backend::{Backend, DeviceTime, Placement},
    base::warning::Warning,
    model::Transforms,
    problem::Precision,
};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// How many members ended in each way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredCounts", into = "StoredCounts")]
#[non_exhaustive]
pub struct StatusCounts {
    /// Those that reached the end.
    pub ok: u64,
    /// Those that grew too large or crossed a pole, or whose equations had no value.
    pub diverged: u64,
    /// Those with a density that turned negative.
    pub negative: u64,
    /// Those that step control could not take to the end, or whose events piled up.
    pub stalled: u64,
    /// Those that an event ended early. That is no failure.
    pub stopped: u64,
    pub(crate) can_stall: bool,
    pub(crate) can_stop: bool,
}

impl StatusCounts {
    /// Those that did not fail.
    pub(crate) fn not_failed(&self) -> u64 {
        self.ok + self.stopped
    }
}

/// A count is left out where no member can end in its way.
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
    fn from(StoredCounts { ok, diverged, negative, stalled, stopped }: StoredCounts) -> Self {
        let (can_stall, can_stop) = (stalled.is_some(), stopped.is_some());
        Self {
            ok,
            diverged,
            negative,
            stalled: stalled.unwrap_or(0),
            stopped: stopped.unwrap_or(0),
            can_stall,
            can_stop,
        }
    }
}

impl From<StatusCounts> for StoredCounts {
    fn from(StatusCounts { ok, diverged, negative, stalled, stopped, can_stall, can_stop }: StatusCounts) -> Self {
        Self { ok, diverged, negative, stalled: can_stall.then_some(stalled), stopped: can_stop.then_some(stopped) }
    }
}

/// What step control was asked for, and what it took.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ControlSummary {
    /// The relative error allowed in a step.
    pub rtol: f64,
    /// The absolute floor of that error, if one was given.
    pub atol: Option<f64>,
    /// The steps that a member was allowed.
    pub max_steps: u64,
    /// The steps of a member, on average.
    pub mean_steps: f64,
    /// The steps that a member tried and threw away, on average.
    pub mean_rejected: f64,
    /// The members that proved stiff, and went on with Rosenbrock's method.
    pub stiff: u64,
}

/// Where a run's time went. The making of inputs, the integration and the output overlap.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Reading the input, the pilot, opening the device and compiling.
    pub setup: f64,
    pub(crate) inputs: f64,
    /// In the back end, transfers included.
    pub integrate: f64,
    /// Of that, the time for which a GPU had work, and the longest of its dispatches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) device: Option<DeviceTime>,
    pub(crate) output: f64,
    pub(crate) verify: f64,
    #[serde(default)]
    pub(crate) audit: f64,
    pub(crate) report: f64,
    /// From beginning to end.
    pub total: f64,
}

impl Seconds {
    pub(crate) fn plus(&self, other: &Self) -> Self {
        Self {
            setup: self.setup + other.setup,
            inputs: self.inputs + other.inputs,
            integrate: self.integrate + other.integrate,
            device: self.device.into_iter().chain(other.device).reduce(DeviceTime::plus),
            output: self.output + other.output,
            verify: self.verify + other.verify,
            audit: self.audit + other.audit,
            report: self.report + other.report,
            total: self.total + other.total,
        }
    }
}

/// How one invariant held over the ensemble.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InvariantSummary {
    /// The members that the statistics cover.
    pub measured: u64,
    /// The members that did not fail, but for which the invariant has no value.
    pub undefined: u64,
    /// Of the drift at the end.
    #[serde(rename = "final")]
    pub last: Statistics,
    /// Of each member's largest drift.
    pub max: Statistics,
    /// Of the drift's L2 norm.
    pub l2: Statistics,
    pub(crate) worst: Vec<Worst>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) dwarfed: Option<Dwarfed>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct BudgetOutcome {
    pub max_drift: f64,
    /// Members that ran again with shorter steps.
    pub refined: u64,
    /// Members that are over the budget all the same.
    pub exceeded: u64,
    /// Those of them whose drift may be round-off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_round_off: Option<u64>,
}

/// The outcome of a sweep, as summary.json holds it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    pub(crate) format: u32,
    pub(crate) version: String,
    /// How many members there were.
    pub members: u64,
    /// How they ended.
    pub status: StatusCounts,
    /// The back end that ran; never `Auto`.
    pub backend: Backend,
    /// The device or instruction set, in words.
    pub device: String,
    /// The arithmetic that was used; never `Auto`.
    pub precision: Precision,
    /// The steps of a member, before any halving for a drift budget. Under step control, the most that
    /// any member took.
    pub steps: u64,
    /// Their length, negative when going backward. Under step control it is 0.
    pub dt: f64,
    /// `None` for equal steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<ControlSummary>,
    /// Where the time went.
    pub seconds: Seconds,
    /// The drift of each invariant, by name.
    pub(crate) invariants: IndexMap<String, InvariantSummary>,
    /// How the reference agrees, if it recomputed any members.
    pub verify: Option<Agreement>,
    /// How right the final states are, unless the audit was turned off.
    #[serde(default)]
    pub accuracy: Option<Accuracy>,
    pub(crate) budget: Option<BudgetOutcome>,
    /// The members in each regime, by its name.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) regimes: IndexMap<String, u64>,
    /// The members that ended with no survivor, with one, and so on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) survivors: Vec<u64>,
    /// Members that the reference integrated in a kernel's place.
    pub(crate) on_reference: u64,
    /// Members with a state too small for the precision.
    pub(crate) underflow: u64,
    /// What the user should know before trusting the numbers.
    pub warnings: Vec<String>,
    pub(crate) command: String,
    pub(crate) bins: usize,
    /// The files that were written beside this one.
    pub(crate) files: Vec<String>,
    /// The lengths of the files of rows, by which a merge knows that they are whole.
    pub(crate) bytes: IndexMap<String, u64>,
    /// A `store::Setup`.
    pub(crate) setup: LazyJson,
}

impl Summary {
    /// The warnings that count members. They are the last of `warnings`. `states` and `events` are the model's names.
    pub(crate) fn findings(
        &self,
        tally: &Tally,
        placement: &Placement,
        [states, events]: [&[String]; 2],
        asked: &Transforms,
    ) -> Vec<Warning> {
        let StatusCounts { diverged, negative, stalled, can_stop: has_events, .. } = self.status;
        let (ok, controlled) = (self.status.not_failed(), self.control.is_some());
        let mut findings = Vec::new();
        if let Some(first) = tally.counts.first_failed.filter(|_| diverged + negative > 0) {
            let is_real = controlled || confirms_failures(&tally.findings);
            findings.push(Warning::MembersFailed { diverged, negative, first, is_real, all: ok == 0 });
        }
        if stalled > 0 {
            let max_steps = self.control.map(|control| control.max_steps);
            findings.push(Warning::Stalled { members: stalled, max_steps, has_events });
        }
        if self.on_reference > 0 {
            findings
                .push(Warning::FinishedOnReference { members: self.on_reference, steps: placement.steps(controlled) });
        }
        match &self.accuracy {
            Some(accuracy) => findings.extend(accuracy.warnings(placement, controlled)),
            None if self.underflow > 0 => {
                findings.push(Warning::Underflow { members: self.underflow, least: placement.range().least() });
            }
            None => {}
        }
        if let Some(BudgetOutcome { max_drift, exceeded: members @ 1.., at_round_off, .. }) = self.budget {
            findings.push(Warning::OverBudget { members, at_round_off: at_round_off.unwrap_or(0), max_drift });
        }
        for (name, invariant) in self.invariants.iter().filter(|(_, invariant)| invariant.undefined > 0) {
            findings.push(Warning::InvariantUndefined {
                members: invariant.undefined,
                invariant: name.clone(),
                all: invariant.measured == 0,
            });
        }
        let is_empty = |subject: Subject| ok > 0 && tally.distribution(subject).is_some_and(|all| all.extent.is_none());
        findings.extend(
            (self.regimes.is_empty() && is_empty(Subject::PeriodSpread))
                .then(|| Warning::NoPeriod { returned: !is_empty(Subject::Period) }),
        );
        let without = |names: &[String], subject: fn(usize) -> Subject| {
            let empty = Vec::from_iter((0..names.len()).filter(|&k| is_empty(subject(k))).map(|k| names[k].clone()));
            (!empty.is_empty()).then_some(empty)
        };
        findings.extend(
            (asked.until_steady.is_some() && self.status.stopped == 0 && ok > 0).then_some(Warning::NeverSteady),
        );
        findings.extend((is_empty(Subject::Exponent(0))).then_some(Warning::NoExponent));
        findings.extend(without(events, Subject::EventTime).map(Warning::NeverFired));
        findings.extend(without(states, Subject::Extinction).map(Warning::NeverExtinct));
        for (name, invariant) in &self.invariants {
            findings.extend(invariant.dwarfed.map(|Dwarfed { members, worst_member: worst, drift_max: drift }| {
                Warning::InvariantDwarfed { members, invariant: name.clone(), worst, drift }
            }));
        }
        findings
    }

    /// The drift of the invariant of this name.
    pub fn invariant(&self, name: &str) -> Option<&InvariantSummary> {
        self.invariants.get(name)
    }

    /// Whether verification, and a drift budget if there was one, found nothing wrong.
    pub fn passed(&self) -> bool {
        self.verify.as_ref().is_none_or(|agreement| agreement.passed)
            && self.budget.is_none_or(|budget| budget.exceeded == 0)
    }
}
