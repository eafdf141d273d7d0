//! All that is kept of a sweep's members as they stream past. Its size does not depend on their
//! number, and the tallies of shards merge to that of the whole. Result folders and checkpoints
//! store it, so its fields are part of their formats.

use super::{
    audit::Finding,
    budget::{may_be_round_off, worst_drift},
    distribution::Distribution,
    maps::{Canvas, Coordinate, Layer, Scale, Subject},
    orbit::Orbit,
    scatter::Scatter,
    sketch::Sketch,
};
use crate::{
    base::error::Result,
    ensemble::Members,
    method::Saves,
    model::Quantity,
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
    #[serde(default)]
    pub stopped: u64,
    /// With a threshold of extinction, the members that ended with no survivor, with one, and so on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub survivors: Vec<u64>,
    /// In the order of `Regime::ALL`.
    #[serde(default)]
    pub regimes: [u64; 4],
}

/// What is counted under step control alone. Events too can stall a member.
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
        self.stalled += u64::from(member.progress.has(Progress::STALLED));
        if member.problem.stepping.control().is_none() {
            return;
        }
        let (steps, rejected) = (member.steps(), member.rejected());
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
        self.status.iter().sum::<u64>() + self.controlled.stalled + self.stopped
    }

    fn count_survivors(&mut self, survivors: usize, members: u64) {
        self.survivors.resize(self.survivors.len().max(survivors + 1), 0);
        self.survivors[survivors] += members;
    }

    fn add(&mut self, member: &Record, budget: Option<(f64, Precision)>) {
        let status = member.status();
        if let Some(count) = self.status.get_mut(status as usize) {
            *count += 1;
        }
        self.controlled.add(member);
        self.stopped += u64::from(status == Status::Stopped);
        member.regime().inspect(|&regime| self.regimes[regime as usize] += 1);
        member.survivors().inspect(|&survivors| self.count_survivors(survivors, 1));
        self.first_failed =
            self.first_failed.or(matches!(status, Status::Diverged | Status::Negative).then_some(member.index));
        self.carried += u64::from(member.progress.has(Progress::CARRIED));
        self.underflow += u64::from(member.progress.has(Progress::UNDERFLOW));
        self.refined += u64::from(member.ran_again());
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
        self.stopped += other.stopped;
        self.regimes = std::array::from_fn(|regime| self.regimes[regime] + other.regimes[regime]);
        other.survivors.iter().enumerate().for_each(|(survivors, &members)| self.count_survivors(survivors, members));
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub counts: Counts,
    pub invariants: Vec<InvariantTally>,
    pub coordinates: Vec<Coordinate>,
    pub layers: Vec<Layer>,
    #[serde(default)]
    pub distributions: Vec<Distribution>,
    /// What formats 1 and 2 may have in their place. `upgrade` empties it.
    final_extents: Vec<Option<(f64, f64)>>,
    /// For each state, the largest size of its initial value at the ensemble's corners.
    #[serde(default)]
    pub initial_sizes: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scatters: Vec<Scatter>,
    /// That of a sweep of one member.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub orbit: Option<Orbit>,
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
                        steps: member
                            .problem
                            .stepping
                            .equal_steps()
                            .map_or(member.problem.pass.into(), |steps| steps.count),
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
    pub fn new(problem: &Problem, members: &Members, canvas: &Canvas, saves: Option<&Saves>) -> Result<Self> {
        let invariants = problem.system.invariants();
        let snapshots = saves.filter(|_| invariants > 0).map_or(Vec::new(), |saves| {
            // There is no drift at the start.
            let first = u64::from(saves.time(0) == problem.span().t_start);
            let (later, count) = (saves.count() - first, SNAPSHOTS.min(saves.count() - first));
            let snapshot =
                |save: u64| DriftSnapshot { save, t: saves.time(save), drift: vec![Sketch::default(); invariants] };
            (1..=count).map(|part| snapshot(first + part * later / count - 1)).collect()
        });
        let (corners, width) = (members.inputs_of(members.corners())?, problem.system.width());
        let size = |initial: &Quantity| {
            (0..members.corners().len())
                .fold(0.0, |size, corner| initial.of(&corners[corner * width..]).abs().max(size))
        };
        Ok(Self {
            counts: Counts::default(),
            invariants: vec![InvariantTally::default(); invariants],
            coordinates: canvas.coordinates.clone(),
            layers: Layer::all(problem, canvas),
            distributions: Distribution::all(problem),
            final_extents: Vec::new(),
            initial_sizes: problem.system.densities.iter().map(size).collect(),
            scatters: Scatter::all(&problem.system, canvas),
            orbit: None,
            snapshots,
            findings: Vec::new(),
        })
    }

    /// Brings a tally that was read from a file up to date.
    pub fn upgrade(&mut self) {
        let extents = std::mem::take(&mut self.final_extents).into_iter().enumerate();
        self.distributions.extend(extents.map(|(j, extent)| Distribution {
            subject: Subject::Final(j),
            extent,
            sample: None,
        }));
    }

    pub fn distribution(&self, subject: Subject) -> Option<&Distribution> {
        self.distributions.iter().find(|distribution| distribution.subject == subject)
    }

    /// Adds members that follow all those added before. Each statistic is a task of its own.
    /// `sampled` are the places in the batch of the members of `Distribution::sampled`.
    pub fn add(
        &mut self,
        batch: &[Record],
        sampled: &[usize],
        members: &Members,
        canvas: &Canvas,
        budget: Option<(f64, Precision)>,
    ) {
        let Self { counts, invariants, layers, distributions, .. } = self;
        rayon::scope(|scope| {
            scope.spawn(|_| batch.iter().for_each(|member| counts.add(member, budget)));
            scope.spawn(|_| {
                invariants.par_iter_mut().enumerate().for_each(|(index, tally)| tally.add(index, batch, members))
            });
            scope.spawn(|_| distributions.par_iter_mut().for_each(|distribution| distribution.add(batch, sampled)));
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
        self.distributions
            .retain_mut(|ours| other.distribution(ours.subject).map(|theirs| ours.merge(theirs)).is_some());
        self.scatters.iter_mut().zip(&other.scatters).for_each(|(ours, theirs)| ours.merge(theirs));
        self.orbit = self.orbit.take().or_else(|| other.orbit.clone());
        for (ours, theirs) in self.snapshots.iter_mut().zip(&other.snapshots) {
            ours.drift.iter_mut().zip(&theirs.drift).for_each(|(ours, theirs)| ours.merge(theirs));
        }
    }

    /// Whether a tally that was read from a file has the shape that its users index by.
    pub fn fits(&self, states: usize, invariants: usize) -> bool {
        let cells = self
            .coordinates
            .iter()
            .try_fold(1usize, |product, coordinate| product.checked_mul(coordinate.cells).filter(|&cells| cells > 0));
        let exists = |subject: Subject| match subject {
            Subject::Drift(index) => index < invariants,
            _ => subject.state().is_none_or(|index| index < states),
        };
        let layer_fits = |layer: &Layer| Some(layer.cells.len()) == cells && exists(layer.subject);
        self.invariants.len() == invariants
            && self.coordinates.len() <= 2
            && self.coordinates.iter().all(
                |coordinate| !matches!(&coordinate.scale, Scale::Listed(values) if values.len() != coordinate.cells),
            )
            && !self.layers.is_empty()
            && self.distributions.iter().all(|distribution| exists(distribution.subject))
            && self.layers.iter().all(layer_fits)
            && self.scatters.iter().all(|scatter| scatter.fits(states))
            && self.snapshots.iter().all(|snapshot| snapshot.drift.len() == invariants)
    }
}
