//! Arithmetic on vectors of recorded values.

use super::{Tape, Value};

impl Tape {
    /// `a x + y`, component by component.
    pub fn axpy(&self, a: Value, x: &[Value], y: &[Value]) -> Vec<Value> {
        x.iter().zip(y).map(|(&x, &y)| self.mul_add(a, x, y)).collect()
    }

    /// `x + y`.
    pub fn sum(&self, x: &[Value], y: &[Value]) -> Vec<Value> {
        self.axpy(Value::ONE, x, y)
    }

    /// `x - y`.
    pub fn difference(&self, x: &[Value], y: &[Value]) -> Vec<Value> {
        self.axpy(-Value::ONE, y, x)
    }

    /// `a x`.
    pub fn scaled(&self, a: Value, x: &[Value]) -> Vec<Value> {
        x.iter().map(|&x| self.mul(a, x)).collect()
    }

    /// The value of a polynomial at `x`, by Horner's rule. `coefficients[k]` belongs to x^k.
    pub fn horner(&self, coefficients: &[Value], x: Value) -> Value {
        coefficients.iter().rev().fold(Value::ZERO, |sum, &coefficient| self.mul_add(sum, x, coefficient))
    }

    /// `base` plus the sum of `weights[k] vectors[k]`.
    pub fn combine(&self, weights: &[f64], vectors: &[Vec<Value>], base: &[Value]) -> Vec<Value> {
        let mut sum = base.to_vec();
        for (&weight, vector) in weights.iter().zip(vectors) {
            sum = self.axpy(self.constant(weight), vector, &sum);
        }
        sum
    }

    pub fn dot(&self, x: &[Value], y: &[Value]) -> Value {
        x.iter().zip(y).fold(Value::ZERO, |sum, (&x, &y)| self.mul_add(x, y, sum))
    }
}
