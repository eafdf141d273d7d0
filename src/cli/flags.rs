//! The flags that name the model and describe the members. `settings.rs` has the flags of the settings.

use crate::{
    base::{
        error::{Result, refuse},
        text,
    },
    ensemble::{Ensemble, Interval, Points, Sample, Sampling, parse_number},
    model::Model,
    settings::Sweep,
    table::Dialect,
};
use clap::Args;
use std::path::PathBuf;

/// Reads each `NAME=...` that was given with a flag. `read` takes the text after the `=`.
fn assignments<T>(flag: &str, given: &[String], read: impl Fn(&str) -> Result<T>) -> Result<Vec<(String, T)>> {
    let read_one = |assignment: &str| {
        let Some((name, value)) = assignment.split_once('=') else {
            refuse!("a name and `=` must come first, as in u1=0.5")
        };
        Ok((name.trim().to_owned(), read(&text::typed_plainly(value))?))
    };
    let mut all = Vec::new();
    for assignment in given {
        all.push(read_one(assignment).map_err(|error| error.at(format!("{flag} {}", text::excerpt(assignment))))?);
    }
    Ok(all)
}

fn parse_range(text: &str) -> Result<Interval> {
    let (interval, further_parts) = Interval::parse(text)?;
    if !further_parts.is_empty() {
        refuse!("a range is NAME=LO:HI or NAME=LO:HI:log; --count says how many members");
    }
    Ok(interval)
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
    /// A sweep of the model's one member, with the default settings.
    pub fn sweep(&self) -> Result<Sweep> {
        let model = Model::open(&self.model)?;
        let set = assignments("--set", &self.set, parse_number)?;
        Ok(Sweep::new(model, Ensemble { set, ..Ensemble::default() }))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Members")]
struct EnsembleFlags {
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
    fn apply(self, ensemble: &mut Ensemble) -> Result<()> {
        ensemble.grid = assignments("--grid", &self.grid, Points::parse)?;
        ensemble.ranges = assignments("--range", &self.range, parse_range)?;
        if let (Some(sampling), Some(count)) = (self.sample, self.count) {
            ensemble.sample = Some(Sample { sampling, count, seed: self.seed.unwrap_or(0) });
        }
        ensemble.table = self.members;
        ensemble.dialect = self.dialect;
        Ok(())
    }
}

/// The model and the members of a command that integrates an ensemble.
#[derive(Args)]
pub struct MemberFlags {
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    ensemble: EnsembleFlags,
}

impl MemberFlags {
    /// A sweep of the members, with the default settings.
    pub fn sweep(self) -> Result<Sweep> {
        let mut sweep = self.model.sweep()?;
        self.ensemble.apply(&mut sweep.ensemble)?;
        Ok(sweep)
    }
}
