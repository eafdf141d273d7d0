//! The part of a tally that follows the invariants: how their drifts are distributed, and which members drift the most.

use crate::{
    analysis::sketch::{CoarseSketch, Sketch},
    ensemble::Members,
    method::Saves,
    problem::{Drift, Problem, Record},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// How many of the worst members summary.json lists for each invariant, as docs/results.md promises.
const WORST_KEPT: usize = 10;
/// The most saves at which the distribution of drift is kept. That is a point for every few pixels of a figure.
const MOST_SNAPSHOTS: u64 = 200;

/// A way to sum up a member's drift over the span in one number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Metric {
    Final,
    Max,
    L2,
}

impl Metric {
    pub const ALL: [Self; 3] = [Self::Final, Self::Max, Self::L2];

    /// The word that result files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Final => "final",
            Self::Max => "max",
            Self::L2 => "l2",
        }
    }

    #[inline]
    fn of(self, drift: Drift) -> f64 {
        match self {
            Self::Final => drift.last,
            Self::Max => drift.max,
            Self::L2 => drift.l2,
        }
    }
}

/// A member with a large drift, and what it takes to run that member again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Worst {
    pub member: u64,
    pub drift_max: f64,
    /// The member's equal steps. Under step control this is instead the pass of `--max-drift` that gave the result.
    pub steps: u32,
    /// The member's own values, each as `NAME=VALUE`.
    pub set: Vec<String>,
}

impl Worst {
    /// Leaves `set` empty, because most members drop out of the ranking again before their values are needed.
    fn new(member: &Record, drift: Drift) -> Self {
        let problem = member.problem;
        let steps = problem.stepping.equal_steps().map_or(problem.pass.into(), |steps| steps.count);
        Self { member: member.index, drift_max: drift.max, steps, set: Vec::new() }
    }
}

/// The members whose drift is larger than all terms of the invariant at their start, and the worst of those members.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Dwarfed {
    pub members: u64,
    pub worst_member: u64,
    pub drift_max: f64,
}

impl Dwarfed {
    #[inline]
    fn of(member: &Record, invariant: usize, drift: Drift) -> Option<Self> {
        // The terms together are at least as large as the invariant, so this cheap test rules out nearly every member.
        let exceeds_invariant = drift.max > drift.initial.abs();
        if !exceeds_invariant {
            return None;
        }
        let system = &member.problem.system;
        let size_of_terms = system.round_off(invariant, &system.start(member.inputs), member.inputs);
        // An invariant whose terms all vanish, as at the origin, has no size to compare with.
        let exceeds_terms = size_of_terms > 0.0 && drift.max > size_of_terms;
        exceeds_terms.then_some(Self { members: 1, worst_member: member.index, drift_max: drift.max })
    }

    /// Joins two counts. Of two members with the same drift, the earlier one counts as the worst.
    #[inline]
    fn joined(earlier: Option<Self>, later: Option<Self>) -> Option<Self> {
        let (Some(earlier), Some(later)) = (earlier, later) else { return earlier.or(later) };
        let worse = if later.drift_max > earlier.drift_max { later } else { earlier };
        Some(Self { members: earlier.members + later.members, ..worse })
    }
}

/// How one invariant has held over the members so far.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct InvariantTally {
    /// A sketch for each of `Metric::ALL`.
    metrics: [Sketch; Metric::ALL.len()],
    /// The members with the largest drifts, the worst first.
    pub worst: Vec<Worst>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dwarfed: Option<Dwarfed>,
}

/// Sorts members by falling drift, and drops all but the worst.
fn keep_worst(worst: &mut Vec<Worst>) {
    worst.sort_by(|a, b| b.drift_max.total_cmp(&a.drift_max).then(a.member.cmp(&b.member)));
    worst.truncate(WORST_KEPT);
}

impl InvariantTally {
    pub fn sketch(&self, metric: Metric) -> &Sketch {
        &self.metrics[metric as usize]
    }

    /// Drops the single values that the sketches keep for exact quantiles.
    pub fn forget_values(&mut self) {
        for sketch in &mut self.metrics {
            sketch.forget_values();
        }
    }

    /// Adds each member's drift of the invariant with this number. The sketches and the ranking are filled in parallel.
    pub(super) fn add(&mut self, invariant: usize, batch: &[Record], members: &Members) {
        let Self { metrics, worst, dwarfed } = self;
        let measured = || batch.iter().filter_map(|member| Some((member, member.drift(invariant)?)));
        let fill_sketch = |(sketch, metric): (&mut Sketch, Metric)| {
            for (member, drift) in measured() {
                sketch.add(metric.of(drift), member.index);
            }
        };
        let rank_members = || {
            for (member, drift) in measured() {
                *dwarfed = Dwarfed::joined(*dwarfed, Dwarfed::of(member, invariant, drift));
                let is_among_worst = worst.get(WORST_KEPT - 1).is_none_or(|last| drift.max > last.drift_max);
                if is_among_worst {
                    worst.push(Worst::new(member, drift));
                    keep_worst(worst);
                }
            }
            for entry in worst.iter_mut() {
                entry.set = members.assignments(entry.member);
            }
        };
        rayon::join(|| metrics.par_iter_mut().zip(Metric::ALL).for_each(fill_sketch), rank_members);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (ours, theirs) in self.metrics.iter_mut().zip(&other.metrics) {
            ours.merge(theirs);
        }
        self.dwarfed = Dwarfed::joined(self.dwarfed, other.dwarfed);
        self.worst.extend_from_slice(&other.worst);
        keep_worst(&mut self.worst);
    }
}

/// The distribution of each invariant's drift at one save.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DriftSnapshot {
    pub save: u64,
    pub t: f64,
    /// A sketch for each invariant.
    pub drift: Vec<CoarseSketch>,
}

impl DriftSnapshot {
    /// The empty snapshots of a sweep. They are spread evenly among the saves, and include the last save.
    pub(super) fn all(problem: &Problem, saves: &Saves) -> Vec<Self> {
        let invariants = problem.system.invariants();
        if invariants == 0 {
            return Vec::new();
        }
        // A save at the start has no drift to show.
        let skipped = u64::from(saves.time(0) == problem.span().t_start);
        let candidates = saves.count() - skipped;
        let count = candidates.min(MOST_SNAPSHOTS);
        let snapshot = |number: u64| {
            let save = skipped + number * candidates / count - 1;
            Self { save, t: saves.time(save), drift: vec![CoarseSketch::default(); invariants] }
        };
        (1..=count).map(snapshot).collect()
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (ours, theirs) in self.drift.iter_mut().zip(&other.drift) {
            ours.merge(theirs);
        }
    }
}
