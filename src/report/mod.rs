//! Results for a person: figures as SVG and PNG, the page that holds them, and tables for a terminal.
//! No system font or C library is used.
//!
//! `chart` says what a figure consists of, and `draw` turns a figure into SVG. Most other files compose figures.

pub mod agreement;
mod axis;
mod chart;
mod colours;
pub mod convergence;
mod distributions;
mod draw;
pub mod layout;
mod maps;
mod numbers;
pub mod orbit;
pub mod page;
mod raster;
mod save;
mod scatter;
mod sweep;
pub mod terminal;

pub use chart::Figure;
