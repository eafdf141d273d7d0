//! All that is kept of a sweep's members as they stream past. A tally's size does not depend on the number of members,
//! and the tallies of shards merge to the tally of the whole sweep.
//!
//! Result folders and checkpoints store the tally, so the fields of every type in it are part of their formats.

mod counts;
mod drift;

pub use counts::Counts;
pub use drift::{DriftSnapshot, Dwarfed, InvariantTally, Metric, Worst};

use super::{
    audit::Finding,
    distribution::{Distribution, Extremes},
    maps::{Canvas, Coordinate, Layer, MOST_COORDINATES, Measure},
    orbit::Orbit,
    scatter::Scatter,
    stall::diagnose,
};
use crate::{
    base::{error::Result, stall::Stall},
    ensemble::Members,
    method::Saves,
    model::Quantity,
    problem::{Precision, Problem, Record, Status},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub counts: Counts,
    pub invariants: Vec<InvariantTally>,
    /// The swept quantities that the maps are drawn against.
    pub coordinates: Vec<Coordinate>,
    /// The maps. A run that draws no report may clear them.
    pub layers: Vec<Layer>,
    #[serde(default)]
    pub distributions: Vec<Distribution>,
    /// The extremes of each final state, which formats 1 and 2 may have in place of `distributions`. `upgrade` moves them.
    final_extents: Vec<Option<Extremes>>,
    /// For each state, the largest size of its initial value at the ensemble's corners.
    #[serde(default)]
    pub initial_sizes: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scatters: Vec<Scatter>,
    /// The orbit of the member, in a sweep that has only one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub orbit: Option<Orbit>,
    #[serde(rename = "moments")]
    pub snapshots: Vec<DriftSnapshot>,
    /// The audit's findings, which are entered once all members are in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
    /// Why the first member that stalled did so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stall: Option<Stall>,
}

fn initial_sizes(problem: &Problem, members: &Members) -> Result<Vec<f64>> {
    let corners = members.corners().len();
    let inputs = members.inputs_of(members.corners())?;
    let width = problem.system.input_width();
    let largest_size = |initial: &Quantity| {
        let sizes = (0..corners).map(|corner| initial.of(&inputs[corner * width..]).abs());
        sizes.fold(0.0, f64::max)
    };
    Ok(problem.system.own_initial.iter().map(largest_size).collect())
}

impl Tally {
    /// The tally of a sweep before any member is in.
    pub fn new(problem: &Problem, members: &Members, canvas: &Canvas, saves: Option<&Saves>) -> Result<Self> {
        Ok(Self {
            counts: Counts::default(),
            invariants: vec![InvariantTally::default(); problem.system.invariants()],
            coordinates: canvas.coordinates.clone(),
            layers: Layer::all(problem, canvas),
            distributions: Distribution::all(problem),
            final_extents: Vec::new(),
            initial_sizes: initial_sizes(problem, members)?,
            scatters: Scatter::all(&problem.system, canvas),
            orbit: None,
            snapshots: saves.map(|saves| DriftSnapshot::all(problem, saves)).unwrap_or_default(),
            findings: Vec::new(),
            stall: None,
        })
    }

    /// Brings a tally that was read from a file up to date.
    pub fn upgrade(&mut self) {
        for (state, extent) in std::mem::take(&mut self.final_extents).into_iter().enumerate() {
            self.distributions.push(Distribution { measure: Measure::Final(state), extent, sample: None });
        }
    }

    pub fn distribution(&self, measure: Measure) -> Option<&Distribution> {
        self.distributions.iter().find(|distribution| distribution.measure == measure)
    }

    /// Adds members that follow all the members added before. Each statistic is a parallel task of its own.
    ///
    /// `sampled` are the places in the batch of the members that `Distribution::sampled` chose. `budget` is the drift that
    /// is allowed, with the run's precision.
    pub fn add(
        &mut self,
        batch: &[Record],
        sampled: &[usize],
        members: &Members,
        canvas: &Canvas,
        budget: Option<(f64, Precision)>,
    ) {
        let had_none_stalled = self.counts.controlled.stalled == 0;
        let Self { counts, invariants, layers, distributions, .. } = self;
        rayon::scope(|scope| {
            scope.spawn(|_| {
                for member in batch {
                    counts.add(member);
                    if let Some((max_drift, precision)) = budget {
                        counts.add_if_over_budget(member, max_drift, precision);
                    }
                }
            });
            scope.spawn(|_| {
                let invariants = invariants.par_iter_mut().enumerate();
                invariants.for_each(|(invariant, tally)| tally.add(invariant, batch, members));
            });
            scope.spawn(|_| distributions.par_iter_mut().for_each(|distribution| distribution.add(batch, sampled)));
            if !layers.is_empty() {
                let tiles: Vec<usize> = batch.par_iter().map(|member| canvas.tile(member)).collect();
                layers.par_iter_mut().for_each(|layer| layer.add(&tiles, batch));
            }
        });
        if had_none_stalled && self.counts.controlled.stalled > 0 {
            self.stall = batch.iter().find(|member| member.status() == Status::Stalled).and_then(diagnose);
        }
    }

    /// Adds the tally of the members that follow this tally's members.
    pub fn merge(&mut self, other: &Self) {
        if self.counts.controlled.stalled == 0 {
            self.stall.clone_from(&other.stall);
        }
        self.counts.merge(&other.counts);
        self.findings.extend_from_slice(&other.findings);
        for (ours, theirs) in self.invariants.iter_mut().zip(&other.invariants) {
            ours.merge(theirs);
        }
        for (ours, theirs) in self.layers.iter_mut().zip(&other.layers) {
            ours.merge(theirs);
        }
        // A shard of an earlier release may lack a distribution, and then the whole sweep has none.
        self.distributions.retain_mut(|ours| {
            let Some(theirs) = other.distribution(ours.measure) else { return false };
            ours.merge(theirs);
            true
        });
        for (ours, theirs) in self.scatters.iter_mut().zip(&other.scatters) {
            ours.merge(theirs);
        }
        if self.orbit.is_none() {
            self.orbit = other.orbit.clone();
        }
        for (ours, theirs) in self.snapshots.iter_mut().zip(&other.snapshots) {
            ours.merge(theirs);
        }
    }

    /// Whether a tally that was read from a file has the shape that its users index by.
    pub fn fits(&self, states: usize, invariants: usize) -> bool {
        let exists = |measure: Measure| match measure {
            Measure::Drift(invariant) => invariant < invariants,
            _ => measure.state().is_none_or(|state| state < states),
        };
        let tiles =
            self.coordinates.iter().try_fold(1usize, |product, coordinate| product.checked_mul(coordinate.tiles));
        let layer_fits = |layer: &Layer| Some(layer.tiles.len()) == tiles && exists(layer.measure);
        self.invariants.len() == invariants
            && self.coordinates.len() <= MOST_COORDINATES
            && self.coordinates.iter().all(Coordinate::is_consistent)
            && !self.layers.is_empty()
            && self.layers.iter().all(layer_fits)
            && self.distributions.iter().all(|distribution| exists(distribution.measure))
            && self.scatters.iter().all(|scatter| scatter.fits(states))
            && self.snapshots.iter().all(|snapshot| snapshot.drift.len() == invariants)
    }
}
