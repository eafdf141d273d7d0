//! The methods. They propose steps, and store nothing in the member's record.

mod kahan;
pub mod planned;
pub mod proposal;
mod rosenbrock;
pub mod series;
pub mod step;
pub mod taylor;
