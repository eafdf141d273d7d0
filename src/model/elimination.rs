//! The order in which kernels eliminate the unknowns of a linear solve. It follows from the sparsity of the Jacobian.

use super::System;

/// `pattern[i][j]` tells whether the entry of a matrix in row i and column j can be other than 0.
type Pattern = Vec<Vec<bool>>;

impl System {
    /// All the states, in an order of elimination that turns few zeros of the matrix into other numbers.
    pub fn elimination_order(&self) -> Vec<usize> {
        let tangent_states = self.own_states()..self.controlled_states();
        let others: Vec<usize> = (0..self.dimension()).filter(|state| !tangent_states.contains(state)).collect();
        let pattern = self.jacobian_pattern(&others);
        let mut order: Vec<usize> = least_fill_order(pattern).into_iter().map(|row| others[row]).collect();

        // The tangents can come last, since no other state depends on one. Each tangent has the pattern of the user's
        // own states, and so takes their order.
        let own_order: Vec<usize> = order.iter().copied().filter(|&j| j < self.own_states()).collect();
        for tangent in 0..self.model.options.tangents() {
            let first_state = self.tangent(tangent).start;
            order.extend(own_order.iter().map(|j| first_state + j));
        }
        order
    }

    /// The pattern of the Jacobian, with a row and a column for each of `states`.
    fn jacobian_pattern(&self, states: &[usize]) -> Pattern {
        let row = |&state: &usize| {
            let mut is_in_equation = vec![false; self.dimension()];
            for j in self.field.dependencies(state) {
                is_in_equation[j] = true;
            }
            states.iter().map(|&j| is_in_equation[j]).collect()
        };
        states.iter().map(row).collect()
    }
}

/// Markowitz's rule, with pivots on the diagonal: always eliminate the unknown that can fill in the fewest entries.
fn least_fill_order(mut pattern: Pattern) -> Vec<usize> {
    let mut remaining: Vec<usize> = (0..pattern.len()).collect();
    let mut order = Vec::new();
    while let Some(&pivot) = remaining.iter().min_by_key(|&&k| most_fill(&pattern, &remaining, k)) {
        remaining.retain(|&k| k != pivot);
        for &i in &remaining {
            for &j in &remaining {
                pattern[i][j] |= pattern[i][pivot] && pattern[pivot][j];
            }
        }
        order.push(pivot);
    }
    order
}

/// The most entries that eliminating `pivot` can fill in: the other entries of its row times those of its column.
fn most_fill(pattern: &Pattern, remaining: &[usize], pivot: usize) -> usize {
    let in_row = remaining.iter().filter(|&&j| j != pivot && pattern[pivot][j]).count();
    let in_column = remaining.iter().filter(|&&i| i != pivot && pattern[i][pivot]).count();
    in_row * in_column
}
