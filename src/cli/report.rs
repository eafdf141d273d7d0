//! `driftgrid report`.

use super::{Passed, console};
use crate::{base::error::Result, report::page, store::finished};
use std::path::PathBuf;

/// Draw the pictures of a finished sweep
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid report run")]
pub struct Args {
    /// A folder that `sweep --out` or `merge` wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Do not list the files
    #[arg(long, short)]
    quiet: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let names = finished::redraw(&self.folder, page::draw)?;
        if !self.quiet {
            for name in names {
                console::print(format!("{}\n", self.folder.join(name).display()))?;
            }
        }
        Ok(true)
    }
}
