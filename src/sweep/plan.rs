//! A sweep with everything decided: its members, method, steps, back end and batches.

use super::choices::Choices;
use crate::{
    analysis::{check::Comparison, conservation},
    backend::{Backend, Integrator, LOG_BYTES, LOG_ROWS},
    base::{
        error::{Result, refuse},
        flags::{BACKEND_CPU, BACKEND_GPU, BATCH, MAX_DRIFT, SAVE_INTERVAL, SUBSET, TOLERANCE},
        notes::Notes,
        text,
        warning::Warning,
    },
    ensemble::Members,
    method::Saves,
    problem::Problem,
    settings::{Settings, Sweep},
    store::{Setup, rows::Rows},
};
use std::sync::Arc;

/// The members in a GPU's batch. Each is a thread, and these are enough to fill the largest cards.
pub(super) const GPU_BATCH: usize = 1 << 18;
/// The members in a CPU's batch, for each thread. The records of more members overflow a second-level cache, and with fewer the
/// threads wait for each other more often.
const CPU_BATCH_PER_THREAD: usize = 4096;
/// The memory that a batch takes at most by default. Several batches are in the pipeline at once.
const USUAL_BATCH_BYTES: usize = 64 << 20;
/// The memory that a batch takes at most, whatever `--batch` says.
const MOST_BATCH_BYTES: usize = 256 << 20;
/// The memory of a batch's saved frames on the host's back ends. The frames wait until their members can be written in order.
const SAVED_BYTES: usize = 8 << 20;
/// An allowance, in numbers, for what a batch keeps of a member besides its inputs and its record.
const BOOKKEEPING_NUMBERS: usize = 12;
/// Declared invariants are tested on this many members before the run, and on the worst members after it.
const TESTED_FOR_CONSERVATION: u64 = 64;
/// `check` compares this many members at a time. The reference is slow, so progress shows only if batches are small.
const CHECKED_AT_ONCE: usize = 512;

/// What the threads of a run share.
pub struct RunContext {
    pub members: Members,
    pub problem: Arc<Problem>,
    pub setup: Setup,
    pub saves: Option<Saves>,
    /// The members in each batch.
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

pub struct Plan {
    pub context: RunContext,
    pub integrator: Integrator,
}

/// The members in a batch: as many as were asked for or as keep the back end busy, unless they would take too much memory.
fn batch_size(settings: &Settings, integrator: &Integrator, saves: Option<&Saves>, keeps_logs: bool) -> Result<usize> {
    const NUMBER_BYTES: usize = size_of::<f64>();
    let problem = &integrator.problem;
    let is_on_gpu = integrator.placement.backend == Backend::Gpu;
    // The inputs and the record are counted twice, to allow for a back end's own copy.
    let member_bytes =
        NUMBER_BYTES * (2 * problem.system.input_width() + 2 * problem.layout.width + BOOKKEEPING_NUMBERS);
    let usual = if is_on_gpu { GPU_BATCH } else { CPU_BATCH_PER_THREAD * integrator.pool.current_num_threads() };
    let mut size = match settings.batch {
        Some(0) => refuse!("{BATCH} is 0. Give at least 1, or leave it out"),
        Some(given) => given.min(MOST_BATCH_BYTES / member_bytes),
        None => usual.min(USUAL_BATCH_BYTES / member_bytes),
    };
    if keeps_logs {
        size = size.min(LOG_BYTES / (NUMBER_BYTES * LOG_ROWS * problem.log_width()));
    }
    if let Some(saves) = saves {
        let saved_bytes = saves.count() as usize * NUMBER_BYTES * problem.frame_width();
        if settings.max_drift.is_some() && saved_bytes > MOST_BATCH_BYTES {
            refuse!(
                "with {MAX_DRIFT} a member's saved states wait in memory, and would take {}. Raise {SAVE_INTERVAL}",
                text::bytes(saved_bytes as f64)
            );
        }
        // A GPU saves without the host, and needs more members to be busy.
        let room = if is_on_gpu { USUAL_BATCH_BYTES } else { SAVED_BYTES };
        size = size.min(room / saved_bytes);
    }
    Ok(size.max(1))
}

/// Warns of each declared invariant that the equations do not conserve, and returns the numbers of those invariants.
fn warn_of_unconserved(members: &Members, notes: &Notes) -> Result<Vec<usize>> {
    let mut unconserved = Vec::new();
    if members.system.invariants() > 0 {
        let indices = members.representatives(TESTED_FOR_CONSERVATION);
        for broken in conservation::broken_invariants(members, &indices)? {
            unconserved.push(broken.invariant);
            notes.warn(broken.warning);
        }
    }
    Ok(unconserved)
}

impl Plan {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        Self::with(sweep, Choices::new(sweep, notes)?, notes)
    }

