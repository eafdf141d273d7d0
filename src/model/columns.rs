//! The names of the columns of members.csv that come from a model.
//!
//! A name of the user's that would repeat another column's name gets underscores added.

use super::{Model, expr::Symbol};
use crate::base::text::Unique;
use rustc_hash::FxHashSet;

/// The columns that keep their names when a user's name is the same. Do not add a new column to this list: that would
/// rename a column that users already have.
pub const RESERVED: [&str; 6] = ["member", "status", "t_final", "steps", "period", "period_spread"];

/// The column of a Lyapunov exponent. `exponent` counts from 0, and the names count from `lyapunov_1`.
pub fn lyapunov(exponent: usize) -> String {
    format!("lyapunov_{}", exponent + 1)
}

/// The columns of the sensitivities, in the order of `System::sensitivity`: the derivative of each state by the first
/// name of `by`, then by the second name, and so on.
pub fn sensitivities<'a>(
    states: impl IntoIterator<Item = impl std::fmt::Display> + Clone + 'a,
    by: &'a [String],
) -> impl Iterator<Item = String> {
    by.iter().flat_map(move |name| states.clone().into_iter().map(move |state| format!("d_{state}_d_{name}")))
}

impl Model {
    /// The columns of the sensitivities that this model's options ask for.
    pub(crate) fn sensitivity_columns(&self) -> impl Iterator<Item = String> {
        let states = self.states.iter().map(|state| &state.name);
        sensitivities(states, &self.options.asked.sensitivity)
    }
}

/// The columns of members.csv.
pub struct Names {
    /// The columns that hold a member's inputs: each parameter, and then each state's initial value.
    pub given: Vec<(Symbol, String)>,
    /// The columns of computed numbers, which `problem::columns` adds.
    pub outputs: Vec<String>,
    /// Every name that is taken so far.
    pub unique: Unique,
}

impl Names {
    /// The columns of the model's inputs, with no outputs yet.
    pub fn new(model: &Model) -> Self {
        let mut unique = Unique::after(&RESERVED);
        let mut given = Vec::new();
        for (k, name) in model.parameters().enumerate() {
            given.push((Symbol::Parameter(k), unique.name(name.to_owned())));
        }
        for (j, name) in model.states().enumerate() {
            given.push((Symbol::State(j), unique.name(format!("{name}_init"))));
        }
        Self { given, outputs: Vec::new(), unique }
    }

    /// The columns that hold no input: the outputs and the reserved columns.
    pub fn results(&self) -> FxHashSet<&str> {
        self.outputs.iter().map(String::as_str).chain(RESERVED).collect()
    }
}
