//! The names that a model file declares, and the reading of expressions that use them.
//!
//! A finished model has no definitions: each is written out wherever its name stands.

use super::{entry::Entry, order::dependency_order};
use crate::{
    base::limits,
    model::{
        events::Inequality,
        expr::{Expr, Kind, Symbol, Unary},
        fault::Fault,
        parse::parse_condition,
    },
};
use indexmap::IndexMap;
use std::cell::Cell;

/// The parser knows only states and parameters, so definition k passes for the parameter `FIRST_DEFINITION + k` while
/// the file is read. No true parameter has so high a number.
const FIRST_DEFINITION: usize = limits::PARAMETERS;

/// The number of the definition, if the symbol stands for one.
fn definition_of(symbol: Symbol) -> Option<usize> {
    symbol.parameter()?.checked_sub(FIRST_DEFINITION)
}

pub struct Scope<'a> {
    /// The text of the file.
    source: &'a str,
    /// The states, the parameters, the forcings and the definitions, in that order.
    symbols: IndexMap<String, Symbol>,
    /// How many of them are states or parameters.
    settable: usize,
    /// Each definition, with the definitions that it uses written out.
    definitions: Vec<Expr>,
    /// How many nodes definitions and functions have added to expressions so far.
    inserted: Cell<usize>,
}

impl<'a> Scope<'a> {
    /// Declares the names of the states, the parameters and the forcings.
    pub fn new(source: &'a str, states: &[Entry], parameters: &[Entry], forcings: &[Entry]) -> Result<Self, Fault> {
        let settable = states.len() + parameters.len();
        let mut scope =
            Self { source, symbols: IndexMap::new(), settable, definitions: Vec::new(), inserted: Cell::new(0) };
        scope.declare(states, Symbol::State)?;
        scope.declare(parameters, Symbol::Parameter)?;
        scope.declare(forcings, Symbol::forcing)?;
        Ok(scope)
    }

    /// Lets `read` use the names of an event's `values` too.
    pub fn with_values<T>(
        &mut self,
        values: &[Entry],
        read: impl FnOnce(&Self) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let declared = self.symbols.len();
        self.declare(values, Symbol::listed_value)?;
        let result = read(self);
        self.symbols.truncate(declared);
        result
    }

    /// Lets the name of entry k stand for `symbol(k)`.
    fn declare(&mut self, entries: &[Entry], symbol: fn(usize) -> Symbol) -> Result<(), Fault> {
        for (k, entry) in entries.iter().enumerate() {
            self.validate_new_name(entry)?;
            self.symbols.insert(entry.name.to_owned(), symbol(k));
        }
        Ok(())
    }

    /// Refuses an entry whose name is declared already.
    pub fn validate_new_name(&self, entry: &Entry) -> Result<(), Fault> {
        if self.symbols.contains_key(entry.name) {
            let problem = format!("the name `{}` is used twice", entry.name);
            return Err(entry.key_fault(
                problem,
                "Give each state, parameter, forcing, definition, invariant and listed value its own name",
            ));
        }
        Ok(())
    }

    /// Declares and reads the entries of `[definitions]`, which may use each other in any order.
    pub fn define(&mut self, entries: &[Entry]) -> Result<(), Fault> {
        self.declare(entries, |k| Symbol::Parameter(FIRST_DEFINITION + k))?;
        let mut written = Vec::new();
        for entry in entries {
            let expr = entry.expression(self.source, &self.symbols)?;
            self.count_copies(&expr, entry)?;
            written.push(expr);
        }
        let needs: Vec<Vec<usize>> =
            written.iter().map(|expr| expr.symbols().into_iter().filter_map(definition_of).collect()).collect();
        // The order ensures that each of these zeros is replaced before it is read.
        self.definitions = vec![Expr::number(0.0); entries.len()];
        for k in dependency_order(&needs, entries, "definition")? {
            self.definitions[k] = self.write_out_definitions(&written[k], &entries[k])?;
        }
        Ok(())
    }

    /// The names of the states and the parameters, each with its symbol.
    pub fn states_and_parameters(&self) -> impl Iterator<Item = (&str, Symbol)> {
        self.symbols.iter().take(self.settable).map(|(name, &symbol)| (name.as_str(), symbol))
    }

