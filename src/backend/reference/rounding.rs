//! The places where round-off enters a trajectory. The cross-check disturbs them, to measure how sensitive a member is.

use super::linear::Vector;

/// Each method is given a number or a vector just as it has been computed, and returns what is to be used in its place.
pub trait Rounding {
    /// One of the numbers in the equations.
    fn coefficient(&mut self, coefficient: f64) -> f64 {
        coefficient
    }

    /// A vector within a step, such as a slope or the solution of a linear system.
    fn operation(&mut self, result: Vector) -> Vector {
        result
    }

    /// The state at the start, or at the end of a step.
    fn state(&mut self, state: Vector) -> Vector {
        state
    }

    /// One of the products that add up to the term of this order in a Taylor series. Those of a slope have the order 0.
    fn product(&mut self, _order: usize, product: f64) -> f64 {
        product
    }

    /// An entry of the matrix of a linear system.
    fn entry(&mut self, entry: f64) -> f64 {
        entry
    }

    /// May change SDC's slopes before a sweep. `sweeps_left` includes that sweep.
    fn before_sweep(&mut self, _sweeps_left: usize, _slopes: &mut [Vector]) {}
}

/// No disturbance beyond that of f64 itself.
pub struct Exact;

impl Rounding for Exact {}
