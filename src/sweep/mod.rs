//! Runs a sweep: from what the user asks for, through a back end, to the results.
//!
//! `asked` reads and checks the settings, `choices` settles what they leave open, and `plan` sets up the back end. `run` then
//! drives the `pipeline`, whose jobs end in the `sink`. This file has the public ways to start all that.

mod asked;
pub(crate) mod benchmark;
mod choices;
mod closing;
mod collector;
mod job;
mod pipeline;
mod plan;
mod results;
mod resume;
mod run;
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
    base::{
        error::Result,
        flags::SAVE_INTERVAL,
        memory,
        notes::{Monitor, Notes},
    },
    results::{Column, Columns, Member, Summary},
    settings::Sweep,
};

impl Sweep {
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
    pub fn run_with(&self, visit: impl FnMut(&Member<'_>)) -> Result<Summary> {
        self.run_monitored(&Monitor::default(), visit)
    }

    /// Like [`Sweep::run_with`], with a monitor that follows the run and can cancel it.
    ///
    /// # Errors
    /// As [`Sweep::run`], or if `monitor` cancels the run.
    pub fn run_monitored(&self, monitor: &Monitor, mut visit: impl FnMut(&Member<'_>)) -> Result<Summary> {
        let results = run(self, &Notes::to(monitor), &Interrupt::default(), &mut visit)?;
        Ok(results.finished.summary)
    }

    /// The same sweep, whose device stays open for a program that may well run the sweep again.
    fn keeping_device(&self) -> Self {
        let mut sweep = self.clone();
        sweep.request.keeps_device = true;
        sweep
    }

    /// Integrates every member, and returns the rows as arrays. With a folder, they are read back from it.
    ///
    /// What is compiled is kept, so another sweep that differs only in the values of its table, its axes or its sample starts at once.
    ///
    /// # Errors
    /// As [`Sweep::run`]; if `monitor` cancels it; or if the arrays would not fit in memory, before any work.
    pub fn collect(&self, monitor: &Monitor) -> Result<Results> {
        let sweep = Self { collects: true, ..self.keeping_device() };
        let notes = Notes::to(monitor);
        let mut results = run(&sweep, &notes, &Interrupt::default(), &mut |_| {})?;
        if let Some(folder) = &self.settings.out {
            let mut loaded = Results::load(folder)?;
            // The run's own summary may have a warning that a finished folder does not get.
            loaded.finished.summary = results.finished.summary;
            results = loaded;
        }
        results.given_warnings = notes.warnings();
        Ok(results)
    }

    /// Integrates an ensemble of one member, and returns the columns `t`, the states, the drifts and the sensitivities.
    /// There is a row for every step, unless times to save are set. Warnings go to `monitor` alone.
    ///
    /// # Errors
    /// As [`Sweep::collect`], or if there are more members.
    pub fn trace(&self, monitor: &Monitor) -> Result<Columns> {
        let notes = Notes::to(monitor);
        let remedy = format!("Give {SAVE_INTERVAL}");
        let mut columns: Vec<Vec<f64>> = Vec::new();
        let context = trace(&self.keeping_device(), &notes, None, |t, frame| {
            columns.resize(1 + frame.len(), Vec::new());
            memory::expect_growth(columns[0].len(), columns.len(), "rows", &remedy)?;
            let row = std::iter::once(&t).chain(frame);
            for (column, &value) in columns.iter_mut().zip(row) {
                column.push(collector::as_printed(value));
            }
            notes.stop_if_cancelled()
        })?;
        // The first column of trajectories.csv is the member's index, which a trace does not have.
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
        Ok(Plan::new(self, &notes)?.check(None, None, &notes)?.agreement)
    }

    /// Like [`Sweep::check`], for a `subset` of members spread over the ensemble, and with an absolute `tolerance` in place of the
    /// measured bounds, where these are given.
    ///
    /// # Errors
    /// As [`Sweep::check`], or if `monitor` cancels it.
    pub fn check_with(&self, subset: Option<u64>, tolerance: Option<f64>, monitor: &Monitor) -> Result<Agreement> {
        let notes = Notes::to(monitor);
        let mut plan = Plan::new(&self.keeping_device(), &notes)?;
        Ok(plan.check(subset, tolerance, &notes)?.agreement)
    }
}
