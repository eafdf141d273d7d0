//! The order in which kernels eliminate the unknowns of a linear solve. It follows from the field's sparsity.

use super::System;

impl System {
    pub fn elimination_order(&self) -> Vec<usize> {
        let mut pattern = vec![vec![false; self.dimension()]; self.dimension()];
        for (state, row) in pattern.iter_mut().enumerate() {
            self.field.dependencies(state).into_iter().for_each(|j| row[j] = true);
        }
        least_fill_order(pattern)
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
