//! Numbers as a person reads them, in tables and in figures.

use crate::base::text::number;
use std::ops::Range;

/// Numbers of these sizes are written without an exponent, which takes no more room than with one.
const PLAIN_SIZES: Range<f64> = 1e-3..1e6;
/// What a table shows for a value that does not exist.
pub const MISSING: &str = "-";

/// A value to three digits, with an exponent.
pub fn short(value: Option<f64>) -> String {
    match value {
        None => MISSING.to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) => format!("{value:.2e}"),
    }
}

/// The shortest form of a value that is rounded to six digits.
pub fn shortest_to_six_digits(value: f64) -> String {
    number(format!("{value:.5e}").parse().unwrap_or(value))
}

/// A value to six digits, with an exponent only if the value is very large or very small.
pub fn rounded(value: f64) -> String {
    if value == 0.0 || PLAIN_SIZES.contains(&value.abs()) {
        shortest_to_six_digits(value)
    } else {
        format!("{value:.5e}")
    }
}

/// The text with true minus signs in place of hyphens.
pub fn with_minus_signs(text: &str) -> String {
    text.replace('-', "−")
}

fn superscript(digit_or_minus: char) -> char {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    digit_or_minus.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize])
}

/// A number with `decimals` digits after the first, such as 2.5×10⁻⁷.
pub fn scientific(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let exponent: String = exponent.chars().map(superscript).collect();
    if mantissa == "1" { format!("10{exponent}") } else { format!("{mantissa}×10{exponent}") }
}

/// The label of a tick, with just the digits that tell the value from another that is `resolution` away.
pub fn tick_label(value: f64, resolution: f64) -> String {
    // A label with more decimals than these is shorter with an exponent, or shows only rounding errors.
    const MOST_PLAIN_DECIMALS: f64 = 12.0;
    const MOST_DECIMALS: f64 = f64::DIGITS as f64;

    let size = value.abs();
    if size < resolution / 2.0 {
        return "0".to_owned();
    }
    // The small terms keep a power of ten that was rounded down from falling into the decade below.
    let last_digit = (resolution.log10() + 1e-6).floor();
    let first_digit = (size.log10() + 1e-9).floor();
    // An axis spans up to about ten ticks, and its ticks near 0 are to look like the others.
    let size_on_axis = size.max(resolution * 10.0);
    let text = if PLAIN_SIZES.contains(&size_on_axis) && last_digit >= -MOST_PLAIN_DECIMALS {
        format!("{value:.*}", (-last_digit).max(0.0) as usize)
    } else {
        scientific(value, (first_digit - last_digit).clamp(0.0, MOST_DECIMALS) as usize)
    };
    with_minus_signs(&text)
}
