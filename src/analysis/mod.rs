//! What is made of outcomes: statistics, the cross-check, the audit, the pilots, convergence, and invariants.

pub mod audit;
pub mod budget;
pub mod check;
pub mod conservation;
pub mod converge;
pub mod discover;
pub mod distribution;
mod exact;
pub mod maps;
pub mod orbit;
pub mod outliers;
pub mod pilot;
pub mod scatter;
pub mod sketch;
pub mod tally;
mod taylor;
pub mod tolerances;
