//! All that is kept of a sweep's members as they stream past. Its size does not depend on their
//! number, and the tallies of shards merge to that of the whole. Result folders and checkpoints
//! store it, so its fields are part of their formats.

use super::{
    audit::Finding,
    budget::{may_be_round_off, worst_drift},
    maps::{Canvas, Coordinate, Layer},
    sketch::Sketch,
};
use crate::{
    ensemble::Members,
    method::Saves,
    problem::{Drift, Precision, Problem, Progress, Record, Status},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub const METRICS: [&str; 3] = ["final", "max", "l2"];
const WORST: usize = 10;
/// Saved times at which the distribution of drift is kept.
const SNAPSHOTS: u64 = 200;

/// A member with a large drift, and what it takes to run it again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Worst {
    pub member: u64,
    pub drift_max: f64,
    /// Its equal steps; or under step control, how often it was run again for a drift budget.
    pub steps: u32,
    /// Its own values, as `NAME=VALUE`.
    pub set: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct InvariantTally {
    /// In the order of `METRICS`.
    pub metrics: [Sketch; 3],
    pub worst: Vec<Worst>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dwarfed: Option<Dwarfed>,
}

/// The members whose drift is larger than all terms of the invariant at their start, and the worst of them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Dwarfed {
    pub members: u64,
    pub worst_member: u64,
    pub drift_max: f64,
}

impl Dwarfed {
    fn of(member: &Record, invariant: usize, drift: Drift) -> Option<Self> {
        let system = &member.problem.system;
        let terms = || system.round_off(invariant, &system.start(member.inputs), member.inputs);
        // An invariant without terms, as at the origin, has no size to compare with.
        let is_dwarfed =
            drift.max > drift.initial.abs() && Some(terms()).is_some_and(|size| size > 0.0 && drift.max > size);
        is_dwarfed.then_some(Self { members: 1, worst_member: member.index, drift_max: drift.max })
    }

    fn joined(self, later: Self) -> Self {
        Self { members: self.members + later.members, ..if later.drift_max > self.drift_max { later } else { self } }
    }
}

/// The distribution of each invariant's drift at one saved time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DriftSnapshot {
    pub save: u64,
    pub t: f64,
    pub drift: Vec<Sketch<5>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Ok, diverged and negative, as `Status` numbers them.
    pub status: [u64; 3],
    pub first_failed: Option<u64>,
    pub carried: u64,
    pub underflow: u64,
    pub refined: u64,
    pub over_budget: u64,
    /// Those of them whose drift may be round-off.
    #[serde(default)]
    pub at_round_off: u64,
    #[serde(default, skip_serializing_if = "ControlCounts::is_empty")]
    pub controlled: ControlCounts,
}

/// What is counted under step control alone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ControlCounts {
    pub stalled: u64,
    pub stiff: u64,
    pub steps: u128,
    pub rejected: u128,
    pub most_steps: u64,
}

impl ControlCounts {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    fn add(&mut self, member: &Record) {
        let Some((_, steps, rejected)) = member.clock() else { return };
        self.stalled += u64::from(member.progress.has(Progress::STALLED));
        self.stiff += u64::from(member.progress.has(Progress::STIFF));
        self.steps += u128::from(steps);
        self.rejected += u128::from(rejected);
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
        self.status.iter().sum::<u64>() + self.controlled.stalled
    }

    fn add(&mut self, member: &Record, budget: Option<(f64, Precision)>) {
        let status = member.status();
        if let Some(count) = self.status.get_mut(status as usize) {
            *count += 1;
        }
        self.controlled.add(member);
        self.first_failed =
            self.first_failed.or(matches!(status, Status::Diverged | Status::Negative).then_some(member.index));
        self.carried += u64::from(member.progress.has(Progress::CARRIED));
        self.underflow += u64::from(member.progress.has(Progress::UNDERFLOW));
        self.refined += u64::from(member.progress.halvings > 0 || member.progress.has(Progress::RESTORED));
        if let Some((_, precision)) = budget.filter(|&(max_drift, _)| worst_drift(member) > max_drift) {
            self.over_budget += 1;
            self.at_round_off += u64::from(may_be_round_off(member, precision));
        }
    }

