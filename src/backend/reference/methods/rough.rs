//! The rough logarithm through which step control takes its roots. Counterparts: `Bitwise::RoughLog` and `Bitwise::RoughExp`.

/// A rough logarithm keeps 20 bits after the point. So few bits make it rare for round-off to change a step's length.
const RESOLUTION: f64 = (1 << 20) as f64;

/// The binary logarithm, in straight lines from each power of two to the next. NaN gives the largest result, and 0 the least.
pub fn rough_log(x: f64) -> f64 {
    let x = if x.is_nan() { f64::MAX } else { x.clamp(f64::MIN_POSITIVE, f64::MAX / 2.0) };
    let exponent = x.log2().floor();
    let logarithm = exponent + x / exponent.exp2() - 1.0;
    (logarithm * RESOLUTION).floor() / RESOLUTION
}

/// The inverse of `rough_log`.
pub fn rough_exp(y: f64) -> f64 {
    let y = (y * RESOLUTION).round() / RESOLUTION;
    (1.0 + y - y.floor()) * y.floor().exp2()
}
