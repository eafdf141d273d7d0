//! A model's field and the solve of its Kahan step, recorded as straight-line code for the fast
//! paths. Only the entries that the model's sparsity leaves are computed.

use crate::{
    model::{Monomial, Quantity, System},
    tape::{Tape, Value},
};
use std::collections::BTreeMap;

/// A pivot of I - h/2 f'(u) at or under this is left to the reference: either a pole is near, or
/// elimination without pivoting would lose digits.
pub const SMALLEST_PIVOT: f64 = 1.0 / 64.0;

/// How a solve divides by its pivots.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pivots {
    Bare,
    /// Raised to `SMALLEST_PIVOT`: a GPU must not divide by zero, even where the result is thrown away.
    Guarded,
}

impl Pivots {
    pub fn divide(self, tape: &Tape, dividend: Value, pivot: Value) -> Value {
        tape.div(dividend, if self == Self::Guarded { tape.max(pivot, tape.constant(SMALLEST_PIVOT)) } else { pivot })
    }
}

/// Sums that are recorded side by side, so that they overlap in the processor and fit its registers.
const SUMS_AT_ONCE: usize = 12;

/// The terms u_factor (constant + sum of coefficient u_k) of one equation. An equation in
/// Lotka-Volterra form is a single group.
struct Group {
    row: usize,
    factor: usize,
    constant: Quantity,
    linear: Vec<(usize, Quantity)>,
}

pub struct Algebra {
    constants: Vec<Quantity>,
    groups: Vec<Group>,
    /// The order in which unknowns are eliminated.
    order: Vec<usize>,
}

const ZERO: Quantity = Quantity::Fixed(0.0);

impl Algebra {
    pub fn new(system: &System) -> Self {
        let n = system.dimension();
        let mut constants = vec![ZERO; n];
        let mut groups = Vec::new();
        for (row, terms) in system.field.iter().enumerate() {
            let mut uses = vec![0; n];
            for (monomial, _) in terms {
                match *monomial {
                    Monomial::Constant => {}
                    Monomial::Linear(j) => uses[j] += 1,
                    Monomial::Quadratic(j, k) => (uses[j], uses[k]) = (uses[j] + 1, uses[k] + 1),
                }
            }
            let mut by_factor = BTreeMap::new();
            for &(monomial, coefficient) in terms {
                let (factor, other) = match monomial {
                    Monomial::Constant => {
                        constants[row] = coefficient;
                        continue;
                    }
                    Monomial::Linear(j) => (j, None),
                    Monomial::Quadratic(j, k) if (uses[k], k == row) > (uses[j], j == row) => (k, Some(j)),
                    Monomial::Quadratic(j, k) => (j, Some(k)),
                };
                let group = by_factor.entry(factor).or_insert_with(|| Group {
                    row,
                    factor,
                    constant: ZERO,
                    linear: Vec::new(),
                });
                match other {
                    None => group.constant = coefficient,
                    Some(k) => group.linear.push((k, coefficient)),
                }
            }
            groups.extend(by_factor.into_values());
        }
        Self { constants, groups, order: system.elimination_order() }
    }

    /// The operations of the field, and those that the solve adds, for `width` inputs.
    pub fn costs(&self, n: usize, width: usize) -> [usize; 2] {
        let tape = Tape::default();
        let (u, inputs, h) = (tape.inputs(0..n), tape.inputs(n..n + width), tape.constant(0.1));
        let f = self.field(&tape, &u, &inputs);
        let field = tape.program(&f).arithmetic();
        let (x, _) = self.solve(&tape, &u, h, &f, &inputs, Pivots::Bare);
        let pivots = n + usize::from(n > 1);
        [field, tape.program(&[f, x].concat()).arithmetic() - field + pivots]
    }

    /// Each group's bracket at `u`, with its constant or without.
    pub fn brackets(&self, tape: &Tape, u: &[Value], inputs: &[Value], with_constant: bool) -> Vec<Value> {
        let mut all = Vec::new();
        for groups in self.groups.chunks(SUMS_AT_ONCE) {
            let mut sums: Vec<Value> = groups
                .iter()
                .map(|group| if with_constant { group.constant } else { ZERO }.record(tape, inputs))
                .collect();
            for round in 0..groups.iter().map(|group| group.linear.len()).max().unwrap_or(0) {
                for (group, sum) in groups.iter().zip(&mut sums) {
                    if let Some(&(k, coefficient)) = group.linear.get(round) {
                        let coefficient = coefficient.record(tape, inputs);
                        *sum = tape.mul_add(coefficient, u[k], *sum);
                    }
                }
            }
            all.append(&mut sums);
        }
        all
    }

    /// `sum` plus each group's factor, taken from `x`, times its bracket.
    fn gather(&self, tape: &Tape, x: &[Value], brackets: &[Value], mut sum: Vec<Value>) -> Vec<Value> {
        for (group, &bracket) in self.groups.iter().zip(brackets) {
            sum[group.row] = tape.mul_add(x[group.factor], bracket, sum[group.row]);
        }
        sum
    }

