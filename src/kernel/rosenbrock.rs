//! Rosenbrock's method. Twin: `rosenbrock` in `reference/methods.rs`.

use super::{
    algebra::SMALLEST_PIVOT,
    dense::Dense,
    recorder::{Recorder, Vector},
    step::{Attempt, Estimate},
};
use crate::{
    method::Rodas,
    tape::{Condition, Value},
};

/// I - γ h f'(u) as L U, without pivoting and in the order of elimination. Kahan's solve would not do: it ends
/// with Cramer's rule, whose rounding errors do not respect a stiff system's fast modes.
struct Factors {
    /// L, and above the diagonal U, whose own diagonal is 1. L's diagonal is held as reciprocals.
    rows: Vec<Vector>,
    smallest_pivot: Value,
}

impl Factors {
    fn new(r: &Recorder, u: &[Value], gamma_h: Value) -> Self {
        let (algebra, mut rows, mut smallest_pivot) = (r.algebra(), Vec::<Vector>::new(), Value::ONE);
        // The first stage finds out whether the field has a value here.
        let linearized = r.all_renormalized(&algebra.linearized(r, u, &r.given).0);
        for (i, &unknown) in algebra.order().iter().enumerate() {
            let mut row = algebra.matrix_row(r, unknown, -gamma_h, [u, &linearized, &r.given]);
            if r.problem.system.is_own_factor(unknown) {
                // An absent species has no pole to cross, however fast it would grow.
                row[i] = r.select(r.equal(r.word(u[unknown]), Value::ZERO), Value::ONE, row[i]);
            }
            if r.problem.stepping.equal_steps().is_some() {
                // As in Kahan's solve. Under step control, the error estimate shows a pole.
                smallest_pivot = r.min(smallest_pivot, r.word(row[i]));
            }
            for (k, above) in rows.iter().enumerate() {
                if row[k].is_zero() {
                    continue;
                }
                row[k] = r.renormalized(row[k]);
                (k + 1..u.len()).for_each(|j| row[j] = r.mul_add(-row[k], above[j], row[j]));
            }
            smallest_pivot = r.min(smallest_pivot, r.word(row[i]));
            row[i] = r.pivots().divide(r, Value::ONE, row[i]);
            (i + 1..u.len()).for_each(|j| row[j] = r.mul(row[i], r.renormalized(row[j])));
            rows.push(row);
        }
        Self { rows, smallest_pivot }
    }

    /// Column by column, so that many sums are under way at once.
    fn solve(&self, r: &Recorder, rhs: &[Value]) -> Vector {
        let (order, n) = (r.algebra().order(), rhs.len());
        let mut x: Vector = order.iter().map(|&unknown| rhs[unknown]).collect();
        for k in 0..n {
            x[k] = r.mul(self.rows[k][k], r.renormalized(x[k]));
            (k + 1..n).for_each(|i| x[i] = r.mul_add(-self.rows[i][k], x[k], x[i]));
        }
        let mut solution = vec![Value::ZERO; n];
        for k in (0..n).rev() {
            solution[order[k]] = r.renormalized(x[k]);
            (0..k).rev().for_each(|i| x[i] = r.mul_add(-self.rows[i][k], solution[order[k]], x[i]));
        }
        solution
    }
}

pub struct Stages {
    stages: Vec<Vector>,
    pub increment: Vector,
    pub solved: Condition,
}

pub fn stages(r: &Recorder, rodas: &Rodas, u: &[Value], h: Value) -> Stages {
    let (zero, gamma_h) = (vec![Value::ZERO; u.len()], r.mul(r.constant(rodas.gamma), h));
    let (factors, mut stages, mut offset) = (Factors::new(r, u, gamma_h), Vec::new(), zero.clone());
    for (a, c) in rodas.a.iter().zip(&rodas.c) {
        offset = r.combine(a, &stages, &zero);
        let earlier = r.combine(&Vec::from_iter(c.iter().map(|c| rodas.gamma * c)), &stages, &zero);
        let rhs = r.axpy(gamma_h, &r.field(&r.all_renormalized(&r.sum(u, &offset))), &earlier);
        stages.push(factors.solve(r, &rhs));
    }
    let increment = r.sum(&offset, &stages[stages.len() - 1]);
    Stages { stages, increment, solved: r.less(r.constant(SMALLEST_PIVOT), factors.smallest_pivot) }
}

pub fn estimate(r: &Recorder, rodas: &Rodas, u: &[Value], h: Value) -> (Attempt, Estimate) {
    let Stages { stages, increment, solved } = stages(r, rodas, u, h);
    let zero = vec![Value::ZERO; u.len()];
    let higher = rodas.dense.iter().map(|row| r.all_renormalized(&r.combine(row, &stages, &zero)));
    let dense =
        Dense { coefficients: [u.to_vec()].into_iter().chain(higher).collect(), from: Value::ZERO, to: Value::ONE };
    (Attempt::new(r, u, &increment, solved), Estimate { errors: vec![stages[stages.len() - 1].clone()], dense })
}
