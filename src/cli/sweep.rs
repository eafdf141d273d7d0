//! `driftgrid sweep`.

use super::{
    Passed, console,
    flags::MemberFlags,
    settings::{SettingFlags, TakesSettings},
};
use crate::{
    base::error::{Error, Result},
    report::terminal,
    settings::Command,
    store::Finished,
    sweep::{self, Interrupt},
};
use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};
use std::path::Path;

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
    members: MemberFlags,
    #[command(flatten)]
    settings: SettingFlags<Self>,
    #[command(flatten)]
    printing: PrintingFlags,
}

impl TakesSettings for Args {
    const COMMAND: Command = Command::Sweep;
}

/// What `sweep` and `merge` print.
#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct PrintingFlags {
    /// Print summary.json in place of the tables
    #[arg(long)]
    json: bool,
    /// Print only warnings and errors, and the JSON if it is asked for
    #[arg(long, short)]
    pub quiet: bool,
}

impl PrintingFlags {
    /// Prints the result, and fails if the reference disagrees with it.
    pub fn show(&self, finished: &Finished, folder: Option<&Path>) -> Result<Passed> {
        let summary = &finished.summary;
        if self.json {
            console::print_json(summary)?;
        } else if !self.quiet {
            console::print(terminal::sweep(finished, folder))?;
        }
        if let Some(agreement) = &summary.verify
            && !agreement.passed
        {
            return Err(Error::run(format!(
                "{}. Do not rely on these results; try another --precision, --device or --backend",
                agreement.sentence()
            )));
        }
        Ok(summary.passed())
    }
}

/// The first signal asks for a checkpoint and a stop. A second signal ends the process at once.
fn catch_signals(interrupt: &Interrupt) -> std::io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        // Handlers run in this order, so the first signal finds `immediate` unset, and then sets it.
        flag::register_conditional_default(signal, interrupt.immediate.clone())?;
        flag::register(signal, interrupt.requested.clone())?;
        flag::register(signal, interrupt.immediate.clone())?;
    }
    Ok(())
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let settings = self.settings.read()?;
        let interrupt = Interrupt::default();
        if settings.out.is_some() {
            catch_signals(&interrupt).map_err(|cause| Error::run(format!("cannot catch signals: {cause}")))?;
        }
        let mut sweep = self.members.sweep()?;
        sweep.settings = settings;
        let results = sweep::run(&sweep, &console::notes(self.printing.quiet), &interrupt, &mut |_| {})?;
        self.printing.show(&results.finished, sweep.settings.out.as_deref())
    }
}
