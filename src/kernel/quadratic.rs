//! A quadratic field, recorded as straight-line code. Only the entries that the model's sparsity leaves are computed.
//!
//! Each equation is a constant plus some *groups*. A group is one state, its *factor*, times a *bracket*, which is a
//! constant plus a linear sum of states. An equation in Lotka-Volterra form is a single group.

use crate::{
    model::{Monomial, Quantity},
    tape::{Tape, Value},
};
use std::collections::BTreeMap;

/// This many brackets are summed side by side. More would overlap better in the processor, and would not fit its registers.
const SUMS_AT_ONCE: usize = 12;

const ZERO: Quantity = Quantity::Fixed(0.0);

/// The terms u_factor (constant + Σ coefficient u_state) of one equation.
pub struct Group {
    /// The equation that the group belongs to.
    pub row: usize,
    pub factor: usize,
    constant: Quantity,
    linear: Vec<LinearTerm>,
}

struct LinearTerm {
    state: usize,
    coefficient: Quantity,
}

impl Group {
    /// Whether the bracket depends on the states.
    pub fn has_linear_terms(&self) -> bool {
        !self.linear.is_empty()
    }
}

pub struct Quadratic {
    /// Each equation's constant term.
    constants: Vec<Quantity>,
    groups: Vec<Group>,
}

/// Gathers the terms of the equation `row` into groups, in a model of n states. The constant term is left out.
fn groups_of(row: usize, terms: &[(Monomial, Quantity)], n: usize) -> impl Iterator<Item = Group> {
    let mut uses = vec![0; n];
    for &(monomial, _) in terms {
        match monomial {
            Monomial::Constant => {}
            Monomial::Linear(j) => uses[j] += 1,
            Monomial::Quadratic(j, k) => {
                uses[j] += 1;
                uses[k] += 1;
            }
        }
    }
    // A product's factor is the state that more terms share, which leaves fewer groups. The equation's own state wins a tie.
    let merit = |state: usize| (uses[state], state == row);

    let mut by_factor = BTreeMap::new();
    for &(monomial, coefficient) in terms {
        let (factor, other_state) = match monomial {
            Monomial::Constant => continue,
            Monomial::Linear(j) => (j, None),
            Monomial::Quadratic(j, k) if merit(k) > merit(j) => (k, Some(j)),
            Monomial::Quadratic(j, k) => (j, Some(k)),
        };
        let group = by_factor.entry(factor).or_insert(Group { row, factor, constant: ZERO, linear: Vec::new() });
        match other_state {
            None => group.constant = coefficient,
            Some(state) => group.linear.push(LinearTerm { state, coefficient }),
        }
    }
    by_factor.into_values()
}

impl Quadratic {
    pub fn new(rows: &[Vec<(Monomial, Quantity)>]) -> Self {
        let mut constants = vec![ZERO; rows.len()];
        let mut groups = Vec::new();
        for (row, terms) in rows.iter().enumerate() {
            for &(monomial, coefficient) in terms {
                if let Monomial::Constant = monomial {
                    constants[row] = coefficient;
                }
            }
            groups.extend(groups_of(row, terms, rows.len()));
        }
        Self { constants, groups }
    }

    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// Each equation's constant term.
    pub fn constants(&self, tape: &Tape, given: &[Value]) -> Vec<Value> {
        self.constants.iter().map(|constant| constant.record(tape, given)).collect()
    }

    /// Each group's bracket at `u`.
    pub fn brackets(&self, tape: &Tape, u: &[Value], given: &[Value]) -> Vec<Value> {
        self.sum_brackets(tape, u, given, |group| group.constant)
    }

    /// Each group's bracket at `x`, without its constant.
    pub fn linear_brackets(&self, tape: &Tape, x: &[Value], given: &[Value]) -> Vec<Value> {
        self.sum_brackets(tape, x, given, |_| ZERO)
    }

