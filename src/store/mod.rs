//! The stored formats: a sweep's setup, its checkpoint, its folder and its CSV files, and their merge.

pub mod batch;
pub mod checkpoint;
mod command;
mod damage;
mod differences;
pub mod finished;
pub mod folder;
pub mod json;
pub mod load;
pub mod merge;
pub mod rows;
mod setup;

pub use finished::Finished;
pub use setup::{Setup, StoredModel, StoredSpan, StoredTable};
