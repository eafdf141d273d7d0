//! `driftgrid check`.

use super::{Passed, console, flags::RunFlags};
use crate::{
    backend::Backend,
    base::error::Result,
    report::{self, Figure, terminal},
    store::json,
    sweep::Plan,
};
use serde_json::json;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  driftgrid check lv-reversible --grid u1=0.1:0.5:32 --grid u2=0.1:0.5:32
  driftgrid check lorenz --grid rho=20:30:1000 --subset 32 --precision df64 --plot check.png";

/// Integrate an ensemble on the GPU and on the reference; compare them member by member
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    run: RunFlags,
    /// Compare only this many members, spread over the ensemble
    #[arg(long, value_name = "N", help_heading = "Measurements")]
    subset: Option<u64>,
    /// An absolute bound on every difference at the end, in place of the measured bounds
    #[arg(long, value_name = "X", allow_hyphen_values = true, help_heading = "Measurements")]
    tolerance: Option<f64>,
    /// Draw the differences against their bounds, as .svg or .png
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// Print JSON in place of the tables
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Print only warnings and a failure, and the JSON if it is asked for
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        self.plot.as_deref().map(Figure::validate).transpose()?;
        let notes = console::notes(self.quiet);
        let mut plan = Plan::new(&self.run.sweep(Backend::Gpu)?, &notes)?;
        let comparison = plan.check(self.subset, self.tolerance, &notes)?;
        let (agreement, setup) = (&comparison.agreement, &plan.context.setup);
        if self.json {
            let mut report = json!(agreement);
            (report["backend"], report["precision"], report["device"]) =
                (json!(setup.placement.backend), json!(setup.placement.precision), json!(setup.placement.device));
            report["differences"] = json!(comparison.statistics());
            console::print(json::bytes(&report, true)?)?;
        } else if !(self.quiet && agreement.passed) {
            console::print(terminal::check(setup, &comparison))?;
        }
        self.plot.map(|path| report::agreement::figure(setup, &comparison).save(&path)).transpose()?;
        Ok(agreement.passed)
    }
}
