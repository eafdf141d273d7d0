//! Results as files and pictures.

pub mod checkpoint;
pub mod columns;
pub mod folder;
pub mod merge;
pub mod pictures;
pub mod results;
pub mod rows;
pub mod summary;
pub mod terminal;
