//! The audit: whether a run's answer is right. Some members are integrated again under tight step control, and
//! compared. `docs/audit.md` states the rules.

mod accuracy;
mod scale;
mod solution;
mod suspects;

pub use accuracy::Accuracy;
pub(crate) use accuracy::{Finding, LARGE_ERROR, confirms_failures};
pub(crate) use suspects::Suspects;

use crate::{
    backend::{Backend, Batch, Integrator, Stops},
    base::{error::Result, notes::Notes},
    kernel::cost::{LANES, cost_of_step},
    method::{Span, Stop},
    model::System,
    problem::{Exponents, Observe, Progress, Record, Status},
};
use accuracy::{CHAOTIC, SENSITIVE, Verdict};
use scale::{long_run_errors, relative_error, scales};
use serde::{Deserialize, Serialize};
use solution::{End, Mark, NUDGE, Solution, Solver};
use std::collections::BTreeMap;

pub(crate) const USUAL_MEMBERS: u64 = 16;
/// The operations that an audit may always spend: a few hundredths of a second.
pub(crate) const LEAST_WORK: u64 = 50_000_000;
/// And the share of a longer run's.
const SHARE_OF_RUN: f64 = 0.04;
/// An audit that the user asks for may take this many times as much.
const WHEN_ASKED: u64 = 100;
/// A GPU is taken to work on this many members at once.
const GPU_LANES: u64 = 4096;
/// A member's horizon is where its orbit has magnified an error this much.
const AT_HORIZON: f64 = 20.0;

/// How a run is audited. Checkpoints store it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Audit {
    pub members: u64,
    /// Whether the user gave that number.
    pub asked: bool,
}

impl Audit {
    /// The operations that it may spend on a run of this many members and steps in all.
    pub fn work(self, integrator: &Integrator, members: u64, steps: u128) -> u64 {
        let side_by_side = match integrator.placement.backend {
            Backend::Gpu => GPU_LANES,
            _ => LANES * integrator.pool.current_num_threads() as u64,
        };
        let run = cost_of_step(&integrator.problem) as f64 * steps as f64 / members.clamp(1, side_by_side) as f64;
        let usual = LEAST_WORK.max((SHARE_OF_RUN * run) as u64);
        if self.asked { usual.saturating_mul(WHEN_ASKED * self.members.div_ceil(USUAL_MEMBERS)) } else { usual }
    }
}

/// A member of the run, beside its solution.
struct Case<'a> {
    member: Record<'a>,
    solution: Solution,
}

impl Case<'_> {
    fn scales(&self, mark: usize) -> Vec<f64> {
        scales(&self.member.problem.system, self.member.inputs, &self.solution.snapshots[..=mark])
    }

    /// At each mark, the most that the orbit has magnified an error so far.
    fn magnifications(&self) -> Vec<f64> {
        let so_far = |most: &mut f64, (mark, snapshot): (usize, &solution::Snapshot)| {
            let apart = snapshot
                .twin
                .as_ref()
                .map(|twin| relative_error(&self.member.problem.system, twin, &snapshot.state, &self.scales(mark)).0);
            *most = most.max(apart.unwrap_or(0.0) / NUDGE).min(f64::MAX);
            Some(*most)
        };
        self.solution.snapshots.iter().enumerate().scan(0.0, so_far).collect()
    }

    /// Holds a record against the solution at a mark that this has reached.
    fn compare(&self, found: &Record, mark: usize) -> Verdict {
        if found.failed() {
            return Verdict::FalseFailure;
        }
        let (exact, scales) = (&self.solution.snapshots[mark], self.scales(mark));
        let of_states = relative_error(&found.problem.system, found.state(), &exact.state, &scales);
        let others = long_run_errors(found, exact, &scales).into_iter().zip(scales.len()..);
        let (error, state) = others.fold(of_states, |worst, next| if next.0 > worst.0 { next } else { worst });
        Verdict::Error { error, state }
    }

    /// The most by which an exponent differs from the solution's, if that has reached the end.
    fn exponent_difference(&self, marks: usize) -> Option<f64> {
        let exact = self.solution.snapshots.get(marks - 1)?.long_run.exponents.iter().enumerate();
        exact.filter_map(|(k, [_, exponent])| Some((self.member.exponent(k)? - (*exponent)?).abs())).reduce(f64::max)
    }

    fn verdict_at_end(&self, marks: &[Mark], range: Exponents) -> Verdict {
        let (member, snapshots) = (&self.member, &self.solution.snapshots);
        let reached = snapshots.last().map_or(0.0, |snapshot| snapshot.elapsed);
        let verdict = match self.solution.end {
            End::Lost(state) => Verdict::Lost { state },
            End::Failed if member.failed() => Verdict::TrueFailure,
            End::Failed => Verdict::MissedFailure,
            End::Valid if snapshots.len() == marks.len() => self.compare(member, marks.len() - 1),
            // A pole shows some steps early, but not this early.
            End::Valid
                if member.failed()
                    && reached
                        > 2.0
                            * (member.elapsed()
                                + member.problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt().abs())) =>
            {
                Verdict::FalseFailure
            }
            End::Valid => Verdict::Unsettled,
        };
        let is_harmed = |&state: &usize| verdict.is_wrong() || member.state()[state].abs() < range.least();
        let returning = self.solution.returning_state(&member.problem.system, range);
        returning
            .filter(|_| member.progress.has(Progress::UNDERFLOW))
            .filter(is_harmed)
            .map_or(verdict, |state| Verdict::Lost { state })
    }
}

