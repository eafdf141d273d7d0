//! One member's vector field: its value, its Jacobian and its Taylor series.

use super::{
    Rounding,
    linear::{self, Matrix, Pole, Vector, zero},
    series::expand,
};
use crate::model::{
    self, Monomial, System,
    expr::{Expr, Kind, Symbol},
};

/// With the member's own numbers.
enum Equations {
    Quadratic(Vec<Vec<(Monomial, f64)>>),
    Smooth(Vec<Expr>),
}

pub struct Field<'a, R> {
    system: &'a System,
    inputs: &'a [f64],
    equations: Equations,
    pub rounding: R,
}

/// The equation with each of its numbers rounded, but for exponents.
fn rounded(expr: &Expr, system: &System, inputs: &[f64], rounding: &mut impl Rounding) -> Expr {
    expr.map(&mut |part| match &part.kind {
        Kind::Power(pair) => {
            Some(Expr::of(Kind::Power(Box::new([rounded(&pair[0], system, inputs, rounding), pair[1].clone()]))))
        }
        _ => (!part.has_state).then(|| Expr::number(rounding.coefficient(part.evaluate(&system.symbols(&[], inputs))))),
    })
}

impl<'a, R: Rounding> Field<'a, R> {
    pub fn new(system: &'a System, inputs: &'a [f64], mut rounding: R) -> Self {
        let equations = match &system.field {
            model::Field::Quadratic(rows) => {
                let rows = rows.iter().map(|row| {
                    row.iter()
                        .map(|&(monomial, coefficient)| (monomial, rounding.coefficient(coefficient.of(inputs))))
                        .collect()
                });
                Equations::Quadratic(rows.collect())
            }
            model::Field::Smooth(all) => {
                Equations::Smooth(all.iter().map(|expr| rounded(expr, system, inputs, &mut rounding)).collect())
            }
        };
        Self { system, inputs, equations, rounding }
    }

    pub fn f(&mut self, u: &[f64]) -> Vector {
        let u = self.rounding.operation(Vector::from_slice(u));
        let f = match &self.equations {
            Equations::Quadratic(rows) => rows
                .iter()
                .map(|row| {
                    row.iter()
                        .map(|(monomial, coefficient)| self.rounding.product(0, coefficient * monomial.at(&u)))
                        .sum()
                })
                .collect(),
            Equations::Smooth(all) => {
                all.iter().map(|expr| expr.evaluate(&self.system.symbols(&u, self.inputs))).collect()
            }
        };
        self.rounding.operation(f)
    }

    /// Solves (I - h/2 f'(u)) x = rhs.
    pub fn solve(&mut self, u: &[f64], h: f64, rhs: &[f64]) -> Result<Vector, Pole> {
        let mut matrix = Matrix::from_elem(0.0, u.len() * u.len());
        for (i, row) in matrix.chunks_mut(u.len()).enumerate() {
            match &self.equations {
                Equations::Quadratic(rows) => {
                    for &(monomial, coefficient) in &rows[i] {
                        match monomial {
                            Monomial::Constant => {}
                            Monomial::Linear(j) => row[j] -= h / 2.0 * coefficient,
                            Monomial::Quadratic(j, k) => {
                                row[j] -= h / 2.0 * coefficient * u[k];
                                row[k] -= h / 2.0 * coefficient * u[j];
                            }
                        }
                    }
                }
                Equations::Smooth(all) => all[i].add_gradient(&self.system.symbols(u, self.inputs), -h / 2.0, row),
            }
            row[i] += 1.0;
        }
        linear::solve(&matrix, rhs, || self.system.elimination_order()).map(|x| self.rounding.operation(x))
    }

    /// The terms of the solution's Taylor series in h, up to this order.
    pub fn series(&mut self, u: &[f64], h: f64, order: usize) -> Vec<Vector> {
        let mut series = vec![Vector::from_slice(u)];
        for k in 0..order {
            let mut term = zero(u.len());
            for (j, sum) in term.iter_mut().enumerate() {
                let mut add = |product: f64| *sum += self.rounding.product(k + 1, h / (k + 1) as f64 * product);
                match &self.equations {
                    Equations::Quadratic(rows) => {
                        for &(monomial, coefficient) in &rows[j] {
                            match monomial {
                                Monomial::Constant => add(coefficient * f64::from(k == 0)),
                                Monomial::Linear(a) => add(coefficient * series[k][a]),
                                Monomial::Quadratic(a, b) => {
                                    (0..=k).for_each(|i| add(coefficient * (series[i][a] * series[k - i][b])))
                                }
                            }
                        }
                    }
                    Equations::Smooth(all) => {
                        let known = |symbol: Symbol, order: usize| match symbol {
                            Symbol::State(j) => series[order][j],
                            Symbol::Parameter(_) => {
                                if order == 0 {
                                    self.system.quantity(symbol).of(self.inputs)
                                } else {
                                    0.0
                                }
                            }
                        };
                        add(expand(&all[j], k + 1, &known)[k]);
                    }
                }
            }
            series.push(self.rounding.operation(term));
        }
        series
    }
}
