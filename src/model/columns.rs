//! The names of columns. A user's name that would repeat another column's gets underscores added.

use super::{Model, expr::Symbol};
use crate::base::text::Unique;
use rustc_hash::FxHashSet;

/// The columns to which a user's name gives way. A new column must not join them: it would rename a
/// column that users already have.
pub const RESERVED: [&str; 6] = ["member", "status", "t_final", "steps", "period", "period_spread"];

/// The columns of members.csv.
pub struct Names {
    /// The parameters, and then the initial values.
    pub given: Vec<(Symbol, String)>,
    /// The columns of computed numbers, which `problem::columns` adds.
    pub outputs: Vec<String>,
    pub unique: Unique,
}

impl Model {
    /// The columns of the sensitivities, in the order of `System::sensitivity`.
    pub(crate) fn sensitivity_columns(&self) -> impl Iterator<Item = String> {
        self.options.asked.sensitivity.iter().flat_map(|by| self.states().map(move |state| format!("d_{state}_d_{by}")))
    }
}

impl Names {
    /// With no outputs yet.
    pub fn new(model: &Model) -> Self {
        let mut unique = Unique::after(&RESERVED);
        let parameters = model.parameters().enumerate().map(|(k, name)| (Symbol::Parameter(k), name.to_owned()));
        let initial = model.states().enumerate().map(|(j, name)| (Symbol::State(j), format!("{name}_init")));
        let given = parameters.chain(initial).map(|(symbol, name)| (symbol, unique.name(name))).collect();
        Self { given, outputs: Vec::new(), unique }
    }

    /// The columns that hold no input.
    pub fn results(&self) -> FxHashSet<&str> {
        self.outputs.iter().map(String::as_str).chain(RESERVED).collect()
    }
}
