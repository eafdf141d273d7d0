//! A sweep with everything decided: its members, method, steps and back end.

use super::Sweep;
use crate::{
    analysis::{
        budget::{Budget, Pilot},
        check::Comparison,
        conservation,
    },
    backend::{Backend, Integrator, gpu},
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::Warning,
    },
    ensemble::Members,
    method::{Saves, Span},
    problem::{Observe, Problem, columns},
    store::{Setup, StoredModel, StoredTable, rows::Rows},
};
use std::sync::Arc;

/// Threads enough to fill the largest cards.
const GPU_BATCH: usize = 1 << 18;
const CPU_BATCH_PER_THREAD: usize = 8192;
/// The memory of a batch, by default and at most.
const BATCH_BYTES: [usize; 2] = [64 << 20, 256 << 20];
/// The memory of a batch's saved states, which wait until its members can be written in order.
pub const SAVED_BYTES: usize = 8 << 20;
/// Members whose derived values are checked before anything runs. The rest are as their turn comes.
const CHECKED_AHEAD: u64 = 1 << 21;

/// What the threads of a run share.
pub struct RunContext {
    pub members: Members,
    pub problem: Arc<Problem>,
    pub setup: Setup,
    pub saves: Option<Saves>,
    pub batch: usize,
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

impl Sweep {
    /// The span in the steps that `dt` gives, and that `dt`.
    pub(crate) fn usual_span(&self, default_dt: f64) -> Result<(Span, f64)> {
        let dt = self.dt.or(self.model.dt).unwrap_or(default_dt);
        Ok((Span::new(self.t_start, self.t_end.or(self.model.t_end).unwrap_or(100.0), dt)?, dt))
    }

    pub(crate) fn members(&self, notes: &Notes) -> Result<Members> {
        self.model.note.iter().for_each(|note| notes.inform(note));
        let members = Members::new(&self.model, &self.ensemble, &columns(&self.model, Observe::all()), notes)?;
        let range = self.shard.map_or(0..members.count, |shard| shard.members(members.count));
        let ahead = if members.system.derivation.arithmetic() > 0 { CHECKED_AHEAD } else { 1 };
        let end = range.end.min(range.start + ahead);
        (range.start..end)
            .step_by(1 << 12)
            .try_for_each(|first| members.inputs(first..end.min(first + (1 << 12))).map(drop))?;
        Ok(members)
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
        let Some(saves) = saves else { return Ok(size.max(1)) };
        let saved_bytes = saves.count() as usize * 8 * problem.frame_width();
        if self.max_drift.is_some() && saved_bytes > BATCH_BYTES[1] {
            refuse!(
                "with --max-drift a member's saved states wait in memory, and would take {}. Raise --save-interval",
                text::bytes(saved_bytes as f64)
            );
        }
        Ok(size.min(SAVED_BYTES / saved_bytes).max(1))
    }
}

/// What is decided before a back end is chosen.
struct Choices {
    members: Members,
    problem: Problem,
    span: Span,
    /// The `--dt` that was given or implied.
    dt: f64,
    budget: Option<Budget>,
}

impl Choices {
    fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let (mut span, dt) = sweep.usual_span(super::DEFAULT_DT)?;
        let mut method = sweep.method.unwrap_or_default();
        method.scheme()?;
        sweep.save_interval.map(|interval| Saves::new(&span, interval)).transpose()?;
        let members = sweep.members(notes)?;

        let budget = sweep.max_drift.map(|max_drift| Budget::new(&members, max_drift)).transpose()?;
        if let Some(budget) = budget {
            budget.validate(sweep.request.precision)?;
            let mut pilot = Pilot::new(&members, budget, span, sweep.monitor_every, sweep.request.threads)?;
            (method, span) = pilot.choose(sweep.method, sweep.dt.is_some(), notes)?;
            // The pilot's step is free to shrink a little, so that the saved times are those asked for.
            let intervals = sweep
                .save_interval
                .map(|interval| (span.t_end - span.t_start).abs() / interval)
                .filter(|count| (count - count.round()).abs() < 1e-9 * count);
            span.steps = intervals
                .and_then(|count| span.steps.checked_next_multiple_of(count.round() as u32))
                .unwrap_or(span.steps);
        }
        let problem = Problem::new(members.system.clone(), method, sweep.monitor_every, sweep.observe)?;
        Ok(Self { members, problem, span, dt, budget })
    }
}

/// The WGSL that the sweep would run.
pub fn shader(sweep: &Sweep, notes: &Notes) -> Result<String> {
    gpu::shader_text(&Choices::new(sweep, notes)?.problem, &sweep.request)
}

impl Plan {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let Choices { members, problem, span, dt, budget } = Choices::new(sweep, notes)?;
        let violations = if members.system.invariants() > 0 {
            conservation::violations(&members, &members.representatives(64))?
        } else {
            Vec::new()
        };
        let unconserved = violations.iter().map(|&(index, _)| index).collect();
        violations.into_iter().for_each(|(_, warning)| notes.warn(warning));
        let saves = sweep.save_interval.map(|interval| Saves::new(&span, interval)).transpose()?;
        if saves.is_some_and(|saves| !saves.exact) {
            notes.warn(Warning::SavesBetweenSteps { dt: span.dt().abs() });
        }

        let problem = Arc::new(problem);
        let mut integrator = Integrator::new(problem.clone(), &sweep.request, notes)?;
        budget.map(|budget| budget.validate(integrator.placement.precision)).transpose()?;
        integrator.prepare(span)?;
        let model = &sweep.model;
        let table = members.table.as_ref().zip(sweep.ensemble.table.as_ref()).map(|(table, path)| StoredTable {
            path: path.display().to_string(),
            encoding: sweep.ensemble.encoding.clone(),
            columns: table.symbols.iter().map(|&symbol| model.name_of(symbol).to_owned()).collect(),
            rows: table.rows(),
            sha256: table.digest(),
        });
        let setup = Setup {
            model: StoredModel {
                name: model.name().to_owned(),
                origin: model.origin.clone(),
                states: model.states().map(str::to_owned).collect(),
                source: model.source.clone(),
            },
            ensemble: sweep.ensemble.clone(),
            table,
            members: members.count,
            shard: sweep.shard,
            span,
            method: problem.method,
            max_drift: sweep.max_drift,
            dt_limit: if sweep.max_drift.is_some() { sweep.dt } else { Some(dt) },
            monitor_every: sweep.monitor_every,
            observe: sweep.observe,
            save_interval: sweep.save_interval,
            members_listed: sweep.output.members,
            placement: integrator.placement.clone(),
        };
        let batch = sweep.batch_size(&integrator, saves.as_ref())?;
        Ok(Self { context: RunContext { members, problem, setup, saves, batch, unconserved }, integrator })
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
                return Ok(comparison);
            }
            let batch = self.integrator.run(setup.span, chosen.len(), members.inputs_of(&chosen)?)?;
            comparison.add(&mut self.integrator, &batch, &chosen)?;
            notes.progress(comparison.agreement.members as f64 / count as f64);
        }
    }
}
