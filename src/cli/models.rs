//! `driftgrid models`.

use super::{Passed, console};
use crate::{base::error::Result, model::Model, report::layout};

/// List the built-in models, or print one as a file to edit
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid models\n  driftgrid models predator-prey > my-model.toml")]
pub struct Args {
    /// The model to print
    name: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        if let Some(name) = self.name {
            return console::print(Model::open(name)?.source).map(|()| true);
        }
        let mut entries = Vec::new();
        for name in Model::built_in() {
            let model = Model::open(name)?;
            let [states, invariants] =
                [Vec::from_iter(model.states()), model.invariants().collect()].map(|names| names.join(", "));
            let invariants = if invariants.is_empty() { String::new() } else { format!("; invariants: {invariants}") };
            entries.push((name, format!("{}\nstates: {states}{invariants}", model.description)));
        }
        console::print(layout::list(&entries)).map(|()| true)
    }
}
