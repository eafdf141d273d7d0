//! The sines and cosines of formulas, from which `coordinates.rs` makes phases.

use super::expr::{Expr, Kind, Part, SwitchKind, Symbol, Unary, direct};
use std::f64::consts::TAU;

/// One `sin`, `cos` or `floor` in a formula.
pub struct Wave<'a> {
    pub call: &'a Expr,
    /// The states in which the argument is linear, each with its coefficient.
    pub terms: Vec<(usize, Expr)>,
    /// This is 0 where a constant factor turns the wave off.
    pub amplitude: Expr,
}

/// The waves of some formulas, and the states that stand in them in any other way.
#[derive(Default)]
pub struct Waves<'a> {
    pub list: Vec<Wave<'a>>,
    pub in_the_open: Vec<usize>,
}

impl<'a> Waves<'a> {
    /// `constants` are the factors without states by which `expr` is multiplied.
    pub fn search(&mut self, expr: &'a Expr, constants: &[&Expr]) {
        match &expr.kind {
            Kind::Number(_) => {}
            Kind::Symbol(symbol) => self.in_the_open.extend(symbol.state()),
            Kind::Sum(terms) => terms.iter().for_each(|term| self.search(&term.expr, constants)),
            Kind::Product(factors) => {
                let own = factors.iter().filter(|factor| !factor.is_inverse && !factor.expr.has_state);
                let constants: Vec<&Expr> = constants.iter().copied().chain(own.map(|factor| &factor.expr)).collect();
                factors.iter().for_each(|factor| self.search(&factor.expr, &constants));
            }
            Kind::Power { base, exponent } => {
                self.search(base, constants);
                self.search(exponent, constants);
            }
            Kind::Call(Unary::Sin | Unary::Cos, argument) => self.add(expr, argument, 1.0, constants),
            Kind::Switch { kind: SwitchKind::Floor, argument, .. } => {
                // `mod` repeats with each step of its floor. The floor itself does not, so its states are no angles.
                self.add(expr, argument, TAU, constants);
                self.search(argument, constants);
            }
            Kind::Call(_, argument) | Kind::Switch { argument, .. } => self.search(argument, constants),
            Kind::Choice { test, yes, no } => [test, yes, no].into_iter().for_each(|part| self.search(part, constants)),
        }
    }

    /// Adds the wave `call`, whose phase is its argument times `radians`.
    fn add(&mut self, call: &'a Expr, argument: &'a Expr, radians: f64, constants: &[&Expr]) {
        let amplitude = Expr::product(constants.iter().map(|constant| direct(constant.nonzero())).collect());
        let mut wave = Wave { call, terms: Vec::new(), amplitude };
        self.search_argument(argument, Expr::number(radians), constants, &mut wave);
        self.list.push(wave);
    }

    /// Searches a part of a wave's argument that has this `coefficient` there.
    fn search_argument(&mut self, expr: &'a Expr, coefficient: Expr, constants: &[&Expr], wave: &mut Wave) {
        match &expr.kind {
            Kind::Symbol(Symbol::State(state)) => wave.terms.push((*state, coefficient)),
            Kind::Sum(terms) => {
                for term in terms {
                    let signed = if term.is_inverse { -coefficient.clone() } else { coefficient.clone() };
                    self.search_argument(&term.expr, signed, constants, wave);
                }
            }
            Kind::Product(factors) => {
                let (with_states, others): (Vec<&Part>, Vec<&Part>) =
                    factors.iter().partition(|factor| factor.expr.has_state);
                match with_states[..] {
                    [only] if !only.is_inverse => {
                        let others = others.into_iter().cloned().chain([direct(coefficient)]).collect();
                        self.search_argument(&only.expr, Expr::product(others), constants, wave);
                    }
                    _ => self.search(expr, constants),
                }
            }
            _ => self.search(expr, constants),
        }
    }
}

/// The factor, 1 or -1, by which an expression changes if each of these waves changes its sign. There is none if it changes in
/// another way. So `sin(t)^2` and `sin(t)*cos(t)` show that they repeat after half a turn.
pub fn factor_after_half_turn(expr: &Expr, waves: &[Wave]) -> Option<f64> {
    if waves.iter().any(|wave| std::ptr::eq(wave.call, expr)) {
        return matches!(expr.kind, Kind::Call(..)).then_some(-1.0);
    }
    let factor_of = |part: &Expr| factor_after_half_turn(part, waves);
    match &expr.kind {
        Kind::Number(_) | Kind::Symbol(_) => Some(1.0),
        Kind::Sum(terms) => {
            let mut factors = terms.iter().map(|term| factor_of(&term.expr));
            let first = factors.next().unwrap_or(Some(1.0))?;
            factors.all(|factor| factor == Some(first)).then_some(first)
        }
        Kind::Product(factors) => factors.iter().map(|factor| factor_of(&factor.expr)).product(),
        Kind::Power { base, exponent } if factor_of(exponent)? == 1.0 => {
            // A power of -1 has a value only for a whole exponent.
            Some(factor_of(base)?.powf(exponent.fixed_value().unwrap_or(0.5))).filter(|factor| !factor.is_nan())
        }
        Kind::Power { .. } => None,
        Kind::Call(Unary::Sin | Unary::Tanh | Unary::Neg, argument) => factor_of(argument),
        Kind::Call(Unary::Cos, argument) => factor_of(argument).map(f64::abs),
        Kind::Call(_, argument) | Kind::Switch { argument, .. } => factor_of(argument).filter(|&factor| factor == 1.0),
        Kind::Choice { test, yes, no } => match &test.kind {
            // This is `abs`.
            Kind::Switch { argument, .. } if argument.is_same_as(yes) && no.is_same_as(&-*yes.clone()) => {
                factor_of(yes).map(f64::abs)
            }
            _ => factor_of(yes).filter(|&factor| factor_of(test) == Some(1.0) && factor_of(no) == Some(factor)),
        },
    }
}
