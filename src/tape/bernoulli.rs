//! Bernoulli's function B(x) = x/(exp(x) - 1), which the rates of ion channels are made of.
//!
//! Near 0 its formula is 0/0, and the formulas of its derivatives cancel. A polynomial takes their place there.

/// The polynomial serves where |x| is less than this. At that size the slope's formula loses one digit.
pub const NEAR_ZERO: f64 = 0.25;

/// The coefficients of B's series, which are Bernoulli's numbers divided by factorials. Within `NEAR_ZERO`, the terms that
/// follow add up to less than 1e-19.
const SERIES: [f64; 13] = [
    1.0,
    -1.0 / 2.0,
    1.0 / 12.0,
    0.0,
    -1.0 / 720.0,
    0.0,
    1.0 / 30_240.0,
    0.0,
    -1.0 / 1_209_600.0,
    0.0,
    1.0 / 47_900_160.0,
    0.0,
    -691.0 / 1_307_674_368_000.0,
];

/// The coefficients of the polynomial for B's derivative of this order. Order 0 is B itself.
pub fn polynomial(order: usize) -> Vec<f64> {
    let differentiated = |power: usize| SERIES[power] * (power + 1 - order..=power).product::<usize>() as f64;
    (order..SERIES.len()).map(differentiated).collect()
}

fn by_polynomial(order: usize, x: f64) -> f64 {
    polynomial(order).into_iter().rev().fold(0.0, |sum, coefficient| sum * x + coefficient)
}

pub fn value(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { x / x.exp_m1() }
}

/// From x B' = B (1 - B - x), where B + x is B(-x).
pub fn slope(x: f64) -> f64 {
    if x.abs() < NEAR_ZERO { by_polynomial(1, x) } else { value(x) * (1.0 - value(-x)) / x }
}

/// The second derivative.
pub fn curvature(x: f64) -> f64 {
    if x.abs() < NEAR_ZERO { by_polynomial(2, x) } else { -(slope(x) * (2.0 * value(x) + x) + value(x)) / x }
}
