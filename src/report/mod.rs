//! Results for a person: figures as SVG and PNG, the page that holds them, and tables for a terminal.
//! No system font or C library is used.

mod axis;
mod chart;
mod maps;
pub mod page;
mod raster;
pub mod studies;
mod sweep;
pub mod terminal;

pub use chart::Figure;
