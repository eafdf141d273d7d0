//! What a caller gets: each member as it streams past, and the summary at the end.

mod arrays;
mod lazy_json;
mod member;
mod summary;

pub use arrays::{Arrays, Column, Columns, Trajectories};
pub(crate) use lazy_json::LazyJson;
pub use member::Member;
pub(crate) use summary::BudgetOutcome;
pub use summary::{ControlSummary, InvariantSummary, Seconds, StatusCounts, Summary};
