//! The null space of a sparse matrix, by Gaussian elimination of its columns.
//!
//! Whether a sum has cancelled is judged entry by entry, so coefficients of very different sizes do no harm.

/// An entry of a sparse column. Entries with the same row add up.
#[derive(Clone, Copy)]
pub struct SparseEntry {
    pub row: usize,
    pub value: f64,
}

/// A sum that remembers its largest term, by which it can tell a true value from a remainder of rounding.
#[derive(Clone, Copy, Default)]
struct WatchedSum {
    sum: f64,
    largest_term: f64,
}

impl WatchedSum {
    fn add(&mut self, term: f64) {
        self.sum += term;
        self.largest_term = self.largest_term.max(term.abs());
    }

    /// The sum, or 0 if the sum is no more than the share `cancelled` of its largest term.
    fn value(self, cancelled: f64) -> f64 {
        if self.sum.abs() > cancelled * self.largest_term { self.sum } else { 0.0 }
    }
}

/// A column from which all earlier independent columns have been eliminated, scaled so that its pivot is 1.
struct ReducedColumn {
    pivot_row: usize,
    entries: Vec<SparseEntry>,
}

impl ReducedColumn {
    fn new(values: &[f64], pivot_row: usize) -> Self {
        let filled_rows = (0..values.len()).filter(|&row| values[row] != 0.0);
        let entries = filled_rows.map(|row| SparseEntry { row, value: values[row] / values[pivot_row] }).collect();
        Self { pivot_row, entries }
    }

    /// Subtracts the multiple of this column that clears the pivot's row of `sums`.
    fn eliminate_from(&self, sums: &mut [WatchedSum], cancelled: f64) {
        let factor = sums[self.pivot_row].value(cancelled);
        if factor != 0.0 {
            for entry in &self.entries {
                sums[entry.row].add(-factor * entry.value);
            }
        }
    }
}

/// A basis of the null space. Each column that depends on earlier columns gives one vector.
pub fn null_space(columns: &[Vec<SparseEntry>], rows: usize, cancelled: f64) -> Vec<Vec<f64>> {
    let mut independent: Vec<ReducedColumn> = Vec::new();
    let mut basis = Vec::new();
    for (position, column) in columns.iter().enumerate() {
        // The identity matrix stands below the matrix. Its rows record which combination of columns a reduced column is.
        let mut sums = vec![WatchedSum::default(); rows + columns.len()];
        for entry in column {
            sums[entry.row].add(entry.value);
        }
        sums[rows + position].add(1.0);
        for reduced in &independent {
            reduced.eliminate_from(&mut sums, cancelled);
        }

        let values: Vec<f64> = sums.iter().map(|sum| sum.value(cancelled)).collect();
        let filled_rows = (0..rows).filter(|&row| values[row] != 0.0);
        match filled_rows.max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs())) {
            Some(pivot_row) => independent.push(ReducedColumn::new(&values, pivot_row)),
            None => basis.push(values[rows..].to_vec()),
        }
    }
    basis
}
