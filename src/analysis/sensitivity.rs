//! How far round-off alone can move a member's results: the bound of the cross-check.
//!
//! Twins of the member run on the reference with errors of the precision's size put into every
//! coefficient, operation and state. Their spread, with a margin, is the bound.

use crate::{
    backend::{
        Batch,
        gpu::FINE_SWEEPS,
        reference::{Exact, Rounding, Trajectory, linear::Vector},
    },
    method::{Scheme, Span},
    problem::{Precision, Problem, Record, Scale, Status},
};

/// Were a kernel's round-off as large as a twin's, about one member in a million would exceed this
/// many times the largest of this many twins.
const TWINS: u64 = 5;
const MARGIN: f64 = 16.0;

/// A member's results at some step as one list, in the order of `Names::outputs`; NaN for none.
#[derive(Debug, Clone)]
pub struct Outputs {
    pub status: Status,
    pub steps: u64,
    pub values: Vec<f64>,
}

impl Outputs {
    pub fn of(member: &Record) -> Self {
        let mut values = Vec::new();
        member.outputs(|value| values.push(value));
        Self { status: member.status(), steps: member.steps(), values }
    }

    /// Infinite where only one of the two has a value.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = f64> + 'a {
        self.values.iter().zip(&other.values).map(|(a, b)| match (a.is_nan(), b.is_nan()) {
            (true, true) => 0.0,
            (false, false) => (a - b).abs(),
            _ => f64::INFINITY,
        })
    }

    pub fn same_fate(&self, other: &Self) -> bool {
        (self.status, self.steps) == (other.status, other.steps)
    }
}

/// Errors that are partly fixed, as from rounded constants, and partly random.
struct Noise {
    twin: u64,
    random: u64,
    precision: Precision,
    /// How much CDC's slope weights magnify their own rounding.
    amplification: f64,
}

impl Noise {
    fn new(twin: u64, precision: Precision, scheme: &Scheme) -> Self {
        let amplification = match scheme {
            Scheme::Cdc { weights, corrections: 1.., .. } => {
                weights.middle_slope.iter().flatten().map(|weight| weight * weight).sum::<f64>().sqrt()
            }
            _ => 1.0,
        };
        Self { twin, random: 0x9e37_79b9_7f4a_7c15u64.wrapping_mul(twin + 1), precision, amplification }
    }

    /// Uniform in (-1, 1), by xorshift.
    fn next(&mut self) -> f64 {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        self.random as i64 as f64 / i64::MAX as f64
    }

    fn disturb(&mut self, mut vector: Vector, size: f64, bias: f64) -> Vector {
        for (j, x) in vector.iter_mut().enumerate() {
            let sign = if self.twin == 0 || (j as u64 + self.twin).is_multiple_of(3) { 1.0 } else { -1.0 };
            *x += *x * size * (self.next() + bias * sign);
        }
        vector
    }
}

impl Rounding for Noise {
    fn coefficient(&mut self, coefficient: f64) -> f64 {
        coefficient + coefficient * self.precision.epsilon() * self.amplification * self.next()
    }

    fn operation(&mut self, result: Vector) -> Vector {
        self.disturb(result, 2.0 * self.precision.epsilon(), 0.25)
    }

    fn state(&mut self, state: Vector) -> Vector {
        // f32 accumulates its state in a pair.
        self.disturb(state, self.precision.epsilon().min(Precision::Df64.epsilon()), 0.25)
    }

    fn before_sweep(&mut self, sweeps_left: usize, slopes: &mut [Vector]) {
        if self.precision == Precision::Df64 && sweeps_left == FINE_SWEEPS {
            for slope in slopes {
                *slope = self.disturb(std::mem::take(slope), 4.0 * Precision::F32.epsilon(), 0.25);
            }
        }
    }
}

/// The steps at which trajectories are compared: evenly spaced, and ever closer to the start.
pub fn marks(steps: u32) -> Vec<u32> {
    let even = (1..=32).map(|part| (u64::from(steps) * part / 32) as u32);
    let mut marks: Vec<u32> =
        even.chain((0..32).map(|halvings| steps >> halvings)).filter(|&mark| mark > 0 || steps == 0).collect();
    marks.sort_unstable();
    marks.dedup();
    marks
}

/// A member's run on the reference, at each of the `marks`.
pub struct Baseline<'a> {
    problem: &'a Problem,
    span: Span,
    inputs: &'a [f64],
    precision: Precision,
    pub outputs: Vec<Outputs>,
}