/// The mark at which to compare a member whose end says nothing, after no more than `affordable` steps.
fn earlier_mark(verdict: Verdict, magnifications: &[f64], marks: &[Mark], affordable: u64) -> Option<usize> {
    let most = magnifications.last().copied()?;
    let limit = match verdict {
        Verdict::Unsettled if most <= CHAOTIC => f64::MAX,
        _ if verdict == Verdict::Unsettled || (verdict.is_wrong() && most > SENSITIVE) => AT_HORIZON,
        _ => return None,
    };
    let mut usable = (0..magnifications.len()).filter(|&mark| marks[mark].step.is_some_and(|step| step <= affordable));
    let first = usable.next()?;
    Some(usable.rfind(|&mark| magnifications[mark] <= limit).unwrap_or(first))
}

/// Runs members again, each to its own mark, and enters what the comparison there shows.
fn compare_earlier(
    integrator: &mut Integrator,
    marks: &[Mark],
    mut wanted: Vec<(usize, &Case, &mut Finding)>,
) -> Result<()> {
    wanted.sort_by_key(|&(mark, ..)| mark);
    let mut batch = Batch::again(&Vec::from_iter(wanted.iter().map(|(_, case, _)| case.member)));
    for (place, (mark, case, finding)) in wanted.into_iter().enumerate() {
        let (Mark { elapsed, step }, problem) = (marks[mark], case.member.problem);
        let stop = match problem.stepping.equal_steps() {
            Some(_) => Stop::after_steps((step.unwrap_or(0) as u32) << problem.pass),
            None => Stop::after_time(elapsed),
        };
        batch.head_for(Stops::only(stop));
        integrator.finish(&mut batch)?;
        finding.earlier = Some((problem.span().after(elapsed), case.compare(&batch.record(place), mark)));
    }
    Ok(())
}

/// Whether the solution of a member with any of these rows of inputs takes a state out of `range` and back, as far as
/// `work` operations can follow it over this span.
pub(crate) fn loses_species(
    system: &System,
    span: Span,
    inputs: &[&[f64]],
    range: Exponents,
    work: u64,
) -> Result<bool> {
    let solutions = Solver::new(system, span, Observe::default(), None)?.solve(
        inputs,
        &solution::marks(span, 1 << 10),
        work,
        |_| Ok(()),
    )?;
    let loses =
        |solution: &Solution| matches!(solution.end, End::Lost(_)) || solution.returning_state(system, range).is_some();
    Ok(solutions.iter().any(loses))
}

/// Audits a finished batch, whose members have these indices in the ensemble, in about `work` operations.
pub(crate) fn audit(
    integrator: &mut Integrator,
    batch: &Batch,
    indices: &[u64],
    work: u64,
    notes: &Notes,
) -> Result<Vec<Finding>> {
    let (problem, range) = (integrator.problem.clone(), integrator.placement.range());
    let members = indices.iter().enumerate().map(|(place, &index)| batch.member(place, index));
    // A stalled member claims no answer.
    let members: Vec<Record> = members.filter(|member| member.status() != Status::Stalled).collect();
    if problem.span().length() == 0.0 {
        return Ok(members.iter().map(|member| Finding::exact(member.index)).collect());
    }
    let mut solver = Solver::new(
        &problem.system,
        problem.span(),
        problem.observe,
        problem.stepping.control().map(|control| control.rtol),
    )?;
    let groups = members.chunks(USUAL_MEMBERS as usize);
    let (count, cost, mut findings) = (groups.len(), cost_of_step(&problem), Vec::new());
    for (done, group) in groups.enumerate() {
        let steps = problem
            .stepping
            .equal_steps()
            .map_or_else(|| group.iter().map(Record::steps).max(), |steps| Some(steps.count.into()));
        let (marks, work) = (solution::marks(problem.span(), steps.unwrap_or(0).max(1)), work / count as u64);
        let progress = |share: f64| {
            notes.progress((done as f64 + share.min(0.99)) / count as f64);
            notes.stop_if_cancelled()
        };
        let solutions =
            solver.solve(&Vec::from_iter(group.iter().map(|member| member.inputs)), &marks, work, progress)?;
        let cases: Vec<Case> =
            group.iter().zip(solutions).map(|(&member, solution)| Case { member, solution }).collect();

        findings.extend(group.iter().map(|member| Finding::exact(member.index)));
        let mut by_pass: BTreeMap<u16, Vec<_>> = BTreeMap::new();
        for (case, finding) in cases.iter().zip(&mut findings[done * USUAL_MEMBERS as usize..]) {
            let (magnifications, pass) = (case.magnifications(), case.member.problem.pass);
            finding.verdict = case.verdict_at_end(&marks, range);
            finding.exponent_difference = case.exponent_difference(marks.len());
            finding.magnification = magnifications.last().copied().unwrap_or(0.0);
            let affordable = ((work / 2 / cost) >> pass).max(1);
            if let Some(mark) = earlier_mark(finding.verdict, &magnifications, &marks, affordable) {
                by_pass.entry(pass).or_default().push((mark, case, finding));
            }
        }
        by_pass.into_values().try_for_each(|wanted| compare_earlier(integrator, &marks, wanted))?;
    }
    notes.progress(1.0);
    Ok(findings)
}
