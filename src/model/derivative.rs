//! The symbolic derivative of an expression along a tangent.

use super::{
    expr::{Expr, Kind, Part, Symbol, Unary, direct, inverse},
    tangent::Tangent,
};
use crate::base::{
    error::{Result, refuse},
    limits,
};
use std::cell::Cell;

/// The most nodes that all derivatives together may copy from the expressions that they are taken of. The value is a
/// judgement: the product rule copies each factor several times, so the derivatives get more room than the model does,
/// while their memory stays bounded.
const MOST_TERMS: usize = 4 * limits::INSERTED_TERMS;

/// Takes derivatives, within a bound on their total size.
///
/// Once the bound is passed, every derivative comes out as 0. The caller must call `validate_size` before it uses any.
#[derive(Default)]
pub struct Differentiator {
    copied_terms: Cell<usize>,
}

impl Differentiator {
    /// The derivative of an expression along a tangent, or `None` if the derivative is 0.
    pub fn along(&self, tangent: &Tangent, expr: &Expr) -> Option<Expr> {
        if self.is_too_large() {
            return None;
        }
        let terms: Vec<Part> = match &expr.kind {
            Kind::Number(_) => return None,
            Kind::Symbol(Symbol::State(j)) => return tangent.state_for(*j).map(Expr::state),
            Kind::Symbol(Symbol::Parameter(k)) => return tangent.parameter_for(*k).map(Expr::parameter),
            Kind::Call(function, argument) => {
                let mut change = self.along(tangent, argument)?;
                if matches!(function, Unary::Sqrt | Unary::OrOne) {
                    change = self.unless_infinite(tangent, change, is_zero(argument));
                }
                return Some(self.times(slope_of(*function, argument, expr)?, change));
            }
            Kind::Sum(terms) => terms
                .iter()
                .filter_map(|Part { is_inverse: subtract, expr: term }| {
                    Some(Part { is_inverse: *subtract, expr: self.along(tangent, term)? })
                })
                .collect(),
            Kind::Product(factors) => self.product_rule(tangent, factors),
            Kind::Power { base, exponent } => self.power_rule(tangent, base, exponent),
        };
        if terms.is_empty() { None } else { Some(Expr::sum(terms)) }
    }

    /// The terms of the derivative of a product: one for each factor that changes.
    fn product_rule(&self, tangent: &Tangent, factors: &[Part]) -> Vec<Part> {
        let mut terms = Vec::new();
        for (position, Part { is_inverse: divide, expr: factor }) in factors.iter().enumerate() {
            let Some(change) = self.along(tangent, factor) else { continue };
            let mut coefficient = vec![direct(Expr::number(1.0))];
            coefficient.extend_from_slice(&factors[..position]);
            if *divide {
                // d(1/f) = -df/f/f.
                coefficient.extend([inverse(factor.clone()), inverse(factor.clone())]);
            }
            coefficient.extend_from_slice(&factors[position + 1..]);
            let term = self.times(Expr::product(coefficient), change);
            terms.push(if *divide { inverse(term) } else { direct(term) });
        }
        terms
    }

    /// The terms of d(a^b) = b a^(b - 1) da + a^b ln(a) db.
    fn power_rule(&self, tangent: &Tangent, base: &Expr, exponent: &Expr) -> Vec<Part> {
        let mut terms = Vec::new();
        let base_or_one = || base.clone().apply(Unary::OrOne);
        if let Some(mut change) = self.along(tangent, base) {
            let lowered = match exponent.fixed_value() {
                Some(fixed) => Expr::number(fixed - 1.0),
                None => exponent.clone() - Expr::number(1.0),
            };
            // A root has an infinite slope at 0, and gets a finite one there.
            let mut slopes_base = base.clone();
            if base.has_state && exponent.fixed_value().is_none_or(|fixed| fixed > 0.0 && fixed < 1.0) {
                let is_root = (-lowered.clone()).apply(Unary::Step);
                slopes_base = base.clone() + is_root.clone() * (base_or_one() - base.clone());
                change = self.unless_infinite(tangent, change, is_root * is_zero(base));
            }
            terms.push(direct(self.times(exponent.clone() * slopes_base.pow(lowered), change)));
        }
        if let Some(change) = self.along(tangent, exponent) {
            // a^b ln(a) tends to 0 with a.
            let slope = base.clone().pow(exponent.clone()) * base_or_one().apply(Unary::Ln);
            terms.push(direct(self.times(slope, change)));
        }
        terms
    }

    /// The `change` of the argument of a function whose slope is infinite where `is_singular` is 1.
    ///
    /// An argument that does not change there adds nothing to the derivative. If it does change, a sensitivity may be
    /// infinite, and a division by 0 leaves it without a value. One such moment makes no difference to the growth of a vector.
    fn unless_infinite(&self, tangent: &Tangent, change: Expr, is_singular: Expr) -> Expr {
        if tangent.scale.is_none() {
            return change;
        }
        let divisor = Expr::number(1.0) - is_singular * change.nonzero();
        self.copied_terms.update(|terms| terms + divisor.size);
        change / divisor
    }

    /// `slope * change`. The slope is made of copies, and so counts towards the bound.
    fn times(&self, slope: Expr, change: Expr) -> Expr {
        self.copied_terms.update(|terms| terms + slope.size);
        slope * change
    }

    fn is_too_large(&self) -> bool {
        self.copied_terms.get() > MOST_TERMS
    }

    pub fn validate_size(&self) -> Result<()> {
        if self.is_too_large() {
            refuse!(
                "the tangent equations pass the limit of {MOST_TERMS} terms. Ask for fewer exponents or sensitivities"
            );
        }
        Ok(())
    }
}

/// 1 where the expression is 0, and otherwise 0.
fn is_zero(expr: &Expr) -> Expr {
    Expr::number(1.0) - expr.nonzero()
}

/// The derivative of `function` at `x`, or `None` if it is 0. `call` is the expression `function(x)`.
fn slope_of(function: Unary, x: &Expr, call: &Expr) -> Option<Expr> {
    Some(match function {
        Unary::Neg => Expr::number(-1.0),
        Unary::Sqrt => Expr::number(0.5) / call.clone().apply(Unary::OrOne),
        Unary::Ln | Unary::LnOrAbsent => Expr::number(1.0) / x.clone(),
        Unary::Exp => call.clone(),
        Unary::Sin => x.clone().apply(Unary::Cos),
        Unary::Cos => Expr::number(-1.0) * x.clone().apply(Unary::Sin),
        Unary::Tanh => Expr::number(1.0) - call.clone().pow(Expr::number(2.0)),
        Unary::OrOne => Expr::number(1.0),
        Unary::Logistic => call.clone() * (-x.clone()).apply(Unary::Logistic),
        Unary::Softplus => x.clone().apply(Unary::Logistic),
        Unary::Bernoulli => x.clone().apply(Unary::BernoulliSlope),
        Unary::BernoulliSlope => unreachable!("no derivative is differentiated again"),
        Unary::Step | Unary::Ceil => return None,
    })
}
