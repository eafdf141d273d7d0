//! `driftgrid shader`.

use super::{
    Passed, console,
    flags::MemberFlags,
    settings::{SettingFlags, TakesSettings},
};
use crate::{backend::gpu::Pairs, base::error::Result, settings::Command, sweep};

const EXAMPLES: &str = "\
Examples:
  driftgrid shader lv-bihamiltonian > cdc.wgsl
  driftgrid shader lorenz --grid rho=0:28:100 --method sdc --precision df64";

/// Print the WGSL that a GPU sweep with these flags runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    members: MemberFlags,
    #[command(flatten)]
    settings: SettingFlags<Self>,
    /// How df64 keeps its rounding errors [default: as this machine's adapter does]
    #[arg(long, help_heading = "Output")]
    pairs: Option<Pairs>,
    /// Print the binary SPIR-V that Vulkan gets
    #[arg(long, help_heading = "Output")]
    spirv: bool,
}

impl TakesSettings for Args {
    const COMMAND: Command = Command::Shader;
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let mut sweep = self.members.sweep()?;
        sweep.settings = self.settings.read()?;
        console::print(sweep::shader(&sweep, self.pairs, self.spirv, &console::notes(false))?)?;
        Ok(true)
    }
}
