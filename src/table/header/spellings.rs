//! Matches the name of a column to a state or a parameter.

use crate::{
    base::text,
    model::{Model, columns::Names, expr::Symbol},
};
use rustc_hash::FxHashMap;

/// What the name of a column stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    Symbol(Symbol),
    /// The name differs only in letter case from two of the model's names.
    Ambiguous,
    Unknown,
}

/// The names by which a column can give a state or a parameter.
pub struct Spellings {
    exact: FxHashMap<String, Symbol>,
    lowercase: FxHashMap<String, Meaning>,
}

impl Spellings {
    /// Takes the names that members.csv uses, such as `x_init`, and the model's own names, which win any clash.
    pub fn new(model: &Model, output_names: &Names) -> Self {
        let mut exact = FxHashMap::default();
        for (symbol, name) in &output_names.given {
            exact.insert(name.clone(), *symbol);
        }
        for (name, symbol) in model.symbols.iter() {
            exact.insert(name.clone(), *symbol);
        }

        let mut lowercase = FxHashMap::default();
        for (name, &symbol) in &exact {
            let meaning = lowercase.entry(name.to_lowercase()).or_insert(Meaning::Symbol(symbol));
            if *meaning != Meaning::Symbol(symbol) {
                *meaning = Meaning::Ambiguous;
            }
        }
        Self { exact, lowercase }
    }

    /// Tries the name as it is written, then with its accents composed, and then without regard to case.
    pub fn meaning(&self, name: &str) -> Meaning {
        if let Some(&symbol) = self.exact.get(name) {
            return Meaning::Symbol(symbol);
        }
        let composed = text::composed(name);
        if let Some(&symbol) = self.exact.get(&composed) {
            return Meaning::Symbol(symbol);
        }
        self.lowercase.get(&composed.to_lowercase()).copied().unwrap_or(Meaning::Unknown)
    }
}
