//! A sweep: from what the user asks for, through a back end, to the results.

pub(crate) mod benchmark;
mod choices;
mod collector;
mod job;
mod pipeline;
mod plan;
mod results;
mod run;
mod settings;
mod sink;
#[cfg(test)]
mod tests;
mod trace;

pub(crate) use choices::shader;
pub(crate) use pipeline::Interrupt;
pub(crate) use plan::Plan;
pub use results::Results;
pub(crate) use run::run;
pub(crate) use trace::trace;

use crate::{
    analysis::check::Agreement,
    backend::Request,
    base::{
        error::Result,
        memory,
        notes::{Monitor, Notes},
    },
    ensemble::{Ensemble, Points, Shard},
    method::{Method, Tuning},
    model::{Model, Transforms},
    problem::Observe,
    results::{Column, Columns, Member, Summary},
};
use std::{path::PathBuf, time::Duration};

/// An ensemble of a model to integrate, and how. Each setting has the default of the command's flag
/// of the same name.
#[derive(Debug, Clone)]
#[must_use]
pub struct Sweep {
    pub(crate) model: Model,
    pub(crate) ensemble: Ensemble,
    pub(crate) t_start: f64,
    pub(crate) t_end: Option<f64>,
    pub(crate) dt: Option<f64>,
    pub(crate) steps: Option<u32>,
    pub(crate) method: Option<Method>,
    /// What counts if there is no `method`.
    pub(crate) tuning: Tuning,
    pub(crate) rtol: Option<f64>,
    pub(crate) atol: Option<f64>,
    pub(crate) max_steps: Option<u64>,
    pub(crate) max_drift: Option<f64>,
    pub(crate) monitor_every: u32,
    pub(crate) observe: Observe,
    pub(crate) transforms: Transforms,
    pub(crate) request: Request,
    pub(crate) batch: Option<usize>,
    pub(crate) verify: Option<u64>,
    pub(crate) audit: Option<u64>,
    pub(crate) save_interval: Option<f64>,
    pub(crate) save_at: Option<Points>,
    pub(crate) shard: Option<Shard>,
    pub(crate) output: OutputSettings,
}

/// What is written, and how.
#[derive(Debug, Clone)]
pub(crate) struct OutputSettings {
    pub folder: Option<PathBuf>,
    pub force: bool,
    pub resume: bool,
    pub members: bool,
    pub report: bool,
    pub bins: usize,
    pub checkpoint_every: Duration,
    /// Whether the rows are gathered in memory.
    pub collects: bool,
}

impl Sweep {
    /// A sweep of these members, over the model's default span. Unless a step, a method, a tolerance or a budget
    /// is set, it takes the default step where that is accurate, and else runs under step control.
    pub fn new(model: Model, ensemble: Ensemble) -> Self {
        Self {
            model,
            ensemble,
            t_start: 0.0,
            t_end: None,
            dt: None,
            steps: None,
            method: None,
            tuning: Tuning::default(),
            rtol: None,
            atol: None,
            max_steps: None,
            max_drift: None,
            monitor_every: 1,
            observe: Observe::default(),
            transforms: Transforms::default(),
            request: Request::default(),
            batch: None,
            verify: None,
            audit: None,
            save_interval: None,
            save_at: None,
            shard: None,
            output: OutputSettings {
                folder: None,
                force: false,
                resume: false,
                members: true,
                report: true,
                bins: 30,
                checkpoint_every: Duration::from_secs(20),
                collects: false,
            },
        }
    }

    /// Integrates every member.
    ///
    /// # Errors
    /// On bad input, or if the device or the disk fails. Failed members are no error, and nor is a
    /// failed verification: see [`Summary::passed`].
    pub fn run(&self) -> Result<Summary> {
        self.run_with(|_| {})
    }

    /// Like [`Sweep::run`], and shows each member's results to `visit`, in order.
    ///
    /// # Errors
    /// As [`Sweep::run`].
    pub fn run_with(&self, mut visit: impl FnMut(&Member<'_>)) -> Result<Summary> {
        run::run(self, &Notes::default(), &Interrupt::default(), &mut visit).map(|results| results.finished.summary)
    }

    /// The sweep for a program that may well run it again, and that wants the rows in memory or not.
    fn for_repeats(&self, collects: bool) -> Self {
        let mut sweep = self.clone();
        (sweep.request.keeps_device, sweep.output.collects) = (true, collects);
        sweep
    }

    /// Integrates every member, and returns the rows as arrays. With a folder, they are read back from it.
    ///
    /// What is compiled is kept, so another sweep that differs only in the values of its table, its axes or its sample starts at once.
    ///
    /// # Errors
    /// As [`Sweep::run`]; if `monitor` cancels it; or if the arrays would not fit in memory, before any work.
    pub fn collect(&self, monitor: &Monitor) -> Result<Results> {
        let results = run::run(&self.for_repeats(true), &Notes::to(monitor), &Interrupt::default(), &mut |_| {})?;
        self.output.folder.as_ref().map_or(Ok(results), Results::load)
    }

    /// Integrates an ensemble of one member, and returns the columns `t`, the states, the drifts and the sensitivities.
    /// There is a row for every step, unless times to save are set. Warnings go to `monitor` alone.
    ///
    /// # Errors
    /// As [`Sweep::collect`], or if there are more members.
    pub fn trace(&self, monitor: &Monitor) -> Result<Columns> {
        let (notes, mut columns) = (Notes::to(monitor), Vec::<Vec<f64>>::new());
        let context = trace(&self.for_repeats(false), &notes, None, |t, frame| {
            columns.resize(1 + frame.len(), Vec::new());
            memory::expect_growth(columns[0].len(), columns.len(), "rows", "Give --save-interval")?;
            columns
                .iter_mut()
                .zip([t].iter().chain(frame))
                .for_each(|(column, &value)| column.push(collector::as_printed(value)));
            notes.stop_if_cancelled()
        })?;
        let names = context.rows()?.trajectory_columns().split_off(1);
        columns.resize(names.len(), Vec::new());
        Ok(names.into_iter().zip(columns.into_iter().map(Column::Numbers)).collect())
    }

    /// Integrates every member on the back end and on the reference, and compares them.
    ///
    /// # Errors
    /// On bad input, or if the device fails.
    pub fn check(&self) -> Result<Agreement> {
        let notes = Notes::default();
        Plan::new(self, &notes)?.check(None, None, &notes).map(|comparison| comparison.agreement)
    }

    /// Like [`Sweep::check`], for a `subset` of members spread over the ensemble, and with an absolute `tolerance` in place of the
    /// measured bounds, where these are given.
    ///
    /// # Errors
    /// As [`Sweep::check`], or if `monitor` cancels it.
    pub fn check_with(&self, subset: Option<u64>, tolerance: Option<f64>, monitor: &Monitor) -> Result<Agreement> {
        let notes = Notes::to(monitor);
        Plan::new(&self.for_repeats(false), &notes)?
            .check(subset, tolerance, &notes)
            .map(|comparison| comparison.agreement)
    }
}
