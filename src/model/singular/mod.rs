//! Rewrites terms that have a limit where their formula has no value, so that they can be computed there and nearby.
//!
//! | The user's term | Fails as written | File | Becomes |
//! |---|---|---|---|
//! | `u/(exp(u) - 1)` | At and near u = 0 | `removable.rs` | Bernoulli's function of u |
//! | `1/(1 + exp(u))` | For a large u | `fractions.rs` | The logistic function of -u |
//! | `1/(1 + (K/x)^n)` | At x = 0 | `fractions.rs` | `x^n/(x^n + K^n)`, scaled to stay in range |
//! | `ln(1 + exp(u))`, `exp(-exp(u))`, `exp(u)/(exp(u) + exp(v))` | For a large u | `exponentials.rs` | A function that does not form exp(u) there |
//! | `x*ln(x)` | At x = 0 | `logarithms.rs` | The same, with ln(1) in place of ln(0) |
//! | `a + v - v` | Where a is far less than v | `opposites.rs` | `a` |
//!
//! Each new term equals the old one wherever that has a value.

mod exponentials;
mod fractions;
mod logarithms;
mod opposites;
mod removable;

pub use logarithms::with_guarded_logarithms;

use super::expr::{Expr, Kind};
use crate::base::limits;

/// The expression, as all files but `logarithms.rs` rewrite it. That one must wait for `--log-states` to have had its turn.
pub fn with_limits(expr: &Expr) -> Expr {
    let mut room = limits::SMOOTH_TERMS;
    let expr = opposites::without_opposite_terms(expr);
    // A root of a sum must become a softplus before the sum is taken for a divisor.
    let expr = rewrite(&expr, exponentials::with_softplus, &mut room);
    let expr = rewrite(&expr, exponentials::with_bounded_inner_exponent, &mut room);
    let expr = rewrite(&expr, exponentials::with_relative_exponents, &mut room);
    rewrite(&expr, with_finite_quotient, &mut room)
}

fn with_finite_quotient(expr: &Expr) -> Option<Expr> {
    if !matches!(expr.kind, Kind::Product(_) | Kind::Power { .. }) {
        return None;
    }
    let factors = expr.factors();
    removable::rewrite(&factors).or_else(|| fractions::rewrite(&factors))
}

/// Applies a rule wherever it fits, also within what it has made.
///
/// A rule copies arguments, so terms within terms could grow at each level. `room` bounds the nodes that may yet be made.
fn rewrite(expr: &Expr, rule: fn(&Expr) -> Option<Expr>, room: &mut usize) -> Expr {
    expr.map(&mut |node| {
        if !node.has_state || node.size > *room {
            return None;
        }
        let rewritten = rule(node)?;
        *room = room.saturating_sub(rewritten.size);
        Some(rewrite(&rewritten, rule, room))
    })
}
