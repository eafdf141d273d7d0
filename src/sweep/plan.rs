//! A sweep with everything decided: its members, method, steps and back end.

use super::{Sweep, choices::Choices};
use crate::{
    analysis::{check::Comparison, conservation},
    backend::{Backend, Integrator, LOG_BYTES, LOG_ROWS},
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::Warning,
    },
    ensemble::Members,
    method::Saves,
    problem::Problem,
    store::{Setup, rows::Rows},
};
use std::sync::Arc;

/// Threads enough to fill the largest cards.
const GPU_BATCH: usize = 1 << 18;
const CPU_BATCH_PER_THREAD: usize = 8192;
/// The memory of a batch, by default and at most.
const BATCH_BYTES: [usize; 2] = [64 << 20, 256 << 20];
/// The memory of a batch's saved states, which wait until its members can be written in order.
const SAVED_BYTES: usize = 8 << 20;

/// What the threads of a run share.
pub struct RunContext {
    pub members: Members,
    pub problem: Arc<Problem>,
    pub setup: Setup,
    pub saves: Option<Saves>,
    pub batch: usize,
    /// Whether the rows are gathered in memory.
    pub collects: bool,
    /// Whether anything reads the recorded events.
    pub keeps_logs: bool,
    /// The invariants that have been reported as not conserved.
    pub unconserved: Vec<usize>,
}

impl RunContext {
    pub fn rows(&self) -> Result<Rows<'_>> {
        Rows::new(&self.members, &self.problem, &self.setup)
    }
}

/// The memory of a batch's saved states. A GPU saves without the host, and can use more members.
fn saved_bytes_of(integrator: &Integrator) -> usize {
    if integrator.placement.backend == Backend::Gpu { BATCH_BYTES[0] } else { SAVED_BYTES }
}

pub struct Plan {
    pub context: RunContext,
    pub integrator: Integrator,
}

impl Sweep {
    fn keeps_logs(&self, problem: &Problem) -> bool {
        problem.system.records_events() && (self.output.folder.is_some() || self.output.collects)
    }

    fn batch_size(&self, integrator: &Integrator, saves: Option<&Saves>) -> Result<usize> {
        let problem = &integrator.problem;
        let member_bytes = 8 * (2 * problem.system.width() + 2 * problem.layout.width + 12);
        let usual = if integrator.placement.backend == Backend::Gpu {
            GPU_BATCH
        } else {
            CPU_BATCH_PER_THREAD * integrator.pool.current_num_threads()
        };
        let size = match self.batch {
            Some(0) => refuse!("--batch is 0. Give at least 1, or leave it out"),
            Some(given) => given.min(BATCH_BYTES[1] / member_bytes),
            None => usual.min(BATCH_BYTES[0] / member_bytes),
        };
        let size =
            if self.keeps_logs(problem) { size.min(LOG_BYTES / (8 * LOG_ROWS * problem.log_width())) } else { size };
        let Some(saves) = saves else { return Ok(size.max(1)) };
        let saved_bytes = saves.count() as usize * 8 * problem.frame_width();
        if self.max_drift.is_some() && saved_bytes > BATCH_BYTES[1] {
            refuse!(
                "with --max-drift a member's saved states wait in memory, and would take {}. Raise --save-interval",
                text::bytes(saved_bytes as f64)
            );
        }
        Ok(size.min(saved_bytes_of(integrator) / saved_bytes).max(1))
    }
}

impl Plan {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        Self::with(sweep, Choices::new(sweep, notes)?, notes)
    }

    pub(super) fn with(sweep: &Sweep, choices: Choices, notes: &Notes) -> Result<Self> {
        let (members, problem) = (&choices.members, choices.problem(sweep)?);
        let violations = if members.system.invariants() > 0 {
            conservation::violations(members, &members.representatives(64))?
        } else {
            Vec::new()
        };
        let unconserved = violations.iter().map(|&(index, _)| index).collect();
        violations.into_iter().for_each(|(_, warning)| notes.warn(warning));
        let saves = sweep.saves(&problem.stepping)?;
        if saves.as_ref().is_some_and(|saves| !saves.exact) {
            notes.warn(Warning::SavesBetweenSteps {
                dt: problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt().abs()),
            });
        }

        let problem = Arc::new(problem);
        let mut integrator = Integrator::new(problem.clone(), &choices.request, notes)?;
        choices.budget.map(|budget| budget.validate(integrator.placement.precision)).transpose()?;
        integrator.prepare(&problem)?;
        let setup = choices.setup(sweep, integrator.placement.clone());
        let batch = sweep.batch_size(&integrator, saves.as_ref())?;
        let keeps_logs = sweep.keeps_logs(&problem);
        Ok(Self {
            context: RunContext {
                members: choices.members,
                problem,
                setup,
                saves,
                batch,
                collects: sweep.output.collects,
                keeps_logs,
                unconserved,
            },
            integrator,
        })
    }

    /// Compares `subset` members spread over the ensemble, or all, with the reference.
    pub fn check(&mut self, subset: Option<u64>, tolerance: Option<f64>, notes: &Notes) -> Result<Comparison> {
        /// The reference is slow, so batches are small enough for progress to show.
        const CHECKED_AT_ONCE: usize = 512;
        let RunContext { members, problem, setup, batch, .. } = &self.context;
        if setup.placement.backend == Backend::Reference {
            refuse!("the reference cannot check itself. Use --backend gpu or --backend cpu");
        }
        if subset == Some(0) || tolerance.is_some_and(|tolerance| !(0.0..f64::INFINITY).contains(&tolerance)) {
            refuse!("--subset must be at least 1, and --tolerance a finite number that is not negative");
        }
        let count = subset.map_or(members.count, |subset| subset.min(members.count));
        let mut indices = Members::spread(0..members.count, count);
        let mut comparison = Comparison::new(problem, tolerance);
        loop {
            let chosen: Vec<u64> = indices.by_ref().take(CHECKED_AT_ONCE.min(*batch)).collect();
            if chosen.is_empty() {
                comparison.agreement.passed &= !comparison.agreement.compared_nothing();
                if comparison.agreement.carried > 0 {
                    let steps = setup.placement.steps(setup.control.is_some());
                    notes.warn(Warning::CheckedOnReference { members: comparison.agreement.carried, steps });
                }
                return Ok(comparison);
            }
            let batch = self.integrator.run(chosen.len(), members.inputs_of(&chosen)?)?;
            comparison.add(&mut self.integrator, &batch, &chosen, None)?;
            notes.progress(comparison.agreement.members as f64 / count as f64);
        }
    }
}
