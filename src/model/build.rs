//! Expressions that driftgrid makes itself, from the user's.

use super::expr::{Expr, Kind, Symbol};
use crate::tape::Unary;
use std::ops::{Add, Div, Mul, Sub};

macro_rules! operator {
    ($name:ident, $method:ident, $kind:ident, $is_inverse:literal) => {
        impl $name for Expr {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                Self::of(Kind::$kind(vec![(false, self), ($is_inverse, other)]))
            }
        }
    };
}
operator!(Add, add, Sum, false);
operator!(Sub, sub, Sum, true);
operator!(Mul, mul, Product, false);
operator!(Div, div, Product, true);

impl Expr {
    pub fn of(kind: Kind) -> Self {
        Self::new(kind, 0..0)
    }

    pub fn number(value: f64) -> Self {
        Self::of(Kind::Number(value))
    }

    pub fn state(j: usize) -> Self {
        Self::of(Kind::Symbol(Symbol::State(j)))
    }

    pub fn parameter(k: usize) -> Self {
        Self::of(Kind::Symbol(Symbol::Parameter(k)))
    }

    /// The sum of the sizes of its terms.
    pub fn size_of_terms(&self) -> Self {
        let each = |parts: &[(bool, Self)], keeps_flag: bool| {
            let size = |(flag, part): &(bool, Self)| match *flag && keeps_flag {
                true => (true, part.absolute()),
                false => (false, part.size_of_terms()),
            };
            parts.iter().map(size).collect()
        };
        match &self.kind {
            Kind::Sum(terms) => Self::of(Kind::Sum(each(terms, false))),
            Kind::Product(factors) => Self::of(Kind::Product(each(factors, true))),
            _ => self.absolute(),
        }
    }

    fn absolute(&self) -> Self {
        self.clone() * (Self::number(2.0) * self.clone().apply(Unary::Step) - Self::number(1.0))
    }

    pub fn apply(self, function: Unary) -> Self {
        Self::of(Kind::Call(function, Box::new(self)))
    }

    /// The expression over the state, if that is a factor of each of its terms.
    pub fn without_factor(&self, state: usize) -> Option<Self> {
        match &self.kind {
            Kind::Number(0.0) => Some(self.clone()),
            Kind::Symbol(Symbol::State(j)) if *j == state => Some(Self::number(1.0)),
            Kind::Sum(terms) => {
                let quotients = terms.iter().map(|(subtract, term)| Some((*subtract, term.without_factor(state)?)));
                Some(Self::of(Kind::Sum(quotients.collect::<Option<_>>()?)))
            }
            Kind::Product(factors) => {
                let mut multipliers = factors.iter().enumerate().filter(|(_, (divide, _))| !divide);
                let (place, quotient) =
                    multipliers.find_map(|(place, (_, factor))| Some((place, factor.without_factor(state)?)))?;
                Some(Self::of(Kind::Product([&factors[..place], &[(false, quotient)], &factors[place + 1..]].concat())))
            }
            Kind::Power(pair) => {
                let exponent = Some(pair[1].evaluate(&|_| f64::NAN)).filter(|&exponent| exponent >= 1.0)?;
                // Powers within powers would double in size at each level.
                let quotient = pair[0].without_factor(state).filter(|quotient| quotient.size <= 2 * pair[0].size)?;
                Some(quotient * Self::of(Kind::Power(Box::new([pair[0].clone(), Self::number(exponent - 1.0)]))))
            }
            _ => None,
        }
    }
}
