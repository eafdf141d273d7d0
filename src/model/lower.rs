//! An equation multiplied out into terms of degree two at most.

use super::expr::{Expr, Fault, Kind, Symbol};
use crate::{
    base::limits,
    tape::{Tape, Value},
};
use std::collections::BTreeMap;

/// A product of states, by index. In `Quadratic` the first is not above the second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Monomial {
    Constant,
    Linear(usize),
    Quadratic(usize, usize),
}

impl Monomial {
    fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Constant, product) | (product, Self::Constant) => product,
            (Self::Linear(j), Self::Linear(k)) => Self::Quadratic(j.min(k), j.max(k)),
            _ => unreachable!("only what has degree two at most is multiplied out"),
        }
    }

    pub fn states(self) -> impl Iterator<Item = usize> {
        let pair = match self {
            Self::Constant => [None, None],
            Self::Linear(j) => [Some(j), None],
            Self::Quadratic(j, k) => [Some(j), Some(k)],
        };
        pair.into_iter().flatten()
    }

    pub fn at(self, u: &[f64]) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Linear(j) => u[j],
            Self::Quadratic(j, k) => u[j] * u[k],
        }
    }
}

pub type Polynomial = BTreeMap<Monomial, Value>;

/// The degree in the states, if the expression is a polynomial of degree two at most.
fn degree(expr: &Expr) -> Option<usize> {
    let degree = match &expr.kind {
        _ if !expr.has_state => 0,
        Kind::Symbol(_) => 1,
        Kind::Sum(terms) => terms.iter().try_fold(0, |most, (_, term)| Some(degree(term)?.max(most)))?,
        Kind::Product(factors) => factors
            .iter()
            .map(|(divide, factor)| degree(factor).filter(|_| !(*divide && factor.has_state)))
            .sum::<Option<usize>>()?,
        // A parameter as exponent could be swept to anything, so only numbers count.
        Kind::Power(pair) => {
            degree(&pair[0])? * [0.0, 1.0, 2.0].iter().position(|&whole| whole == pair[1].evaluate(&|_| f64::NAN))?
        }
        Kind::Number(_) | Kind::Call(..) => return None,
    };
    (degree <= 2).then_some(degree)
}

/// Multiplies out equations, recording their coefficients as functions of the parameters.
pub struct Lowering<'a> {
    tape: &'a Tape,
    parameters: &'a [Value],
    work: usize,
}

impl<'a> Lowering<'a> {
    pub fn new(tape: &'a Tape, parameters: &'a [Value]) -> Self {
        Self { tape, parameters, work: 0 }
    }

    /// `None` if the equation is not quadratic.
    pub fn lower(&mut self, expr: &Expr) -> Result<Option<Polynomial>, Fault> {
        degree(expr).map(|_| self.expand(expr)).transpose()
    }

    fn expand(&mut self, expr: &Expr) -> Result<Polynomial, Fault> {
        let mut result = Polynomial::new();
        match &expr.kind {
            _ if !expr.has_state => {
                result.insert(Monomial::Constant, expr.record_constant(self.tape, self.parameters));
            }
            Kind::Symbol(Symbol::State(j)) => {
                result.insert(Monomial::Linear(*j), Value::ONE);
            }
            Kind::Sum(terms) => {
                for (subtract, term) in terms {
                    for (monomial, coefficient) in self.expand(term)? {
                        self.accumulate(
                            &mut result,
                            monomial,
                            if *subtract { -coefficient } else { coefficient },
                            expr,
                        )?;
                    }
                }
            }
            Kind::Product(factors) => {
                result.insert(Monomial::Constant, Value::ONE);
                for (divide, factor) in factors {
                    result = if *divide {
                        self.divide(&result, factor)?
                    } else {
                        let factor = self.expand(factor)?;
                        self.multiply(&result, &factor, expr)?
                    };
                }
            }
            Kind::Power(pair) => {
                let base = self.expand(&pair[0])?;
                result.insert(Monomial::Constant, Value::ONE);
                for _ in 0..pair[1].evaluate(&|_| f64::NAN) as usize {
                    result = self.multiply(&result, &base, expr)?;
                }
            }
            _ => unreachable!("a function of a state has no degree"),
        }
        Ok(result)
    }

    fn accumulate(
        &mut self,
        sum: &mut Polynomial,
        monomial: Monomial,
        coefficient: Value,
        place: &Expr,
    ) -> Result<(), Fault> {
        self.work += 1;
        if self.work > limits::EXPANSION {
            let problem = format!("multiplied out, the equations pass the limit of {} terms here", limits::EXPANSION);
            return Err(Fault::new(place.span.clone(), problem, "Collect like terms, or use fewer states"));
        }
        let entry = sum.entry(monomial).or_insert(Value::ZERO);
        *entry = self.tape.add(*entry, coefficient);
        Ok(())
    }

    fn multiply(&mut self, left: &Polynomial, right: &Polynomial, place: &Expr) -> Result<Polynomial, Fault> {
        let mut product = Polynomial::new();
        for (&p, &a) in left {
            for (&q, &b) in right {
                let coefficient = self.tape.mul(a, b);
                self.accumulate(&mut product, p.times(q), coefficient, place)?;
            }
        }
        Ok(product)
    }

    fn divide(&mut self, dividend: &Polynomial, divisor: &Expr) -> Result<Polynomial, Fault> {
        let value = divisor.record_constant(self.tape, self.parameters);
        let mut quotient = Polynomial::new();
        for (&monomial, &coefficient) in dividend {
            let coefficient = self.tape.div(coefficient, value);
            self.accumulate(&mut quotient, monomial, coefficient, divisor)?;
        }
        Ok(quotient)
    }
}
