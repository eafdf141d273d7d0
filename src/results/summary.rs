//! The outcome of a sweep, which is also what summary.json holds.

use super::{LazyJson, StatusCounts};
use crate::{
    analysis::{
        audit::Accuracy,
        check::Agreement,
        sketch::Statistics,
        tally::{Dwarfed, Metric, Worst},
    },
    backend::{Backend, DeviceTime},
    base::warning::{Warning, WarningKind},
    problem::{Precision, Regime},
};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// What step control was asked for, and what it took.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ControlSummary {
    /// The relative error allowed in a step.
    pub rtol: f64,
    /// The absolute floor of a step's allowed error, if one was given.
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
    /// Working in the back end, transfers included.
    pub integrate: f64,
    /// The part of `integrate` for which a GPU had work, and the longest of its dispatches.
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
    /// The statistics of the drift at the end.
    #[serde(rename = "final")]
    pub last: Statistics,
    /// The statistics of each member's largest drift.
    pub max: Statistics,
    /// The statistics of the drift's L2 norm.
    pub l2: Statistics,
    /// The members with the largest drifts, the worst first.
    pub(crate) worst: Vec<Worst>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) dwarfed: Option<Dwarfed>,
}

impl InvariantSummary {
    pub(crate) fn statistics(&self, metric: Metric) -> Statistics {
        match metric {
            Metric::Final => self.last,
            Metric::Max => self.max,
            Metric::L2 => self.l2,
        }
    }
}

/// How the members kept to a drift budget.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BudgetSummary {
    /// The largest drift that was allowed.
    pub max_drift: f64,
    /// The members that ran again with shorter steps.
    pub refined: u64,
    /// The members whose best run still drifted by more than `max_drift`.
    pub exceeded: u64,
    /// How many of the members that exceeded the budget have a drift that may be round-off. It is `None` if no member
    /// exceeded the budget, and in the folders of releases that did not count such members.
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
    /// How the members ended.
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
    /// The length of an equal step, negative when going backward. Under step control it is 0.
    pub dt: f64,
    /// What step control did. It is `None` for equal steps.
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
    /// How the members kept to the drift budget, if there was one.
    pub budget: Option<BudgetSummary>,
    /// The members in each regime, by its name.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) regimes: IndexMap<String, u64>,
    /// The members that ended with no survivor, with one, and so on, up to the most survivors that any member had. It is
    /// empty without a threshold of extinction. Failed members are left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub survivors: Vec<u64>,
    /// Members that the reference integrated in a kernel's place.
    pub(crate) on_reference: u64,
    /// Members with a state too small for the precision.
    pub(crate) underflow: u64,
    /// What the user should know before trusting the numbers.
    pub warnings: Vec<String>,
    /// The kind of each warning. The folders of earlier releases have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) warning_kinds: Vec<WarningKind>,
    /// The command that repeats the run.
    pub(crate) command: String,
    /// The logarithmic bins of each histogram of drift.
    pub(crate) bins: usize,
    /// The files that were written beside summary.json.
    pub(crate) files: Vec<String>,
    /// The lengths of the files of rows, by which a merge knows that they are whole.
    pub(crate) bytes: IndexMap<String, u64>,
    /// The run's `store::Setup`. It is held as JSON, because `results` comes before `store` among the layers.
    pub(crate) setup: LazyJson,
}

impl Summary {
    pub(crate) fn add_warning(&mut self, warning: &Warning) {
        self.warning_kinds = self.warning_kinds();
        self.warning_kinds.push(warning.kind());
        self.warnings.push(warning.to_string());
    }

    /// The kind of each of [`Summary::warnings`], in the same order.
    ///
    /// ```
    /// use driftgrid::{Backend, Ensemble, Model, Sweep, WarningKind};
    ///
    /// let sweep = Sweep::new(Model::open("predator-prey")?, Ensemble::new()).backend(Backend::Cpu);
    /// let summary = sweep.t_end(1.0).run()?;
    /// assert!(!summary.warning_kinds().contains(&WarningKind::Inaccurate));
    /// # Ok::<(), driftgrid::Error>(())
    /// ```
    pub fn warning_kinds(&self) -> Vec<WarningKind> {
        let mut kinds = self.warning_kinds.clone();
        kinds.resize(self.warnings.len(), WarningKind::Unknown);
        kinds
    }

    /// How many members are in this regime, if regimes were observed.
    pub fn members_in(&self, regime: Regime) -> Option<u64> {
        self.regimes.get(regime.name()).copied()
    }

    /// Whether any member has a drift of any invariant.
    pub(crate) fn has_drift(&self) -> bool {
        self.invariants.values().any(|invariant| invariant.measured > 0)
    }

    /// The drift of the invariant of this name.
    pub fn invariant(&self, name: &str) -> Option<&InvariantSummary> {
        self.invariants.get(name)
    }

    /// Whether verification, and a drift budget if there was one, found nothing wrong.
    pub fn passed(&self) -> bool {
        let reference_agrees = self.verify.as_ref().is_none_or(|agreement| agreement.passed);
        let is_within_budget = self.budget.is_none_or(|budget| budget.exceeded == 0);
        reference_agrees && is_within_budget
    }
}
