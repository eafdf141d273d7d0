//! Dense output: the state inside a step, as a polynomial.

use super::recorder::{Recorder, Vector};
use crate::tape::Value;

/// The state is the sum of `coefficients[m] x^m`, where x runs from `from` to `to` over the step.
pub struct Dense {
    pub coefficients: Vec<Vector>,
    pub from: Value,
    pub to: Value,
}

/// A polynomial's value and its derivative.
pub fn with_slope(r: &Recorder, coefficients: &[Value], x: Value) -> (Value, Value) {
    let step = |(value, slope), &coefficient: &Value| (r.mul_add(value, x, coefficient), r.mul_add(slope, x, value));
    coefficients.iter().rev().fold((Value::ZERO, Value::ZERO), step)
}

impl Dense {
    /// `u` plus the polynomial whose coefficients are these rows' sums of `vectors`, on x from -1 to 1.
    pub fn centred(r: &Recorder, u: &[Value], rows: &[Vec<f64>], vectors: &[Vector]) -> Self {
        let zero = vec![Value::ZERO; u.len()];
        let mut coefficients: Vec<Vector> =
            rows.iter().map(|row| r.all_renormalized(&r.combine(row, vectors, &zero))).collect();
        coefficients[0] = r.sum(u, &coefficients[0]);
        Self { coefficients, from: -Value::ONE, to: Value::ONE }
    }

    /// The cubic with the field's slopes at both ends of a step of length h, on x from 0 to 1.
    pub fn cubic(r: &Recorder, u: &[Value], next: &[Value], h: Value) -> Self {
        let parts = [r.difference(next, u), r.scaled(h, &r.field(u)), r.scaled(h, &r.field(next))]
            .map(|part| r.all_renormalized(&part));
        let higher = [[0.0, 1.0, 0.0], [3.0, -2.0, -1.0], [-2.0, 1.0, 1.0]];
        let higher = higher.iter().map(|row| r.all_renormalized(&r.combine(row, &parts, &vec![Value::ZERO; u.len()])));
        Self { coefficients: [u.to_vec()].into_iter().chain(higher).collect(), from: Value::ZERO, to: Value::ONE }
    }

    pub fn of_state(&self, j: usize) -> Vector {
        self.coefficients.iter().map(|coefficient| coefficient[j]).collect()
    }

    pub fn at(&self, r: &Recorder, x: Value) -> Vector {
        (0..self.coefficients[0].len()).map(|j| r.horner(&self.of_state(j), x)).collect()
    }

    /// Equally spaced points, both ends included, close enough that the polynomial turns at most once
    /// between neighbours.
    pub fn samples(&self, r: &Recorder) -> Vector {
        let (parts, width) = ((self.coefficients.len() / 2).max(4), r.sub(self.to, self.from));
        (0..=parts).map(|part| r.mul_add(r.constant(part as f64 / parts as f64), width, self.from)).collect()
    }
}
