//! Rosenbrock's method, as `Rodas` states it. Counterpart: `reference/methods/rosenbrock.rs`.

use super::proposal::{Estimate, Step};
use crate::{
    kernel::{
        algebra::SMALLEST_PIVOT,
        dense::Dense,
        recorder::{Recorder, Vector},
    },
    method::Rodas,
    tape::{Condition, Value},
};

/// I - γ h f'(u) as L U, without pivoting and in the order of elimination.
///
/// The solve of Kahan's step would not do. It ends with Cramer's rule, whose rounding errors do not respect the fast modes
/// of a stiff system.
struct Factors {
    /// L is on and below the diagonal, with its diagonal entries as reciprocals. U is above, and its own diagonal is 1.
    rows: Vec<Vector>,
    /// Each state's pivot, as a word.
    pivots: Vector,
    /// The smallest entry on the diagonal before elimination.
    smallest_diagonal: Value,
}

impl Factors {
    fn new(r: &Recorder, u: &[Value], gamma_h: Value) -> Self {
        let algebra = r.algebra();
        let n = u.len();
        // Whether the field has a value at u is left for the first stage to find out.
        let mut jacobian = algebra.jacobian(r, u, &r.given);
        jacobian.parts = r.all_renormalized(&jacobian.parts);

        let mut rows: Vec<Vector> = Vec::new();
        let mut pivots = vec![Value::ONE; n];
        let mut smallest_diagonal = Value::ONE;
        for (i, &unknown) in algebra.order().iter().enumerate() {
            let mut row = algebra.matrix_row(r, unknown, -gamma_h, &jacobian);
            if r.problem.system.is_own_factor(unknown) {
                // An absent species has no pole to cross, however fast it would grow.
                let is_absent = r.equal(r.word(u[unknown]), Value::ZERO);
                row[i] = r.select(is_absent, Value::ONE, row[i]);
            }
            smallest_diagonal = r.min(smallest_diagonal, r.word(row[i]));
            for (k, above) in rows.iter().enumerate() {
                if row[k].is_zero() {
                    continue;
                }
                row[k] = r.renormalized(row[k]);
                for j in k + 1..n {
                    row[j] = r.mul_add(-row[k], above[j], row[j]);
                }
            }
            pivots[unknown] = r.word(row[i]);
            let inverse = r.pivots().inverse_of_signed(r.functions(), row[i]);
            row[i] = inverse;
            for entry in &mut row[i + 1..] {
                *entry = r.mul(inverse, r.renormalized(*entry));
            }
            rows.push(row);
        }
        Self { rows, pivots, smallest_diagonal }
    }

    /// Whether the factors can be trusted for a step that adds `increment` to the states.
    fn are_trusted(&self, r: &Recorder, increment: &[Value]) -> Condition {
        let is_large = |pivot: Value| r.less(r.constant(SMALLEST_PIVOT), pivot);
        if r.problem.stepping.equal_steps().is_some() {
            // The reference looks closer at any sign of a pole. Two poles can leave every pivot positive, and show only on the
            // diagonal.
            return is_large(self.pivots.iter().fold(self.smallest_diagonal, |least, &pivot| r.min(least, pivot)));
        }
        let smallest_size = self.pivots.iter().map(|&pivot| r.abs(pivot)).reduce(|a, b| r.min(a, b));
        r.unless(smallest_size.map_or(Condition::TRUE, is_large), self.crosses_pole(r, increment))
    }

    /// Whether a mode grows too fast for the step, which would then damp it.
    ///
    /// A negative pivot alone shows no such thing: an activator that its inhibitor holds in check has one. The determinant of a
    /// whole loop of states does. States that the step leaves exactly as they are do not count, however unstable their rest is.
    fn crosses_pole(&self, r: &Recorder, increment: &[Value]) -> Condition {
        let loops = &r.problem.system.loops.first;
        // Only the signs count, and an overflow keeps them.
        let mut determinants = vec![Value::ONE; loops.len()];
        for (j, &first_of_loop) in loops.iter().enumerate() {
            let is_dormant = r.equal(r.word(increment[j]), Value::ZERO);
            determinants[first_of_loop] =
                r.mul(determinants[first_of_loop], r.select(is_dormant, Value::ONE, self.pivots[j]));
        }
        r.any(determinants.into_iter().map(|determinant| r.less(determinant, Value::ZERO)))
    }

    /// Substitutes forward and then backward. Both go column by column, so that many sums are under way at once.
    fn solve(&self, r: &Recorder, rhs: &[Value]) -> Vector {
        let order = r.algebra().order();
        let n = rhs.len();
        let mut x: Vector = order.iter().map(|&unknown| rhs[unknown]).collect();
        for k in 0..n {
            x[k] = r.mul(self.rows[k][k], r.renormalized(x[k]));
            for i in k + 1..n {
                x[i] = r.mul_add(-self.rows[i][k], x[k], x[i]);
            }
        }
        let mut solution = vec![Value::ZERO; n];
        for k in (0..n).rev() {
            let known = r.renormalized(x[k]);
            solution[order[k]] = known;
            for i in (0..k).rev() {
                x[i] = r.mul_add(-self.rows[i][k], known, x[i]);
            }
        }
        solution
    }
}

/// The stages of one step, and what they add up to.
pub struct Stages {
    factors: Factors,
    stages: Vec<Vector>,
    pub increment: Vector,
    /// Whether the factorisation can be trusted.
    pub solved: Condition,
}

/// The stages of a step of signed length h from `u`.
pub fn stages(r: &Recorder, rodas: &Rodas, u: &[Value], h: Value) -> Stages {
    let zero = vec![Value::ZERO; u.len()];
    let gamma_h = r.mul(r.constant(rodas.gamma), h);
    let factors = Factors::new(r, u, gamma_h);
    let mut stages = Vec::new();
    // How far from u the latest stage took the field.
    let mut offset = zero.clone();
    for (a, c) in rodas.a.iter().zip(&rodas.c) {
        offset = r.combine(a, &stages, &zero);
        let gamma_c: Vec<f64> = c.iter().map(|c| rodas.gamma * c).collect();
        let from_earlier_stages = r.combine(&gamma_c, &stages, &zero);
        let slope = r.field(&r.all_renormalized(&r.sum(u, &offset)));
        let rhs = r.axpy(gamma_h, &slope, &from_earlier_stages);
        stages.push(factors.solve(r, &rhs));
    }
    let increment = r.sum(&offset, &stages[stages.len() - 1]);
    let solved = factors.are_trusted(r, &increment);
    Stages { factors, stages, increment, solved }
}

/// A step of signed length h from `u`. Its last stage estimates the error at its end.
pub fn estimate(r: &Recorder, rodas: &Rodas, rtol: f64, u: &[Value], h: Value) -> Estimate {
    let Stages { factors, stages, increment, solved } = stages(r, rodas, u, h);
    let dense = Dense::starting_at(r, u, &rodas.dense, &stages);
    let mut errors = vec![stages[stages.len() - 1].clone()];
    if let Some(weight) = r.problem.middle_weight(rtol) {
        // The solve turns the defect of a fast state into that state's error.
        let middle = dense.middle(r);
        let slope = r.field(&r.all_renormalized(&dense.at(r, middle)));
        let defect = r.difference(&r.scaled(h, &slope), &dense.slope_at(r, middle));
        errors.push(factors.solve(r, &r.scaled(r.constant(weight * rodas.gamma), &r.all_renormalized(&defect))));
    }
    Estimate { step: Step::by_increment(r, u, &increment, solved), errors, dense }
}
