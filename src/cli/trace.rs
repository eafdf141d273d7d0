//! `driftgrid trace`.

use super::{
    Passed, console,
    flags::{BackendFlags, MethodFlags, ModelFlags, SpanFlags, save_times},
    measurements::MeasurementFlags,
};
use crate::{
    backend::Backend,
    base::error::{Error, Result},
    report::{Figure, orbit::Samples},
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
    span: SpanFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    measurements: MeasurementFlags,
    #[command(flatten)]
    backend: BackendFlags,
    /// 0 leaves out the estimate of the error, and 1 gives it a hundred times its usual budget of work
    #[arg(long, value_name = "N", help_heading = "Output")]
    audit: Option<u64>,
    /// The time between rows [default: every step]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, help_heading = "Output")]
    save_interval: Option<f64>,
    /// The times of the rows: T1,T2,... or LO:HI:N[:log]
    #[arg(
        long,
        value_name = "TIMES",
        conflicts_with = "save_interval",
        allow_hyphen_values = true,
        help_heading = "Output"
    )]
    save_at: Option<String>,
    /// Draw the phase portrait, the states and the invariant errors, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// No notes and no progress bar
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        self.plot.as_deref().map(Figure::validate).transpose()?;
        let mut sweep = self.model.sweep()?.tune(self.method.tuning());
        self.span.apply(&mut sweep);
        self.measurements.apply(&mut sweep);
        (sweep.request, sweep.audit) = (self.backend.request(Backend::Cpu), self.audit);
        (sweep.save_interval, sweep.save_at) = (self.save_interval, save_times(self.save_at.as_deref())?);
        // A bar would break into the rows where both go to the terminal.
        let notes = console::notes_with(self.quiet, !self.quiet && !std::io::stdout().is_terminal());
        let (plotting, mut samples, mut has_reader) = (self.plot.is_some(), Samples::default(), true);
        let mut write = |bytes: &[u8]| {
            has_reader &= console::stream(bytes)?;
            if has_reader || plotting { Ok(()) } else { Err(Error::run("nobody reads the rows")) }
        };
        let outcome = trace(&sweep, &notes, Some(&mut write), |t, frame| {
            samples.add(t, frame);
            Ok(())
        });
        if has_reader || plotting {
            let setup = outcome?.setup;
            self.plot
                .map(|path| samples.figure(&setup, &Vec::from_iter(sweep.model.invariants())).save(&path))
                .transpose()?;
        }
        Ok(true)
    }
}
