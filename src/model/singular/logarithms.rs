//! Gives x ln(x) its limit of 0 at x = 0, and likewise `x^n*ln(x)`, `x*ln(K/x)` and `x*(a - b*ln(x))`.
//!
//! Any positive power of x falls faster than any power of ln(x) grows. So where x is 0, the logarithm may take 1 in its place.

use crate::model::expr::{Expr, Kind, Part, Unary};

/// The expression, with `Unary::OrOne` around each factor of a logarithm's argument that also multiplies that logarithm.
pub fn with_guarded_logarithms(expr: &Expr) -> Expr {
    let mut has_logarithm = false;
    expr.walk(&mut |node| has_logarithm |= matches!(node.kind, Kind::Call(Unary::Ln, _)));
    if has_logarithm { guard(expr, &[]) } else { expr.clone() }
}

/// `multipliers` are the expressions of which a positive power multiplies `expr`.
fn guard(expr: &Expr, multipliers: &[&Expr]) -> Expr {
    if !expr.has_state {
        return expr.clone();
    }
    let kind = match &expr.kind {
        Kind::Sum(terms) => Kind::Sum(map_parts(terms, |term| guard(&term.expr, multipliers))),
        Kind::Product(factors) => {
            let mut multipliers = multipliers.to_vec();
            add_bases(expr, &mut multipliers);
            Kind::Product(map_parts(factors, |factor| {
                guard(&factor.expr, if factor.is_inverse { &[] } else { &multipliers })
            }))
        }
        Kind::Power { base, exponent } => {
            let is_positive = exponent.fixed_value().is_some_and(|exponent| exponent > 0.0);
            Kind::power(guard(base, if is_positive { multipliers } else { &[] }), guard(exponent, &[]))
        }
        Kind::Call(Unary::Ln, argument) => Kind::Call(Unary::Ln, Box::new(guard_argument(argument, multipliers))),
        Kind::Call(function, argument) => Kind::Call(*function, Box::new(guard(argument, &[]))),
        Kind::Choice { test, yes, no } => {
            Kind::choice(guard(test, &[]), guard(yes, multipliers), guard(no, multipliers))
        }
        Kind::Switch { kind, argument, text } => {
            Kind::Switch { kind: *kind, argument: Box::new(guard(argument, &[])), text: text.clone() }
        }
        Kind::Number(_) | Kind::Symbol(_) => expr.kind.clone(),
    };
    Expr::new(kind, expr.span.clone())
}

fn guard_argument(argument: &Expr, multipliers: &[&Expr]) -> Expr {
    match &argument.kind {
        _ if multipliers.iter().any(|multiplier| multiplier.is_same_as(argument)) => {
            guard(argument, &[]).apply(Unary::OrOne)
        }
        Kind::Product(factors) => Expr::product(map_parts(factors, |factor| guard_argument(&factor.expr, multipliers))),
        Kind::Power { base, exponent } if !exponent.has_state => {
            guard_argument(base, multipliers).pow(*exponent.clone())
        }
        _ => guard(argument, &[]),
    }
}

/// Adds the expressions in states of which `expr` has a power or a root as a factor. A negative power has no value at 0 itself.
fn add_bases<'a>(expr: &'a Expr, bases: &mut Vec<&'a Expr>) {
    for factor in expr.factors().list.into_iter().filter(|factor| !factor.divides && factor.expr.has_state) {
        match &factor.expr.kind {
            Kind::Power { base, exponent } if !exponent.has_state && exponent.fixed_value() != Some(0.0) => {
                add_bases(base, bases)
            }
            Kind::Call(Unary::Sqrt, base) => add_bases(base, bases),
            _ => bases.push(factor.expr),
        }
    }
}

fn map_parts(parts: &[Part], new: impl Fn(&Part) -> Expr) -> Vec<Part> {
    parts.iter().map(|part| Part { is_inverse: part.is_inverse, expr: new(part) }).collect()
}
