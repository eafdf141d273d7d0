//! The names of columns. A user's name that would repeat another column's gets underscores added.

use crate::{
    base::text::Unique,
    model::{Model, expr::Symbol},
    problem::Observe,
};
use rustc_hash::FxHashSet;

const FIXED: [&str; 6] = ["member", "status", "t_final", "steps", "period", "period_spread"];

/// Every column that members.csv can have for a model, whatever is swept or observed.
pub struct Names {
    /// The parameters, and then the initial values.
    pub given: Vec<(Symbol, String)>,
    finals: Vec<String>,
    drifts: Vec<String>,
    ranges: Vec<String>,
    pub unique: Unique,
}

impl Names {
    pub fn new(model: &Model) -> Self {
        let mut unique = Unique::after(&FIXED);
        let mut suffixed = |names: &mut dyn Iterator<Item = &str>, suffixes: &[&str]| -> Vec<String> {
            names
                .flat_map(|name| suffixes.iter().map(move |suffix| format!("{name}{suffix}")))
                .map(|name| unique.name(name))
                .collect()
        };
        let parameters = suffixed(&mut model.parameters(), &[""])
            .into_iter()
            .enumerate()
            .map(|(index, name)| (Symbol::Parameter(index), name));
        let initial = suffixed(&mut model.states(), &["_init"])
            .into_iter()
            .enumerate()
            .map(|(index, name)| (Symbol::State(index), name));
        let finals = suffixed(&mut model.states(), &["_final"]);
        let drifts = suffixed(&mut model.invariants(), &["_init", "_drift_final", "_drift_max", "_drift_l2"]);
        let ranges = suffixed(&mut model.states(), &["_min", "_max", "_mean"]);
        Self { given: parameters.chain(initial).collect(), finals, drifts, ranges, unique }
    }

    /// The columns of computed numbers, from the first state's final value on.
    pub fn figures(&self, observe: Observe) -> Vec<String> {
        let ranges = self.ranges.iter().filter(|_| observe.range).map(String::as_str);
        let period = ["period", "period_spread"].into_iter().filter(|_| observe.period);
        self.finals
            .iter()
            .chain(&self.drifts)
            .map(String::as_str)
            .chain(ranges)
            .chain(period)
            .map(str::to_owned)
            .collect()
    }

    /// The columns that hold no input.
    pub fn results(&self) -> FxHashSet<String> {
        self.figures(Observe { range: true, period: false }).into_iter().chain(FIXED.map(str::to_owned)).collect()
    }
}
