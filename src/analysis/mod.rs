//! What is made of outcomes: statistics, the cross-check, convergence, and invariants.

pub mod budget;
pub mod check;
pub mod conservation;
pub mod converge;
pub mod discover;
pub mod maps;
mod sensitivity;
pub mod sketch;
pub mod tally;
mod taylor;
