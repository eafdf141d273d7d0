//! Events: cutting steps so that they end at an event, and firing it. `docs/method.md` explains the rules.
//!
//! An event is named by its number in `System::events`.

mod changes;
pub mod conditions;
mod course;
pub mod crossings;
pub mod firing;
mod hull;
pub mod schedule;
mod times;
