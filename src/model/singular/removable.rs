//! Finds a factor exp(z) - 1 and a multiple of z on opposite sides of a quotient, and puts Bernoulli's function in their place.

use crate::model::expr::{Expr, Factor, Factors, Kind, Part, Symbol, Unary, direct};

/// Two expressions are compared with their states at these sizes. An offset that they do not share shows at the sizes near it.
const PROBED_SIZES: [f64; 7] = [1.0, 1e-3, 1e3, 1e-6, 1e6, 1e-9, 1e9];
/// Two expressions are multiples of each other if their ratio varies by no more than this share, which allows for round-off.
const SAME_RATIO: f64 = 1e-13;

/// The product of the factors in Bernoulli's function, if they hold such a pair.
pub fn rewrite(factors: &Factors) -> Option<Expr> {
    let mut pairs = (0..factors.list.len()).flat_map(|i| (0..factors.list.len()).map(move |j| (i, j)));
    if !factors.list.iter().any(|factor| as_exp_minus_one(factor.expr).is_some()) {
        return None;
    }
    pairs.find_map(|(difference, multiple)| rewrite_pair(factors, difference, multiple))
}

/// `difference` and `multiple` are the positions of the two factors.
fn rewrite_pair(factors: &Factors, difference: usize, multiple: usize) -> Option<Expr> {
    let Factor { divides, expr } = factors.list[multiple];
    if divides == factors.list[difference].divides {
        return None;
    }
    let ExpMinusOne { sign, z } = as_exp_minus_one(factors.list[difference].expr)?;
    // multiple/(sign (exp(z) - 1)) = sign (multiple/z) B(z).
    let quotient = Expr::number(sign) * quotient_by(expr, z)? * z.clone().apply(Unary::Bernoulli);

    let others = (0..factors.list.len()).filter(|&position| position != difference && position != multiple);
    let mut parts: Vec<Part> = others.map(|position| factors.list[position].to_part()).collect();
    parts.push(Part { is_inverse: divides, expr: quotient });
    Some(factors.signed_product(parts))
}

/// `sign` times exp(z) - 1.
struct ExpMinusOne<'a> {
    sign: f64,
    z: &'a Expr,
}

fn as_exp_minus_one(expr: &Expr) -> Option<ExpMinusOne<'_>> {
    let Kind::Sum(terms) = &expr.kind else { return None };
    let [first, second] = terms.as_slice() else { return None };
    let (constant, exponential) = if first.expr.has_state { (second, first) } else { (first, second) };
    let sign_of = |is_negative: bool| if is_negative { -1.0 } else { 1.0 };

    let factors = exponential.expr.factors();
    let [Factor { divides: false, expr: call }] = factors.list[..] else { return None };
    let Kind::Call(Unary::Exp, z) = &call.kind else { return None };
    let sign = sign_of(exponential.is_inverse != factors.is_negated);
    let constant = sign_of(constant.is_inverse) * constant.expr.fixed_value()?;
    (z.has_state && constant == -sign).then_some(ExpMinusOne { sign, z })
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
