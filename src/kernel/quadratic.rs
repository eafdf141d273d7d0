//! A quadratic field, recorded as straight-line code. Only the entries that the model's sparsity leaves are computed.

use crate::{
    model::{Monomial, Quantity},
    tape::{Tape, Value},
};
use std::collections::BTreeMap;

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

pub struct Quadratic {
    constants: Vec<Quantity>,
    groups: Vec<Group>,
}

const ZERO: Quantity = Quantity::Fixed(0.0);

impl Quadratic {
    pub fn new(rows: &[Vec<(Monomial, Quantity)>]) -> Self {
        let n = rows.len();
        let mut constants = vec![ZERO; n];
        let mut groups = Vec::new();
        for (row, terms) in rows.iter().enumerate() {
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
        Self { constants, groups }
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

    /// Adds a row of `shift` f'(u) to `entries`.
    pub fn add_row(
        &self,
        tape: &Tape,
        unknown: usize,
        shift: Value,
        [u, brackets, inputs]: [&[Value]; 3],
        entries: &mut [Value],
    ) {
        for (group, &bracket) in self.groups.iter().zip(brackets).filter(|(group, _)| group.row == unknown) {
            entries[group.factor] = tape.mul_add(shift, bracket, entries[group.factor]);
            let weight = tape.mul(shift, u[group.factor]);
            for &(k, coefficient) in &group.linear {
                entries[k] = tape.mul_add(weight, coefficient.record(tape, inputs), entries[k]);
            }
        }
    }
}
