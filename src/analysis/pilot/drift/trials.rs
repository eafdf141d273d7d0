//! The runs that the pilot of `--max-drift` makes, and the account of their work.

use super::{Closest, Pilot, turns_of};
use crate::{
    analysis::{
        budget::{round_off, worst_drift},
        probe::BackEndProbe,
    },
    backend::Integrator,
    base::error::Result,
    kernel::cost::cost_of_step,
    method::{Method, Stepping},
    problem::{Precision, Problem, Progress, Record, Tracking},
};

/// The pilot tries and chooses no more equal steps than this, which are about 67 million.
pub const MOST_STEPS: u32 = 1 << 26;
/// A step of one member on the reference takes as long as this many turns of a kernel.
const TURNS_ON_REFERENCE: u64 = 30;
/// A member is doomed if it still fails with this many times as many steps.
const FINER_FOR_DOOM: u32 = 4;
/// A drift is mere round-off if it is at most this many times `budget::round_off`, which is only an estimate.
const ROUND_OFF_MARGIN: f64 = 4.0;

/// What a run with equal steps shows.
pub struct DriftTrial {
    /// The drift that decides about the steps. It is infinite if many members fail.
    pub drift: f64,
    /// Whether even the worst member's drift is mere round-off, so that more steps cannot help.
    pub is_round_off: bool,
}

/// One member in such a run.
struct MemberDrift {
    /// It is infinite if the member failed.
    drift: f64,
    round_off: f64,
}

impl MemberDrift {
    fn of(member: Record) -> Self {
        let drift = if member.failed() { f64::INFINITY } else { worst_drift(&member) };
        Self { drift, round_off: round_off(&member, Precision::F64) }
    }
}

impl Pilot<'_> {
    /// The members' problem, in which drift is measured as often as in the sweep.
    pub(super) fn problem(&self, method: Method, stepping: Stepping) -> Result<Problem> {
        let tracking = Tracking { monitor_every: self.monitor_every, ..Tracking::default() };
        Problem::new(self.members.system.clone(), method, stepping, tracking)
    }

    /// An integrator for any number of equal steps of this method.
    pub(super) fn integrator_for(&self, method: Method) -> Result<Integrator> {
        Integrator::on_cpu(self.problem(method, Stepping::Equal(self.usual))?, self.threads)
    }

    /// The most steps of this problem that the members can take with the work that is left.
    pub(super) fn affordable_steps(&self, problem: &Problem) -> u32 {
        let work_left = self.work.saturating_sub(self.spent);
        (work_left / (cost_of_step(problem) * turns_of(&self.inputs))).min(MOST_STEPS.into()) as u32
    }

    /// Runs the members over the span, and counts the work that this took.
    pub(super) fn run<'i>(&mut self, integrator: &'i mut Integrator, stepping: Stepping) -> Result<BackEndProbe<'i>> {
        let cost = cost_of_step(&integrator.problem);
        let mut probe = BackEndProbe::with_stepping(integrator, stepping, &self.inputs);
        probe.run_to_end()?;

        let on_reference = probe.records().filter(|member| member.progress.has(Progress::CARRIED)).count() as u64;
        let turns = turns_of(&self.inputs) + TURNS_ON_REFERENCE * on_reference;
        let steps = probe.records().map(|member| member.steps()).max().unwrap_or(0);
        self.spent = self.spent.saturating_add((cost * turns).saturating_mul(steps));
        self.is_inconclusive |= probe.records().any(|member| member.progress.has(Progress::UNDERFLOW));
        // A share of 1 would say that the search has ended.
        self.notes.progress((self.spent as f64 / self.work as f64).min(0.99));
        self.notes.stop_if_cancelled()?;
        Ok(probe)
    }

    /// Runs the members with this many equal steps of the integrator's method.
    pub(super) fn try_equal_steps(&mut self, integrator: &mut Integrator, steps: u32) -> Result<DriftTrial> {
        let method = integrator.problem.method;
        let probe = self.run(integrator, self.equal_steps(steps))?;
        let mut drifts = self.without_doomed(probe.records().map(MemberDrift::of).collect(), steps)?;
        drifts.sort_by(|a, b| a.drift.total_cmp(&b.drift));
        let Some(worst) = drifts.last() else { return Ok(DriftTrial { drift: 0.0, is_round_off: true }) };

        // A few members that are far worse than the rest do not decide, since they can run again. So the drift counts
        // as no more than the member at the ninth decile would have with steps twice as long.
        let ninth_decile = drifts[drifts.len() * 9 / 10].drift;
        let drift = worst.drift.min(ninth_decile * 2f64.powi(method.order() as i32));
        if self.closest.is_none_or(|closest| drift < closest.drift) {
            self.closest = Some(Closest { drift, choice: self.equal_choice(method, steps) });
        }
        Ok(DriftTrial { drift, is_round_off: worst.drift <= ROUND_OFF_MARGIN * worst.round_off })
    }

    /// Leaves out the members that failed in a run of this many steps, and would fail with any.
    fn without_doomed(&mut self, drifts: Vec<MemberDrift>, steps: u32) -> Result<Vec<MemberDrift>> {
        if self.doomed.is_none() && drifts.iter().any(|member| member.drift.is_infinite()) {
            self.doomed = Some(self.find_doomed(steps)?);
        }
        let Some(doomed) = &self.doomed else { return Ok(drifts) };
        let mut kept = Vec::new();
        for (member, &is_doomed) in drifts.into_iter().zip(doomed) {
            if !(is_doomed && member.drift.is_infinite()) {
                kept.push(member);
            }
        }
        Ok(kept)
    }

    /// For each member, whether it fails even with far more than these steps. Kahan's method has the cheapest steps.
    fn find_doomed(&mut self, steps: u32) -> Result<Vec<bool>> {
        let mut kahan = self.integrator_for(Method::Kahan)?;
        let fine_steps = self.usual.count.max(steps).saturating_mul(FINER_FOR_DOOM);
        let fine_steps = fine_steps.min(self.affordable_steps(&kahan.problem)).max(1);
        let probe = self.run(&mut kahan, self.equal_steps(fine_steps))?;
        Ok(probe.records().map(|member| member.failed()).collect())
    }
}
