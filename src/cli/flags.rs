//! Flags that several commands share, and the library's values that they make.

use super::measurements::MeasurementFlags;
use crate::{
    backend::{Backend, Request},
    base::{
        error::{Error, Result, refuse},
        text,
    },
    ensemble::{Ensemble, Interval, Points, Sample, Sampling, parse_number},
    method::{Corrector, Family, Tuning},
    model::Model,
    problem::Precision,
    sweep::Sweep,
    table::Dialect,
};
use clap::Args;
use std::path::PathBuf;

/// Reads each `NAME=...` of a flag.
fn assignments<T>(flag: &str, given: &[String], read: impl Fn(&str) -> Result<T>) -> Result<Vec<(String, T)>> {
    let one = |assignment: &String| {
        let (name, value) =
            assignment.split_once('=').ok_or_else(|| Error::input("a name and `=` must come first, as in u1=0.5"))?;
        Ok((name.trim().to_owned(), read(&text::typed_plainly(value))?))
    };
    given
        .iter()
        .map(|assignment| {
            one(assignment).map_err(|error: Error| error.at(format!("{flag} {}", text::excerpt(assignment))))
        })
        .collect()
}

#[derive(Args)]
pub struct ModelFlags {
    /// A built-in model's name, or the path of a model file
    model: PathBuf,
    /// Fix a parameter or an initial value
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

impl ModelFlags {
    /// A sweep of the model's one member.
    pub fn sweep(&self) -> Result<Sweep> {
        Ok(Sweep::new(
            Model::open(&self.model)?,
            Ensemble { set: assignments("--set", &self.set, parse_number)?, ..Ensemble::default() },
        ))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Members")]
pub struct EnsembleFlags {
    /// Sweep a parameter or an initial value: NAME=LO:HI:N[:log] for N values from LO to HI, or NAME=V1,V2,... With several, every combination runs
    #[arg(long, value_name = "NAME=AXIS")]
    grid: Vec<String>,
    /// A member for each row of a table, whose columns are named after states and parameters; - is standard input
    #[arg(long, value_name = "FILE.csv")]
    members: Option<PathBuf>,
    #[command(flatten)]
    dialect: Dialect,
    /// Sample members from the ranges
    #[arg(long, requires_all = ["count", "range"])]
    sample: Option<Sampling>,
    /// How many members to sample
    #[arg(long, value_name = "N", requires = "sample")]
    count: Option<u64>,
    /// A range to sample from
    #[arg(long, value_name = "NAME=LO:HI[:log]", requires = "sample")]
    range: Vec<String>,
    /// The sample's seed [default: 0]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
}

impl EnsembleFlags {
    pub fn apply(self, ensemble: &mut Ensemble) -> Result<()> {
        let interval = |text: &str| match Interval::parse(text)? {
            (interval, rest) if rest.is_empty() => Ok(interval),
            _ => refuse!("a range is NAME=LO:HI or NAME=LO:HI:log; --count says how many members"),
        };
        ensemble.grid = assignments("--grid", &self.grid, Points::parse)?;
        ensemble.ranges = assignments("--range", &self.range, interval)?;
        ensemble.sample = self.sample.zip(self.count).map(|(sampling, count)| Sample {
            sampling,
            count,
            seed: self.seed.unwrap_or(0),
        });
        (ensemble.table, ensemble.dialect) = (self.members, self.dialect);
        Ok(())
    }
}

// Numbers such as -1e-3 need `allow_hyphen_values`: clap's own test for negative ones misses them.
#[derive(Args)]
#[command(next_help_heading = "Time")]
pub struct SpanFlags {
    /// The start of the span
    #[arg(long, value_name = "T", default_value_t = 0.0, allow_hyphen_values = true)]
    t_start: f64,
    /// The end of the span, which may be before its start [default: the model's, or 100]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    t_end: Option<f64>,
    /// The longest step [default: the model's, or 0.01; 0.25 for converge]. If a trial finds 0.01 too long, step control is used instead
    #[arg(long, allow_hyphen_values = true)]
    dt: Option<f64>,
    /// The number of equal steps, in place of --dt
    #[arg(long, value_name = "N", conflicts_with_all = ["dt", "rtol"])]
    steps: Option<u32>,
    /// Let each member choose its own steps, with this relative error in each. Without --method, stiff members get a stiff method
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    pub rtol: Option<f64>,
    /// With --rtol, the absolute error that is always allowed in a step
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    atol: Option<f64>,
    /// With --rtol, the steps after which a member is given up as stalled [default: 10000000]
    #[arg(long, value_name = "N")]
    max_steps: Option<u64>,
}

impl SpanFlags {
    pub fn apply(&self, sweep: &mut Sweep) {
        (sweep.t_start, sweep.t_end, sweep.dt, sweep.steps) = (self.t_start, self.t_end, self.dt, self.steps);
        (sweep.rtol, sweep.atol, sweep.max_steps) = (self.rtol, self.atol, self.max_steps);
    }
}

/// Reads `--save-at`.
pub fn save_times(given: Option<&str>) -> Result<Option<Points>> {
    given
        .map(|given| Points::parse(given).map_err(|error| error.at(format!("--save-at {}", text::excerpt(given)))))
        .transpose()
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
pub struct MethodFlags {
    /// The method [default: cdc; with --rtol, one is picked]
    #[arg(long)]
    method: Option<Family>,
    /// The corrections in a step: 0 to 6 for cdc [default: 1], 0 to 30 for sdc [default: 7]
    #[arg(long, value_name = "S")]
    corrections: Option<usize>,
    /// Nodes in a step: 2 to 15 for cdc [default: 2S+3], 1 to 15 for sdc [default: 6]
    #[arg(long, value_name = "N")]
    nodes: Option<usize>,
    /// How cdc integrates its error equation [default: midpoint]
    #[arg(long)]
    corrector: Option<Corrector>,
    /// The order: 4, 6 or 8 for composition [default: 8], 1 to 30 for taylor [default: by --rtol, or 13]
    #[arg(long)]
    order: Option<usize>,
}

impl MethodFlags {
    pub fn tuning(self) -> Tuning {
        let Self { method, corrections, nodes, corrector, order } = self;
        Tuning { family: method, corrections, nodes, corrector, order }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Back end")]
pub struct BackendFlags {
    /// Where to integrate [default: auto for sweep, gpu for check, cpu for trace and converge]
    #[arg(long)]
    backend: Option<Backend>,
    /// The arithmetic on a GPU
    #[arg(long, default_value = "auto")]
    precision: Precision,
    /// The adapter: its index or a part of its name, as `driftgrid devices` lists them
    #[arg(long, value_name = "NAME|INDEX")]
    device: Option<String>,
    /// The host's threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl BackendFlags {
    pub fn request(self, default: Backend) -> Request {
        let wants_gpu = self.device.is_some() || self.precision.is_narrow();
        let backend = self.backend.unwrap_or(if wants_gpu { Backend::Gpu } else { default });
        Request { backend, precision: self.precision, device: self.device, threads: self.threads, ..Request::default() }
    }
}

/// What `sweep` and `check` have in common.
#[derive(Args)]
pub struct RunFlags {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    ensemble: EnsembleFlags,
    #[command(flatten)]
    span: SpanFlags,
    #[command(flatten)]
    method: MethodFlags,
    /// Choose the step, and the method unless one is given, to keep every drift under X
    #[arg(long, value_name = "X", allow_hyphen_values = true, help_heading = "Method")]
    max_drift: Option<f64>,
    #[command(flatten)]
    backend: BackendFlags,
    /// Members in each batch. Results do not depend on it
    #[arg(long, value_name = "N", help_heading = "Back end")]
    batch: Option<usize>,
    /// Steps between drift measurements. The end is always measured; 0 means the end alone
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "Measurements")]
    monitor_every: u32,
    #[command(flatten)]
    measurements: MeasurementFlags,
}

impl RunFlags {
    pub fn sweep(self, default: Backend) -> Result<Sweep> {
        let mut sweep = Sweep {
            max_drift: self.max_drift,
            request: self.backend.request(default),
            batch: self.batch,
            monitor_every: self.monitor_every,
            ..self.model.sweep()?
        };
        self.ensemble.apply(&mut sweep.ensemble)?;
        self.span.apply(&mut sweep);
        self.measurements.apply(&mut sweep);
        Ok(sweep.tune(self.method.tuning()))
    }
}