    pub(super) fn with(sweep: &Sweep, choices: Choices, notes: &Notes) -> Result<Self> {
        let problem = Arc::new(choices.problem(sweep)?);
        let unconserved = warn_of_unconserved(&choices.members, notes)?;
        let saves = sweep.settings.saves(&problem.stepping)?;
        if saves.as_ref().is_some_and(|saves| !saves.exact) {
            let dt = problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt().abs());
            notes.warn(Warning::SavesBetweenSteps { dt });
        }

        let mut integrator = Integrator::new(problem.clone(), &choices.request, notes)?;
        if let Some(budget) = choices.budget {
            // Only now is it known which precision `auto` has come to.
            budget.validate(integrator.placement.precision)?;
        }
        integrator.prepare(&problem)?;

        let setup = choices.setup(sweep, integrator.placement.clone());
        let keeps_logs = problem.system.records_events() && (sweep.settings.out.is_some() || sweep.collects);
        let batch = batch_size(&sweep.settings, &integrator, saves.as_ref(), keeps_logs)?;
        let context = RunContext {
            members: choices.members,
            problem,
            setup,
            saves,
            batch,
            collects: sweep.collects,
            keeps_logs,
            unconserved,
        };
        Ok(Self { context, integrator })
    }

    /// Compares `subset` members spread over the ensemble, or all members, with the reference.
    pub fn check(&mut self, subset: Option<u64>, tolerance: Option<f64>, notes: &Notes) -> Result<Comparison> {
        let RunContext { members, problem, setup, batch: batch_size, .. } = &self.context;
        if setup.placement.backend == Backend::Reference {
            refuse!("the reference cannot check itself. Use {BACKEND_GPU} or {BACKEND_CPU}");
        }
        if subset == Some(0) {
            refuse!("{SUBSET} must be at least 1");
        }
        if tolerance.is_some_and(|tolerance| !(0.0..f64::INFINITY).contains(&tolerance)) {
            refuse!("{TOLERANCE} must be a finite number that is not negative");
        }
        let count = subset.map_or(members.count, |subset| subset.min(members.count));
        let mut remaining = Members::spread(0..members.count, count);
        let mut comparison = Comparison::new(problem, tolerance);
        loop {
            let indices: Vec<u64> = remaining.by_ref().take(CHECKED_AT_ONCE.min(*batch_size)).collect();
            if indices.is_empty() {
                break;
            }
            let batch = self.integrator.run(indices.len(), members.inputs_of(&indices)?)?;
            comparison.add(&mut self.integrator, &batch, &indices, None)?;
            notes.progress(comparison.agreement.members as f64 / count as f64);
        }

        let agreement = &mut comparison.agreement;
        if agreement.compared_nothing() {
            agreement.passed = false;
        }
        if agreement.carried > 0 {
            let steps = setup.placement.steps(problem.stepping.control());
            notes.warn(Warning::CheckedOnReference { members: agreement.carried, steps });
        }
        Ok(comparison)
    }
}
