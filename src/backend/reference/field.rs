//! One member's vector field, and the linear systems that its Jacobian gives. Counterpart: `kernel/algebra.rs`.

use super::{
    linear::{self, Matrix, Pole, Vector},
    rounding::Rounding,
};
use crate::model::{
    self, Monomial, Quantity, System,
    expr::{Expr, Kind},
};

/// The equations, with the member's own numbers in them.
pub enum Equations {
    /// For each equation, its monomials with their coefficients.
    Quadratic(Vec<Vec<(Monomial, f64)>>),
    Smooth(Vec<Expr>),
}

pub struct Field<'a, R> {
    pub system: &'a System,
    pub inputs: &'a [f64],
    pub equations: Equations,
    pub rounding: R,
}

/// The equation with a rounded number in place of each part that holds no state. Exponents stay as they are.
fn rounded(expr: &Expr, system: &System, inputs: &[f64], rounding: &mut impl Rounding) -> Expr {
    expr.map(&mut |part| match &part.kind {
        Kind::Power { base, exponent } => {
            let base = Box::new(rounded(base, system, inputs, rounding));
            Some(Expr::of(Kind::Power { base, exponent: exponent.clone() }))
        }
        _ if part.has_state => None,
        _ => {
            let value = part.evaluate(&system.symbols(&[], inputs));
            Some(Expr::number(rounding.coefficient(value)))
        }
    })
}

/// The terms of a quadratic equation, each with its rounded coefficient.
fn rounded_terms(terms: &[(Monomial, Quantity)], inputs: &[f64], rounding: &mut impl Rounding) -> Vec<(Monomial, f64)> {
    terms.iter().map(|&(monomial, coefficient)| (monomial, rounding.coefficient(coefficient.of(inputs)))).collect()
}

/// Subtracts `factor` times the gradient of a quadratic equation at `u` from `row`.
fn subtract_gradient(terms: &[(Monomial, f64)], u: &[f64], factor: f64, row: &mut [f64]) {
    for &(monomial, coefficient) in terms {
        match monomial {
            Monomial::Constant => {}
            Monomial::Linear(j) => row[j] -= factor * coefficient,
            Monomial::Quadratic(j, k) => {
                row[j] -= factor * coefficient * u[k];
                row[k] -= factor * coefficient * u[j];
            }
        }
    }
}

impl<'a, R: Rounding> Field<'a, R> {
    pub fn new(system: &'a System, inputs: &'a [f64], mut rounding: R) -> Self {
        let equations = match &system.field {
            model::Field::Quadratic(rows) => {
                Equations::Quadratic(rows.iter().map(|terms| rounded_terms(terms, inputs, &mut rounding)).collect())
            }
            model::Field::Smooth(exprs) => {
                Equations::Smooth(exprs.iter().map(|expr| rounded(expr, system, inputs, &mut rounding)).collect())
            }
        };
        Self { system, inputs, equations, rounding }
    }

    /// f(u).
    pub fn f(&mut self, u: &[f64]) -> Vector {
        let u = self.rounding.operation(Vector::from_slice(u));
        let slope = match &self.equations {
            Equations::Quadratic(rows) => {
                let mut term = |&(monomial, coefficient): &(Monomial, f64)| {
                    self.rounding.product(0, coefficient * monomial.at(&u))
                };
                rows.iter().map(|terms| terms.iter().map(&mut term).sum()).collect()
            }
            Equations::Smooth(exprs) => {
                exprs.iter().map(|expr| expr.evaluate(&self.system.symbols(&u, self.inputs))).collect()
            }
        };
        self.rounding.operation(slope)
    }

    /// Subtracts `factor` times the gradient of a state's equation at `u` from `row`.
    fn subtract_gradient(&self, state: usize, u: &[f64], factor: f64, row: &mut [f64]) {
        match &self.equations {
            Equations::Quadratic(rows) => subtract_gradient(&rows[state], u, factor, row),
            Equations::Smooth(exprs) => exprs[state].add_gradient(&self.system.symbols(u, self.inputs), -factor, row),
        }
    }

    /// The derivative of one state's rate by each state.
    pub fn gradient(&self, state: usize, u: &[f64]) -> Vector {
        let mut row = linear::zero(u.len());
        self.subtract_gradient(state, u, -1.0, &mut row);
        row
    }

    /// Solves (I - h/2 f'(u)) x = rhs.
    pub fn solve(&mut self, u: &[f64], h: f64, rhs: &[f64]) -> Result<Vector, Pole> {
        let n = u.len();
        let mut matrix = Matrix::from_elem(0.0, n * n);
        for (i, row) in matrix.chunks_mut(n).enumerate() {
            self.subtract_gradient(i, u, h / 2.0, row);
            row[i] += 1.0;
            for entry in row {
                *entry = self.rounding.entry(*entry);
            }
        }
        let x = linear::solve(&matrix, rhs, || self.system.elimination_order())?;
        Ok(self.rounding.operation(x))
    }
}
