//! The work of a step, counted and not timed.

use super::algebra::Algebra;
use crate::{
    method::{Corrector, Scheme},
    problem::Problem,
};

/// Work is counted in operations on this many members at once, which is what a core's registers hold.
pub const LANES: u64 = 16;

/// `step_cost`, for a caller that has no `Algebra`.
pub fn cost_of_step(problem: &Problem) -> u64 {
    step_cost(&Algebra::new(&problem.system), problem) as u64
}

/// The arithmetic operations of one step, counting the field and the solve whole each time.
pub fn step_cost(algebra: &Algebra, problem: &Problem) -> usize {
    let n = problem.system.dimension();
    let [field, solve] = algebra.costs(n, problem.system.width());
    match &problem.scheme {
        Scheme::Composition(shares) => shares.len() * (field + solve + n),
        Scheme::Cdc { corrections, corrector, weights } => {
            let intervals = weights.middle_value.len();
            let second = if *corrector == Corrector::Linear { solve } else { field };
            intervals * (field + solve + 2 * n + corrections * (field + second + (2 * intervals + 5) * n))
        }
        Scheme::Sdc { corrections, gauss } => {
            let nodes = gauss.b.len();
            (nodes + 1) * (field + solve + 2 * n) + corrections * nodes * (field + nodes * n)
        }
        Scheme::Taylor(reciprocals) => {
            let (order, [linear, products]) = (reciprocals.len(), algebra.series_costs(field));
            order * (linear + 2 * n) + products * order * (order - 1) / 2
        }
        // The stages share one factorisation.
        Scheme::Rosenbrock(rodas) => solve + rodas.a.len() * (field + 7 * n + solve.min(n * n)),
    }
}

/// The equal steps between surveys, so that these add about a thirtieth to the work. It is a power of two.
pub fn survey_every(algebra: &Algebra, problem: &Problem) -> u32 {
    let n = problem.system.dimension();
    let survey = 2 * algebra.costs(n, problem.system.width())[0] + 10 * n;
    (30 * survey / step_cost(algebra, problem)).next_power_of_two() as u32
}
