//! An equation multiplied out into terms of degree two at most.

use super::{
    expr::{Expr, Fault, Kind, Symbol},
    parse::QUADRATIC,
};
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
    fn times(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Constant, product) | (product, Self::Constant) => Some(product),
            (Self::Linear(j), Self::Linear(k)) => Some(Self::Quadratic(j.min(k), j.max(k))),
            _ => None,
        }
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

    pub fn lower(&mut self, expr: &Expr) -> Result<Polynomial, Fault> {
        let not_quadratic = |problem: &str| Fault::new(expr.span.clone(), problem, QUADRATIC);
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
                    for (monomial, coefficient) in self.lower(term)? {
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
                    result = match (divide, factor.has_state) {
                        (true, true) => return Err(not_quadratic("this term divides by a state")),
                        (true, false) => self.divide(&result, factor)?,
                        (false, _) => {
                            let factor = self.lower(factor)?;
                            self.multiply(&result, &factor, expr)?
                        }
                    };
                }
            }
            Kind::Power(pair) => {
                let base = self.lower(&pair[0])?;
                result.insert(Monomial::Constant, Value::ONE);
                // A parameter as exponent could be swept to anything, so only numbers count.
                let exponent = pair[1].evaluate(&|_| f64::NAN);
                if ![0.0, 1.0, 2.0].contains(&exponent) {
                    return Err(not_quadratic("this term raises a state to a power other than 0, 1 or 2"));
                }
                for _ in 0..exponent as usize {
                    result = self.multiply(&result, &base, expr)?;
                }
            }
            _ => return Err(not_quadratic("this term applies a function to a state")),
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
                let monomial = p
                    .times(q)
                    .ok_or_else(|| Fault::new(place.span.clone(), "this term has degree three or more", QUADRATIC))?;
                let coefficient = self.tape.mul(a, b);
                self.accumulate(&mut product, monomial, coefficient, place)?;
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
