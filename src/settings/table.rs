//! Every setting, declared once. An entry has this form:
//!
//! ```text
//! name: Type = default => {
//!     help: "The flag's line in --help",
//!     heading: the section of --help,
//!     commands: the commands that take the setting,
//!     role: how the results depend on the setting,
//!     any fields of `Syntax`,
//! }
//! /// The documentation of the builder method `Sweep::name`.
//! fn(its arguments) { the new value of the field }
//! ```
//!
//! The type is one that `value.rs` knows, and `declaration.rs` explains the roles. An entry without the last two lines has its
//! builder method below the table. Within a section, `--help` lists the flags in the order of the table.

use super::{
    Sweep,
    declaration::{Command, Heading, Role, Setting, Syntax, settings},
    value::FieldType,
};
use crate::{
    backend::Backend,
    ensemble::{Points, Shard},
    method::{Corrector, Family, Method, Tuning},
    problem::{Observe, Precision},
};
use std::{path::PathBuf, time::Duration};

const WITH_AN_ENSEMBLE: &[Command] = &[Command::Sweep, Command::Check, Command::Shader];
/// `converge` is not among these commands. It compares several methods, and has flags of its own that take lists.
const WITH_ONE_METHOD: &[Command] = &[Command::Sweep, Command::Check, Command::Shader, Command::Trace];
const ALL_THAT_INTEGRATE: &[Command] =
    &[Command::Sweep, Command::Check, Command::Shader, Command::Trace, Command::Converge];