    fn sum_brackets(&self, tape: &Tape, u: &[Value], given: &[Value], start: fn(&Group) -> Quantity) -> Vec<Value> {
        let mut brackets = Vec::new();
        for groups in self.groups.chunks(SUMS_AT_ONCE) {
            let mut sums: Vec<Value> = groups.iter().map(|group| start(group).record(tape, given)).collect();
            // Each round adds one term to every sum that still has one.
            let rounds = groups.iter().map(|group| group.linear.len()).max().unwrap_or(0);
            for round in 0..rounds {
                for (group, sum) in groups.iter().zip(&mut sums) {
                    if let Some(term) = group.linear.get(round) {
                        *sum = tape.mul_add(term.coefficient.record(tape, given), u[term.state], *sum);
                    }
                }
            }
            brackets.append(&mut sums);
        }
        brackets
    }

    /// `sums` plus each group's factor, taken from `x`, times its bracket.
    fn add_groups(&self, tape: &Tape, x: &[Value], brackets: &[Value], mut sums: Vec<Value>) -> Vec<Value> {
        for (group, &bracket) in self.groups.iter().zip(brackets) {
            sums[group.row] = tape.mul_add(x[group.factor], bracket, sums[group.row]);
        }
        sums
    }

    /// f(u).
    pub fn field(&self, tape: &Tape, u: &[Value], given: &[Value]) -> Vec<Value> {
        let constants = self.constants(tape, given);
        let brackets = self.brackets(tape, u, given);
        self.add_groups(tape, u, &brackets, constants)
    }

    /// For each equation, the sum of the sizes of its terms. The states and the member's inputs are given by their sizes.
    pub fn sizes_of_terms(&self, tape: &Tape, u: &[Value], given: &[Value]) -> Vec<Value> {
        let size = |number: Quantity| match number {
            Quantity::Fixed(value) => tape.constant(value.abs()),
            Quantity::Varying(input) => given[input],
        };
        let bracket = |group: &Group| {
            let add_term = |sum: Value, term: &LinearTerm| tape.mul_add(size(term.coefficient), u[term.state], sum);
            group.linear.iter().fold(size(group.constant), add_term)
        };
        let brackets: Vec<Value> = self.groups.iter().map(bracket).collect();
        self.add_groups(tape, u, &brackets, self.constants.iter().copied().map(size).collect())
    }

    /// A row of f'(u), where `brackets` are those at `u`.
    pub fn gradient(&self, tape: &Tape, row: usize, u: &[Value], brackets: &[Value], given: &[Value]) -> Vec<Value> {
        let mut entries = vec![Value::ZERO; u.len()];
        for (group, &bracket) in self.groups.iter().zip(brackets).filter(|(group, _)| group.row == row) {
            entries[group.factor] = tape.add(bracket, entries[group.factor]);
            for term in &group.linear {
                entries[term.state] =
                    tape.mul_add(u[group.factor], term.coefficient.record(tape, given), entries[term.state]);
            }
        }
        entries
    }

    /// f'(u) x, by the product rule.
    pub fn derivative(&self, tape: &Tape, u: &[Value], x: &[Value], given: &[Value]) -> Vec<Value> {
        let brackets_at_u = self.brackets(tape, u, given);
        let brackets_along_x = self.linear_brackets(tape, x, given);
        let from_factors = self.add_groups(tape, x, &brackets_at_u, vec![Value::ZERO; u.len()]);
        self.add_groups(tape, u, &brackets_along_x, from_factors)
    }

    /// A row of I + `shift` f'(u), where `brackets` are those at `u`.
    pub fn matrix_row(
        &self,
        tape: &Tape,
        row: usize,
        shift: Value,
        u: &[Value],
        brackets: &[Value],
        given: &[Value],
    ) -> Vec<Value> {
        let mut entries = unit_vector(row, u.len());
        for (group, &bracket) in self.groups.iter().zip(brackets) {
            if group.row != row {
                continue;
            }
            entries[group.factor] = tape.mul_add(shift, bracket, entries[group.factor]);
            let weight = tape.mul(shift, u[group.factor]);
            for term in &group.linear {
                entries[term.state] = tape.mul_add(weight, term.coefficient.record(tape, given), entries[term.state]);
            }
        }
        entries
    }
}

/// Row j of the identity matrix of size n.
pub fn unit_vector(j: usize, n: usize) -> Vec<Value> {
    let mut vector = vec![Value::ZERO; n];
    vector[j] = Value::ONE;
    vector
}
