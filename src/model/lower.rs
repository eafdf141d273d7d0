//! Lowering: multiplies an equation out into terms of degree two at most, if it has no others.

use super::{
    expr::{Expr, Kind, Part, Symbol},
    fault::Fault,
};
use crate::{
    base::limits,
    tape::{Tape, Value},
};
use std::collections::BTreeMap;

/// A product of up to two states, given by their numbers. `Quadratic(j, k)` has j <= k.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Monomial {
    Constant,
    Linear(usize),
    Quadratic(usize, usize),
}

impl Monomial {
    pub(super) fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Constant, product) | (product, Self::Constant) => product,
            (Self::Linear(j), Self::Linear(k)) => Self::Quadratic(j.min(k), j.max(k)),
            _ => unreachable!("only what has degree two at most is multiplied out"),
        }
    }

    /// The factors. A square gives its state twice.
    pub fn states(self) -> impl Iterator<Item = usize> {
        let pair = match self {
            Self::Constant => [None, None],
            Self::Linear(j) => [Some(j), None],
            Self::Quadratic(j, k) => [Some(j), Some(k)],
        };
        pair.into_iter().flatten()
    }

    /// The value at the states `u`.
    pub fn at(self, u: &[f64]) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Linear(j) => u[j],
            Self::Quadratic(j, k) => u[j] * u[k],
        }
    }

    /// The derivative by one state, at the states `u`.
    pub(super) fn slope(self, state: usize, u: &[f64]) -> f64 {
        let slope_of = |j: usize| f64::from(j == state);
        match self {
            Self::Constant => 0.0,
            Self::Linear(j) => slope_of(j),
            Self::Quadratic(j, k) => slope_of(j) * u[k] + u[j] * slope_of(k),
        }
    }
}

/// The recorded coefficient of each monomial.
pub type Polynomial = BTreeMap<Monomial, Value>;

fn constant(value: Value) -> Polynomial {
    Polynomial::from([(Monomial::Constant, value)])
}

/// The degree in the states, if the expression is written as a polynomial of degree two at most.
fn degree(expr: &Expr) -> Option<usize> {
    if !expr.has_state {
        return Some(0);
    }
    let mut total = 0;
    match &expr.kind {
        Kind::Symbol(_) => total = 1,
        Kind::Sum(terms) => {
            for term in terms {
                total = total.max(degree(&term.expr)?);
            }
        }
        Kind::Product(factors) => {
            for Part { is_inverse: divide, expr: factor } in factors {
                if *divide && factor.has_state {
                    return None;
                }
                total += degree(factor)?;
            }
        }
        Kind::Power { base, exponent } => {
            total = degree(base)? * small_exponent(exponent)?;
        }
        Kind::Number(_) | Kind::Call(..) | Kind::Choice { .. } | Kind::Switch { .. } => return None,
    }
    (total <= 2).then_some(total)
}

/// The exponent, if it is 0, 1 or 2. An exponent that names a parameter does not count, since a sweep may change it.
fn small_exponent(exponent: &Expr) -> Option<usize> {
    let value = exponent.fixed_value()?;
    [0.0, 1.0, 2.0].contains(&value).then_some(value as usize)
}

/// Multiplies out equations, and records their coefficients as functions of the parameters.
///
/// Where a method takes a `culprit`, that is the expression that a fault marks.
pub struct Lowering<'a> {
    tape: &'a Tape,
    parameters: &'a [Value],
    /// How many terms have been formed so far, which `limits::EXPANSION` bounds.
    terms_formed: usize,
}

impl<'a> Lowering<'a> {
    pub fn new(tape: &'a Tape, parameters: &'a [Value]) -> Self {
        Self { tape, parameters, terms_formed: 0 }
    }

    /// The equation multiplied out, or `None` if it is not quadratic.
    pub fn lower(&mut self, equation: &Expr) -> Result<Option<Polynomial>, Fault> {
        match degree(equation) {
            Some(_) => Ok(Some(self.expand(equation)?)),
            None => Ok(None),
        }
    }

    /// Multiplies out an expression that has a `degree`.
    fn expand(&mut self, expr: &Expr) -> Result<Polynomial, Fault> {
        if !expr.has_state {
            return Ok(constant(expr.record_constant(self.tape, self.parameters)));
        }
        match &expr.kind {
            Kind::Symbol(Symbol::State(j)) => Ok(Polynomial::from([(Monomial::Linear(*j), Value::ONE)])),
            Kind::Sum(terms) => self.expand_sum(terms, expr),
            Kind::Product(factors) => self.expand_product(factors, expr),
            Kind::Power { base, exponent } => self.expand_power(base, exponent, expr),
            _ => unreachable!("a function of a state has no degree"),
        }
    }

    fn expand_sum(&mut self, terms: &[Part], culprit: &Expr) -> Result<Polynomial, Fault> {
        let mut sum = Polynomial::new();
        for Part { is_inverse: subtract, expr: term } in terms {
            for (monomial, coefficient) in self.expand(term)? {
                let coefficient = if *subtract { -coefficient } else { coefficient };
                self.add_term(&mut sum, monomial, coefficient, culprit)?;
            }
        }
        Ok(sum)
    }

    fn expand_product(&mut self, factors: &[Part], culprit: &Expr) -> Result<Polynomial, Fault> {
        let mut product = constant(Value::ONE);
        for Part { is_inverse: divide, expr: factor } in factors {
            if *divide {
                product = self.divide(&product, factor)?;
            } else {
                let factor = self.expand(factor)?;
                product = self.multiply(&product, &factor, culprit)?;
            }
        }
        Ok(product)
    }

    fn expand_power(&mut self, base: &Expr, exponent: &Expr, culprit: &Expr) -> Result<Polynomial, Fault> {
        let Some(exponent) = small_exponent(exponent) else { unreachable!("any other power has no degree") };
        let base = self.expand(base)?;
        let mut power = constant(Value::ONE);
        for _ in 0..exponent {
            power = self.multiply(&power, &base, culprit)?;
        }
        Ok(power)
    }

    fn multiply(&mut self, left: &Polynomial, right: &Polynomial, culprit: &Expr) -> Result<Polynomial, Fault> {
        let mut product = Polynomial::new();
        for (&left_monomial, &left_coefficient) in left {
            for (&right_monomial, &right_coefficient) in right {
                let coefficient = self.tape.mul(left_coefficient, right_coefficient);
                self.add_term(&mut product, left_monomial.times(right_monomial), coefficient, culprit)?;
            }
        }
        Ok(product)
    }

    /// Divides by an expression without states.
    fn divide(&mut self, dividend: &Polynomial, divisor: &Expr) -> Result<Polynomial, Fault> {
        let value = divisor.record_constant(self.tape, self.parameters);
        let mut quotient = Polynomial::new();
        for (&monomial, &coefficient) in dividend {
            let coefficient = self.tape.div(coefficient, value);
            self.add_term(&mut quotient, monomial, coefficient, divisor)?;
        }
        Ok(quotient)
    }

    fn add_term(
        &mut self,
        sum: &mut Polynomial,
        monomial: Monomial,
        coefficient: Value,
        culprit: &Expr,
    ) -> Result<(), Fault> {
        self.terms_formed += 1;
        if self.terms_formed > limits::EXPANSION {
            let problem = format!("multiplied out, the equations pass the limit of {} terms here", limits::EXPANSION);
            return Err(Fault::new(culprit.span.clone(), problem, "Collect like terms, or use fewer states"));
        }
        let total = sum.entry(monomial).or_insert(Value::ZERO);
        *total = self.tape.add(*total, coefficient);
        Ok(())
    }
}
