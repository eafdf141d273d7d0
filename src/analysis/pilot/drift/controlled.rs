//! The search for a tolerance at which step control meets a drift budget. Tolerances are counted in *decades*: 1e-8 has
//! 8.

use super::Pilot;
use crate::{
    analysis::{budget::worst_drift, pilot::Choice, probe::attempts_of},
    backend::Integrator,
    base::error::Result,
    kernel::cost::cost_of_step,
    method::{Control, Stepping},
    problem::Status,
};

/// A looser tolerance than this might meet the budget, but would leave the states inaccurate.
const FEWEST_DECADES: f64 = 6.0;
/// The tightest tolerance that df64 can meet.
const MOST_DECADES: f64 = 13.0;

/// The tolerance of this whole number of decades, or of `MOST_DECADES` if that is less. It is read from text, so that
/// it is the very number that a user would type.
pub fn tolerance(decades: f64) -> f64 {
    format!("1e-{}", decades.min(MOST_DECADES)).parse().unwrap_or(0.0)
}

impl Pilot<'_> {
    /// The decades at which one step's error in an invariant is about the budget.
    pub(super) fn decades_of_budget(&self) -> f64 {
        (self.budget.size_of_terms / self.budget.max_drift).log10().ceil()
    }

    /// Step control that meets the aim with Taylor's method, and takes less than `most_operations` for the average
    /// member.
    pub(super) fn cheap_control(&mut self, longest_step: Option<f64>, most_operations: u64) -> Result<Option<Control>> {
        let mut decades = self.decades_of_budget().max(FEWEST_DECADES);
        while decades <= MOST_DECADES {
            let control = Control::new(tolerance(decades), None, None, longest_step, self.usual.span.length())?;
            let Some(drift) = self.try_control(control, most_operations)? else { break };
            let excess = drift / self.aim();
            if excess <= 1.0 {
                return Ok(Some(control));
            }
            // Drift is about proportional to the tolerance.
            decades += excess.log10().ceil();
        }
        Ok(None)
    }

    /// The largest drift of any member under this control, unless the average member takes `most_operations` or some
    /// member stalls.
    fn try_control(&mut self, control: Control, most_operations: u64) -> Result<Option<f64>> {
        let span = self.usual.span;
        let count = self.inputs.count() as u64;
        let Choice { method, stepping } = Choice::taylor_under(control, span);
        let problem = self.problem(method, stepping)?;
        let most_attempts = most_operations / cost_of_step(&problem);

        // One member may take the steps of all, since only the average is bounded.
        let max_steps = most_attempts.saturating_mul(count).min(control.max_steps.into()) as u32;
        let max_steps = max_steps.min(self.affordable_steps(&problem)).max(1);
        let stepping = Stepping::controlled(Control { max_steps, switches: true, ..control }, span);
        let mut integrator = Integrator::on_cpu(problem.with_stepping(stepping), self.threads)?;
        let probe = self.run(&mut integrator, stepping)?;

        let attempts: u64 = probe.records().map(|member| attempts_of(&member)).sum();
        if attempts / count >= most_attempts || probe.records().any(|member| member.status() == Status::Stalled) {
            return Ok(None);
        }
        Ok(Some(probe.records().map(|member| worst_drift(&member)).fold(0.0, f64::max)))
    }
}
