//! Looks at how an expression is written: whether two are the same, and what the terms and the factors of one are.

use super::{Expr, Kind, Part, Unary, direct};

/// An expression as a sign and a list of factors. No factor is itself a product or a negation.
pub struct Factors<'a> {
    pub is_negated: bool,
    pub list: Vec<Factor<'a>>,
}

#[derive(Clone, Copy)]
pub struct Factor<'a> {
    pub divides: bool,
    pub expr: &'a Expr,
}

impl Factor<'_> {
    pub fn to_part(self) -> Part {
        Part { is_inverse: self.divides, expr: self.expr.clone() }
    }
}

impl<'a> Factors<'a> {
    fn add(&mut self, expr: &'a Expr, divides: bool) {
        match &expr.kind {
            Kind::Product(factors) => {
                for factor in factors {
                    self.add(&factor.expr, divides != factor.is_inverse);
                }
            }
            Kind::Sum(terms) if terms.len() == 1 => {
                self.is_negated ^= terms[0].is_inverse;
                self.add(&terms[0].expr, divides);
            }
            _ => self.list.push(Factor { divides, expr }),
        }
    }

    /// The product of `parts`, with the sign of these factors.
    pub fn signed_product(&self, parts: Vec<Part>) -> Expr {
        let product = Expr::product(parts);
        if self.is_negated { -product } else { product }
    }
}

impl Expr {
    /// The factors, with all brackets between them taken away. `-a*(b/c)` has the factors a and b, and the divisor c.
    pub fn factors(&self) -> Factors<'_> {
        let mut factors = Factors { is_negated: false, list: Vec::new() };
        factors.add(self, false);
        factors
    }

    /// The terms, with all brackets between them taken away, and without zeros. `a - (b - 0)` has the terms a and -b.
    pub fn terms(&self) -> Vec<Part> {
        match &self.kind {
            Kind::Number(0.0) => Vec::new(),
            Kind::Sum(terms) => {
                let signed =
                    |outer: &Part, inner: Part| Part { is_inverse: outer.is_inverse != inner.is_inverse, ..inner };
                terms
                    .iter()
                    .flat_map(|outer| outer.expr.terms().into_iter().map(move |inner| signed(outer, inner)))
                    .collect()
            }
            _ => vec![direct(self.clone())],
        }
    }

    /// Whether the expression is negative where its names are positive. There is no answer if it may have either sign.
    pub fn is_negative(&self) -> Option<bool> {
        match &self.kind {
            Kind::Number(value) => Some(*value < 0.0),
            Kind::Symbol(_) | Kind::Power { .. } => Some(false),
            Kind::Call(Unary::Exp | Unary::Sqrt | Unary::Logistic | Unary::Softplus | Unary::Bernoulli, _) => {
                Some(false)
            }
            Kind::Call(..) | Kind::Switch { .. } => None,
            Kind::Choice { yes, no, .. } => yes.is_negative().filter(|&sign| no.is_negative() == Some(sign)),
            Kind::Sum(terms) => {
                let mut signs = terms.iter().map(|term| Some(term.expr.is_negative()? != term.is_inverse));
                let first = signs.next()??;
                signs.all(|sign| sign == Some(first)).then_some(first)
            }
            Kind::Product(factors) => {
                factors.iter().try_fold(false, |sign, factor| Some(sign != factor.expr.is_negative()?))
            }
        }
    }

    /// The u with which the expression is exp(u), if it is an exponential of states or a constant to such a power.
    pub fn as_exponential(&self) -> Option<Expr> {
        match &self.kind {
            Kind::Call(Unary::Exp, argument) if argument.has_state => Some(*argument.clone()),
            Kind::Power { base, exponent } if exponent.has_state && !base.has_state => {
                Some(*exponent.clone() * base.clone().apply(Unary::Ln))
            }
            _ => None,
        }
    }

    /// Whether the two are written alike, wherever in the text they stand.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let are_same = |ours: &[Part], theirs: &[Part]| {
            let is_same = |(a, b): (&Part, &Part)| a.is_inverse == b.is_inverse && a.expr.is_same_as(&b.expr);
            ours.len() == theirs.len() && ours.iter().zip(theirs).all(is_same)
        };
        if self.size != other.size {
            return false;
        }
        match (&self.kind, &other.kind) {
            (Kind::Number(a), Kind::Number(b)) => a == b,
            (Kind::Symbol(a), Kind::Symbol(b)) => a == b,
            (Kind::Sum(a), Kind::Sum(b)) | (Kind::Product(a), Kind::Product(b)) => are_same(a, b),
            (Kind::Power { base: a, exponent: m }, Kind::Power { base: b, exponent: n }) => {
                a.is_same_as(b) && m.is_same_as(n)
            }
            (Kind::Call(f, a), Kind::Call(g, b)) => f == g && a.is_same_as(b),
            (Kind::Switch { kind: f, argument: a, .. }, Kind::Switch { kind: g, argument: b, .. }) => {
                f == g && a.is_same_as(b)
            }
            (Kind::Choice { .. }, Kind::Choice { .. }) => {
                self.kind.children().zip(other.kind.children()).all(|(a, b)| a.is_same_as(b))
            }
            _ => false,
        }
    }
}
