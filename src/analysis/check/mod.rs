//! The cross-check: whether a kernel did the method's arithmetic. Its results are held against the reference's, member
//! by member. `docs/precision.md` states the rules.
//!
//! 1. `equal` or `controlled` runs a member on the reference, and finds the latest time at which the two can be
//!    compared.
//! 2. `bounds` says how far round-off may move each column. For that the reference makes some runs with `noise`.
//! 3. Under step control, `single_steps` compares some steps one by one too.
//! 4. A member's `expectation` gives its verdict, and the verdicts add up to an `agreement`.

mod agreement;
mod bounds;
mod controlled;
mod equal;
mod expectation;
mod noise;
mod single_steps;

pub use agreement::{Agreement, Verdict};

use super::{
    probe::{Rerun, run_again},
    sketch::{Sketch, Statistics},
};
use crate::{
    analysis::{audit::FACTOR_WHEN_ASKED, compare::Outputs},
    backend::{Batch, Integrator},
    base::error::Result,
    kernel::cost::cost_of_step,
    method::{Saves, Stepping, Stop},
    problem::{Problem, Progress, Record, columns},
};
use bounds::CheckedMember;
use expectation::Expectation;
use indexmap::IndexMap;
use rayon::prelude::*;

/// The verdicts that are kept for a picture. More dots would only make its file larger.
const PICTURED_VERDICTS: usize = 4096;

/// The operations that one run of a member on the reference may always take. They take about a twentieth of a second.
const LEAST_WORK_OF_MEMBER: u64 = 8_000_000;
/// An operation in a member's runs on the reference, noisy ones included, takes as long as this many of a kernel's.
const SLOWNESS: u64 = 50;

/// What limits the comparison of a member.
#[derive(Clone, Copy)]
struct Restrictions {
    /// See `Comparison`.
    given_bound: Option<f64>,
    affordable_steps: u64,
}

/// A cross-check that is fed batch by batch.
pub struct Comparison {
    pub agreement: Agreement,
    /// The first members' verdicts, for a picture.
    pub verdicts: Vec<Verdict>,
    /// An absolute bound that the user gave in place of the measured ones.
    given_bound: Option<f64>,
    /// The most steps of a member that the reference follows. A longer run is compared over its beginning.
    affordable_steps: u64,
    /// The name of each column.
    names: Vec<String>,
    /// For each column, the members' differences from the reference.
    differences: Vec<Sketch>,
}

impl Comparison {
    pub fn new(problem: &Problem, given_bound: Option<f64>) -> Self {
        let names = columns(&problem.system.model, &problem.layout).outputs;
        Self {
            agreement: Agreement { passed: true, ..Agreement::default() },
            verdicts: Vec::new(),
            given_bound,
            affordable_steps: u64::MAX,
            differences: vec![Sketch::default(); names.len()],
            names,
        }
    }

    /// Gives the cross-check of this many `members` a budget. It may spend `share_of_run` in a kernel's operations, and always what a
    /// usual sweep needs. If the user `has_asked` for the check, it may spend far more.
    pub fn within_budget(self, problem: &Problem, members: u64, share_of_run: u64, has_asked: bool) -> Self {
        let work = LEAST_WORK_OF_MEMBER.max(share_of_run / SLOWNESS / members.max(1));
        let work = work.saturating_mul(if has_asked { FACTOR_WHEN_ASKED } else { 1 });
        Self { affordable_steps: (work / cost_of_step(problem)).max(1), ..self }
    }

    /// The statistics of the differences in each column.
    pub fn statistics(&self) -> IndexMap<&str, Statistics> {
        self.names.iter().map(String::as_str).zip(self.differences.iter().map(Sketch::statistics)).collect()
    }

    /// Compares a finished batch, whose members have these indices in the ensemble and made these saves.
    pub fn add(
        &mut self,
        integrator: &mut Integrator,
        batch: &Batch,
        indices: &[u64],
        saves: Option<&Saves>,
    ) -> Result<()> {
        let members: Vec<Record> =
            indices.iter().enumerate().map(|(place, &index)| batch.member(place, index)).collect();
        let stepping = batch.problem.stepping;
        let restrictions = Restrictions { given_bound: self.given_bound, affordable_steps: self.affordable_steps };
        let expectations = match stepping {
            Stepping::Equal(_) | Stepping::Cut(_) => equal::expectations(integrator, &members, restrictions)?,
            Stepping::Controlled(_) => {
                // A save shortens a step, so the reference must halt wherever the members did.
                let at_saves = saves.iter().flat_map(|saves| (0..saves.count()).map(|save| saves.stop(save, 0)));
                let stops: Vec<Stop> = at_saves.chain([stepping.end()]).collect();
                controlled::expectations(integrator, &members, &stops, restrictions)?
            }
        };
        for (member, expectation) in members.iter().zip(&expectations) {
            self.add_member(member, expectation);
        }
        Ok(())
    }

    fn add_member(&mut self, member: &Record, expectation: &Expectation) {
        let differences = expectation.expected.differences(&expectation.found);
        for (column, &difference) in differences.iter().enumerate() {
            if difference.is_finite() && !expectation.found.values[column].is_nan() {
                self.differences[column].add(difference, member.index);
            }
        }
        let verdict = expectation.verdict(member, &self.names);
        if self.verdicts.len() < PICTURED_VERDICTS {
            self.verdicts.push(verdict.clone());
        }
        // The first columns are the final states.
        let in_states = &differences[..member.problem.system.own_states()];
        self.agreement.merge(&Agreement {
            passed: verdict.agrees,
            members: 1,
            disagreeing: u64::from(!verdict.agrees),
            chaotic: u64::from(verdict.chaotic),
            shortened: u64::from(expectation.is_shortened),
            carried: u64::from(member.progress.has(Progress::CARRIED)),
            max_state_difference: in_states.iter().copied().fold(0.0, f64::max).min(f64::MAX),
            worst: vec![verdict],
        });
    }
}

/// Works out each member's expectation on the integrator's threads, unless the run is cancelled.
fn expect_each(
    integrator: &Integrator,
    members: &[Record],
    expect: impl Fn(&CheckedMember) -> Expectation + Sync,
) -> Result<Vec<Expectation>> {
    let precision = integrator.placement.precision;
    let notes = &integrator.notes;
    let unless_cancelled = |&record: &Record| {
        notes.stop_if_cancelled()?;
        Ok(expect(&CheckedMember { record, precision }))
    };
    integrator.pool.install(|| members.par_iter().map(unless_cancelled).collect())
}

/// Of the members at these places, runs again those that are compared before the end, and enters what the back end
/// finds there.
fn find_early_outputs(
    integrator: &mut Integrator,
    members: &[Record],
    expectations: &mut [Expectation],
    places: impl Iterator<Item = usize>,
) -> Result<()> {
    let mut early_places = Vec::new();
    let mut reruns = Vec::new();
    for place in places {
        if let Some(stop) = expectations[place].early_stop {
            early_places.push(place);
            reruns.push(Rerun { member: members[place], stop });
        }
    }
    run_again(integrator, &reruns, |rerun, member| expectations[early_places[rerun]].found = Outputs::of(member))
}
