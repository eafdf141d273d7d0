//! `driftgrid import`.

use super::{Passed, console};
use crate::{
    base::error::Result,
    table::{
        Dialect,
        community::{ImportOptions, PerturbationColumn},
        import::import,
        sheet::Sheet,
    },
};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  driftgrid import community.csv > community.toml
  driftgrid import interactions.csv --growth rates.csv --transpose > community.toml
  driftgrid import gut.csv --perturbation Susceptibilities --from 0 --until 1 > gut.toml";

/// Print a model file for a generalised Lotka-Volterra table
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The interactions, with a row for each species or for each pair of them; - is standard input
    #[arg(value_name = "TABLE.csv")]
    table: PathBuf,
    /// A second table with the growth rates
    #[arg(long, value_name = "FILE.csv")]
    growth: Option<PathBuf>,
    /// The column of growth rates: its name, or its place among the numbers, from 1
    #[arg(long, value_name = "NAME|N", conflicts_with = "growth")]
    growth_column: Option<String>,
    /// Swap who acts on whom: a row then holds the effects of its species, and not the effects on it
    #[arg(long)]
    transpose: bool,
    /// A column that is added to the growth rates for a time, as an antibiotic's effect is: its name, or its place among the numbers
    #[arg(long, value_name = "NAME|N", requires_all = ["from", "until"])]
    perturbation: Option<String>,
    /// When the perturbation begins
    #[arg(long, value_name = "T", requires = "perturbation", allow_hyphen_values = true)]
    from: Option<f64>,
    /// When it ends
    #[arg(long, value_name = "T", requires = "perturbation", allow_hyphen_values = true)]
    until: Option<f64>,
    #[command(flatten)]
    dialect: Dialect,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let notes = console::notes(false);
        let open = |path: &PathBuf| Sheet::open(path, &self.dialect, &notes);
        let table = open(&self.table)?;
        let growth = match &self.growth {
            Some(path) => Some(open(path)?),
            None => None,
        };
        let perturbation = match (&self.perturbation, self.from, self.until) {
            (Some(column), Some(from), Some(until)) => Some(PerturbationColumn { column, from, until }),
            _ => None,
        };
        let options = ImportOptions {
            growth: growth.as_ref(),
            growth_column: self.growth_column.as_deref(),
            transpose: self.transpose,
            perturbation,
        };
        console::print(import(&table, &options, &notes)?)?;
        Ok(true)
    }
}
