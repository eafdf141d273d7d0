//! Results for a person: figures as SVG and PNG, the page that holds them, and tables for a terminal.
//! No system font or C library is used.

pub mod agreement;
mod axis;
mod chart;
pub mod convergence;
mod distributions;
pub mod layout;
mod maps;
pub mod orbit;
pub mod page;
mod raster;
mod scatter;
mod sweep;
pub mod terminal;

pub use chart::Figure;
