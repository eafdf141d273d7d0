//! `driftgrid merge`.

use super::{Passed, console, sweep::ResultFlags};
use crate::{base::error::Result, report::page, store::merge::merge};
use std::path::PathBuf;

/// Join the shards of a sweep into the result of a single run
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid merge shard-0 shard-1 shard-2 --out run")]
pub struct Args {
    /// The shards' folders, in any order
    #[arg(value_name = "DIR", required = true)]
    shards: Vec<PathBuf>,
    /// The folder for the whole
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    results: ResultFlags,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let ResultFlags { force, no_report, quiet, .. } = self.results;
        self.results.show(
            &merge(&self.shards, &self.out, force, (!no_report).then_some(page::draw), &console::notes(quiet))?,
            Some(&self.out),
        )
    }
}
