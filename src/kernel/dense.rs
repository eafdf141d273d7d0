//! Dense output: the state inside a step, as a polynomial. Counterpart: `reference/dense.rs`.

use super::recorder::{Recorder, Vector};
use crate::tape::Value;

/// Hermite's cubic on x from 0 to 1. The rows give the coefficients of x, x² and x³ from three vectors: the state's change
/// in the step, and h times the slope at the step's start and at its end.
const HERMITE: [[f64; 3]; 3] = [[0.0, 1.0, 0.0], [3.0, -2.0, -1.0], [-2.0, 1.0, 1.0]];

/// `Dense::samples` divides a step into at least this many parts, however low the polynomial's degree.
const FEWEST_PARTS: usize = 4;

/// The state is the sum of `coefficients[m] x^m`, where x runs from `from` to `to` during the step.
pub struct Dense {
    pub coefficients: Vec<Vector>,
    pub from: Value,
    pub to: Value,
}

/// A polynomial's value and its derivative at x.
pub fn with_slope(r: &Recorder, coefficients: &[Value], x: Value) -> (Value, Value) {
    let mut value = Value::ZERO;
    let mut slope = Value::ZERO;
    for &coefficient in coefficients.iter().rev() {
        let previous = value;
        value = r.mul_add(previous, x, coefficient);
        slope = r.mul_add(slope, x, previous);
    }
    (value, slope)
}

impl Dense {
    /// Stands in for the polynomial of a step that no observer looks into.
    pub fn unused() -> Self {
        Self { coefficients: Vec::new(), from: Value::ZERO, to: Value::ONE }
    }

    /// `u` plus a polynomial on x from -1 to 1. Row m weighs `vectors` for the coefficient of x^m.
    pub fn centred(r: &Recorder, u: &[Value], rows: &[Vec<f64>], vectors: &[Vector]) -> Self {
        let mut coefficients: Vec<Vector> = rows.iter().map(|row| r.weighted_sum(row, vectors)).collect();
        coefficients[0] = r.sum(u, &coefficients[0]);
        Self { coefficients, from: -Value::ONE, to: Value::ONE }
    }

    /// The polynomial that starts at `u`, on x from 0 to 1. Row m weighs `vectors` for the coefficient of x^(m + 1).
    pub fn starting_at(r: &Recorder, u: &[Value], rows: &[impl AsRef<[f64]>], vectors: &[Vector]) -> Self {
        let mut coefficients = vec![u.to_vec()];
        coefficients.extend(rows.iter().map(|row| r.weighted_sum(row.as_ref(), vectors)));
        Self { coefficients, from: Value::ZERO, to: Value::ONE }
    }

    /// The cubic that has the field's slopes at both ends of a step of signed length h.
    pub fn cubic(r: &Recorder, u: &[Value], next: &[Value], h: Value) -> Self {
        let change = r.difference(next, u);
        let first_slope = r.scaled(h, &r.field(u));
        let last_slope = r.scaled(h, &r.field(next));
        let vectors = [change, first_slope, last_slope].map(|vector| r.all_renormalized(&vector));
        Self::starting_at(r, u, &HERMITE, &vectors)
    }

    /// The coefficients of one state's polynomial.
    pub fn of_state(&self, state: usize) -> Vector {
        self.coefficients.iter().map(|coefficient| coefficient[state]).collect()
    }

    pub fn at(&self, r: &Recorder, x: Value) -> Vector {
        let n = self.coefficients[0].len();
        (0..n).map(|j| r.horner(&self.of_state(j), x)).collect()
    }

    /// The value of x at the step's middle.
    pub fn middle(&self, r: &Recorder) -> Value {
        r.mul(r.constant(0.5), r.add(self.from, self.to))
    }

    /// The slope at x, in units of the whole step.
    pub fn slope_at(&self, r: &Recorder, x: Value) -> Vector {
        let width = r.sub(self.to, self.from);
        let slope_of = |j: usize| r.mul(width, with_slope(r, &self.of_state(j), x).1);
        (0..self.coefficients[0].len()).map(slope_of).collect()
    }

    /// Equally spaced values of x, including both ends. They are meant to be so close that the polynomial turns at most once
    /// between neighbours.
    pub fn samples(&self, r: &Recorder) -> Vector {
        let parts = (self.coefficients.len() / 2).max(FEWEST_PARTS);
        let width = r.sub(self.to, self.from);
        (0..=parts).map(|part| r.mul_add(r.constant(part as f64 / parts as f64), width, self.from)).collect()
    }
}
