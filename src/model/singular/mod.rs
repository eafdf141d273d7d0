//! Rewrites terms that have a limit where their formula has no value, so that they can be computed there and nearby.
//!
//! | The user's term | Fails as written | File | Becomes |
//! |---|---|---|---|
//! | `u/(exp(u) - 1)` | At and near u = 0 | `removable.rs` | Bernoulli's function of u |
//! | `1/(1 + exp(u))` | For a large u | `fractions.rs` | The logistic function of -u |
//! | `1/(1 + (K/x)^n)` | At x = 0 | `fractions.rs` | `x^n/(x^n + K^n)`, scaled to stay in range |
//! | `x*ln(x)` | At x = 0 | `logarithms.rs` | The same, with ln(1) in place of ln(0) |
//! | `a + v - v` | Where a is far less than v | `opposites.rs` | `a` |
//!
//! Each new term equals the old one wherever that has a value.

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
    rewrite_quotients(&opposites::without_opposite_terms(expr), &mut room)
}

/// Rewriting copies arguments, so quotients within quotients could grow at each level. `room` bounds the nodes that it may make.
fn rewrite_quotients(expr: &Expr, room: &mut usize) -> Expr {
    expr.map(&mut |node| {
        if !node.has_state || !matches!(node.kind, Kind::Product(_) | Kind::Power { .. }) || node.size > *room {
            return None;
        }
        let factors = node.factors();
        let rewritten = removable::rewrite(&factors).or_else(|| fractions::rewrite(&factors))?;
        *room = room.saturating_sub(rewritten.size);
        Some(rewrite_quotients(&rewritten, room))
    })
}