    /// The state or parameter of this name.
    pub fn state_or_parameter(&self, name: &str) -> Option<Symbol> {
        let (position, _, &symbol) = self.symbols.get_full(name)?;
        (position < self.settable).then_some(symbol)
    }

    /// Reads an entry's value as an expression in the states, the parameters and time.
    pub fn expression(&self, entry: &Entry) -> Result<Expr, Fault> {
        let written = entry.expression(self.source, &self.symbols)?;
        self.count_copies(&written, entry)?;
        self.write_out_definitions(&written, entry)
    }

    /// Reads an entry's value as a number, which may be written as an expression in numbers.
    pub fn number(&self, entry: &Entry) -> Result<f64, Fault> {
        let remedy = "Give a finite number. A parameter can scale it where it is used";
        self.expression(entry)?
            .fixed_value()
            .ok_or_else(|| entry.value_fault(format!("`{}` takes only numbers", entry.name), remedy))
    }

    /// Counts what functions have added to a parsed expression, which is all that goes beyond a node for each byte of its text.
    fn count_copies(&self, parsed: &Expr, entry: &Entry) -> Result<(), Fault> {
        self.inserted.update(|inserted| inserted + parsed.size.saturating_sub(entry.value.span().len()));
        self.validate_size(parsed, entry)
    }

    fn validate_size(&self, expr: &Expr, entry: &Entry) -> Result<(), Fault> {
        if self.inserted.get() > limits::INSERTED_TERMS || expr.depth > limits::DEPTH {
            let problem = format!(
                "written out, the definitions and functions pass the limit of {} terms or {} levels here",
                limits::INSERTED_TERMS,
                limits::DEPTH
            );
            return Err(entry.value_fault(problem, "Use fewer definitions or functions within each other"));
        }
        Ok(())
    }

    /// Reads an entry's value as an expression in the parameters alone.
    pub fn constant(&self, entry: &Entry) -> Result<Expr, Fault> {
        let expr = self.expression(entry)?;
        if expr.has_state {
            let problem = format!("`{}` depends on a state or on time", entry.name);
            let remedy = "Use numbers and parameters alone here. What changes on the way belongs in [definitions]";
            return Err(entry.value_fault(problem, remedy));
        }
        Ok(expr)
    }

    /// Reads an entry's value as the condition of an event.
    pub fn inequality(&self, entry: &Entry) -> Result<Inequality, Fault> {
        let text = entry.text("a condition in quotes, such as \"x > 1\"")?;
        let written = parse_condition(text, &self.symbols).map_err(|fault| self.locate(entry, fault))?;
        self.count_copies(&written.margin, entry)?;
        Ok(Inequality { margin: self.write_out_definitions(&written.margin, entry)?, ..written })
    }

    /// Takes a fault whose span counts within an entry's text, and makes the span count within the file.
    pub fn locate(&self, entry: &Entry, fault: Fault) -> Fault {
        entry.locate(self.source, fault)
    }

    /// Replaces the name of each definition in `expr`, which was read from `entry`, by that definition.
    fn write_out_definitions(&self, expr: &Expr, entry: &Entry) -> Result<Expr, Fault> {
        let is_too_large = || self.inserted.get() > limits::INSERTED_TERMS;
        let written_out = expr.map(&mut |node| {
            let Kind::Symbol(symbol) = node.kind else { return None };
            let definition = &self.definitions[definition_of(symbol)?];
            self.inserted.update(|inserted| inserted.saturating_add(definition.size));
            // Definitions within definitions can grow exponentially, so the copying ends as soon as the limit is
            // passed.
            if is_too_large() { None } else { Some(definition.clone()) }
        });
        self.validate_size(&written_out, entry)?;
        if written_out.contains(|node| node.has_state && matches!(node.kind, Kind::Call(Unary::LnGamma, _))) {
            return Err(entry
                .value_fault("`lgamma` here depends on a state or on time", "Give it numbers and parameters alone"));
        }
        Ok(written_out)
    }
}
