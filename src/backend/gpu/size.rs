//! Which models are too large for a GPU. A shader writes out all its work on the states, so the driver's compiler sets the limit.

use crate::{
    base::{
        error::{Result, refuse},
        flags::BACKEND_CPU,
    },
    kernel::{algebra::Algebra, cost::cost_of_step},
    method::Method,
    model::System,
    problem::{Precision, Problem},
};
use std::cell::LazyCell;

/// `validate_model` accepts any quadratic model of this many states without tangents, however densely they are coupled.
const DENSE_STATES: usize = 16;
/// A model of up to this many states runs if its Kahan step has at most `KAHAN_OPERATIONS`.
const SPARSE_STATES: usize = 2 * DENSE_STATES;
/// The most states of a model, when those of its tangents are counted too.
const STATES_WITH_TANGENTS: usize = 64;
/// The most operations of the field and the solve. More would take a driver minutes to compile.
const KAHAN_OPERATIONS: usize = 3000;
/// A step of Taylor's or Rosenbrock's method has no loops. In df64, one of more operations than this is slow to compile.
const QUICK_TO_COMPILE: u64 = 2500;
/// The most operations of Rosenbrock's step in df64, which are those of about 11 dense states. The whole step is in pairs,
/// and lavapipe has not compiled one of 16 dense states in five minutes.
const ROSENBROCK_OPERATIONS: u64 = 3800;

/// How long a driver may take to compile a shader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CompileTime {
    Usual,
    Minutes,
    /// The driver might never finish.
    Endless,
}

pub fn compile_time(problem: &Problem, precision: Precision) -> CompileTime {
    if precision != Precision::Df64 || problem.scheme.uses_kahan() {
        return CompileTime::Usual;
    }
    let operations = cost_of_step(problem);
    if problem.method == Method::Rosenbrock && operations > ROSENBROCK_OPERATIONS {
        CompileTime::Endless
    } else if operations > QUICK_TO_COMPILE {
        CompileTime::Minutes
    } else {
        CompileTime::Usual
    }
}

/// Refuses a model that is too large for a GPU, whatever the method and the precision.
pub fn validate_model(system: &System) -> Result<()> {
    let all_states = system.dimension();
    let tangent_states = system.controlled_states() - system.own_states();
    let has_tangents = tangent_states > 0;
    let states = all_states - tangent_states;

    // A tangent costs about twice as much as the states themselves.
    let most_operations = if has_tangents { 3 * KAHAN_OPERATIONS } else { KAHAN_OPERATIONS };
    // Counting records the whole solve, so it is left out where the number of states decides.
    let is_costly = LazyCell::new(|| Algebra::new(system).operations().total() > most_operations);

    if has_tangents && (all_states > STATES_WITH_TANGENTS || *is_costly) {
        refuse!(
            "with its tangents the model has {all_states} states, and is too large for the GPU, which takes {STATES_WITH_TANGENTS} and {most_operations} operations. Use {BACKEND_CPU}"
        );
    }
    if states <= DENSE_STATES && !system.is_quadratic() && *is_costly {
        refuse!(
            "these equations are too long for the GPU: a Kahan step has over {KAHAN_OPERATIONS} operations. Use {BACKEND_CPU}"
        );
    }
    if states > SPARSE_STATES || (states > DENSE_STATES && *is_costly) {
        refuse!(
            "a model of {states} states is too large for the GPU, which takes {DENSE_STATES}, or {SPARSE_STATES} if they are sparsely coupled. Use {BACKEND_CPU}"
        );
    }
    Ok(())
}