    /// For each group, its equation and the state that is its factor.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (usize, usize)> {
        self.groups.iter().map(|group| (group.row, group.factor))
    }

    /// Each equation's constant term.
    pub fn constants(&self, tape: &Tape, inputs: &[Value]) -> Vec<Value> {
        self.constants.iter().map(|constant| constant.record(tape, inputs)).collect()
    }

    /// For each group, the products of a state and a coefficient in its bracket.
    pub fn bracket_terms(&self) -> impl Iterator<Item = usize> {
        self.groups.iter().map(|group| group.linear.len())
    }

    /// f(u).
    pub fn field(&self, tape: &Tape, u: &[Value], inputs: &[Value]) -> Vec<Value> {
        let constants = self.constants(tape, inputs);
        self.gather(tape, u, &self.brackets(tape, u, inputs, true), constants)
    }

    /// f'(u) x.
    pub fn derivative(&self, tape: &Tape, u: &[Value], x: &[Value], inputs: &[Value]) -> Vec<Value> {
        let (at_u, along_x) = (self.brackets(tape, u, inputs, true), self.brackets(tape, x, inputs, false));
        let partial = self.gather(tape, x, &at_u, vec![Value::ZERO; u.len()]);
        self.gather(tape, u, &along_x, partial)
    }

    /// The unknowns, in the order in which they are eliminated.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    /// A row of I + `shift` f'(u), with its columns in the order of elimination.
    pub fn matrix_row(
        &self,
        tape: &Tape,
        unknown: usize,
        shift: Value,
        [u, brackets, inputs]: [&[Value]; 3],
    ) -> Vec<Value> {
        let mut entries = vec![Value::ZERO; u.len()];
        entries[unknown] = Value::ONE;
        for (group, &bracket) in self.groups.iter().zip(brackets).filter(|(group, _)| group.row == unknown) {
            entries[group.factor] = tape.mul_add(shift, bracket, entries[group.factor]);
            let weight = tape.mul(shift, u[group.factor]);
            for &(k, coefficient) in &group.linear {
                entries[k] = tape.mul_add(weight, coefficient.record(tape, inputs), entries[k]);
            }
        }
        self.order.iter().map(|&column| entries[column]).collect()
    }

    /// Solves (I - h/2 f'(u)) x = rhs without pivoting. Returns x, and the smallest of the pivots and the
    /// diagonal, which must be over `SMALLEST_PIVOT` for x to be trusted.
    ///
    /// Elimination goes row by row, so that a row stays in registers. The last two unknowns come by
    /// Cramer's rule, which saves a division and is stable at that size and no larger.
    pub fn solve(
        &self,
        tape: &Tape,
        u: &[Value],
        h: Value,
        rhs: &[Value],
        inputs: &[Value],
        pivots: Pivots,
    ) -> (Vec<Value>, Value) {
        let n = u.len();
        let minus_half = tape.constant(-0.5);
        let shift = tape.mul(minus_half, h);
        let brackets = self.brackets(tape, u, inputs, true);
        let eliminated = n.saturating_sub(2);
        // Each row ends with its right-hand side. The rows of eliminated unknowns are divided by their pivots.
        let mut rows: Vec<Vec<Value>> = Vec::new();
        let mut smallest = Value::ONE;
        for (i, &unknown) in self.order.iter().enumerate() {
            let mut row = self.matrix_row(tape, unknown, shift, [u, &brackets, inputs]);
            row.push(rhs[unknown]);
            // Two poles in one step can leave every pivot positive.
            smallest = tape.min(smallest, row[i]);
            for (k, above) in rows.iter().enumerate().take(eliminated) {
                for j in k + 1..=n {
                    row[j] = tape.mul_add(-row[k], above[j], row[j]);
                }
            }
            if i.min(eliminated) > 0 {
                smallest = tape.min(smallest, row[i]);
            }
            if i < eliminated {
                let inverse = pivots.divide(tape, Value::ONE, row[i]);
                row[i + 1..].iter_mut().for_each(|entry| *entry = tape.mul(inverse, *entry));
            }
            rows.push(row);
        }

        let mut x: Vec<Value> = rows.iter().map(|row| row[n]).collect();
        if n == 1 {
            x[0] = pivots.divide(tape, x[0], rows[0][0]);
        } else {
            let (p, q) = (n - 2, n - 1);
            let minor = |j: usize, k: usize| {
                let product = tape.mul(rows[p][j], rows[q][k]);
                tape.mul_add(-rows[p][k], rows[q][j], product)
            };
            let (determinant, first, second) = (minor(p, q), minor(n, q), minor(p, n));
            let inverse = pivots.divide(tape, Value::ONE, determinant);
            (x[p], x[q]) = (tape.mul(inverse, first), tape.mul(inverse, second));
            smallest = tape.min(smallest, determinant);
        }
        for j in (1..n).rev() {
            for i in (0..j.min(eliminated)).rev() {
                x[i] = tape.mul_add(-rows[i][j], x[j], x[i]);
            }
        }
        let mut solution = vec![Value::ZERO; n];
        self.order.iter().zip(x).for_each(|(&unknown, value)| solution[unknown] = value);
        (solution, smallest)
    }
}
