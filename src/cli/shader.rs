//! `driftgrid shader`.

use super::{Passed, console, flags::RunFlags};
use crate::{
    backend::{Backend, gpu::Pairs},
    base::error::Result,
    sweep,
};

const EXAMPLES: &str = "\
Examples:
  driftgrid shader lv-bihamiltonian > cdc.wgsl
  driftgrid shader lorenz --grid rho=0:28:100 --method sdc --precision df64";

/// Print the WGSL that a GPU sweep with these flags runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    run: RunFlags,
    /// How df64 keeps its rounding errors [default: as this machine's adapter does]
    #[arg(long, help_heading = "Output")]
    pairs: Option<Pairs>,
    /// Print the binary SPIR-V that Vulkan gets
    #[arg(long, help_heading = "Output")]
    spirv: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        console::print(sweep::shader(&self.run.sweep(Backend::Gpu)?, self.pairs, self.spirv, &console::notes(false))?)
            .map(|()| true)
    }
}
