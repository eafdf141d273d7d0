//! `driftgrid models`.

use super::{Passed, console};
use crate::{
    base::error::Result,
    model::Model,
    report::layout::{self, Fact},
};

/// List the built-in models, or print one as a file to edit
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  driftgrid models\n  driftgrid models predator-prey > my-model.toml")]
pub struct Args {
    /// The model to print
    name: Option<String>,
}

/// A model's description, and a line with the names of its states and invariants.
fn overview(model: &Model) -> String {
    let mut text = format!("{}\nstates: {}", model.description, Vec::from_iter(model.states()).join(", "));
    let invariants = Vec::from_iter(model.invariants());
    if !invariants.is_empty() {
        text += &format!("; invariants: {}", invariants.join(", "));
    }
    text
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        if let Some(name) = self.name {
            console::print(Model::open(name)?.source)?;
            return Ok(true);
        }
        let mut entries = Vec::new();
        for name in Model::built_in() {
            entries.push(Fact::new(name, overview(&Model::open(name)?)));
        }
        console::print(layout::list_facts(&entries))?;
        Ok(true)
    }
}
