//! The methods that are built on Kahan's step, recorded for the CPU: composition, CDC and SDC.
//!
//! `docs/method.md` states them. Counterparts: `reference/methods/kahan.rs`, and for the GPU the files of `shaders/`.

use super::proposal::{Estimate, Step};
use crate::{
    kernel::{
        algebra::SMALLEST_PIVOT,
        dense::Dense,
        recorder::{Recorder, Vector},
    },
    method::{Corrector, Equispaced, Gauss, Scheme},
    tape::Value,
};

/// A sum of vectors is recorded for this many states at a time. More would overlap better in the processor, and their
/// partial sums would not stay in registers.
const STATES_AT_ONCE: usize = 6;

/// What the corrections of CDC or SDC leave, from which the step's error is estimated.
#[derive(Default)]
pub struct Corrected {
    /// What the last correction changed at the step's end.
    pub last_change: Vector,
    /// CDC's nodes, as increments from the step's start, or the slopes at SDC's nodes.
    pub nodes: Vec<Vector>,
}

/// A step of signed length `dt` from `u`.
pub fn step(r: &Recorder, u: &[Value], dt: Value) -> (Step, Corrected) {
    let mut stepper = Stepper { r, smallest_pivot: Value::ONE };
    let (next, corrected) = match &r.problem.scheme {
        Scheme::Composition(shares) => (stepper.composition(shares, u, dt), Corrected::default()),
        Scheme::Cdc { corrections, corrector, weights } => stepper.cdc(*corrections, *corrector, weights, u, dt),
        Scheme::Sdc { corrections, gauss } => stepper.sdc(*corrections, gauss, u, dt),
        Scheme::Taylor(_) | Scheme::Rosenbrock(_) => unreachable!("this method is not built on Kahan's step"),
    };
    let solved = r.less(r.constant(SMALLEST_PIVOT), stepper.smallest_pivot);
    (Step { next, solved }, corrected)
}

/// Estimates the error of a step of CDC or SDC in two ways: by the last correction, and by the *defect*, which is how far the
/// slope of the step's polynomial differs from the field at the step's start.
pub fn estimate(r: &Recorder, rtol: f64, u: &[Value], dt: Value, step: Step, corrected: Corrected) -> Estimate {
    let Corrected { last_change, nodes } = corrected;
    let minus_slope = r.scaled(-dt, &r.field(u));
    let (defect, dense) = match &r.problem.scheme {
        Scheme::Cdc { weights, .. } => {
            // CDC's slopes are in units of one interval between nodes.
            let minus_slope = r.scaled(r.constant(1.0 / weights.node_slope.len() as f64), &minus_slope);
            let defect = r.combine(&weights.node_slope[0], &nodes, &minus_slope);
            (defect, Dense::centred(r, u, &weights.dense(), &nodes))
        }
        Scheme::Sdc { gauss, .. } => {
            let slopes: Vec<Vector> = nodes.iter().map(|slope| r.scaled(dt, slope)).collect();
            let defect = r.combine(&gauss.start_slope(), &slopes, &minus_slope);
            (defect, Dense::centred(r, u, &gauss.dense(), &slopes))
        }
        _ => unreachable!("only CDC and SDC make corrections"),
    };
    let weighted_defect = r.scaled(r.constant(r.problem.defect_weight(rtol)), &r.words(&defect));
    Estimate { step, errors: vec![last_change, weighted_defect], dense }
}

/// Records one step, and follows the pivots of its solves.
struct Stepper<'a> {
    r: &'a Recorder<'a>,
    /// The smallest pivot of all solves so far.
    smallest_pivot: Value,
}

