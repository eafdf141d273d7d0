//! Conditions and new values under `--log-states`, in a form that keeps its digits where the densities underflow.
//!
//! An expression is taken apart into a mantissa and the logarithm of a scale. Only the ratios of scales go through `exp`.

use super::{
    expr::{Expr, Kind, Part, SwitchKind, Unary},
    substitute::presence,
};

/// An expression that would grow to more nodes than this keeps its plain form. A sum of about 50 densities reaches that.
const MOST_TERMS: usize = 50_000;

/// `mantissa` times the exponential of `logarithm`.
struct Scaled {
    mantissa: Expr,
    logarithm: Expr,
}

/// Rewrites expressions in which each logged density is already the exponential of its state.
#[derive(Clone, Copy)]
pub struct Scaler<'a> {
    /// For each of the user's states, whether it holds a logarithm.
    logged: &'a [bool],
    /// Whether results are only needed at one moment, and need no derivative.
    is_momentary: bool,
}

impl<'a> Scaler<'a> {
    pub fn new(logged: &'a [bool]) -> Self {
        Self { logged, is_momentary: false }
    }

    /// A margin with the same sign. One that has a number as a term cannot underflow, and stays as it is.
    pub fn margin(self, margin: &Expr) -> Expr {
        let has_number = || margin.terms().iter().any(|term| term.expr.fixed_value().is_some_and(|value| value != 0.0));
        let scaled = if self.has_density(margin) && !has_number() { self.scaled(margin) } else { None };
        scaled.map_or_else(|| margin.clone(), |scaled| scaled.mantissa)
    }

    /// The value that an event gives to a state that holds no logarithm.
    pub fn value(self, value: &Expr) -> Expr {
        match self.momentary(value) {
            Some(Scaled { mantissa, logarithm }) if self.has_density(value) => mantissa * logarithm.apply(Unary::Exp),
            _ => value.clone(),
        }
    }

    /// The logarithm of the value that an event gives to a logged density.
    pub fn logarithm(self, value: &Expr) -> Expr {
        let Some(Scaled { mantissa, logarithm }) = self.momentary(value) else {
            return value.clone().apply(Unary::LnOrAbsent);
        };
        mantissa.nonzero().chooses(logarithm, Expr::number(0.0)) + mantissa.apply(Unary::LnOrAbsent)
    }

    fn momentary(self, expr: &Expr) -> Option<Scaled> {
        let scaler = Self { is_momentary: true, ..self };
        scaler.scaled(&scaler.with_scaled_switches(expr))
    }

    fn with_scaled_switches(self, expr: &Expr) -> Expr {
        expr.map(&mut |node| match &node.kind {
            Kind::Switch { kind: SwitchKind::Above | SwitchKind::Kink, argument, .. } => {
                Some(self.margin(&self.with_scaled_switches(argument)).positive())
            }
            _ => None,
        })
    }

    /// The state, if the expression is the density of a logged one.
    fn density(self, expr: &Expr) -> Option<usize> {
        let Kind::Call(Unary::Exp, argument) = &expr.kind else { return None };
        let Kind::Symbol(symbol) = argument.kind else { return None };
        symbol.state().filter(|&j| self.logged.get(j) == Some(&true))
    }

    fn has_density(self, expr: &Expr) -> bool {
        expr.contains(|node| self.density(node).is_some())
    }

    /// There is none if it would be too large.
    fn scaled(self, expr: &Expr) -> Option<Scaled> {
        if let Some(state) = self.density(expr) {
            return Some(Scaled { mantissa: presence(state), logarithm: Expr::state(state) });
        }
        let scaled = match &expr.kind {
            _ if !self.has_density(expr) => self.whole(expr),
            Kind::Sum(terms) => self.sum(terms)?,
            Kind::Product(factors) => {
                let mut mantissas = Vec::new();
                let mut logarithms = Vec::new();
                for Part { is_inverse, expr: factor } in factors {
                    let Scaled { mantissa, logarithm } = self.scaled(factor)?;
                    mantissas.push(Part { is_inverse: *is_inverse, expr: mantissa });
                    logarithms.push(Part { is_inverse: *is_inverse, expr: logarithm });
                }
                Scaled { mantissa: Expr::product(mantissas), logarithm: Expr::sum(logarithms) }
            }
            Kind::Power { base, exponent } if !exponent.has_state => self.power(base, exponent)?,
            Kind::Call(Unary::Sqrt, base) => self.power(base, &Expr::number(0.5))?,
            Kind::Choice { test, yes, no } => {
                let [yes, no] = [self.scaled(yes)?, self.scaled(no)?];
                Scaled {
                    mantissa: test.clone().chooses(yes.mantissa, no.mantissa),
                    logarithm: test.clone().chooses(yes.logarithm, no.logarithm),
                }
            }
            _ => self.whole(expr),
        };
        (scaled.mantissa.size + scaled.logarithm.size <= MOST_TERMS).then_some(scaled)
    }

    /// An expression that is not taken apart. Where it can, its size goes into the scale, so that a 0 outweighs no other term.
    fn whole(self, expr: &Expr) -> Scaled {
        if expr.has_state && !self.is_momentary {
            return Scaled { mantissa: expr.clone(), logarithm: Expr::number(0.0) };
        }
        Scaled { mantissa: expr.sign(), logarithm: expr.absolute().apply(Unary::LnOrAbsent) }
    }

    fn power(self, base: &Expr, exponent: &Expr) -> Option<Scaled> {
        let Scaled { mantissa, logarithm } = self.scaled(base)?;
        Some(Scaled { mantissa: mantissa.pow(exponent.clone()), logarithm: exponent.clone() * logarithm })
    }

    /// The sum takes the larger scale of its two halves.
    fn sum(self, terms: &[Part]) -> Option<Scaled> {
        if let [Part { is_inverse: subtract, expr: term }] = terms {
            let Scaled { mantissa, logarithm } = self.scaled(term)?;
            return Some(Scaled { mantissa: if *subtract { -mantissa } else { mantissa }, logarithm });
        }
        let (first, second) = terms.split_at(terms.len() / 2);
        let [a, b] = [self.sum(first)?, self.sum(second)?];
        let logarithm = (a.logarithm.clone() - b.logarithm.clone()).chooses(a.logarithm.clone(), b.logarithm.clone());
        let share = |half: Scaled| half.mantissa * (half.logarithm - logarithm.clone()).apply(Unary::Exp);
        let mantissa = share(a) + share(b);
        (mantissa.size <= MOST_TERMS).then_some(Scaled { mantissa, logarithm })
    }
}
