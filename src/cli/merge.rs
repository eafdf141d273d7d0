//! `driftgrid merge`.

use super::{
    Passed, console,
    settings::{SettingFlags, TakesSettings},
    sweep::PrintingFlags,
};
use crate::{base::error::Result, report::page, settings::Command, store::merge::merge};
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
    settings: SettingFlags<Self>,
    #[command(flatten)]
    printing: PrintingFlags,
}

impl TakesSettings for Args {
    const COMMAND: Command = Command::Merge;
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let settings = self.settings.read()?;
        let notes = console::notes(self.printing.quiet);
        let whole =
            merge(&self.shards, &self.out, settings.force, (!settings.no_report).then_some(page::draw), &notes)?;
        self.printing.show(&whole, Some(&self.out))
    }
}
