//! `driftgrid devices`.

use super::{Passed, console};
use crate::{
    backend::{cpu, gpu},
    base::error::Result,
};

/// List the adapters, and test the arithmetic of each
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid devices\n  WGPU_BACKEND=vulkan driftgrid devices")]
pub struct Args {}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let adapters = gpu::adapters::all();
        for (index, adapter) in adapters.iter().enumerate() {
            console::print(format!("{index}: {}\n   driver: {}\n", adapter.describe(), adapter.driver()))?;
            for (precision, outcome) in gpu::qualifications(adapter) {
                console::print(format!(
                    "   {precision}: {}\n",
                    outcome.map_or_else(|fault| format!("refused, as {fault}"), |()| "passed its test".to_owned())
                ))?;
            }
        }
        if adapters.is_empty() {
            console::notes(false).inform(gpu::adapters::NO_ADAPTER);
        }
        console::print(format!("cpu: {}, {} threads, f64\n", cpu::instruction_set(), rayon::current_num_threads()))
            .map(|()| true)
    }
}
