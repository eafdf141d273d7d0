//! What a caller gets: each member as it streams past, and the summary at the end.

mod member;
mod summary;

pub use member::Member;
pub(crate) use summary::BudgetOutcome;
pub use summary::{ControlSummary, InvariantSummary, Seconds, StatusCounts, Summary};
