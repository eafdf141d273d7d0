//! The symbolic derivative of an expression along a tangent, or along the motion.

use super::expr::{Expr, Kind, Part, Symbol, Unary, direct, inverse};
use crate::base::{
    error::{Result, refuse},
    limits,
};
use std::cell::Cell;

/// The most nodes that all derivatives together may copy from the expressions that they are taken of. The value is a
/// judgement: the product rule copies each factor several times, so the derivatives get more room than the model does,
/// while their memory stays bounded.
const MOST_TERMS: usize = 4 * limits::INSERTED_TERMS;

/// How each symbol changes.
pub trait Direction {
    /// There is none if the symbol does not change.
    fn change_of(&self, symbol: Symbol) -> Option<Expr>;

    /// Whether the derivative is a result at each moment, and so must have no value where it is infinite.
    fn is_sensitivity(&self) -> bool {
        false
    }
}

/// The motion itself, along which a derivative is a rate in time.
pub struct Motion<'a> {
    pub equations: &'a [Expr],
    /// The states before this one are held still.
    pub first_state: usize,
}

impl Direction for Motion<'_> {
    fn change_of(&self, symbol: Symbol) -> Option<Expr> {
        let equation = &self.equations[symbol.state().filter(|&j| j >= self.first_state)?];
        (!matches!(equation.kind, Kind::Number(0.0))).then(|| equation.clone())
    }
}

/// One state alone, which gives a partial derivative.
pub struct Partial {
    pub state: usize,
}

impl Direction for Partial {
    fn change_of(&self, symbol: Symbol) -> Option<Expr> {
        (symbol == Symbol::State(self.state)).then(|| Expr::number(1.0))
    }
}

/// Takes derivatives, within a bound on their total size.
///
/// Once the bound is passed, every derivative comes out as 0. The caller must call `validate_size` before it uses any.
#[derive(Default)]
pub struct Differentiator {
    copied_terms: Cell<usize>,
}

impl Differentiator {
    /// The derivative of an expression in a direction, or `None` if the derivative is 0.
    pub fn along(&self, direction: &impl Direction, expr: &Expr) -> Option<Expr> {
        if self.is_too_large() {
            return None;
        }
        let terms: Vec<Part> = match &expr.kind {
            Kind::Number(_) | Kind::Switch { .. } | Kind::Call(Unary::Step | Unary::Floor | Unary::Ceil, _) => {
                return None;
            }
            Kind::Symbol(symbol) => return direction.change_of(*symbol).inspect(|change| self.count(change.size - 1)),
            Kind::Choice { test, yes, no } => {
                let changes = [yes, no].map(|branch| self.along(direction, branch));
                changes.iter().flatten().next()?;
                let [yes, no] = changes.map(|change| change.unwrap_or(Expr::number(0.0)));
                self.count(test.size);
                return Some(test.clone().chooses(yes, no));
            }
            Kind::Call(function, argument) => {
                let mut change = self.along(direction, argument)?;
                if matches!(function, Unary::Sqrt | Unary::OrOne) {
                    change = self.unless_infinite(direction, change, is_zero(argument));
                }
                let Some(slope) = slope_of(*function, argument, expr) else {
                    // The caller then tries again without the limits of singular terms.
                    self.count(MOST_TERMS + 1);
                    return None;
                };
                return Some(self.times(slope, change));
            }
            Kind::Sum(terms) => terms
                .iter()
                .filter_map(|Part { is_inverse: subtract, expr: term }| {
                    Some(Part { is_inverse: *subtract, expr: self.along(direction, term)? })
                })
                .collect(),
            Kind::Product(factors) => self.product_rule(direction, factors),
            Kind::Power { base, exponent } => self.power_rule(direction, base, exponent),
        };
        if terms.is_empty() { None } else { Some(Expr::sum(terms)) }
    }

    /// The terms of the derivative of a product: one for each factor that changes.
    fn product_rule(&self, direction: &impl Direction, factors: &[Part]) -> Vec<Part> {
        let mut terms = Vec::new();
        for (position, Part { is_inverse: divide, expr: factor }) in factors.iter().enumerate() {
            let Some(change) = self.along(direction, factor) else { continue };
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
    fn power_rule(&self, direction: &impl Direction, base: &Expr, exponent: &Expr) -> Vec<Part> {
        let mut terms = Vec::new();
        let base_or_one = || base.clone().apply(Unary::OrOne);
        if let Some(mut change) = self.along(direction, base) {
            let lowered = match exponent.fixed_value() {
                Some(fixed) => Expr::number(fixed - 1.0),
                None => exponent.clone() - Expr::number(1.0),
            };
            // A root has an infinite slope at 0, and gets a finite one there.
            let mut slopes_base = base.clone();
            if base.has_state && exponent.fixed_value().is_none_or(|fixed| fixed > 0.0 && fixed < 1.0) {
                let is_root = (-lowered.clone()).apply(Unary::Step);
                slopes_base = base.clone() + is_root.clone() * (base_or_one() - base.clone());
                change = self.unless_infinite(direction, change, is_root * is_zero(base));
            }
            terms.push(direct(self.times(exponent.clone() * slopes_base.pow(lowered), change)));
        }
        if let Some(change) = self.along(direction, exponent) {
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
    fn unless_infinite(&self, direction: &impl Direction, change: Expr, is_singular: Expr) -> Expr {
        if !direction.is_sensitivity() {
            return change;
        }
        let divisor = Expr::number(1.0) - is_singular * change.nonzero();
        self.count(divisor.size);
        change / divisor
    }

    /// `slope * change`. The slope is made of copies, and so counts towards the bound.
    fn times(&self, slope: Expr, change: Expr) -> Expr {
        self.count(slope.size);
        slope * change
    }

    fn count(&self, copied: usize) {
        self.copied_terms.update(|terms| terms + copied);
    }

    fn is_too_large(&self) -> bool {
        self.copied_terms.get() > MOST_TERMS
    }

    pub fn validate_size(&self) -> Result<()> {
        if self.is_too_large() {
            refuse!(
                "the derivatives for tangents and switches pass the limit of {MOST_TERMS} terms. Ask for fewer exponents or sensitivities, or use fewer switches"
            );
        }
        Ok(())
    }
}

/// 1 where the expression is 0, and otherwise 0.
fn is_zero(expr: &Expr) -> Expr {
    Expr::number(1.0) - expr.nonzero()
}

/// The derivative of `function` at `x`, if it is among the functions. `call` is the expression `function(x)`.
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
        Unary::Atan => Expr::number(1.0) / (Expr::number(1.0) + x.clone().pow(Expr::number(2.0))),
        Unary::Expm1 => x.clone().apply(Unary::Exp),
        Unary::Log1p => Expr::number(1.0) / (Expr::number(1.0) + x.clone()),
        Unary::LnGamma => x.clone().apply(Unary::Digamma),
        Unary::Step | Unary::Floor | Unary::Ceil => Expr::number(0.0),
        Unary::BernoulliSlope | Unary::Digamma => return None,
    })
}
