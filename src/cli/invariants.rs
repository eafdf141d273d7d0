//! `driftgrid invariants`.

use super::{Passed, console, flags::ModelFlags};
use crate::{
    analysis::{conservation::is_conserved, discover::discover},
    base::{
        error::Result,
        text::{self, Unique},
    },
    model::Model,
};
use indexmap::IndexMap;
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

/// All that the command finds out about a model.
struct Report<'a> {
    /// Whether each declared invariant is conserved. An invariant that is undefined around the initial state has `None`.
    declared: IndexMap<&'a str, Option<bool>>,
    parameters: IndexMap<&'a str, f64>,
    /// The highest degree of the polynomials that were searched.
    degree: u64,
    /// The formulas of the invariants that the search found.
    found: Vec<String>,
    /// Why there was no search, if there was none.
    obstacle: Option<&'static str>,
}

impl Report<'_> {
    fn as_json(&self) -> serde_json::Value {
        let mut json = json!({ "declared": self.declared, "degree": self.degree, "parameters": self.parameters, "found": self.found });
        if let Some(obstacle) = self.obstacle {
            json["not_searched"] = json!(obstacle);
        }
        json
    }

    fn search_in_words(&self) -> String {
        if let Some(obstacle) = self.obstacle {
            return format!("There was no search for invariants, because {obstacle}.");
        }
        let amount = match self.found.len() {
            0 => "no invariant".to_owned(),
            count => text::count(count as u64, "independent invariant"),
        };
        format!("Found {amount} among polynomials up to degree {} and logarithms of the states.", self.degree)
    }

    /// Comments, and then a section that can be added to the model's file.
    fn as_toml(&self, model: &Model) -> String {
        let mut lines = Vec::new();
        for (name, is_conserved) in &self.declared {
            let verdict = match is_conserved {
                Some(true) => "conserved",
                Some(false) => "NOT conserved",
                None => "undefined around the initial state, and was not tested",
            };
            lines.push(format!("# The declared {name} is {verdict}."));
        }
        lines.push(format!("# {}", self.search_in_words()));
        if !self.parameters.is_empty() {
            let values: Vec<String> =
                self.parameters.iter().map(|(name, &value)| format!("{name} = {}", text::number(value))).collect();
            let values = text::list(&values).replace('`', "");
            lines.push(format!("# This holds for the parameter values given: {values}."));
        }
        if !self.found.is_empty() {
            lines.push("[invariants]".to_owned());
        }
        let taken: Vec<&str> = model.symbols.keys().map(String::as_str).chain(model.invariants()).collect();
        let mut names = Unique::after(&taken);
        for (position, formula) in self.found.iter().enumerate() {
            let name = names.name(format!("C{}", position + 1));
            lines.push(format!("{name} = \"{formula}\""));
        }
        lines.join("\n") + "\n"
    }
}

impl Args {
    pub fn run(self) -> Result<Passed> {
        let system = self.model.sweep()?.members(&console::notes(false))?.system;
        let model = &system.model;
        let searched = discover(&system);
        let obstacle = searched.as_ref().err().copied();
        let found = searched.unwrap_or_default();
        // Nothing is swept, so the one member has no inputs.
        let inputs = &[];
        let declared = model
            .invariants
            .iter()
            .map(|invariant| (invariant.name.as_str(), is_conserved(&system, &invariant.expr, inputs)));
        let values = system.parameters.iter().map(|quantity| quantity.of(inputs));
        let report = Report {
            declared: declared.collect(),
            parameters: model.parameters().zip(values).collect(),
            degree: found.degree as u64,
            found: found.invariants,
            obstacle,
        };
        if self.json {
            console::print_json(&report.as_json())?;
        } else {
            console::print(report.as_toml(model))?;
        }
        Ok(!report.declared.values().any(|&is_conserved| is_conserved == Some(false)))
    }
}
