//! Whether multiplying quadratic equations out could cost digits that the user's form keeps.
//!
//! It costs none if it only distributes factors over sums: each term then errs by no more than the rounding of a state does.
//! Four things are worse.
//!
//! - A product of two sums. `(x - 1e8)^2` would become a difference of terms near 1e16.
//! - A difference that two equations share, as a net flux is. Computed once, it leaves one state just as it enters the other.
//! - A multiple of a plain difference, as in `0.1*(x - 3)`. That is exactly 0 at rest, and multiplied out it is not. A state that
//!   relaxes, as x does under `k*(y - x)`, damps the error.
//! - Like terms, of which one is a flux to another equation. `-1e12*x - 0.01*x` would keep two digits of the slow loss.

use super::{
    Monomial,
    expr::{Expr, Kind},
    lower::Polynomial,
};

/// `polynomials` are the user's own `equations`, multiplied out.
pub fn costs_digits(equations: &[Expr], polynomials: &[Polynomial]) -> bool {
    let scales_difference = equations.iter().enumerate().any(|(state, equation)| scales_difference(equation, state));
    scales_difference
        || equations.iter().any(multiplies_sums)
        || share_difference(equations)
        || merge_flux(equations, polynomials)
}

fn is_sum_with_states(expr: &Expr) -> bool {
    expr.has_state && matches!(&expr.kind, Kind::Sum(terms) if terms.len() > 1)
}

fn multiplies_sums(equation: &Expr) -> bool {
    let sums_in = |expr: &Expr| expr.factors().list.iter().filter(|factor| is_sum_with_states(factor.expr)).count();
    let mut found = false;
    equation.walk(&mut |node| {
        found |= match &node.kind {
            Kind::Product(_) => node.has_state && sums_in(node) > 1,
            Kind::Power { base, .. } => sums_in(base) > 0,
            _ => false,
        };
    });
    found
}

/// Whether a term of a state's equation is a constant times a difference of bare states and constants, and that is no relaxation.
fn scales_difference(expr: &Expr, state: usize) -> bool {
    let factors = expr.factors();
    let mut with_states = factors.list.iter().filter(|factor| factor.expr.has_state);
    let (Some(only), None) = (with_states.next(), with_states.next()) else { return false };
    let Kind::Sum(terms) = &only.expr.kind else { return false };
    let is_scaled = factors.list.len() > 1;
    let is_plain = terms.iter().all(|term| !term.expr.has_state || matches!(term.expr.kind, Kind::Symbol(_)));
    let is_difference = terms.iter().any(|term| term.is_inverse);
    let relaxes =
        terms.iter().any(|term| term.is_inverse != factors.is_negated && term.expr.is_same_as(&Expr::state(state)));
    (is_scaled && is_plain && is_difference && !relaxes)
        || terms.iter().any(|term| scales_difference(&term.expr, state))
}

/// The differences of states within an equation, unless a state multiplies them. Such a product is a rate of growth.
fn add_differences<'a>(expr: &'a Expr, differences: &mut Vec<&'a Expr>) {
    let factors = expr.factors();
    let mut with_states = factors.list.iter().filter(|factor| factor.expr.has_state);
    let (Some(only), None) = (with_states.next(), with_states.next()) else { return };
    let Kind::Sum(terms) = &only.expr.kind else { return };
    let is_subtracted = terms.iter().map(|term| term.is_inverse != term.expr.factors().is_negated).collect::<Vec<_>>();
    if is_subtracted.contains(&true) && is_subtracted.contains(&false) {
        differences.push(only.expr);
    }
    for term in terms {
        add_differences(&term.expr, differences);
    }
}

fn share_difference(equations: &[Expr]) -> bool {
    let mut earlier: Vec<&Expr> = Vec::new();
    for equation in equations {
        let mut differences = Vec::new();
        add_differences(equation, &mut differences);
        if differences.iter().any(|difference| earlier.iter().any(|other| other.is_same_as(difference))) {
            return true;
        }
        earlier.extend(differences);
    }
    false
}

/// The monomials that multiplying out forms, each as often as it is formed.
fn monomials(expr: &Expr) -> Vec<Monomial> {
    let times = |left: Vec<Monomial>, right: Vec<Monomial>| -> Vec<Monomial> {
        left.iter().flat_map(|&a| right.iter().map(move |&b| a.times(b))).collect()
    };
    match &expr.kind {
        _ if !expr.has_state => vec![Monomial::Constant],
        Kind::Symbol(symbol) => symbol.state().map(Monomial::Linear).into_iter().collect(),
        Kind::Sum(terms) => {
            let with_states = terms.iter().filter(|term| term.expr.has_state);
            let constant = terms.iter().any(|term| !term.expr.has_state).then_some(Monomial::Constant);
            with_states.flat_map(|term| monomials(&term.expr)).chain(constant).collect()
        }
        Kind::Product(factors) => {
            factors.iter().map(|factor| monomials(&factor.expr)).fold(vec![Monomial::Constant], times)
        }
        Kind::Power { base, exponent } => {
            let factors = exponent.fixed_value().unwrap_or(0.0) as usize;
            (0..factors).map(|_| monomials(base)).fold(vec![Monomial::Constant], times)
        }
        Kind::Number(_) | Kind::Call(..) | Kind::Choice { .. } | Kind::Switch { .. } => Vec::new(),
    }
}

/// Whether an equation has like terms whose monomial is in another equation too.
fn merge_flux(equations: &[Expr], polynomials: &[Polynomial]) -> bool {
    let is_shared = |monomial: Monomial| polynomials.iter().filter(|terms| terms.contains_key(&monomial)).count() > 1;
    equations.iter().any(|equation| {
        let mut formed = monomials(equation);
        formed.sort_unstable();
        formed.windows(2).any(|pair| pair[0] == pair[1] && pair[0] != Monomial::Constant && is_shared(pair[0]))
    })
}
