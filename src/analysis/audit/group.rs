//! Audits one group of members: a second run for all, and a third for those that look wrong.

use super::{
    LARGE_ERROR, LEAST_WORK,
    case::Case,
    finding::{Assessment, EarlierAssessment, Finding, limit_of_chaos},
    marks::AuditMark,
    round_off,
    solver::{Kind, Purpose, Solver},
    way,
};
use crate::{
    analysis::probe::{InputRows, Rerun, run_again},
    backend::Integrator,
    base::error::Result,
    kernel::cost::cost_of_step,
    method::Saves,
    problem::{Progress, Record},
};

/// The operations that the search for round-off may always spend. It repeats members, so it takes no longer than their run did.
const ROUND_OFF_WORK: u64 = 10 * LEAST_WORK;
/// The bound on the third run's steps, divided by that on the second's. The golden section makes them meet least often.
const THIRD_STRETCH: f64 = 0.618;

/// The second run and the third decide nothing if they differ by this share of the member's difference from the second.
const FAR_APART: f64 = 0.1;

/// What the members of a group share.
pub struct Group<'a> {
    pub purpose: Purpose<'a>,
    pub marks: &'a [AuditMark],
    /// The name of each of the run's columns.
    pub names: &'a [String],
    pub saves: Option<&'a Saves>,
    /// This is told the share of a solution that is done, and can end the work with an error.
    pub show_progress: &'a dyn Fn(f64) -> Result<()>,
}

impl<'a> Group<'a> {
    /// The members must all have proved stiff, or none of them. `integrator` is the one that ran them.
    pub fn findings(&self, integrator: &mut Integrator, members: &[Record<'a>]) -> Result<Vec<Finding>> {
        let kind = self.purpose.kind_for(integrator.problem.method, members[0].progress.has(Progress::STIFF))?;
        let cases = self.cases(Solver::new(self.purpose, kind, 1.0)?, members)?;
        let mut findings = self.judge(integrator, &cases)?;
        self.decide_by_third_run(integrator, kind, &cases, &mut findings)?;

        let range = integrator.placement.range();
        let decided = round_off::decided_states(&cases, range, ROUND_OFF_WORK.max(self.purpose.work))?;
        for (finding, state) in findings.iter_mut().zip(decided) {
            finding.by_round_off = state;
        }
        Ok(findings)
    }

    fn cases(&self, mut solver: Solver, members: &[Record<'a>]) -> Result<Vec<Case<'a>>> {
        let solutions =
            solver.solve(&InputRows::of_records(members), self.marks, self.purpose.work, self.show_progress)?;
        let case = |(&member, solution)| Case::new(member, solution, self.marks, self.names);
        Ok(members.iter().zip(solutions).map(case).collect())
    }

    /// Gives the members that look wrong a third run. A member that agrees with it was right, and the second run was wrong.
    fn decide_by_third_run(
        &self,
        integrator: &mut Integrator,
        second_kind: Kind,
        cases: &[Case<'a>],
        findings: &mut [Finding],
    ) -> Result<()> {
        let limit = limit_of_chaos(findings);
        let looks_wrong = |finding: &Finding| finding.assessments(limit).any(Assessment::is_wrong);
        let disputed: Vec<usize> = (0..cases.len()).filter(|&position| looks_wrong(&findings[position])).collect();
        if disputed.is_empty() {
            return Ok(());
        }
        let kind = self.purpose.other_than(second_kind, disputed.iter().any(|&position| cases[position].is_stiff()))?;
        let members: Vec<Record> = disputed.iter().map(|&position| cases[position].member).collect();
        let third_cases = self.cases(Solver::new(self.purpose, kind, THIRD_STRETCH)?, &members)?;
        let third_findings = self.judge(integrator, &third_cases)?;

        for ((position, third_case), third) in disputed.into_iter().zip(&third_cases).zip(third_findings) {
            let second = &mut findings[position];
            // A third run that falls short of the second on its budget may not have seen what is in dispute.
            if !looks_wrong(&third) && third_case.has_seen_as_much_as(&cases[position]) {
                *second = third;
            } else if let Assessment::Error { error, .. } = second.at_end
                && second.counted_earlier(limit).is_none()
            {
                let distance = cases[position].distance_from(third_case);
                second.is_undetermined = distance.is_some_and(|distance| distance > LARGE_ERROR.max(FAR_APART * error));
            }
        }
        Ok(())
    }

    /// Judges each member at its end, and on its way if the run reports that. A member whose end says nothing is judged at an earlier
    /// mark too.
    fn judge(&self, integrator: &mut Integrator, cases: &[Case]) -> Result<Vec<Finding>> {
        /// A case that is to be judged at an earlier mark.
        struct Wanted {
            case: usize,
            mark: usize,
        }

        let range = integrator.placement.range();
        let mut findings: Vec<Finding> = cases.iter().map(|case| case.finding_at_end(range)).collect();

        // Running members again may take half as much work as their solutions.
        let affordable_steps = self.purpose.work / 2 / cost_of_step(&integrator.problem);
        let mut wanted = Vec::new();
        let mut reruns = Vec::new();
        for (position, case) in cases.iter().enumerate() {
            if let Some(mark) = case.earlier_mark(&findings[position].at_end, affordable_steps) {
                wanted.push(Wanted { case: position, mark });
                reruns.push(Rerun { member: case.member, stop: self.marks[mark].stop_in(case.member.problem) });
            }
        }
        run_again(integrator, &reruns, |rerun, member| {
            let Wanted { case, mark } = wanted[rerun];
            let t = member.span().after(self.marks[mark].elapsed);
            findings[case].earlier = Some(EarlierAssessment { t, assessment: cases[case].judge_at(mark, member) });
        })?;

        if integrator.problem.saves || integrator.problem.system.records_events() {
            let on_the_way = way::judge(integrator, cases, self.marks, self.saves, affordable_steps)?;
            for (finding, assessment) in findings.iter_mut().zip(on_the_way) {
                finding.on_the_way = assessment;
            }
        }
        Ok(findings)
    }
}
