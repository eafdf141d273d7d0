//! `driftgrid check`.

use super::{
    Passed, console,
    flags::MemberFlags,
    settings::{SettingFlags, TakesSettings},
};
use crate::{
    analysis::check::Comparison,
    base::error::Result,
    report::{self, Figure, terminal},
    settings::Command,
    store::Setup,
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
    members: MemberFlags,
    #[command(flatten)]
    settings: SettingFlags<Self>,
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

impl TakesSettings for Args {
    const COMMAND: Command = Command::Check;
}

fn as_json(setup: &Setup, comparison: &Comparison) -> serde_json::Value {
    let mut report = json!(comparison.agreement);
    report["backend"] = json!(setup.placement.backend);
    report["precision"] = json!(setup.placement.precision);
    report["device"] = json!(setup.placement.device);
    report["differences"] = json!(comparison.statistics());
    report
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        if let Some(path) = &self.plot {
            Figure::validate(path)?;
        }
        let notes = console::notes(self.quiet);
        let mut sweep = self.members.sweep()?;
        sweep.settings = self.settings.read()?;
        let mut plan = Plan::new(&sweep, &notes)?;
        let comparison = plan.check(self.subset, self.tolerance, &notes)?;

        let setup = &plan.context.setup;
        let passed = comparison.agreement.passed;
        if self.json {
            console::print_json(&as_json(setup, &comparison))?;
        } else if !self.quiet || !passed {
            console::print(terminal::check(setup, &comparison))?;
        }
        if let Some(path) = &self.plot {
            report::agreement::figure(setup, &comparison).save(path)?;
        }
        Ok(passed)
    }
}
