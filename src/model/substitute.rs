//! Puts one of the user's expressions in terms of the states that `transform.rs` lays out.
//!
//! A logged density x becomes `exp(u)`, where the state u holds ln x. Time, forcings, and each parameter that changes
//! during a run become expressions in hidden states.

use super::expr::{Expr, Kind, Part, Symbol, Unary, direct};
use crate::{base::limits, tape::ABSENT};
use rustc_hash::FxHashMap;

/// An expression in a logged state that is 1 if the density is positive, and 0 if the density is exactly 0.
pub fn presence(state: usize) -> Expr {
    (Expr::state(state) - Expr::number(ABSENT / 2.0)).apply(Unary::Step)
}

pub struct Substitution<'a> {
    /// For each of the user's states, whether it holds a logarithm.
    logged: &'a [bool],
    /// What stands for time, for each forcing and listed value, and for each parameter that changes during a run.
    replacements: FxHashMap<Symbol, Expr>,
    /// How many nodes the replacements have added to expressions so far.
    inserted: usize,
    /// Whether a replacement that was used is nested too deeply.
    is_too_deep: bool,
}

impl<'a> Substitution<'a> {
    pub fn new(logged: &'a [bool]) -> Self {
        Self { logged, replacements: FxHashMap::default(), inserted: 0, is_too_deep: false }
    }

    /// Lets `replacement` stand for `symbol` from now on.
    pub fn insert(&mut self, symbol: Symbol, replacement: Expr) {
        self.replacements.insert(symbol, replacement);
    }

    pub fn replaces(&self, symbol: Symbol) -> bool {
        self.replacements.contains_key(&symbol)
    }

    fn is_logged(&self, symbol: Symbol) -> bool {
        matches!(symbol, Symbol::State(j) if self.logged.get(j) == Some(&true))
    }

    /// Whether the replacements have passed a limit. From then on `apply` gives wrong expressions, so the caller must
    /// ask this before it uses any.
    pub fn is_too_large(&self) -> bool {
        self.is_too_deep || self.inserted > limits::INSERTED_TERMS
    }

    /// The user's expression in terms of the rewritten states.
    pub fn apply(&mut self, expr: &Expr) -> Expr {
        expr.map(&mut |node| match &node.kind {
            Kind::Call(Unary::Ln, argument) => self.logarithm(argument),
            Kind::Symbol(symbol) if self.replaces(*symbol) => Some(self.replacement(*symbol)),
            _ => self.logged_state(node).map(|j| Expr::state(j).apply(Unary::Exp)),
        })
    }

    fn replacement(&mut self, symbol: Symbol) -> Expr {
        let replacement = &self.replacements[&symbol];
        self.inserted = self.inserted.saturating_add(replacement.size);
        self.is_too_deep |= replacement.depth > limits::DEPTH;
        // Derived parameters can grow exponentially, so the copying ends as soon as a limit is passed.
        if self.is_too_large() { Expr::number(0.0) } else { replacement.clone() }
    }

    /// The number of the state, if the expression is the bare name of a logged state.
    fn logged_state(&self, expr: &Expr) -> Option<usize> {
        match expr.kind {
            Kind::Symbol(symbol) if self.is_logged(symbol) => symbol.state(),
            _ => None,
        }
    }

    /// The logarithm of a logged density, or of a power or product of such densities, written in the logarithms that
    /// the states hold. Unlike `ln(exp(u))`, this has a value where the density underflows. Any other argument gives
    /// `None`.
    fn logarithm(&mut self, argument: &Expr) -> Option<Expr> {
        match &argument.kind {
            Kind::Symbol(_) => {
                let j = self.logged_state(argument)?;
                // The logarithm of an absent density has no value, which the division by 0 brings about.
                Some(Expr::state(j) / presence(j))
            }
            Kind::Power { base, exponent } => {
                self.logged_state(base)?;
                Some(self.logarithm(base)? * self.apply(exponent))
            }
            Kind::Product(factors) if argument.mentions(|symbol| self.is_logged(symbol)) => {
                Some(self.logarithm_of_product(factors))
            }
            _ => None,
        }
    }

    /// ln(a x y) = (ln x + ln y) + ln(1 a), for logged densities x and y. A product in brackets is not taken apart.
    fn logarithm_of_product(&mut self, factors: &[Part]) -> Expr {
        let mut logarithms = Vec::new();
        let mut other_factors = vec![direct(Expr::number(1.0))];
        for Part { is_inverse: divide, expr: factor } in factors {
            let is_product = matches!(factor.kind, Kind::Product(_));
            if !is_product && let Some(logarithm) = self.logarithm(factor) {
                logarithms.push(Part { is_inverse: *divide, expr: logarithm });
            } else {
                other_factors.push(Part { is_inverse: *divide, expr: self.apply(factor) });
            }
        }
        Expr::sum(logarithms) + Expr::product(other_factors).apply(Unary::Ln)
    }
}
