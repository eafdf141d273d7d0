//! What a caller gets: each member as it streams past, and the summary at the end.

mod arrays;
mod lazy_json;
mod member;
mod status_counts;
mod summary;
mod warnings;

pub use arrays::{Arrays, Column, Columns, Trajectories};
pub(crate) use lazy_json::LazyJson;
pub use member::Member;
pub use status_counts::StatusCounts;
pub use summary::{BudgetSummary, ControlSummary, InvariantSummary, Seconds, Summary};
pub(crate) use warnings::Evidence;
