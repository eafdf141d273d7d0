//! The audit: whether a run's answer is right. `docs/audit.md` states the rules.
//!
//! 1. `suspects` picks the members while the run goes on.
//! 2. `solver` integrates them again under tight step control, and halts at the `marks`. Each member gets a tight
//!    `solution`.
//! 3. `case` holds a member against its solution. `errors` says which columns count, and `scale` what a state's error
//!    is relative to. A member whose end says nothing is run again, and compared at an earlier mark.
//! 4. `round_off` runs a member with a remnant of a density once more.
//! 5. Each member gets a `finding`, and `accuracy` sums those up for the run.

mod accuracy;
mod case;
mod errors;
mod finding;
mod marks;
mod round_off;
mod scale;
mod solution;
mod solver;
mod suspects;

pub use accuracy::Accuracy;
pub(crate) use finding::{Finding, LARGE_ERROR, confirms_failures};
pub(crate) use suspects::Suspects;

use super::probe::{InputRows, Rerun, run_again};
use crate::{
    backend::{Backend, Batch, Integrator},
    base::{error::Result, notes::Notes},
    kernel::cost::{LANES, cost_of_step},
    method::Span,
    model::System,
    problem::{Exponents, Observe, Problem, Record, Status},
};
use case::Case;
use finding::EarlierAssessment;
use marks::{AuditMark, marks};
use serde::{Deserialize, Serialize};
use solver::Solver;

/// The default of `--audit`. More members than this are audited in groups of this many.
pub(crate) const USUAL_MEMBERS: u64 = 16;
/// The operations that an audit may always spend. They take a few hundredths of a second, which a user does not notice.
pub(crate) const LEAST_WORK: u64 = 50_000_000;
/// The operations that the search for round-off may always spend. It repeats members, so it takes no longer than their run did.
const ROUND_OFF_WORK: u64 = 10 * LEAST_WORK;
/// The share of a longer run's operations that the audit may spend. `docs/performance.md` has what that costs in time.
const SHARE_OF_RUN: f64 = 0.04;
/// An audit that the user asks for may spend this many times as much on each group, since that user is willing to wait.
const FACTOR_WHEN_ASKED: u64 = 100;
/// A GPU is taken to work on this many members at once. A larger guess would leave the audit of a GPU's run less work.
const GPU_LANES: u64 = 4096;

/// How a run is audited. Checkpoints store it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Audit {
    pub members: u64,
    /// Whether the user gave the number of members.
    pub asked: bool,
}

impl Audit {
    /// The operations that the audit may spend on a run of this many members, which took this many steps in all.
    pub fn work(self, integrator: &Integrator, members: u64, steps: u128) -> u64 {
        let lanes = match integrator.placement.backend {
            Backend::Gpu => GPU_LANES,
            _ => LANES * integrator.pool.current_num_threads() as u64,
        };
        let side_by_side = members.clamp(1, lanes);
        let work_of_run = cost_of_step(&integrator.problem) as f64 * steps as f64 / side_by_side as f64;
        let usual_work = LEAST_WORK.max((SHARE_OF_RUN * work_of_run) as u64);
        if self.asked {
            let groups = self.members.div_ceil(USUAL_MEMBERS);
            usual_work.saturating_mul(FACTOR_WHEN_ASKED * groups)
        } else {
            usual_work
        }
    }
}

