//! What every other folder may use: errors, notes, warnings, limits and text.

pub mod error;
pub mod flags;
pub mod limits;
pub mod memory;
pub mod message;
pub mod notes;
pub mod pace;
pub mod packed;
pub mod remedy;
pub mod stall;
pub mod text;
pub mod warning;