settings! {
    // The span, the method and the steps.

    t_start: f64 = 0.0 => {
        help: "The start of the span",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "T",
    }
    /// The start of the span alone. Its end is then the model's, or 100.
    fn(t_start: f64) { t_start }

    t_end: Option<f64> = None => {
        help: "The end of the span, which may be before its start [default: the model's, or 100]",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "T",
    }
    /// The end of the span alone.
    fn(t_end: f64) { Some(t_end) }

    dt: Option<f64> = None => {
        help: "The longest step [default: the model's, or 0.01; 0.25 for converge]. If a trial finds 0.01 too long, step control is used instead",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
    }
    /// The longest step. Without [`Sweep::rtol`], the span is cut into the fewest equal steps no longer than this.
    fn(dt: f64) { Some(dt) }

    steps: Option<u32> = None => {
        help: "The number of equal steps, in place of --dt",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "N",
        excludes: &["dt", "rtol"],
    }
    /// In place of [`Sweep::dt`], the number of equal steps.
    fn(steps: u32) { Some(steps) }

    method: Option<Family> = None => {
        help: "The method [default: cdc; with --rtol, one is picked]",
        heading: Method,
        commands: WITH_ONE_METHOD,
        role: Stepping,
    }

    corrections: Option<usize> = None => {
        help: "The corrections in a step: 0 to 6 for cdc [default: 1], 0 to 30 for sdc [default: 7]",
        heading: Method,
        commands: WITH_ONE_METHOD,
        role: Stepping,
        value_name: "S",
    }

    nodes: Option<usize> = None => {
        help: "Nodes in a step: 2 to 15 for cdc [default: 2S+3], 1 to 15 for sdc [default: 6]",
        heading: Method,
        commands: WITH_ONE_METHOD,
        role: Stepping,
        value_name: "N",
    }

    corrector: Option<Corrector> = None => {
        help: "How cdc integrates its error equation [default: midpoint]",
        heading: Method,
        commands: WITH_ONE_METHOD,
        role: Stepping,
    }

    order: Option<usize> = None => {
        help: "The order: 4, 6 or 8 for composition [default: 8], 1 to 30 for taylor [default: by --rtol, or 13]",
        heading: Method,
        commands: WITH_ONE_METHOD,
        role: Stepping,
    }

    rtol: Option<f64> = None => {
        help: "Let each member choose its own steps, with this relative error in each. Without --method, stiff members get a stiff method",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "X",
    }
    /// Lets each member choose its own steps, to this relative error a step. Unless a method is given, one
    /// is picked, and members that prove stiff get a stiff method.
    fn(rtol: f64) { Some(rtol) }

    atol: Option<f64> = None => {
        help: "With --rtol, the absolute error that is always allowed in a step",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "X",
    }
    /// With [`Sweep::rtol`], an error that any state may have in a step, however small the state is.
    fn(atol: f64) { Some(atol) }

    max_steps: Option<u64> = None => {
        help: "With --rtol, the steps after which a member is given up as stalled [default: 10000000]",
        heading: Time,
        commands: ALL_THAT_INTEGRATE,
        role: Stepping,
        value_name: "N",
    }
    /// With [`Sweep::rtol`], the steps beyond which a member has [stalled](crate::Status::Stalled).
    fn(steps: u64) { Some(steps) }

    // What is measured.

    // The role is not `Stepping`. The budget also decides which members run again, so a resume must compare its value.
    max_drift: Option<f64> = None => {
        help: "Choose the step, and the method unless one is given, to keep every drift under X",
        heading: Method,
        commands: WITH_AN_ENSEMBLE,
        role: Rows,
        value_name: "X",
    }
    /// Chooses the step, and the method unless one is given, to keep each drift less than `budget`.
    fn(budget: f64) { Some(budget) }

    monitor_every: u32 = 1 => {
        help: "Steps between drift measurements. The end is always measured; 0 means the end alone",
        heading: Measurements,
        commands: WITH_AN_ENSEMBLE,
        role: Rows,
        value_name: "N",
    }
    /// The steps between drift measurements. The end is always measured, and 0 means the end alone.
    fn(steps: u32) { steps }

    observe: Observe = Observe::default() => {
        help: "Also compute these for each member",
        heading: Measurements,
        commands: WITH_ONE_METHOD,
        role: Rows,
        value_name: "WHAT",
    }

    // The transforms of the model.

    extinction: Option<f64> = None => {
        help: "Set a density to 0 when it falls under X, and count the survivors",
        heading: Densities,
        commands: WITH_ONE_METHOD,
        role: Treatment,
        value_name: "X",
    }
    /// Sets a density to 0 when it falls below `threshold`. It adds the [results](crate::Member::result) `survivors` and
    /// `<state>_extinct_t`.
    fn(threshold: f64) { Some(threshold) }

    log_states: bool = false => {
        help: "Integrate the logarithms of the densities, so that none is lost to underflow",
        heading: Densities,
        commands: WITH_ONE_METHOD,
        role: Treatment,
    }
    /// Integrates the logarithm of each density that is a factor of its own equation, so that none underflows.
    /// It adds the [results](crate::Member::result) `<state>_ln_final`.
    fn() { true }

    transient: Option<f64> = None => {
        help: "Count ranges, periods, peaks, exponents and recorded events from T after the start",
        heading: Measurements,
        commands: WITH_ONE_METHOD,
        role: Treatment,
        value_name: "T",
    }
    /// Lets ranges, periods, peaks, exponents and recorded events count from this long after the start.
    fn(time: f64) { Some(time) }

    until_steady: Option<f64> = None => {
        help: "Stop a member once each state's rate stays under X times its size",
        heading: Time,
        commands: WITH_ONE_METHOD,
        role: Treatment,
        value_name: "X",
    }
    /// Ends a member, as [stopped](crate::Status::Stopped), once each state's rate stays less than `rate` times its size.
    fn(rate: f64) { Some(rate) }

    peaks: Option<String> = None => {
        help: "Record this state's local maxima, for a bifurcation diagram",
        heading: Measurements,
        commands: WITH_ONE_METHOD,
        role: Treatment,
        value_name: "STATE",
    }
    /// Records this state's local maxima, as the event `peak`.
    fn(state: &str) { Some(state.to_owned()) }

    sensitivity: Vec<String> = Vec::new() => {
        help: "Differentiate the states by these parameters or initial values",
        heading: Measurements,
        commands: WITH_ONE_METHOD,
        role: Treatment,
        value_name: "NAME,...",
    }

    // The back end.

    backend: Option<Backend> = None => {
        help: "Where to integrate [default: auto for sweep, gpu for check, cpu for trace and converge]",
        heading: BackEnd,
        commands: ALL_THAT_INTEGRATE,
        role: Arithmetic,
    }
    /// Where to integrate.
    fn(backend: Backend) { Some(backend) }

    precision: Precision = Precision::Auto => {
        help: "The arithmetic on a GPU",
        heading: BackEnd,
        commands: ALL_THAT_INTEGRATE,
        role: Arithmetic,
    }
    /// The arithmetic on a GPU.
    fn(precision: Precision) { precision }

    device: Option<String> = None => {
        help: "The adapter: its index or a part of its name, as `driftgrid devices` lists them",
        heading: BackEnd,
        commands: ALL_THAT_INTEGRATE,
        role: Free,
        value_name: "NAME|INDEX",
    }
    /// The adapter: its index or a part of its name, as `driftgrid devices` lists them.
    fn(name: &str) { Some(name.to_owned()) }

    threads: Option<usize> = None => {
        help: "The host's threads [default: one for each core]",
        heading: BackEnd,
        commands: ALL_THAT_INTEGRATE,
        role: Free,
        value_name: "N",
    }
    /// The host's threads.
    fn(threads: usize) { Some(threads) }

    batch: Option<usize> = None => {
        help: "Members in each batch. Results do not depend on it",
        heading: BackEnd,
        commands: WITH_AN_ENSEMBLE,
        role: Free,
        value_name: "N",
    }
    /// The members in each batch. Results do not depend on it.
    fn(members: usize) { Some(members) }

    // The checks at the end.

    verify: Option<u64> = None => {
        help: "How many members the reference computes again, to check the back end [default: 16 on a GPU, else 0]",
        heading: Measurements,
        commands: &[Command::Sweep],
        role: Checks,
        value_name: "N",
    }
    /// The members that the reference recomputes: by default 16 of a GPU sweep, and none of others.
    fn(members: u64) { Some(members) }

    audit: Option<u64> = None => {
        help: "How many members are integrated again, more accurately, to estimate the error; 0 for none [default: 16]",
        heading: Measurements,
        commands: &[Command::Sweep, Command::Trace],
        role: Checks,
        value_name: "N",
    }
    /// The members that are integrated again for [`Summary::accuracy`](crate::Summary::accuracy): by default 16, within a
    /// small budget of work. A number that is given here has a budget a hundred times as large, and 0 turns the audit off.
    fn(members: u64) { Some(members) }

    // The result folder.

    out: Option<PathBuf> = None => {
        help: "The folder for members.csv, histogram.csv, summary.json and the report",
        heading: Output,
        commands: &[Command::Sweep],
        role: Free,
        value_name: "DIR",
    }
    /// Writes the result files and the report to this folder, which must hold no earlier result.
    fn(folder: impl Into<PathBuf>) { Some(folder.into()) }

    save_interval: Option<f64> = None => {
        help: "Also write trajectories.csv, first and last time included",
        heading: Output,
        commands: &[Command::Sweep, Command::Trace],
        role: Rows,
        value_name: "TIME",
        needs: &["out"],
    }
    /// Saves trajectories at regular times, the first and the last included.
    fn(interval: f64) { Some(interval) }

    save_at: Option<Points> = None => {
        help: "Also write trajectories.csv, at these times: T1,T2,... or LO:HI:N[:log]",
        heading: Output,
        commands: &[Command::Sweep, Command::Trace],
        role: Rows,
        value_name: "TIMES",
        needs: &["out"],
        excludes: &["save_interval"],
    }
    /// Saves trajectories at these times. They are sorted, and each is taken once.
    fn(times: impl IntoIterator<Item = f64>) { Some(Points::Listed(times.into_iter().collect())) }

    bins: usize = 30 => {
        help: "Logarithmic bins in each histogram",
        heading: Output,
        commands: &[Command::Sweep],
        role: Closing,
        value_name: "N",
    }
    /// The bins in each histogram.
    fn(bins: usize) { bins }

    no_members: bool = false => {
        help: "Leave out members.csv; the statistics, histograms and maps are still kept",
        heading: Output,
        commands: &[Command::Sweep],
        role: Rows,
    }
    /// Keeps the statistics alone, and no row for each member.
    fn() { true }

    force: bool = false => {
        help: "Replace an earlier result, once the new one is complete",
        heading: Output,
        commands: &[Command::Sweep, Command::Merge],
        role: Free,
    }
    /// Lets the result replace an earlier one in its folder.
    fn() { true }

    no_report: bool = false => {
        help: "Draw no figures and no report.html",
        heading: Output,
        commands: &[Command::Sweep, Command::Merge],
        role: Free,
    }
    /// Draws no report into the folder. Results in memory then have no maps.
    fn() { true }

    // Long runs.

    resume: bool = false => {
        help: "Carry on an interrupted run. With nothing to resume, start afresh",
        heading: LongRuns,
        commands: &[Command::Sweep],
        role: Free,
        needs: &["out"],
    }
    /// Carries on an interrupted run in the folder. With nothing to resume, it starts afresh.
    fn() { true }

    shard: Option<Shard> = None => {
        help: "Run part I of N, counted from 0; or `slurm`, for the present task of a job array",
        heading: LongRuns,
        commands: &[Command::Sweep],
        role: Rows,
        value_name: "I/N",
    }
    /// Runs only this part of `count`, counted from 0.
    fn(index: u64, count: u64) { Some(Shard { index, count }) }

    checkpoint_every: Duration = Duration::from_secs(20) => {
        help: "The time between checkpoints",
        heading: LongRuns,
        commands: &[Command::Sweep],
        role: Free,
        value_name: "SECONDS",
    }
    /// The time between checkpoints.
    fn(time: Duration) { time }
}

