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
            let is_opposite = |other: &&Part| other.is_inverse != term.is_inverse && other.expr.is_same_as(&term.expr);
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