impl<'a> Baseline<'a> {
    pub fn new(problem: &'a Problem, span: Span, inputs: &'a [f64], precision: Precision) -> Self {
        let unfilled = Self { problem, span, inputs, precision, outputs: Vec::new() };
        let outputs = unfilled.follow(Exact).collect();
        Self { outputs, ..unfilled }
    }

    /// The outputs at each mark, computed as they are asked for.
    fn follow(&self, rounding: impl Rounding) -> impl Iterator<Item = Outputs> {
        let mut batch = Batch::new(self.problem, self.span, 1, self.inputs.to_vec());
        let mut trajectory = Trajectory::new(self.problem, self.span, self.inputs, rounding);
        marks(self.span.steps).into_iter().map(move |mark| {
            trajectory.advance(&mut batch.progress[0], &mut batch.cells, mark);
            Outputs::of(&batch.record(self.problem, 0, 0))
        })
    }

    /// The size of each figure up to a mark, as far as its round-off goes.
    fn sizes(&self, mark: usize) -> Vec<f64> {
        let Problem { system, layout, .. } = self.problem;
        let start = system.start(self.inputs);
        let states = || self.outputs[..=mark].iter().map(|outputs| &outputs.values[..start.len()]).chain([&start[..]]);
        let amplitudes: Vec<f64> =
            (0..start.len()).map(|j| states().fold(0.0, |size, u| u[j].abs().max(size))).collect();
        let terms =
            |invariant: usize| states().fold(0.0, |size, u| system.round_off(invariant, u, self.inputs).max(size));
        let terms: Vec<f64> = (0..system.invariants()).map(terms).collect();
        let size = |(column, (scale, index, place)): (usize, (Scale, usize, usize))| match scale {
            Scale::State => amplitudes[index],
            Scale::Invariant => terms[index],
            Scale::InvariantNorm => terms[index] * (self.span.t_end - self.span.t_start).abs().sqrt(),
            Scale::FirstColumn => self.outputs[mark].values[column - place].max(0.0),
        };
        layout.scales().enumerate().map(size).collect()
    }

    /// What round-off adds up to by a mark, if nothing magnifies it.
    pub fn floor(&self, mark: usize) -> Vec<f64> {
        let steps = self.outputs[mark].steps as f64;
        let roundings = 8.0 + if self.precision == Precision::F32 { 0.0 } else { steps / 8.0 } + steps.sqrt();
        let underflow = if self.precision.is_narrow() { 2f64.powi(-100) } else { f64::MIN_POSITIVE };
        self.sizes(mark).into_iter().map(|size| size * roundings * self.precision.epsilon() + underflow).collect()
    }

    /// The last mark at which the member can still be compared, and the bound there. Beyond it the
    /// bound would be a sizeable part of the states, or the twins meet different fates.
    pub fn horizon(&self) -> (usize, Vec<f64>) {
        let mut runs: Vec<_> =
            (0..TWINS).map(|twin| self.follow(Noise::new(twin, self.precision, &self.problem.scheme))).collect();
        let n = self.problem.system.dimension();
        let useful = if self.precision == Precision::F32 { 3e-2 } else { 1e-4 };
        let mut spread = vec![0.0; self.outputs[0].values.len()];
        let mut found = (0, Vec::new());
        for (mark, outputs) in self.outputs.iter().enumerate() {
            let twins: Vec<Outputs> = runs.iter_mut().filter_map(Iterator::next).collect();
            let mut bound = self.floor(mark);
            for twin in &twins {
                for ((spread, bound), difference) in spread.iter_mut().zip(&mut bound).zip(outputs.differences(twin)) {
                    // A figure that only some twins have is not compared, at this mark alone.
                    if difference.is_finite() { *spread = difference.max(*spread) } else { *bound = difference }
                }
            }
            bound.iter_mut().zip(&spread).for_each(|(bound, spread)| *bound += MARGIN * spread);
            let amplitudes = &self.sizes(mark)[..n];
            let negligible = 1e-6 * amplitudes.iter().fold(0.0, |size, x| x.max(size));
            let blurred = spread
                .iter()
                .zip(amplitudes)
                .any(|(spread, amplitude)| MARGIN * spread > useful * amplitude.max(negligible));
            if mark > 0 && (blurred || twins.iter().any(|twin| !twin.same_fate(outputs))) {
                break;
            }
            found = (mark, bound);
        }
        found
    }
}
