//! What is made of outcomes: statistics, the cross-check, convergence, and invariants.

pub mod budget;
pub mod check;
pub mod conservation;
pub mod converge;
pub mod discover;
pub mod maps;
pub mod sketch;
pub mod stiffness;
pub mod tally;
mod taylor;
pub mod tolerances;
