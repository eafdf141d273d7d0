//! `driftgrid sweep`.

use super::{
    Passed, console,
    flags::{RunFlags, save_times},
};
use crate::{
    backend::Backend,
    base::{
        error::{Error, Result, refuse},
        text,
    },
    ensemble::Shard,
    report::terminal,
    store::{Finished, json},
    sweep::{self, Interrupt, OutputSettings},
};
use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

const EXAMPLES: &str = "\
Examples:
  driftgrid sweep lv-bihamiltonian --grid u1=0.5:1.5:64 --grid u2=1.4:2.4:64 --out run
  driftgrid sweep my-model.toml --members starts.csv --grid a=-2:-0.5:16 --out run2
  driftgrid sweep predator-prey --sample sobol --count 4096 --range x=0.5:3 --max-drift 1e-10
  driftgrid sweep robertson --grid k=0.004:0.4:1000:log --t-end 1e11 --rtol 1e-8";

/// The flags that `-h` shows. `--help` has them all.
const COMMON: [&str; 19] = [
    "model",
    "set",
    "grid",
    "members",
    "sample",
    "count",
    "range",
    "t_end",
    "dt",
    "rtol",
    "method",
    "max_drift",
    "backend",
    "precision",
    "observe",
    "out",
    "save_interval",
    "force",
    "resume",
];

fn hide_if_rare(flag: clap::Arg) -> clap::Arg {
    let is_rare = !COMMON.contains(&flag.get_id().as_str());
    flag.hide_short_help(is_rare)
}

/// Integrate an ensemble; write results and drift statistics
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true, mut_args = hide_if_rare)]
pub struct Args {
    #[command(flatten)]
    run: RunFlags,
    /// How many members the reference computes again, to check the back end [default: 16 on a GPU, else 0]
    #[arg(long, value_name = "N", help_heading = "Measurements")]
    verify: Option<u64>,
    /// How many members are integrated again, more accurately, to estimate the error; 0 for none [default: 16]
    #[arg(long, value_name = "N", help_heading = "Measurements")]
    audit: Option<u64>,
    /// The folder for members.csv, histogram.csv, summary.json and the report
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    /// Also write trajectories.csv, first and last time included
    #[arg(long, value_name = "TIME", requires = "out", allow_hyphen_values = true, help_heading = "Output")]
    save_interval: Option<f64>,
    /// Also write trajectories.csv, at these times: T1,T2,... or LO:HI:N[:log]
    #[arg(
        long,
        value_name = "TIMES",
        requires = "out",
        conflicts_with = "save_interval",
        allow_hyphen_values = true,
        help_heading = "Output"
    )]
    save_at: Option<String>,
    /// Logarithmic bins in each histogram
    #[arg(long, value_name = "N", default_value_t = 30, help_heading = "Output")]
    bins: usize,
    /// Leave out members.csv; the statistics, histograms and maps are still kept
    #[arg(long, help_heading = "Output")]
    no_members: bool,
    #[command(flatten)]
    results: ResultFlags,
    /// Carry on an interrupted run. With nothing to resume, start afresh
    #[arg(long, requires = "out", help_heading = "Long runs")]
    resume: bool,
    /// Run part I of N, counted from 0; or `slurm`, for the present task of a job array
    #[arg(long, value_name = "I/N", help_heading = "Long runs")]
    shard: Option<String>,
    /// The time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value_t = 20.0, help_heading = "Long runs")]
    checkpoint_every: f64,
}

/// What `sweep` and `merge` have in common.
#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct ResultFlags {
    /// Replace an earlier result, once the new one is complete
    #[arg(long)]
    pub force: bool,
    /// Draw no figures and no report.html
    #[arg(long)]
    pub no_report: bool,
    /// Print summary.json in place of the tables
    #[arg(long)]
    json: bool,
    /// Print only warnings and errors, and the JSON if it is asked for
    #[arg(long, short)]
    pub quiet: bool,
}

impl ResultFlags {
    pub fn show(&self, finished: &Finished, folder: Option<&Path>) -> Result<Passed> {
        let summary = &finished.summary;
        if self.json {
            console::print(json::bytes(summary, true)?)?;
        } else if !self.quiet {
            console::print(terminal::sweep(finished, folder))?;
        }
        if let Some(agreement) = summary.verify.as_ref().filter(|agreement| !agreement.passed) {
            return Err(Error::run(format!(
                "{}. Do not rely on these results; try another --precision, --device or --backend",
                agreement.sentence()
            )));
        }
        Ok(summary.passed())
    }
}

/// A job array's task, counted from 0 whatever its first index and its step are.
fn slurm_shard() -> Result<Shard> {
    let read =
        |name: &str| std::env::var(format!("SLURM_ARRAY_TASK_{name}")).ok().and_then(|value| value.parse::<u64>().ok());
    let [Some(id), Some(min), Some(max), Some(count)] = ["ID", "MIN", "MAX", "COUNT"].map(read) else {
        refuse!(
            "--shard slurm needs SLURM_ARRAY_TASK_ID, _MIN, _MAX and _COUNT. Submit the job with sbatch --array=0-7, or give --shard I/N"
        );
    };
    let step = read("STEP").unwrap_or(1).max(1);
    if !(min..=max).contains(&id) || (max - min) / step != count.wrapping_sub(1) || !(id - min).is_multiple_of(step) {
        refuse!(
            "--shard slurm needs an array without gaps, and this one has {count} tasks from {min} to {max}. To run some shards again, give --shard $SLURM_ARRAY_TASK_ID/N"
        );
    }
    Shard::new((id - min) / step, count)
}

fn shard(text: &str) -> Result<Shard> {
    match text.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
        Some((Ok(index), Ok(count))) => Shard::new(index, count),
        _ if text == "slurm" => slurm_shard(),
        _ => refuse!("--shard {} is not understood. Give I/N, such as 0/8, or slurm", text::excerpt(text)),
    }
}

/// The first signal asks for a checkpoint and a stop; a second one ends the process at once.
fn catch_signals(interrupt: &Interrupt) -> std::io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, interrupt.immediate.clone())?;
        flag::register(signal, interrupt.requested.clone())?;
        flag::register(signal, interrupt.immediate.clone())?;
    }
    Ok(())
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let checkpoint_every = Duration::try_from_secs_f64(self.checkpoint_every)
            .map_err(|_| Error::input("--checkpoint-every takes a number of seconds from 0 on"))?;
        let interrupt = Interrupt::default();
        if self.out.is_some() {
            catch_signals(&interrupt).map_err(|cause| Error::run(format!("cannot catch signals: {cause}")))?;
        }
        let mut sweep = self.run.sweep(Backend::Auto)?;
        (sweep.verify, sweep.save_interval, sweep.shard) =
            (self.verify, self.save_interval, self.shard.as_deref().map(shard).transpose()?);
        (sweep.audit, sweep.save_at) = (self.audit, save_times(self.save_at.as_deref())?);
        let ResultFlags { force, no_report, quiet, .. } = self.results;
        sweep.output = OutputSettings {
            folder: self.out,
            force,
            resume: self.resume,
            members: !self.no_members,
            report: !no_report,
            bins: self.bins,
            checkpoint_every,
            collects: false,
        };
        let outcome = sweep::run(&sweep, &console::notes(quiet), &interrupt, &mut |_| {})?;
        self.results.show(&outcome.finished, sweep.output.folder.as_deref())
    }
}
