//! The settings of a sweep, as a program gives them.

use super::Sweep;
use crate::{
    backend::Backend,
    ensemble::{Points, Shard},
    method::{Method, Tuning},
    problem::Precision,
};
use std::{path::PathBuf, time::Duration};

impl Sweep {
    /// The times to integrate between, forward or backward.
    pub fn span(self, t_start: f64, t_end: f64) -> Self {
        Self { t_start, t_end: Some(t_end), ..self }
    }

    /// The start of the span alone. Its end is then the model's, or 100.
    pub fn t_start(self, t_start: f64) -> Self {
        Self { t_start, ..self }
    }

    /// The end of the span alone.
    pub fn t_end(self, t_end: f64) -> Self {
        Self { t_end: Some(t_end), ..self }
    }

    /// In place of [`Sweep::dt`], the number of equal steps.
    pub fn steps(self, steps: u32) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// The longest step. Without [`Sweep::rtol`], the span is cut into the fewest equal steps no longer than this.
    pub fn dt(self, dt: f64) -> Self {
        Self { dt: Some(dt), ..self }
    }

    /// The method.
    pub fn method(self, method: Method) -> Self {
        Self { method: Some(method), ..self }
    }

    /// In place of [`Sweep::method`], a method whose settings may be left to their defaults.
    pub fn tune(self, tuning: Tuning) -> Self {
        Self { method: None, tuning, ..self }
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

    /// Keeps each state's range, for [`Member::range`](crate::Member::range).
    pub fn observe_range(mut self) -> Self {
        self.observe.range = true;
        self
    }

    /// Times the returns of the state, for [`Member::period`](crate::Member::period).
    pub fn observe_period(mut self) -> Self {
        self.observe.period = true;
        self
    }

    /// Integrates the logarithm of each density that is a factor of its own equation, so that none underflows.
    /// It adds the [results](crate::Member::result) `<state>_ln_final`.
    pub fn log_states(mut self) -> Self {
        self.transforms.log_states = true;
        self
    }

    /// Sets a density to 0 when it falls under `threshold`. It adds the [results](crate::Member::result) `survivors` and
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

    /// Adds the [results](crate::Member::result) `d_<state>_d_<name>`: each final state's derivative by this parameter or
    /// initial value.
    pub fn sensitivity(mut self, name: &str) -> Self {
        self.transforms.sensitivity.push(name.to_owned());
        self
    }

    /// Adds the [result](crate::Member::result) `lyapunov_1`, the largest Lyapunov exponent.
    pub fn observe_lyapunov(mut self) -> Self {
        self.observe.lyapunov = true;
        self
    }

    /// Adds all Lyapunov exponents: `lyapunov_1`, `lyapunov_2` and so on.
    pub fn observe_spectrum(mut self) -> Self {
        self.observe.spectrum = true;
        self
    }

    /// Judges each [`Member::regime`](crate::Member::regime), and observes the period and the largest exponent for that. Unless a transient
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

    /// The adapter: its index or a part of its name, as `driftgrid devices` lists them.
    pub fn device(mut self, name: &str) -> Self {
        self.request.device = Some(name.to_owned());
        self
    }

    /// The members in each batch. Results do not depend on it.
    pub fn batch(self, members: usize) -> Self {
        Self { batch: Some(members), ..self }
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

    /// The members that are integrated again for [`Summary::accuracy`](crate::Summary::accuracy): by default 16, within a small budget of work.
    /// A number that is given here has a budget a hundred times as large, and 0 turns the audit off.
    pub fn audit(self, members: u64) -> Self {
        Self { audit: Some(members), ..self }
    }

    /// Writes the result files and the report to this folder, which must hold no earlier result.
    pub fn out(mut self, folder: impl Into<PathBuf>) -> Self {
        self.output.folder = Some(folder.into());
        self
    }

    /// Saves trajectories at regular times, the first and the last included.
    pub fn save_interval(self, interval: f64) -> Self {
        Self { save_interval: Some(interval), ..self }
    }

    /// Saves trajectories at these times. They are sorted, and each is taken once.
    pub fn save_at(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { save_at: Some(Points::Listed(times.into_iter().collect())), ..self }
    }

    /// Runs only this part of `count`, counted from 0.
    pub fn shard(self, index: u64, count: u64) -> Self {
        Self { shard: Some(Shard { index, count }), ..self }
    }

    /// Lets the result replace an earlier one in its folder.
    pub fn force(mut self) -> Self {
        self.output.force = true;
        self
    }

    /// Carries on an interrupted run in the folder. With nothing to resume, it starts afresh.
    pub fn resume(mut self) -> Self {
        self.output.resume = true;
        self
    }

    /// The time between checkpoints.
    pub fn checkpoint_every(mut self, time: Duration) -> Self {
        self.output.checkpoint_every = time;
        self
    }

    /// Keeps the statistics alone, and no row for each member.
    pub fn no_members(mut self) -> Self {
        self.output.members = false;
        self
    }

    /// Draws no report into the folder. Results in memory then have no maps.
    pub fn no_report(mut self) -> Self {
        self.output.report = false;
        self
    }

    /// The bins in each histogram.
    pub fn bins(mut self, bins: usize) -> Self {
        self.output.bins = bins;
        self
    }
}