    fn merge(&mut self, other: &Self) {
        self.status = std::array::from_fn(|status| self.status[status] + other.status[status]);
        self.first_failed = self.first_failed.into_iter().chain(other.first_failed).min();
        self.carried += other.carried;
        self.underflow += other.underflow;
        self.refined += other.refined;
        self.over_budget += other.over_budget;
        self.at_round_off += other.at_round_off;
        self.controlled.merge(&other.controlled);
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub counts: Counts,
    pub invariants: Vec<InvariantTally>,
    pub coordinates: Vec<Coordinate>,
    pub layers: Vec<Layer>,
    /// For a model without invariants, the least and the most that each state ended at.
    pub final_extents: Vec<Option<(f64, f64)>>,
    #[serde(rename = "moments")]
    pub snapshots: Vec<DriftSnapshot>,
    /// The audit's, once all members are in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
}

fn keep_worst(worst: &mut Vec<Worst>) {
    worst.sort_by(|a, b| b.drift_max.total_cmp(&a.drift_max).then(a.member.cmp(&b.member)));
    worst.truncate(WORST);
}

fn widen(extent: &mut Option<(f64, f64)>, (lo, hi): (f64, f64)) {
    *extent = Some(extent.map_or((lo, hi), |known| (known.0.min(lo), known.1.max(hi))));
}

fn add_extents(extents: &mut [Option<(f64, f64)>], batch: &[Record]) {
    let (mut least, mut most) = (vec![f64::INFINITY; extents.len()], vec![f64::NEG_INFINITY; extents.len()]);
    for member in batch.iter().filter(|member| !member.failed()) {
        for ((least, most), &x) in least.iter_mut().zip(&mut most).zip(member.cells) {
            // States are never NaN, which plain comparisons make use of.
            (*least, *most) = (if x < *least { x } else { *least }, if x > *most { x } else { *most });
        }
    }
    for (extent, ends) in extents.iter_mut().zip(least.into_iter().zip(most)).filter(|(_, (lo, hi))| lo <= hi) {
        widen(extent, ends);
    }
}

impl InvariantTally {
    fn add(&mut self, invariant: usize, batch: &[Record], members: &Members) {
        let measured = || batch.iter().filter_map(|member| Some((member, member.drift(invariant)?)));
        let sketches = self.metrics.par_iter_mut().enumerate();
        let fill = |(metric, sketch): (usize, &mut Sketch)| {
            measured().for_each(|(member, drift)| sketch.add([drift.last, drift.max, drift.l2][metric], member.index))
        };
        let rank = || {
            for (member, drift) in measured() {
                self.dwarfed =
                    self.dwarfed.into_iter().chain(Dwarfed::of(member, invariant, drift)).reduce(Dwarfed::joined);
                if self.worst.get(WORST - 1).is_none_or(|last| drift.max > last.drift_max) {
                    self.worst.push(Worst {
                        member: member.index,
                        drift_max: drift.max,
                        steps: member.problem.control.map_or(member.span.steps, |_| member.progress.halvings.into()),
                        set: Vec::new(),
                    });
                    keep_worst(&mut self.worst);
                }
            }
            self.worst.iter_mut().for_each(|worst| worst.set = members.assignments(worst.member));
        };
        rayon::join(|| sketches.for_each(fill), rank);
    }
}

impl Tally {
    pub fn new(problem: &Problem, canvas: &Canvas, saves: Option<&Saves>) -> Self {
        let invariants = problem.system.invariants();
        let snapshots = saves.filter(|_| invariants > 0).map_or(Vec::new(), |saves| {
            // There is no drift at the start.
            let first = u64::from(saves.time(0) == saves.span().t_start);
            let (later, count) = (saves.count() - first, SNAPSHOTS.min(saves.count() - first));
            let snapshot =
                |save: u64| DriftSnapshot { save, t: saves.time(save), drift: vec![Sketch::default(); invariants] };
            (1..=count).map(|part| snapshot(first + part * later / count - 1)).collect()
        });
        Self {
            counts: Counts::default(),
            invariants: vec![InvariantTally::default(); invariants],
            coordinates: canvas.coordinates.clone(),
            layers: Layer::all(problem, canvas),
            final_extents: vec![None; if invariants == 0 { problem.system.dimension() } else { 0 }],
            snapshots,
            findings: Vec::new(),
        }
    }

