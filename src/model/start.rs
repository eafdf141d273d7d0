//! A member's parameters and initial values, as functions of the values that the ensemble gives it.

use super::{Model, expr::Symbol};
use crate::tape::{Tape, Value};
use rustc_hash::FxHashMap;

/// A member's values at the start, recorded on a tape whose inputs are the values that differ between members.
pub struct Start<'a> {
    pub model: &'a Model,
    pub tape: &'a Tape,
    /// The values that the ensemble gives. Each replaces the formula of its symbol.
    given: FxHashMap<Symbol, Value>,
    /// The model's parameters, and then those that the tangents add.
    pub parameters: Vec<Value>,
    /// The initial values of the user's own states, before any logarithm is taken.
    pub states: Vec<Value>,
}

impl<'a> Start<'a> {
    /// `fixed` are the values that all members share, and the symbols of `free` become the tape's inputs.
    pub fn new(model: &'a Model, tape: &'a Tape, fixed: &[(Symbol, f64)], free: &[Symbol]) -> Self {
        let mut given = FxHashMap::default();
        for &(symbol, value) in fixed {
            given.insert(symbol, tape.constant(value));
        }
        for (input, &symbol) in free.iter().enumerate() {
            given.insert(symbol, tape.input(input));
        }

        // The order of the parameters ensures that each of these zeros is replaced before it is read.
        let parameters = vec![Value::ZERO; model.parameters.len()];
        let mut start = Self { model, tape, given, parameters, states: Vec::new() };
        for &k in &model.parameter_order {
            start.parameters[k] = start.record(Symbol::Parameter(k));
        }
        start.states = (0..model.states.len()).map(|j| start.record(Symbol::State(j))).collect();
        start
    }

    /// Whether the ensemble gives the symbol its value, so that the symbol's formula is not used.
    pub fn is_given(&self, symbol: Symbol) -> bool {
        self.given.contains_key(&symbol)
    }

    fn record(&self, symbol: Symbol) -> Value {
        match self.given.get(&symbol) {
            Some(&value) => value,
            None => self.model.definition(symbol).expr.record_constant(self.tape, &self.parameters),
        }
    }
}
