//! The order in which kernels eliminate the unknowns of a linear solve. It follows from the field's sparsity.

use super::System;

impl System {
    pub fn elimination_order(&self) -> Vec<usize> {
        let (n, tangents) = (self.own_states(), self.own_states()..self.controlled_states());
        let others = Vec::from_iter((0..self.dimension()).filter(|state| !tangents.contains(state)));
        let mut pattern = vec![vec![false; others.len()]; others.len()];
        for (&state, row) in others.iter().zip(&mut pattern) {
            self.field
                .dependencies(state)
                .into_iter()
                .for_each(|j| row[if j < n { j } else { j - tangents.len() }] = true);
        }
        let mut order = Vec::from_iter(least_fill_order(pattern).into_iter().map(|place| others[place]));
        // Nothing else depends on a tangent, and each has the pattern of the user's own states.
        let own = Vec::from_iter(order.iter().copied().filter(|&j| j < n));
        order.extend(tangents.step_by(n).flat_map(|first| own.iter().map(move |j| first + j)));
        order
    }
}

/// Markowitz's rule on the diagonal: next comes the unknown that can fill in the fewest entries.
fn least_fill_order(mut pattern: Vec<Vec<bool>>) -> Vec<usize> {
    let mut left: Vec<usize> = (0..pattern.len()).collect();
    let mut order = Vec::new();
    loop {
        let others = |k: usize, present: &dyn Fn(usize) -> bool| left.iter().filter(|&&j| j != k && present(j)).count();
        let fill = |&place: &usize| {
            others(left[place], &|j| pattern[left[place]][j]) * others(left[place], &|i| pattern[i][left[place]])
        };
        let Some(place) = (0..left.len()).min_by_key(fill) else { return order };
        let k = left.remove(place);
        for &i in &left {
            for &j in &left {
                pattern[i][j] |= pattern[i][k] && pattern[k][j];
            }
        }
        order.push(k);
    }
}
