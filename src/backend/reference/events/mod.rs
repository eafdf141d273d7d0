//! Events: cutting steps so that they end at an event, and firing it. `docs/method.md` explains the rules.
//!
//! An event is named by its number in `System::events`.

mod changes;
pub mod conditions;
mod course;
mod crossings;
mod firing;
mod hull;
mod schedule;
mod times;