// The builder methods that set several fields, or a part of one.
impl Sweep {
    /// The times to integrate between, forward or backward.
    pub fn span(self, t_start: f64, t_end: f64) -> Self {
        self.t_start(t_start).t_end(t_end)
    }

    /// The method.
    pub fn method(mut self, method: Method) -> Self {
        self.settings.set_method(method);
        self
    }

    /// In place of [`Sweep::method`], a method whose settings may be left to their defaults.
    pub fn tune(mut self, tuning: Tuning) -> Self {
        self.settings.set_tuning(tuning);
        self
    }

    /// Keeps each state's range, for [`Member::range`](crate::Member::range).
    pub fn observe_range(mut self) -> Self {
        self.settings.observe.range = true;
        self
    }

    /// Times the returns of the state, for [`Member::period`](crate::Member::period).
    pub fn observe_period(mut self) -> Self {
        self.settings.observe.period = true;
        self
    }

    /// Adds the [result](crate::Member::result) `lyapunov_1`, the largest Lyapunov exponent.
    pub fn observe_lyapunov(mut self) -> Self {
        self.settings.observe.lyapunov = true;
        self
    }

    /// Adds all Lyapunov exponents: `lyapunov_1`, `lyapunov_2` and so on.
    pub fn observe_spectrum(mut self) -> Self {
        self.settings.observe.spectrum = true;
        self
    }

    /// Judges each [`Member::regime`](crate::Member::regime), and observes the period and the largest exponent for that. Unless a transient
    /// is set, it is the first half of the span.
    pub fn observe_regime(mut self) -> Self {
        self.settings.observe.regime = true;
        self
    }

    /// Adds the [results](crate::Member::result) `d_<state>_d_<name>`: each final state's derivative by this parameter or
    /// initial value.
    pub fn sensitivity(mut self, name: &str) -> Self {
        self.settings.sensitivity.push(name.to_owned());
        self
    }
}
