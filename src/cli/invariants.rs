//! `driftgrid invariants`.

use super::{Passed, console, flags::ModelFlags};
use crate::{
    analysis::{conservation::is_conserved, discover::discover},
    base::{
        error::Result,
        text::{self, Unique},
    },
    store::json,
};
use serde_json::json;

const EXAMPLES: &str = "\
Examples:
  driftgrid invariants lv-reversible
  driftgrid invariants lorenz --set sigma=0

The exit status is 1 if a declared invariant is not conserved.";

/// Verify the declared invariants, and find others from the equations
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    model: ModelFlags,
    /// Print JSON in place of TOML
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let system = self.model.sweep()?.members(&console::notes(false))?.system;
        let (model, searched) = (&system.model, discover(&system));
        let (obstacle, found) = (searched.as_ref().err().copied(), searched.unwrap_or_default());
        let declared: indexmap::IndexMap<&str, Option<bool>> = model
            .invariants
            .iter()
            .map(|invariant| (invariant.name.as_str(), is_conserved(&system, &invariant.expr, &[])))
            .collect();
        let passed = !declared.values().any(|&verdict| verdict == Some(false));
        let values: indexmap::IndexMap<&str, f64> =
            model.parameters().zip(system.parameters.iter().map(|quantity| quantity.of(&[]))).collect();
        if self.json {
            let mut report = json!({ "declared": declared, "degree": found.degree, "parameters": values, "found": found.invariants });
            obstacle.inspect(|obstacle| report["not_searched"] = json!(obstacle));
            return console::print(json::bytes(&report, true)?).map(|()| passed);
        }

        let verdict = |(name, verdict): (&&str, &Option<bool>)| match verdict {
            Some(true) => format!("# The declared {name} is conserved."),
            Some(false) => format!("# The declared {name} is NOT conserved."),
            None => format!("# The declared {name} is undefined around the initial state, and was not tested."),
        };
        let mut lines: Vec<String> = declared.iter().map(verdict).collect();
        let amount = if found.invariants.is_empty() {
            "no invariant".to_owned()
        } else {
            text::count(found.invariants.len() as u64, "independent invariant")
        };
        lines.push(match obstacle {
            Some(obstacle) => format!("# There was no search for invariants, because {obstacle}."),
            None => format!(
                "# Found {amount} among polynomials up to degree {} and logarithms of the states.",
                found.degree
            ),
        });
        if !values.is_empty() {
            let values: Vec<String> =
                values.iter().map(|(name, &value)| format!("{name} = {}", text::number(value))).collect();
            lines.push(format!(
                "# This holds for the parameter values given: {}.",
                text::list(&values).replace('`', "")
            ));
        }
        let mut names =
            Unique::after(&model.symbols.keys().map(String::as_str).chain(model.invariants()).collect::<Vec<_>>());
        lines.extend((!found.invariants.is_empty()).then(|| "[invariants]".to_owned()));
        lines.extend(
            found
                .invariants
                .iter()
                .zip(1..)
                .map(|(text, number): (_, usize)| format!("{} = \"{text}\"", names.name(format!("C{number}")))),
        );
        console::print(lines.join("\n") + "\n").map(|()| passed)
    }
}
