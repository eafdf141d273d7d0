//! Figures as SVG and PNG, and the report that holds them. No system font or C library is used.

mod axis;
mod chart;
mod maps;
mod raster;
pub mod report;
pub mod studies;
mod sweep;

pub use chart::Figure;

/// What the files of a sweep's figures are called, before the name of an invariant or a state.
const STEMS: [&str; 7] =
    ["drift-histogram", "drift-map", "drift-over-time", "period-map", "range-map", "final-map", "final-states"];

pub fn is_picture_name(name: &str) -> bool {
    let stem = name.strip_suffix(".svg").or(name.strip_suffix(".png")).unwrap_or_default();
    STEMS.iter().any(|known| stem.starts_with(known))
        && stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_')
}
