//! The Taylor series of the solution. Counterpart: `kernel/methods/series.rs`.

use crate::{
    backend::reference::{
        Rounding,
        dense::Dense,
        expansion::expand,
        field::{Equations, Field},
        linear::{Vector, add, horner, scale},
    },
    model::{Monomial, expr::Symbol},
};

/// A step's polynomial does without its last term if x to that term's order is less than this. The division by so small a
/// power might overflow.
const LEAST_POWER: f64 = 1e-290;

/// A series summed at some x, with one more term that comes from its defect.
pub struct SeriesEnd {
    /// The sum, which is the state at the step's end.
    pub next: Vector,
    /// The added term.
    pub last_term: Vector,
    pub dense: Dense,
}

impl<R: Rounding> Field<'_, R> {
    /// The solution from `u` as a series in x, which is the time divided by the signed `unit`. Its terms go up to `order`.
    pub(super) fn series(&mut self, u: &[f64], unit: f64, order: usize) -> Vec<Vector> {
        let mut terms = vec![Vector::from_slice(u)];
        for _ in 0..order {
            let term = (0..u.len()).map(|state| self.next_term(&terms, state, unit)).collect();
            terms.push(self.rounding.operation(term));
        }
        terms
    }

    /// One state's term of order k + 1, from all terms up to order k. It is the field's term of order k, times unit/(k + 1).
    fn next_term(&mut self, terms: &[Vector], state: usize, unit: f64) -> f64 {
        let k = terms.len() - 1;
        let mut sum = 0.0;
        let mut add = |product: f64| sum += self.rounding.product(k + 1, unit / (k + 1) as f64 * product);
        match &self.equations {
            Equations::Quadratic(rows) => {
                for &(monomial, coefficient) in &rows[state] {
                    match monomial {
                        Monomial::Constant => add(coefficient * f64::from(k == 0)),
                        Monomial::Linear(a) => add(coefficient * terms[k][a]),
                        Monomial::Quadratic(a, b) => {
                            for i in 0..=k {
                                add(coefficient * (terms[i][a] * terms[k - i][b]));
                            }
                        }
                    }
                }
            }
            Equations::Smooth(exprs) => {
                let symbol_term = |symbol: Symbol, order: usize| match symbol {
                    Symbol::State(j) => terms[order][j],
                    Symbol::Parameter(_) if order == 0 => self.system.quantity(symbol).of(self.inputs),
                    Symbol::Parameter(_) => 0.0,
                };
                add(expand(&exprs[state], k + 1, &symbol_term)[k]);
            }
        }
        sum
    }

    /// Sums a series at x, with one more term from its defect there. That term shows whether the two before it were small
    /// by chance.
    pub(super) fn series_end(&mut self, terms: Vec<Vector>, unit: f64, x: f64) -> SeriesEnd {
        let order = terms.len();
        let sum = horner(&terms, x);
        let mut dense = Dense { coefficients: terms, from: 0.0, to: x };
        let defect = self.defect(&sum, unit, &dense.derivative().at(x));
        let last_term = scale(x / order as f64, &defect);
        let last_power = x.powi(order as i32);
        let inverse = if last_power > LEAST_POWER { 1.0 / last_power } else { 0.0 };
        dense.coefficients.push(scale(inverse, &last_term));
        SeriesEnd { next: add(&sum, &last_term), last_term, dense }
    }
}
