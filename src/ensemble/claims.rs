//! Looks up the names that an ensemble gives values to, checks those values, and refuses a name that is given twice.

use super::{Interval, Points};
use crate::{
    base::{
        error::{Error, Result, refuse},
        flags::{GRID, MEMBERS, RANGE, SET},
        message, text,
    },
    model::{Model, expr::Symbol},
};
use rustc_hash::FxHashMap;

/// The states and parameters that have been given values so far.
pub struct Claims<'a> {
    model: &'a Model,
    /// For each such symbol, the words by which a message names what gave it.
    given_by: FxHashMap<Symbol, String>,
}

impl<'a> Claims<'a> {
    /// Starts with the symbols that the table gives, whose values were checked when it was read.
    pub fn new(model: &'a Model, table_symbols: &[Symbol]) -> Self {
        let given_by = table_symbols.iter().map(|&symbol| (symbol, format!("a column of {MEMBERS}"))).collect();
        Self { model, given_by }
    }

    pub fn claim_fixed(&mut self, name: &str, value: f64) -> Result<Symbol> {
        let validity = if value.is_finite() { Ok(()) } else { Err(Error::input("the value must be a finite number")) };
        self.claim(SET, name, validity, &[value])
    }

    pub fn claim_range(&mut self, name: &str, interval: &Interval) -> Result<Symbol> {
        self.claim(RANGE, name, interval.validate(), &[interval.lo, interval.hi])
    }

    pub fn claim_axis(&mut self, name: &str, points: &Points) -> Result<Symbol> {
        self.claim(GRID, name, points.validate(), &points.bounds())
    }

    /// Records that `flag` gives the values of `name`, and returns its symbol. The values all lie between the least and the
    /// greatest of `bounds`. `validity` is the outcome of checking the values on their own, which is reported only if the name is right.
    fn claim(&mut self, flag: &str, name: &str, validity: Result<()>, bounds: &[f64]) -> Result<Symbol> {
        let location = message::with_value(flag, text::excerpt(name));
        let locate = |error: Error| error.at(&location);

        let symbol = self.model.symbol(name).map_err(locate)?;
        validity.map_err(locate)?;
        if let Some(earlier) = self.given_by.insert(symbol, flag.to_owned()) {
            refuse!("{location}: `{name}` is already given by {earlier}. Give each name once");
        }
        if let Symbol::State(_) = symbol {
            for &value in bounds {
                self.model.validate_initial(name, value).map_err(locate)?;
            }
        }
        Ok(symbol)
    }

    /// The names of the states that keep the model's own initial values.
    pub fn unclaimed_states(&self) -> Vec<&str> {
        let states = self.model.states().enumerate();
        states.filter(|&(j, _)| !self.given_by.contains_key(&Symbol::State(j))).map(|(_, name)| name).collect()
    }
}
