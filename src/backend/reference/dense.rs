//! Dense output: the state inside a step, as a polynomial. Counterpart: `kernel/dense.rs`.

use super::linear::{Vector, add, combine, horner, scale};
use crate::method::Gauss;

/// Hermite's cubic on x from 0 to 1. The rows give the coefficients of x, x² and x³ from three vectors: the state's change
/// in the step, and h times the slope at the step's start and at its end.
const HERMITE: [[f64; 3]; 3] = [[0.0, 1.0, 0.0], [3.0, -2.0, -1.0], [-2.0, 1.0, 1.0]];

/// `Dense::rises` divides a step into at least this many parts. That is twice as many as a kernel takes.
const FEWEST_PARTS: usize = 8;
/// Each bisection gives one bit of the fraction of an f64.
const BISECTIONS: u32 = f64::MANTISSA_DIGITS - 1;

/// The state is the sum of `coefficients[m] x^m`, where x runs from `from` to `to` during the step.
pub struct Dense {
    pub coefficients: Vec<Vector>,
    pub from: f64,
    pub to: f64,
}

impl Dense {
    /// Stands in for the polynomial of a step that has failed.
    pub fn unused() -> Self {
        Self { coefficients: Vec::new(), from: 0.0, to: 1.0 }
    }

    pub fn is_unused(&self) -> bool {
        self.coefficients.is_empty()
    }

    /// `u` plus a polynomial on x from -1 to 1. Row m, times `factor`, weighs `vectors` for the coefficient of x^m.
    pub fn centred(u: &[f64], factor: f64, rows: &[Vec<f64>], vectors: &[Vector]) -> Self {
        let mut coefficients: Vec<Vector> = rows.iter().map(|row| scale(factor, &combine(row, vectors))).collect();
        coefficients[0] = add(u, &coefficients[0]);
        Self { coefficients, from: -1.0, to: 1.0 }
    }

    /// The polynomial that starts at `u`, on x from 0 to 1. Row m weighs `vectors` for the coefficient of x^(m + 1).
    pub fn starting_at(u: &[f64], rows: &[impl AsRef<[f64]>], vectors: &[Vector]) -> Self {
        let mut coefficients = vec![Vector::from_slice(u)];
        coefficients.extend(rows.iter().map(|row| combine(row.as_ref(), vectors)));
        Self { coefficients, from: 0.0, to: 1.0 }
    }

    /// The cubic that changes `u` by `change`, and has these slopes in units of the step at its ends.
    pub fn cubic(u: &[f64], change: Vector, first_slope: Vector, last_slope: Vector) -> Self {
        Self::starting_at(u, &HERMITE, &[change, first_slope, last_slope])
    }

    pub fn at(&self, x: f64) -> Vector {
        horner(&self.coefficients, x)
    }

    pub fn derivative(&self) -> Self {
        let coefficients = self.coefficients.iter().enumerate().skip(1).map(|(m, c)| scale(m as f64, c)).collect();
        Self { coefficients, ..*self }
    }

    /// The value of x at the step's middle.
    pub fn middle(&self) -> f64 {
        f64::midpoint(self.from, self.to)
    }

    /// The slope at x, in units of the whole step.
    pub fn slope_at(&self, x: f64) -> Vector {
        scale(self.to - self.from, &self.derivative().at(x))
    }

    /// The average of one state during the step.
    pub fn average(&self, state: usize) -> f64 {
        let antiderivative = |x: f64| {
            let terms = self.coefficients.iter().enumerate().rev();
            terms.fold(0.0, |sum, (m, c)| x * (sum + c[state] / (m + 1) as f64))
        };
        (antiderivative(self.to) - antiderivative(self.from)) / (self.to - self.from)
    }

    /// The average of the exponential of one state during the step.
    pub fn average_exponential(&self, state: usize) -> f64 {
        let exponential_at = |node: f64| self.at(self.from + node * (self.to - self.from))[state].exp();
        Gauss::quadrature().iter().map(|&(node, weight)| weight * exponential_at(node)).sum()
    }

    /// Each x within the step at which `function` rises through 0. One such x is looked for in each part of the step.
    pub fn rises(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let parts = self.coefficients.len().max(FEWEST_PARTS);
        let edge = |part: usize| {
            if part == parts { self.to } else { self.from + (self.to - self.from) * part as f64 / parts as f64 }
        };
        let mut roots = Vec::new();
        for part in 0..parts {
            let low = edge(part);
            let high = edge(part + 1);
            if function(low) < 0.0 && function(high) >= 0.0 {
                roots.push(bisect(&function, low, high));
            }
        }
        roots
    }
}

/// The point just after a root of a function that is negative at `low`, and not at `high`.
fn bisect(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    for _ in 0..BISECTIONS {
        let middle = f64::midpoint(low, high);
        if function(middle) < 0.0 {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}
