//! The audit: whether a run's answer is right. `docs/method.md` states the rules.
//!
//! 1. `suspects` picks the members while the run goes on.
//! 2. `solver` integrates them a second time, under tight step control, and halts at the `marks`. Each member gets a tight
//!    `solution`.
//! 3. `case` holds a member against its solution. `errors` has the error of each column, and `scale` what a state's error is
//!    relative to. A member whose end says nothing is run again, and compared at an earlier mark. `way` compares saved states.
//! 4. `group` gives a member that looks wrong a third run, which decides between the first two.
//! 5. `round_off` runs a member with a remnant of a density once more.
//! 6. Each member gets a `finding`, and `accuracy` sums those up for the run.

mod accuracy;
mod case;
mod errors;
mod finding;
mod group;
mod marks;
mod round_off;
mod scale;
mod solution;
mod solver;
mod suspects;
#[cfg(test)]
mod tests;
mod way;

pub use accuracy::Accuracy;
pub(crate) use finding::{Finding, LARGE_ERROR, confirms_failures};
pub(crate) use suspects::Suspects;

use super::probe::InputRows;
use crate::{
    backend::{Backend, Batch, Integrator},
    base::{error::Result, notes::Notes},
    kernel::cost::{LANES, cost_of_step},
    method::{Saves, Span},
    model::System,
    problem::{Exponents, Observe, Problem, Progress, Record, Status, columns},
};
use errors::WorstError;
use finding::Assessment;
use group::Group;
use marks::{AuditMark, marks, with_saves};
use serde::{Deserialize, Serialize};
use solver::{Kind, Purpose, Solver};

/// The default of `--audit`. More members than this are audited in groups of this many.
pub(crate) const USUAL_MEMBERS: u64 = 16;
/// The operations that an audit may always spend. They take a few hundredths of a second, which a user does not notice.
pub(crate) const LEAST_WORK: u64 = 50_000_000;
/// The share of a longer run's operations that the audit may spend. `docs/performance.md` has what that costs in time.
const SHARE_OF_RUN: f64 = 0.04;
/// An audit that the user asks for may spend this many times as much on each group, since that user is willing to wait.
pub(crate) const FACTOR_WHEN_ASKED: u64 = 100;
/// A GPU is taken to work on this many members at once. A larger guess would leave the audit of a GPU's run less work.
const GPU_LANES: u64 = 4096;

/// How a run is audited. Checkpoints store it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Audit {
    pub members: u64,
    /// Whether the user gave the number of members.
    pub asked: bool,
}

/// `SHARE_OF_RUN` of the operations of a run of this many members, which took this many steps in all.
pub(crate) fn share_of_run(integrator: &Integrator, members: u64, steps: u128) -> u64 {
    let lanes = match integrator.placement.backend {
        Backend::Gpu => GPU_LANES,
        _ => LANES * integrator.pool.current_num_threads() as u64,
    };
    let side_by_side = members.clamp(1, lanes);
    (SHARE_OF_RUN * cost_of_step(&integrator.problem) as f64 * steps as f64 / side_by_side as f64) as u64
}

impl Audit {
    /// The operations that the audit may spend on a run of this many members, which took this many steps in all.
    pub fn work(self, integrator: &Integrator, members: u64, steps: u128) -> u64 {
        let usual_work = LEAST_WORK.max(share_of_run(integrator, members, steps));
        if self.asked {
            let groups = self.members.div_ceil(USUAL_MEMBERS);
            usual_work.saturating_mul(FACTOR_WHEN_ASKED * groups)
        } else {
            usual_work
        }
    }
}

fn purpose(problem: &Problem, work: u64) -> Purpose<'_> {
    let rtol_of_run = problem.stepping.control().map(|control| control.rtol);
    Purpose { system: &problem.system, span: problem.span(), observe: problem.observe, rtol_of_run, work }
}

/// Compiles the kernel that the audit of this problem will need first.
pub(super) fn prepare(problem: &Problem, work: u64) -> Result<()> {
    let purpose = purpose(problem, work);
    Solver::new(purpose, purpose.kind_for(problem.method, false)?, 1.0)?.prepare()
}

/// Audits a batch in about `work` operations. The batch's members have these `indices` in the ensemble, and made these saves.
/// With equal steps the batch may stand before the end of the span, and is then audited up to there.
pub(crate) fn audit(
    integrator: &mut Integrator,
    batch: &Batch,
    indices: &[u64],
    saves: Option<&Saves>,
    work: u64,
    notes: &Notes,
) -> Result<Vec<Finding>> {
    let problem = integrator.problem.clone();
    let members = indices.iter().enumerate().map(|(place, &index)| batch.member(place, index));
    // A stalled member claims no answer.
    let members: Vec<Record> = members.filter(|member| member.status() != Status::Stalled).collect();
    if problem.span().length() == 0.0 {
        return Ok(members
            .iter()
            .map(|member| Finding::new(member.index, Assessment::of(WorstError::default())))
            .collect());
    }

    // Stiff members need another kind of solution than the rest may.
    let (stiff, mild): (Vec<Record>, Vec<Record>) =
        members.iter().partition(|member| member.progress.has(Progress::STIFF));
    let groups: Vec<&[Record]> =
        [&mild, &stiff].into_iter().flat_map(|part| part.chunks(USUAL_MEMBERS as usize)).collect();
    let names = columns(&problem.system.model, &problem.layout).outputs;
    let purpose = purpose(&problem, work / groups.len().max(1) as u64);
    let mut findings = Vec::new();
    for (groups_done, members) in groups.iter().enumerate() {
        let mut marks = marks_of(batch, members);
        if let Some(saves) = saves {
            marks = with_saves(marks, &problem, saves);
        }
        let show_progress = |share: f64| {
            // A share of 1 would say that the audit has ended.
            notes.progress((groups_done as f64 + share.min(0.99)) / groups.len() as f64);
            notes.stop_if_cancelled()
        };
        let group = Group { purpose, marks: &marks, names: &names, saves, show_progress: &show_progress };
        findings.extend(group.findings(integrator, members)?);
    }
    findings.sort_by_key(|finding| finding.member);
    notes.progress(1.0);
    Ok(findings)
}

/// The marks for these members of a batch. They follow the equal steps of the first pass, or the most steps that a member took.
fn marks_of(batch: &Batch, members: &[Record]) -> Vec<AuditMark> {
    let span = batch.problem.span();
    match batch.problem.stepping.equal_steps() {
        Some(steps) if !batch.stops.are_final => {
            let taken = batch.stops.last().steps();
            marks(Span { t_end: steps.time(taken), ..span }, taken.into())
        }
        Some(steps) => marks(span, u64::from(steps.count).max(1)),
        None => marks(span, members.iter().map(Record::steps).fold(1, u64::max)),
    }
}

/// Whether the solution of any of these members takes a state out of `range` and back. The solutions are followed over
/// as much of the span as `LEAST_WORK` allows.
pub(super) fn loses_species(system: &System, span: Span, members: &InputRows, range: Exponents) -> Result<bool> {
    /// No run has been made whose steps the marks could follow. With this many, the first mark lies at a thousandth of
    /// the span.
    const NOMINAL_STEPS: u64 = 1024;
    let purpose = Purpose { system, span, observe: Observe::default(), rtol_of_run: None, work: LEAST_WORK };
    let mut solver = Solver::new(purpose, Kind::Series, 1.0)?;
    let solutions = solver.solve(members, &marks(span, NOMINAL_STEPS), LEAST_WORK, |_| Ok(()))?;
    Ok(solutions.iter().any(|solution| solution.loses_species(system, range)))
}