/// Audits a finished batch in about `work` operations. The batch's members have these `indices` in the ensemble.
pub(crate) fn audit(
    integrator: &mut Integrator,
    batch: &Batch,
    indices: &[u64],
    work: u64,
    notes: &Notes,
) -> Result<Vec<Finding>> {
    let problem = integrator.problem.clone();
    let members = indices.iter().enumerate().map(|(place, &index)| batch.member(place, index));
    // A stalled member claims no answer.
    let members: Vec<Record> = members.filter(|member| member.status() != Status::Stalled).collect();
    if problem.span().length() == 0.0 {
        return Ok(members.iter().map(|member| Finding::exact(member.index)).collect());
    }

    let rtol_of_run = problem.stepping.control().map(|control| control.rtol);
    let mut solver = Solver::new(&problem.system, problem.span(), problem.observe, rtol_of_run)?;
    let groups = members.chunks(USUAL_MEMBERS as usize);
    let group_count = groups.len();
    let mut findings = Vec::new();
    for (groups_done, group) in groups.enumerate() {
        let work_of_group = work / group_count as u64;
        let marks = marks(problem.span(), most_steps(&problem, group).max(1));
        let show_progress = |share: f64| {
            // A share of 1 would say that the audit has ended.
            notes.progress((groups_done as f64 + share.min(0.99)) / group_count as f64);
            notes.stop_if_cancelled()
        };
        let solutions = solver.solve(&InputRows::of_records(group), &marks, work_of_group, show_progress)?;
        let cases: Vec<Case> =
            group.iter().zip(solutions).map(|(&member, solution)| Case::new(member, solution, &marks)).collect();
        // Running members again may take half as much work as their solutions.
        findings.extend(judge_cases(integrator, &cases, &marks, work_of_group / 2)?);
    }
    notes.progress(1.0);
    Ok(findings)
}

/// The equal steps of the run's first pass. Under step control, the most steps that any of these members took.
fn most_steps(problem: &Problem, members: &[Record]) -> u64 {
    match problem.stepping.equal_steps() {
        Some(steps) => steps.count.into(),
        None => members.iter().map(Record::steps).max().unwrap_or(0),
    }
}

/// Judges each member at its end. A member whose end says nothing runs again for at most `work` operations, and is
/// judged at an earlier mark too.
fn judge_cases(integrator: &mut Integrator, cases: &[Case], marks: &[AuditMark], work: u64) -> Result<Vec<Finding>> {
    /// A case that is to be judged at an earlier mark.
    struct Wanted {
        case: usize,
        mark: usize,
    }

    let range = integrator.placement.range();
    let mut findings: Vec<Finding> = cases.iter().map(|case| case.finding_at_end(range)).collect();

    let affordable_steps = work / cost_of_step(&integrator.problem);
    let mut wanted = Vec::new();
    let mut reruns = Vec::new();
    for (position, case) in cases.iter().enumerate() {
        if let Some(mark) = case.earlier_mark(findings[position].at_end, affordable_steps) {
            wanted.push(Wanted { case: position, mark });
            reruns.push(Rerun { member: case.member, stop: marks[mark].stop_in(case.member.problem) });
        }
    }
    run_again(integrator, &reruns, |rerun, member| {
        let Wanted { case, mark } = wanted[rerun];
        let t = member.span().after(marks[mark].elapsed);
        findings[case].earlier = Some(EarlierAssessment { t, assessment: cases[case].judge_at(mark, member) });
    })?;

    let decided = round_off::decided_states(cases, range, ROUND_OFF_WORK.max(work))?;
    for (finding, state) in findings.iter_mut().zip(decided) {
        finding.by_round_off = state;
    }
    Ok(findings)
}

/// Whether the solution of any of these members takes a state out of `range` and back. The solutions are followed over
/// as much of the span as `LEAST_WORK` allows.
pub(super) fn loses_species(system: &System, span: Span, members: &InputRows, range: Exponents) -> Result<bool> {
    /// No run has been made whose steps the marks could follow. With this many, the first mark lies at a thousandth of
    /// the span.
    const NOMINAL_STEPS: u64 = 1024;
    let mut solver = Solver::new(system, span, Observe::default(), None)?;
    let solutions = solver.solve(members, &marks(span, NOMINAL_STEPS), LEAST_WORK, |_| Ok(()))?;
    Ok(solutions.iter().any(|solution| solution.loses_species(system, range)))
}
