//! The state inside a step, as a polynomial, and where functions of it change sign.

use super::linear::{Vector, horner, scale};
use crate::method::Gauss;

/// The state is the sum of `coefficients[m] x^m`, where x runs from `from` to `to` over the step.
pub struct Dense {
    pub coefficients: Vec<Vector>,
    pub from: f64,
    pub to: f64,
}

impl Dense {
    pub fn at(&self, x: f64) -> Vector {
        horner(&self.coefficients, x)
    }

    pub fn derivative(&self) -> Self {
        let coefficients = self.coefficients.iter().enumerate().skip(1).map(|(m, c)| scale(m as f64, c)).collect();
        Self { coefficients, ..*self }
    }

    pub fn average(&self, state: usize) -> f64 {
        let integral = |x: f64| {
            self.coefficients.iter().enumerate().rev().fold(0.0, |sum, (m, c)| x * (sum + c[state] / (m + 1) as f64))
        };
        (integral(self.to) - integral(self.from)) / (self.to - self.from)
    }

    pub fn average_exponential(&self, state: usize) -> f64 {
        let at = |node: f64| self.at(self.from + node * (self.to - self.from))[state].exp();
        Gauss::quadrature().iter().map(|&(node, weight)| weight * at(node)).sum()
    }

    /// Each x at which `function` rises through 0, by bisection.
    pub fn rises(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let parts = self.coefficients.len().max(8);
        let edge = |part: usize| {
            if part == parts { self.to } else { self.from + (self.to - self.from) * part as f64 / parts as f64 }
        };
        let bisect = |(low, high): (f64, f64), _| {
            let middle = f64::midpoint(low, high);
            if function(middle) < 0.0 { (middle, high) } else { (low, middle) }
        };
        let brackets = (0..parts).map(|part| (edge(part), edge(part + 1)));
        brackets
            .filter(|&(low, high)| function(low) < 0.0 && function(high) >= 0.0)
            .map(|bracket| (0..52).fold(bracket, bisect).1)
            .collect()
    }
}
