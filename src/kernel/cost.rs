//! The work of a step. It is counted and not timed, so that choices that rest on it are the same on every machine.

use super::algebra::Algebra;
use crate::{
    method::{Corrector, Scheme},
    model::Operations,
    problem::Problem,
};

/// Work is counted in operations on this many members at once, which is what a core's registers hold.
pub const LANES: u64 = 16;

/// The steps between two surveys take about this many times the work of one survey. Rarer surveys would see less of the
/// motion, and more frequent ones would slow a run noticeably.
const WORK_BETWEEN_SURVEYS: usize = 30;

/// `step_cost` on the CPU.
pub fn cost_of_step(problem: &Problem) -> u64 {
    let counted = problem.system.operations.get().copied();
    step_cost(counted.unwrap_or_else(|| Algebra::new(&problem.system).operations()), problem) as u64
}

/// The arithmetic operations of one step, counting the field and the solve whole each time. The multiples of n stand for
/// the sums of vectors that a method makes.
pub fn step_cost(operations: Operations, problem: &Problem) -> usize {
    let n = problem.system.dimension();
    let Operations { field, solve, for_each_order, products, .. } = operations;
    match &problem.scheme {
        Scheme::Composition(shares) => shares.len() * (field + solve + n),
        Scheme::Cdc { corrections, corrector, weights } => {
            let intervals = weights.middle_value.len();
            let second_stage = if *corrector == Corrector::Linear { solve } else { field };
            let prediction = field + solve + 2 * n;
            let correction = field + second_stage + (2 * intervals + 5) * n;
            intervals * (prediction + corrections * correction)
        }
        Scheme::Sdc { corrections, gauss } => {
            let nodes = gauss.b.len();
            let prediction = (nodes + 1) * (field + solve + 2 * n);
            let sweep = nodes * (field + nodes * n);
            prediction + corrections * sweep
        }
        Scheme::Taylor(reciprocals) => {
            // A product of two series takes k more operations at the order k.
            let order = reciprocals.len();
            order * (for_each_order + 2 * n) + products * order * (order - 1) / 2
        }
        Scheme::Rosenbrock(rodas) => {
            // The stages share one factorisation, and each only substitutes.
            let substitution = solve.min(n * n);
            solve + rodas.a.len() * (field + 7 * n + substitution)
        }
    }
}

/// The equal steps from one survey to the next, which is a power of two.
pub fn survey_every(algebra: &Algebra, problem: &Problem) -> u32 {
    // A survey takes the field twice, and about ten operations for each state.
    let survey = 2 * algebra.operations().field + 10 * problem.system.dimension();
    (WORK_BETWEEN_SURVEYS * survey / step_cost(algebra.operations(), problem)).next_power_of_two() as u32
}