    /// Adds members that follow all those added before. Each statistic is a task of its own.
    pub fn add(&mut self, batch: &[Record], members: &Members, canvas: &Canvas, budget: Option<(f64, Precision)>) {
        let Self { counts, invariants, layers, final_extents, .. } = self;
        rayon::scope(|scope| {
            scope.spawn(|_| batch.iter().for_each(|member| counts.add(member, budget)));
            scope.spawn(|_| {
                invariants.par_iter_mut().enumerate().for_each(|(index, tally)| tally.add(index, batch, members))
            });
            scope.spawn(|_| add_extents(final_extents, batch));
            if !layers.is_empty() {
                let cells: Vec<usize> = batch.par_iter().map(|member| canvas.cell(member)).collect();
                layers.par_iter_mut().for_each(|layer| layer.add(&cells, batch));
            }
        });
    }

    pub fn merge(&mut self, other: &Self) {
        self.counts.merge(&other.counts);
        self.findings.extend_from_slice(&other.findings);
        for (ours, theirs) in self.invariants.iter_mut().zip(&other.invariants) {
            ours.metrics.iter_mut().zip(&theirs.metrics).for_each(|(ours, theirs)| ours.merge(theirs));
            ours.dwarfed = ours.dwarfed.into_iter().chain(theirs.dwarfed).reduce(Dwarfed::joined);
            ours.worst.extend_from_slice(&theirs.worst);
            keep_worst(&mut ours.worst);
        }
        self.layers.iter_mut().zip(&other.layers).for_each(|(ours, theirs)| ours.merge(theirs));
        for (ours, theirs) in self.final_extents.iter_mut().zip(&other.final_extents) {
            theirs.iter().for_each(|&extent| widen(ours, extent));
        }
        for (ours, theirs) in self.snapshots.iter_mut().zip(&other.snapshots) {
            ours.drift.iter_mut().zip(&theirs.drift).for_each(|(ours, theirs)| ours.merge(theirs));
        }
    }

    /// Whether a tally that was read from a file has the shape that its users index by.
    pub fn fits(&self, states: usize, invariants: usize) -> bool {
        use super::maps::{Scale, Subject};
        let cells = self
            .coordinates
            .iter()
            .try_fold(1usize, |product, coordinate| product.checked_mul(coordinate.cells).filter(|&cells| cells > 0));
        let layer_fits = |layer: &Layer| match layer.subject {
            _ if Some(layer.cells.len()) != cells => false,
            Subject::Drift(index) => index < invariants,
            Subject::Min(index) | Subject::Max(index) | Subject::Mean(index) | Subject::Final(index) => index < states,
            Subject::Failed | Subject::Period => true,
        };
        self.invariants.len() == invariants
            && self.coordinates.len() <= 2
            && self.coordinates.iter().all(
                |coordinate| !matches!(&coordinate.scale, Scale::Listed(values) if values.len() != coordinate.cells),
            )
            && !self.layers.is_empty()
            && self.layers.iter().all(layer_fits)
            && self.snapshots.iter().all(|snapshot| snapshot.drift.len() == invariants)
    }
}
