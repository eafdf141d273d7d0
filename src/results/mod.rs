//! What a caller gets: each member as it streams past, and the summary at the end.

mod arrays;
mod member;
mod summary;

pub use arrays::{Arrays, Column, Columns, Trajectories};
pub use member::Member;
pub(crate) use summary::BudgetOutcome;
pub use summary::{ControlSummary, InvariantSummary, Seconds, StatusCounts, Summary};
