//! `driftgrid trace`.

use super::{
    Passed, console,
    flags::ModelFlags,
    settings::{SettingFlags, TakesSettings},
};
use crate::{
    base::error::{Error, Result},
    report::{Figure, orbit::Samples},
    settings::{Command, Heading},
    sweep::trace,
};
use std::{io::IsTerminal, path::PathBuf};

const EXAMPLES: &str = "\
Examples:
  driftgrid trace lv-bihamiltonian > orbit.csv
  driftgrid trace predator-prey --set x=3 --t-end 20 --save-interval 0.1 --plot orbit.png";

/// Print one trajectory and its invariant errors, as CSV
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    settings: SettingFlags<Self>,
    /// Draw the phase portrait, the states and the invariant errors, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// No notes and no progress bar
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

impl TakesSettings for Args {
    const COMMAND: Command = Command::Trace;
    const HEADINGS: [Heading; Heading::COUNT] = [
        Heading::Time,
        Heading::Method,
        Heading::Measurements,
        Heading::Densities,
        Heading::BackEnd,
        Heading::Output,
        Heading::LongRuns,
    ];

    /// A trace has one member and no folder, so some settings have other words here.
    fn adjust(flag: clap::Arg) -> clap::Arg {
        match flag.get_id().as_str() {
            "audit" => flag
                .help("0 leaves out the estimate of the error, and 1 gives it a hundred times its usual budget of work")
                .help_heading(Heading::Output.title()),
            "save_interval" => flag.help("The time between rows [default: every step]"),
            "save_at" => flag.help("The times of the rows: T1,T2,... or LO:HI:N[:log]"),
            _ => flag,
        }
    }
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        if let Some(path) = &self.plot {
            Figure::validate(path)?;
        }
        let mut sweep = self.model.sweep()?;
        sweep.settings = self.settings.read()?;
        // A bar would break into the rows where both go to the terminal.
        let shows_progress = !self.quiet && !std::io::stdout().is_terminal();
        let notes = console::notes_with(self.quiet, shows_progress);

        // Once the reader of the rows has gone, as `head` does, only a figure is a reason to go on.
        let mut is_wanted = true;
        let mut write = |bytes: &[u8]| {
            let has_reader = console::stream(bytes)?;
            is_wanted = has_reader || self.plot.is_some();
            if is_wanted { Ok(()) } else { Err(Error::run("nobody reads the rows")) }
        };
        let mut samples = Samples::default();
        let outcome = trace(&sweep, &notes, Some(&mut write), |t, frame| {
            samples.add(t, frame);
            Ok(())
        });
        if !is_wanted {
            return Ok(true);
        }
        let setup = outcome?.setup;
        if let Some(path) = &self.plot {
            samples.figure(&setup, &Vec::from_iter(sweep.model.invariants())).save(path)?;
        }
        Ok(true)
    }
}
