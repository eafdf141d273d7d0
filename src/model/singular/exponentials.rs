//! Rewrites functions of an exponential that have a value where the exponential itself overflows.

use crate::model::expr::{Expr, Kind, Part, Unary, direct, inverse};

/// Within `exp(-c*exp(u))`, u is held to this. The whole is then 0, for any c of more than 1e-40.
const LARGEST_INNER_EXPONENT: f64 = 100.0;

/// `ln(1 + exp(u))` as `Unary::Softplus`, and a root of `1 + exp(u)` as an exponential of that.
pub fn with_softplus(expr: &Expr) -> Option<Expr> {
    match &expr.kind {
        Kind::Call(Unary::Ln, argument) => Some(exponent_beside_one(argument)?.apply(Unary::Softplus)),
        Kind::Power { base, exponent } if !exponent.has_state && super::fractions::repeats(exponent).is_none() => {
            let logarithm = exponent_beside_one(base)?.apply(Unary::Softplus);
            Some((*exponent.clone() * logarithm).apply(Unary::Exp))
        }
        _ => None,
    }
}

/// The u with which the expression is 1 + exp(u).
pub fn exponent_beside_one(expr: &Expr) -> Option<Expr> {
    let Kind::Sum(terms) = &expr.kind else { return None };
    let [Part { is_inverse: false, expr: first }, Part { is_inverse: false, expr: second }] = terms.as_slice() else {
        return None;
    };
    match (&first.kind, &second.kind) {
        (Kind::Number(1.0), _) => second.as_exponential(),
        (_, Kind::Number(1.0)) => first.as_exponential(),
        _ => None,
    }
}

/// Gompertz's sigmoid `exp(-c*exp(u))`, and its like, with a bound on u.
pub fn with_bounded_inner_exponent(expr: &Expr) -> Option<Expr> {
    let Kind::Call(Unary::Exp, argument) = &expr.kind else { return None };
    let lone_term = [Part { is_inverse: false, expr: *argument.clone() }];
    let terms = if let Kind::Sum(terms) = &argument.kind { terms.as_slice() } else { &lone_term };
    let (position, bounded) =
        terms.iter().enumerate().find_map(|(position, term)| Some((position, bounded_term(term)?)))?;
    let mut terms = terms.to_vec();
    terms[position].expr = bounded;
    Some(Expr::sum(terms).apply(Unary::Exp))
}

/// The term with a bound on u, if it is a negative constant times exp(u) and has no bound yet.
fn bounded_term(term: &Part) -> Option<Expr> {
    let factors = term.expr.factors();
    let (with_states, constants): (Vec<_>, Vec<_>) =
        factors.list.iter().copied().partition(|factor| factor.expr.has_state);
    let [exponential] = with_states[..] else { return None };
    let u = exponential.expr.as_exponential()?;
    let mut has_bound = false;
    u.walk(&mut |node| has_bound |= matches!(node.kind, Kind::Call(Unary::Step, _)));
    if exponential.divides || has_bound || term.expr.is_negative()? == term.is_inverse {
        return None;
    }
    let bound = || Expr::number(LARGEST_INNER_EXPONENT);
    let is_below = (bound() - u.clone()).apply(Unary::Step);
    let bounded = is_below.clone() * u + (Expr::number(1.0) - is_below) * bound();
    let constant = factors.signed_product(constants.into_iter().map(|factor| factor.to_part()).collect());
    Some(constant * bounded.apply(Unary::Exp))
}

/// A share of a sum of exponentials, as in `exp(u)/(exp(u) + exp(v))`, with its own exponential divided out. Only v - u then counts.
pub fn with_relative_exponents(expr: &Expr) -> Option<Expr> {
    let Kind::Product(_) = expr.kind else { return None };
    let factors = expr.factors();
    let positions = || 0..factors.list.len();
    let mut pairs = positions()
        .filter(|&own| !factors.list[own].divides)
        .filter_map(|own| Some((own, factors.list[own].expr.as_exponential()?)));
    pairs.find_map(|(own, u)| {
        let mut divisors = positions().filter(|&position| factors.list[position].divides);
        let (sum, relative) =
            divisors.find_map(|position| Some((position, divided_by_exponential(factors.list[position].expr, &u)?)))?;
        let others = positions().filter(|&position| position != own && position != sum);
        let parts = others.map(|position| factors.list[position].to_part()).chain([inverse(relative)]);
        Some(factors.signed_product(parts.collect()))
    })
}

/// The sum divided by exp(u), if each term has an exponential as a factor, and one has exp(u).
fn divided_by_exponential(sum: &Expr, u: &Expr) -> Option<Expr> {
    let Kind::Sum(terms) = &sum.kind else { return None };
    let mut has_own = false;
    let mut divided = Vec::new();
    for term in terms {
        let factors = term.expr.factors();
        let mut multipliers = factors.list.iter().enumerate().filter(|(_, factor)| !factor.divides);
        let (position, v) =
            multipliers.find_map(|(position, factor)| Some((position, factor.expr.as_exponential()?)))?;
        let mut parts: Vec<Part> = factors.list.iter().map(|factor| factor.to_part()).collect();
        let is_own = v.is_same_as(u);
        has_own |= is_own;
        parts[position] = direct(if is_own { Expr::number(1.0) } else { (v - u.clone()).apply(Unary::Exp) });
        divided.push(Part { is_inverse: term.is_inverse, expr: factors.signed_product(parts) });
    }
    has_own.then(|| Expr::sum(divided))
}
