//! The round-off of a *noisy run*: a run on the reference with errors of a kernel's size in every coefficient,
//! operation and state. Several such runs show how far round-off alone can move a member's results.

use crate::{
    backend::{
        gpu::FINE_SWEEPS,
        reference::{Rounding, linear::Vector},
    },
    kernel::pair_orders,
    method::Scheme,
    problem::{Precision, Problem},
};

/// How many noisy runs a member gets. See `bounds::MARGIN` for the reason.
pub const NOISY_RUNS: u64 = 5;

/// The part of an error that has the same sign at every step, as the error of a rounded constant has. The random part
/// is at most 1.
const BIAS: f64 = 0.25;

// The sizes of the errors below are in units of a precision's epsilon. Larger ones would widen the bounds and could
// hide a wrong kernel, and smaller ones would raise false alarms.

/// The error of one of the reference's operations on vectors, each of which stands for several of a kernel's roundings.
const OPERATION_ERROR: f64 = 2.0;
/// The error of a single product in the member's own precision.
const PRODUCT_ERROR: f64 = 0.25;
/// The error of a single product that a df64 kernel computes in f32.
const F32_PRODUCT_ERROR: f64 = 2.0;
/// The error that SDC's sweeps in f32 leave in the slopes.
const F32_SWEEPS_ERROR: f64 = 4.0;

/// Errors that are partly fixed and partly random. They are the same whenever the same run is made again.
pub struct Noise {
    /// Which of the member's noisy runs this is.
    run: u64,
    /// The state of the random numbers.
    random: u64,
    precision: Precision,
    /// How many times CDC's slope weights magnify their own rounding. It is 1 for other methods.
    amplification: f64,
    /// Under step control, the highest order of a Taylor series that the kernel computes in the full precision. It is
    /// `None` with equal steps, where single products are not disturbed.
    full_orders: Option<usize>,
    /// Whether the kernel does the less important part of its work in f32.
    is_mixed: bool,
}

impl Noise {
    /// The errors of one of the noisy runs of a member that was integrated in this precision.
    pub fn new(run: u64, problem: &Problem, precision: Precision) -> Self {
        /// 2^64 divided by the golden ratio. Its multiples are seeds with well mixed bits.
        const SEED: u64 = 0x9e37_79b9_7f4a_7c15;
        let is_mixed = precision == Precision::Df64 && problem.system.is_multiplied_out();
        let full_orders = problem.stepping.control().map(|control| match &problem.scheme {
            Scheme::Taylor(reciprocals) if is_mixed => pair_orders(reciprocals.len(), control.rtol),
            _ => usize::MAX,
        });
        let amplification = match &problem.scheme {
            Scheme::Cdc { weights, corrections: 1.., .. } => {
                weights.middle_slope.iter().flatten().map(|weight| weight * weight).sum::<f64>().sqrt()
            }
            _ => 1.0,
        };
        Self { run, random: SEED.wrapping_mul(run + 1), precision, amplification, full_orders, is_mixed }
    }

    /// A number that is uniform from -1 to 1, by Marsaglia's xorshift.
    fn uniform(&mut self) -> f64 {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        self.random as i64 as f64 / i64::MAX as f64
    }

    /// Gives each number a relative error of about `size`.
    fn disturb(&mut self, mut vector: Vector, size: f64) -> Vector {
        for (j, x) in vector.iter_mut().enumerate() {
            // The first run is biased upward in all states. Each other run is biased upward in every third, and
            // downward in the rest.
            let is_upward = self.run == 0 || (j as u64 + self.run).is_multiple_of(3);
            let bias = if is_upward { BIAS } else { -BIAS };
            *x += *x * size * (self.uniform() + bias);
        }
        vector
    }
}

impl Rounding for Noise {
    fn coefficient(&mut self, coefficient: f64) -> f64 {
        coefficient + coefficient * self.precision.epsilon() * self.amplification * self.uniform()
    }

    fn operation(&mut self, result: Vector) -> Vector {
        self.disturb(result, OPERATION_ERROR * self.precision.epsilon())
    }

    fn state(&mut self, state: Vector) -> Vector {
        // An f32 kernel accumulates its state in a pair, as df64 does.
        self.disturb(state, self.precision.epsilon().min(Precision::Df64.epsilon()))
    }

    /// Step control reacts to what is left where products cancel, so under step control each product has an error of
    /// its own.
    fn product(&mut self, order: usize, product: f64) -> f64 {
        let size = match self.full_orders {
            Some(full_orders) if order > full_orders => {
                // The coefficients of these orders are rounded to f32 too, and err alike at every step.
                let bias = if self.run.is_multiple_of(2) { BIAS } else { -BIAS };
                return product + product * F32_PRODUCT_ERROR * Precision::F32.epsilon() * (self.uniform() + bias);
            }
            Some(_) => PRODUCT_ERROR * self.precision.epsilon(),
            None => return product,
        };
        product + product * size * self.uniform()
    }

    /// Only step control takes steps so stiff that the solve magnifies these errors.
    fn entry(&mut self, entry: f64) -> f64 {
        if self.full_orders.is_none() {
            return entry;
        }
        entry + entry * OPERATION_ERROR * self.precision.epsilon() * self.uniform()
    }

    fn before_sweep(&mut self, sweeps_left: usize, slopes: &mut [Vector]) {
        if self.is_mixed && sweeps_left == FINE_SWEEPS {
            for slope in slopes {
                *slope = self.disturb(std::mem::take(slope), F32_SWEEPS_ERROR * Precision::F32.epsilon());
            }
        }
    }
}