impl Stepper<'_> {
    /// Solves (I - h/2 f'(u)) x = rhs.
    fn solve(&mut self, u: &[Value], h: Value, rhs: &[Value]) -> Vector {
        let (x, pivot) = self.r.solve(u, h, rhs);
        self.smallest_pivot = self.r.min(self.smallest_pivot, pivot);
        x
    }

    fn times(&self, factor: f64, x: Value) -> Value {
        self.r.mul(self.r.constant(factor), x)
    }

    /// `base` plus the increment of a Kahan step from `u`, where the field is `slope`.
    fn kahan(&mut self, u: &[Value], slope: &[Value], h: Value, base: &[Value]) -> Vector {
        let rate = self.solve(u, h, slope);
        self.r.axpy(h, &rate, base)
    }

    /// `base` plus the sum of `scale weights[k] vectors[k]`.
    fn combine(&self, base: &[Value], scale: Value, weights: &[f64], vectors: &[Vector]) -> Vector {
        self.combine_from(0, base, scale, weights, vectors)
    }

    /// The sum of `combine`, taken from k = `first` to the last k, and then from k = 0 up to `first`.
    fn combine_from(&self, first: usize, base: &[Value], scale: Value, weights: &[f64], vectors: &[Vector]) -> Vector {
        let mut sum = Vec::new();
        for (part, base) in base.chunks(STATES_AT_ONCE).enumerate() {
            let mut partial_sum = base.to_vec();
            for k in (first..weights.len()).chain(0..first) {
                let weight = self.times(weights[k], scale);
                partial_sum = self.r.axpy(weight, &vectors[k][part * STATES_AT_ONCE..], &partial_sum);
            }
            sum.extend(partial_sum);
        }
        sum
    }

    fn composition(&mut self, shares: &[f64], u: &[Value], dt: Value) -> Vector {
        let mut state = u.to_vec();
        for &share in shares {
            let h = self.times(share, dt);
            let slope = self.r.field(&state);
            state = self.kahan(&state, &slope, h, &state);
        }
        state
    }

    /// Classical deferred correction. The nodes are increments from `u`, so that the slope weights cancel small numbers.
    fn cdc(
        &mut self,
        corrections: usize,
        corrector: Corrector,
        weights: &Equispaced,
        u: &[Value],
        dt: Value,
    ) -> (Vector, Corrected) {
        let r = self.r;
        let intervals = weights.middle_value.len();
        let h = self.times(1.0 / intervals as f64, dt);
        let half_h = self.times(0.5, h);
        let zero = vec![Value::ZERO; u.len()];

        let mut nodes = vec![zero.clone()];
        for i in 0..intervals {
            let node = r.sum(u, &nodes[i]);
            let slope = r.field(&node);
            let next_node = self.kahan(&node, &slope, h, &nodes[i]);
            nodes.push(next_node);
        }

        // Each correction integrates the error of the polynomial through the nodes, from one node to the next.
        let midpoint_offsets = weights.midpoint_offset();
        let mut last_change = Vec::new();
        for _ in 0..corrections {
            let mut corrected = vec![zero.clone()];
            let mut error = zero.clone();
            for (i, midpoint_offset) in midpoint_offsets.iter().enumerate() {
                error = match corrector {
                    Corrector::Midpoint => {
                        // The offset's weights give the polynomial's middle value, less half its slope at the node.
                        let offset_middle = self.combine(u, Value::ONE, midpoint_offset, &nodes);
                        let error_less_slope = self.combine(&error, -Value::ONE, &weights.middle_slope[i], &nodes);
                        let node_slope = r.field(&r.sum(u, &corrected[i]));
                        let middle = r.axpy(half_h, &node_slope, &r.sum(&offset_middle, &error));
                        r.axpy(h, &r.field(&middle), &error_less_slope)
                    }
                    Corrector::Linear => {
                        let old_middle = self.combine(u, Value::ONE, &weights.middle_value[i], &nodes);
                        let minus_slope = self.combine(&zero, -Value::ONE, &weights.middle_slope[i], &nodes);
                        let middle = r.sum(&old_middle, &error);
                        let defect = r.axpy(h, &r.field(&middle), &minus_slope);
                        let change = self.solve(&middle, h, &defect);
                        r.sum(&error, &change)
                    }
                };
                corrected.push(r.sum(&nodes[i + 1], &error));
            }
            nodes = corrected;
            last_change = error;
        }
        (r.sum(u, &nodes[intervals]), Corrected { last_change, nodes })
    }

    /// Spectral deferred correction on Gauss's nodes.
    fn sdc(&mut self, corrections: usize, gauss: &Gauss, u: &[Value], dt: Value) -> (Vector, Corrected) {
        let r = self.r;
        let mut node = u.to_vec();
        let mut slopes = Vec::new();
        // The last Kahan step, from the last node to the step's end, only looks for a pole. Nothing but its pivots is kept.
        for &gap in &gauss.gaps {
            let h = self.times(gap, dt);
            let slope = r.field(&node);
            node = self.kahan(&node, &slope, h, &node);
            slopes.push(slope);
        }
        // The step's start is no node.
        slopes.remove(0);

        let mut slopes_before = slopes.clone();
        for _ in 0..corrections {
            slopes_before.clone_from(&slopes);
            for i in 0..slopes.len() {
                // The newest slope comes last in the sum, which can then begin before that slope is ready.
                let node = self.combine_from(i, u, dt, &gauss.a[i], &slopes);
                slopes[i] = r.field(&node);
            }
        }
        let zero = vec![Value::ZERO; u.len()];
        let increment = self.combine(&zero, dt, &gauss.b, &slopes);
        let increment_before = self.combine(&zero, dt, &gauss.b, &slopes_before);
        let last_change = r.difference(&increment, &increment_before);
        (r.sum(u, &increment), Corrected { last_change, nodes: slopes })
    }
}
