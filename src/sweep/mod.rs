//! A sweep: from what the user asks for, through a back end, to the results.

pub(crate) mod benchmark;
mod choices;
mod job;
mod pipeline;
mod plan;
mod run;
mod sink;
#[cfg(test)]
mod tests;
mod trace;

pub(crate) use choices::shader;
pub(crate) use pipeline::Interrupt;
pub(crate) use plan::Plan;
pub(crate) use run::run;
pub(crate) use trace::trace;

use crate::{
    analysis::check::Agreement,
    backend::{Backend, Request},
    base::{error::Result, notes::Notes},
    ensemble::{Ensemble, Points, Shard},
    method::Method,
    model::{Model, Transforms},
    problem::{Observe, Precision},
    results::{Member, Summary},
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
    /// The order of the series, where a tolerance comes without a method.
    pub(crate) picked_order: Option<usize>,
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
}

impl Sweep {
    /// A sweep of these members, over the model's default span. Unless a step, a method, a tolerance or a budget
    /// is set, it takes the default step where that is sound, and else runs under step control.
    pub fn new(model: Model, ensemble: Ensemble) -> Self {
        Self {
            model,
            ensemble,
            t_start: 0.0,
            t_end: None,
            dt: None,
            steps: None,
            method: None,
            picked_order: None,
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
            },
        }
    }

    /// The times to integrate between, forward or backward.
    pub fn span(self, t_start: f64, t_end: f64) -> Self {
        Self { t_start, t_end: Some(t_end), ..self }
    }

    /// The longest step. Without [`Sweep::rtol`], the span is cut into the fewest equal steps no longer than this.
    pub fn dt(self, dt: f64) -> Self {
        Self { dt: Some(dt), ..self }
    }

    /// The method.
    pub fn method(self, method: Method) -> Self {
        Self { method: Some(method), ..self }
    }

    /// Lets each member choose its own steps, to this relative error a step. Unless a method is given, one
    /// is picked, and members that prove stiff get a stiff method.
    pub fn rtol(self, rtol: f64) -> Self {
        Self { rtol: Some(rtol), ..self }
    }

    /// With [`Sweep::rtol`], an error that any state may have in a step, however small the state is.
    pub fn atol(self, atol: f64) -> Self {
        Self { atol: Some(atol), ..self }
    }

    /// With [`Sweep::rtol`], the steps beyond which a member has [stalled](crate::Status::Stalled).
    pub fn max_steps(self, steps: u64) -> Self {
        Self { max_steps: Some(steps), ..self }
    }

    /// Chooses the step, and the method unless one is given, to keep each drift under `budget`.
    pub fn max_drift(self, budget: f64) -> Self {
        Self { max_drift: Some(budget), ..self }
    }

    /// The steps between drift measurements. The end is always measured, and 0 means the end alone.
    pub fn monitor_every(self, steps: u32) -> Self {
        Self { monitor_every: steps, ..self }
    }

    /// Keeps each state's range, for [`Member::range`].
    pub fn observe_range(mut self) -> Self {
        self.observe.range = true;
        self
    }

    /// Times the returns of the state, for [`Member::period`].
    pub fn observe_period(mut self) -> Self {
        self.observe.period = true;
        self
    }

    /// Integrates the logarithm of each density that is a factor of its own equation, so that none underflows.
    /// It adds the [results](Member::result) `<state>_ln_final`.
    pub fn log_states(mut self) -> Self {
        self.transforms.log_states = true;
        self
    }

    /// Sets a density to 0 when it falls under `threshold`. It adds the [results](Member::result) `survivors` and
    /// `<state>_extinct_t`.
    pub fn extinction(mut self, threshold: f64) -> Self {
        self.transforms.extinction = Some(threshold);
        self
    }

    /// Lets ranges, periods, peaks, exponents and recorded events count from this long after the start.
    pub fn transient(mut self, time: f64) -> Self {
        self.transforms.transient = Some(time);
        self
    }

    /// Ends a member, as [stopped](crate::Status::Stopped), once each state's rate stays under `rate` times its size.
    pub fn until_steady(mut self, rate: f64) -> Self {
        self.transforms.until_steady = Some(rate);
        self
    }

    /// Records this state's local maxima, as the event `peak`.
    pub fn peaks(mut self, state: &str) -> Self {
        self.transforms.peaks = Some(state.to_owned());
        self
    }

    /// Adds the [results](Member::result) `d_<state>_d_<name>`: each final state's derivative by this parameter or
    /// initial value.
    pub fn sensitivity(mut self, name: &str) -> Self {
        self.transforms.sensitivity.push(name.to_owned());
        self
    }

    /// Adds the [result](Member::result) `lyapunov_1`, the largest Lyapunov exponent.
    pub fn observe_lyapunov(mut self) -> Self {
        self.observe.lyapunov = true;
        self
    }

    /// Adds all Lyapunov exponents: `lyapunov_1`, `lyapunov_2` and so on.
    pub fn observe_spectrum(mut self) -> Self {
        self.observe.spectrum = true;
        self
    }

    /// Judges each [`Member::regime`], and observes the period and the largest exponent for that. Unless a transient
    /// is set, it is the first half of the span.
    pub fn observe_regime(mut self) -> Self {
        self.observe.regime = true;
        self
    }

    /// Where to integrate.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.request.backend = backend;
        self
    }

    /// The arithmetic on a GPU.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.request.precision = precision;
        self
    }

    /// The host's threads.
    pub fn threads(mut self, threads: usize) -> Self {
        self.request.threads = Some(threads);
        self
    }

    /// The members that the reference recomputes: by default 16 of a GPU sweep, and none of others.
    pub fn verify(self, members: u64) -> Self {
        Self { verify: Some(members), ..self }
    }

    /// The members that are integrated again for [`Summary::accuracy`]: by default 16, within a small budget of work.
    /// A number that is given here has a budget a hundred times as large, and 0 turns the audit off.
    pub fn audit(self, members: u64) -> Self {
        Self { audit: Some(members), ..self }
    }

    /// Writes the result files and the report to this folder, which must hold no earlier result.
    pub fn out(mut self, folder: impl Into<PathBuf>) -> Self {
        self.output.folder = Some(folder.into());
        self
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
        run::run(self, &Notes::default(), &Interrupt::default(), &mut visit).map(|finished| finished.summary)
    }

    /// Integrates every member on the back end and on the reference, and compares them.
    ///
    /// # Errors
    /// On bad input, or if the device fails.
    pub fn check(&self) -> Result<Agreement> {
        let notes = Notes::default();
        Plan::new(self, &notes)?.check(None, None, &notes).map(|comparison| comparison.agreement)
    }
}
