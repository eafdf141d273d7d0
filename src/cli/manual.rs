//! `driftgrid completions` and `driftgrid man`, made from the same definitions as `--help`.

use super::{Cli, Passed, console};
use crate::base::error::{Error, Result};
use clap::CommandFactory;

/// Print a shell's completions
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  driftgrid completions bash > ~/.local/share/bash-completion/completions/driftgrid"
)]
pub struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Result<Passed> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "driftgrid", &mut script);
        console::print(script)?;
        Ok(true)
    }
}

/// Print the man page
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid man | man -l -\n  driftgrid man --out ~/.local/share/man/man1")]
pub struct Man {
    /// Write a page for the program and one for each command into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<std::path::PathBuf>,
}

impl Man {
    pub fn run(self) -> Result<Passed> {
        if let Some(folder) = self.out {
            let unwritable = |cause| Error::writing(&folder, &cause);
            std::fs::create_dir_all(&folder).map_err(unwritable)?;
            clap_mangen::generate_to(Cli::command(), &folder).map_err(unwritable)?;
            return Ok(true);
        }
        let mut page = Vec::new();
        clap_mangen::Man::new(Cli::command())
            .render(&mut page)
            .map_err(|cause| Error::writing("the man page".as_ref(), &cause))?;
        console::print(page)?;
        Ok(true)
    }
}
