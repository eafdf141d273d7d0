//! Finds a factor exp(z) - 1 and a multiple of z on opposite sides of a quotient, and puts Bernoulli's function in their place.

use super::fractions::repeats;
use crate::model::expr::{Expr, Factor, Factors, Kind, Part, Symbol, Unary, direct};

/// Two expressions are compared with their states at these sizes. An offset that they do not share shows at the sizes near it.
const PROBED_SIZES: [f64; 7] = [1.0, 1e-3, 1e3, 1e-6, 1e6, 1e-9, 1e9];
/// Two expressions are multiples of each other if their ratio varies by no more than this share, which allows for round-off.
const SAME_RATIO: f64 = 1e-13;

/// The product of the factors in Bernoulli's function, if they hold such a pair.
pub fn rewrite(factors: &Factors) -> Option<Expr> {
    let list: Vec<Factor> = factors.list.iter().flat_map(|&factor| repeated(factor)).collect();
    let mut differences =
        list.iter().enumerate().filter_map(|(position, factor)| Some((position, as_exp_minus_one(factor.expr)?)));
    differences.find_map(|(difference, ExpMinusOne { scale, z })| {
        let mut opposite = (0..list.len()).filter(|&position| list[position].divides != list[difference].divides);
        let (multiple, quotient) =
            opposite.find_map(|position| Some((position, quotient_by(list[position].expr, &z)?)))?;

        let others = (0..list.len()).filter(|&position| position != difference && position != multiple);
        let mut parts: Vec<Part> = others.map(|position| list[position].to_part()).collect();
        // multiple/(scale (exp(z) - 1)) = (multiple/z) B(z)/scale.
        parts.push(Part { is_inverse: list[multiple].divides, expr: quotient * z.apply(Unary::Bernoulli) / scale });
        Some(factors.signed_product(parts))
    })
}

/// The factor, or its base as often as a small whole exponent says.
fn repeated(factor: Factor) -> Vec<Factor> {
    if let Kind::Power { base, exponent } = &factor.expr.kind
        && let Some(count @ 1..) = repeats(exponent)
    {
        let divides = factor.divides != (exponent.fixed_value() < Some(0.0));
        return vec![Factor { divides, expr: base }; count];
    }
    vec![factor]
}

/// A constant `scale` times exp(z) - 1.
struct ExpMinusOne {
    scale: Expr,
    z: Expr,
}

fn as_exp_minus_one(expr: &Expr) -> Option<ExpMinusOne> {
    if let Kind::Call(Unary::Expm1, z) = &expr.kind {
        return Some(ExpMinusOne { scale: Expr::number(1.0), z: *z.clone() });
    }
    let Kind::Sum(terms) = &expr.kind else { return None };
    let [first, second] = terms.as_slice() else { return None };
    let (constant, varying) = if first.expr.has_state { (second, first) } else { (first, second) };
    let factors = varying.expr.factors();
    let (with_states, constants): (Vec<Factor>, Vec<Factor>) =
        factors.list.iter().partition(|factor| factor.expr.has_state);
    let [exponential] = with_states[..] else { return None };
    let exponent = exponential.expr.as_exponential().filter(|_| !constant.expr.has_state)?;

    let signed = |expr: Expr, is_subtracted: bool| if is_subtracted { -expr } else { expr };
    let scale =
        signed(factors.signed_product(constants.into_iter().map(Factor::to_part).collect()), varying.is_inverse);
    let value_of = |expr: &Expr| expr.evaluate(&|symbol| irregular(symbol, 0));
    let cancels_at_zero = value_of(&scale) == -value_of(&signed(constant.expr.clone(), constant.is_inverse));
    cancels_at_zero.then(|| ExpMinusOne { scale, z: signed(exponent, exponential.divides) })
}

/// `dividend` divided by z, if a factor of z is a constant multiple of `dividend`. The two are cancelled.
fn quotient_by(dividend: &Expr, z: &Expr) -> Option<Expr> {
    let factors = z.factors();
    let cancels = |factor: &Factor| !factor.divides && are_multiples(dividend, factor.expr);
    let position = factors.list.iter().position(cancels)?;

    let mut parts = vec![direct(at_first_probe(dividend) / at_first_probe(factors.list[position].expr))];
    for (_, factor) in factors.list.iter().enumerate().filter(|&(other, _)| other != position) {
        parts.push(Part { is_inverse: !factor.divides, expr: factor.expr.clone() });
    }
    Some(factors.signed_product(parts))
}

/// A number from 1 to 2 for this symbol and this probe. No simple relation holds among these numbers.
fn irregular(symbol: Symbol, probe: usize) -> f64 {
    let angle = match symbol {
        Symbol::State(j) => 1.0 + (j % 1000) as f64 + 1000.0 * probe as f64,
        Symbol::Parameter(k) => -0.5 - k as f64,
    };
    1.5 + 0.5 * angle.sin()
}

/// Whether the ratio of the two depends on no state, whatever the parameters.
fn are_multiples(a: &Expr, b: &Expr) -> bool {
    if !a.has_state || !b.has_state {
        return false;
    }
    let ratio_at = |probe: usize| {
        let size = |symbol: Symbol| if symbol.state().is_some() { PROBED_SIZES[probe] } else { 1.0 };
        let value = |symbol: Symbol| size(symbol) * irregular(symbol, probe);
        a.evaluate(&value) / b.evaluate(&value)
    };
    let first = ratio_at(0);
    (1..PROBED_SIZES.len()).all(|probe| (ratio_at(probe) / first - 1.0).abs() <= SAME_RATIO)
}

/// The expression with a number in place of each state.
fn at_first_probe(expr: &Expr) -> Expr {
    expr.map(&mut |node| match node.kind {
        Kind::Symbol(symbol @ Symbol::State(_)) => Some(Expr::number(irregular(symbol, 0))),
        _ => None,
    })
}
