//! `driftgrid models`.

use super::{Passed, console};
use crate::{base::error::Result, model::Model, report::terminal};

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
        let mut rows = vec![["name", "states", "invariants", "description"].map(str::to_owned).to_vec()];
        for name in Model::built_in() {
            let model = Model::open(name)?;
            rows.push(vec![
                name.to_owned(),
                model.states().collect::<Vec<_>>().join(" "),
                model.invariants().collect::<Vec<_>>().join(" "),
                model.description.clone(),
            ]);
        }
        console::print(terminal::table(&rows, 4)).map(|()| true)
    }
}
