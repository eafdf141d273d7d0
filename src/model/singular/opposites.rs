//! Drops terms that a sum both adds and subtracts, as an equation that is made from reactions does for a catalyst.
//!
//! Their round-off would swamp the other terms, once those are small.

use crate::model::expr::{Expr, Kind, Part};

/// A sum of more terms than this is not searched, since each term is compared with each.
const MOST_TERMS: usize = 1000;

pub fn without_opposite_terms(expr: &Expr) -> Expr {
    expr.map(&mut |node| {
        let Kind::Sum(terms) = &node.kind else { return None };
        if terms.len() > MOST_TERMS {
            return None;
        }
        let mut kept: Vec<&Part> = Vec::new();
        for term in terms {
            let is_opposite = |other: &&Part| are_opposite(term, other);
            match kept.iter().position(is_opposite).filter(|_| term.expr.has_state) {
                Some(position) => drop(kept.remove(position)),
                None => kept.push(term),
            }
        }
        let cleaned = |term: &&Part| Part { is_inverse: term.is_inverse, expr: without_opposite_terms(&term.expr) };
        match kept.len() {
            0 => Some(Expr::number(0.0)),
            left => (left < terms.len()).then(|| Expr::sum(kept.iter().map(cleaned).collect())),
        }
    })
}

fn are_opposite(a: &Part, b: &Part) -> bool {
    let ((a_is_negated, a), (b_is_negated, b)) = (without_sign(a), without_sign(b));
    a_is_negated != b_is_negated && a.is_same_as(b)
}

/// Whether a term is negated, and what it is without that sign. A leading minus is a sum of its own.
fn without_sign(term: &Part) -> (bool, &Expr) {
    match &term.expr.kind {
        Kind::Sum(inner) if inner.len() == 1 => {
            let (is_negated, expr) = without_sign(&inner[0]);
            (is_negated != term.is_inverse, expr)
        }
        _ => (term.is_inverse, &term.expr),
    }
}
