//! The methods, as the paper and `docs/method.md` state them. They propose steps, and store nothing in the member's record.

mod kahan;
mod planned;
pub mod proposal;
mod rosenbrock;
pub mod rough;
mod series;
mod step;
mod taylor;
