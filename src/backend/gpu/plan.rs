//! What the template of each method needs: its weights in the order that it reads them, and its loops.

use crate::{
    method::{Corrector, Scheme},
    problem::Precision,
};

/// In df64, SDC runs this many last sweeps in pairs, and whatever precedes them in f32.
pub const FINE_SWEEPS: usize = 5;

/// A method as its template wants it.
pub struct Plan {
    pub template: &'static str,
    /// Nodes that are kept at once.
    pub queue: usize,
    pub weights: Vec<f64>,
    /// Kahan steps in a row at the start of a step.
    pub predictions: usize,
    /// The lengths of the loops over corrections.
    pub corrections: Vec<usize>,
    /// Operations of a node's correction besides the sums over nodes, in fields and solves.
    pub correction_work: [usize; 2],
}

/// The place in a queue of CDC's nodes of the one that its sums are taken about.
pub fn centre(queue: usize) -> usize {
    queue.saturating_sub(1) / 2
}

impl Plan {
    pub fn new(scheme: &Scheme, precision: Precision) -> Self {
        match scheme {
            Scheme::Composition(shares) => Self {
                template: "composition",
                queue: 0,
                weights: shares.clone(),
                predictions: shares.len(),
                corrections: vec![],
                correction_work: [0, 0],
            },
            Scheme::Cdc { corrections, corrector, weights } => {
                let (middle, correction_work) = match corrector {
                    Corrector::Midpoint => (weights.midpoint_offset(), [2, 0]),
                    Corrector::Linear => (weights.middle_value.clone(), [1, 1]),
                };
                let about_centre = |row: &Vec<f64>| {
                    (1..row.len()).map(|k| row[if k - 1 == centre(middle.len()) { 0 } else { k }]).collect::<Vec<f64>>()
                };
                let table = middle.iter().chain(&weights.middle_slope).flat_map(about_centre).collect();
                Self {
                    template: "cdc",
                    queue: middle.len(),
                    weights: table,
                    predictions: middle.len(),
                    corrections: vec![*corrections],
                    correction_work,
                }
            }
            Scheme::Sdc { corrections, gauss } => {
                let n = gauss.b.len();
                let turned = (0..n).flat_map(|i| (0..n).map(move |k| gauss.a[i][(i + k) % n]));
                let corrections = match corrections.checked_sub(FINE_SWEEPS) {
                    Some(rough) if precision == Precision::Df64 => vec![rough, FINE_SWEEPS],
                    _ => vec![*corrections],
                };
                let weights = turned.chain(gauss.b.iter().chain(&gauss.gaps).copied()).collect();
                Self { template: "sdc", queue: n, weights, predictions: n + 1, corrections, correction_work: [1, 0] }
            }
        }
    }

    /// What `turns` comes to in a step; see `repeat` in shaders/macros.wgsl.
    pub fn turns(&self, unroll: bool) -> usize {
        let repeat = |count: usize| if count > 1 { count } else { 0 };
        let each = |count: usize| if unroll { 0 } else { repeat(count) };
        each(self.predictions)
            + self.corrections.iter().map(|&count| repeat(count) + count * each(self.queue)).sum::<usize>()
    }
}
