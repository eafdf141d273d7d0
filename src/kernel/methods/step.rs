//! One step of a given length, by whichever method the problem has. Counterpart: `reference/methods/step.rs`.
//!
//! On a GPU the method may already have run, in a file of `shaders/` or in the routine `plan`. Its result is then read from
//! the kernel's variables.

use super::{
    kahan::{self, Corrected},
    proposal::{Estimate, Step},
    rosenbrock,
    series::{ALL_ORDERS, Series},
};
use crate::{
    kernel::{
        recorder::{Recorder, Vector},
        variables::{INCREMENT, LAST_CHANGE, ORIGIN, ORIGIN_LENGTH, SOLVED, STEP_NODES},
    },
    method::Scheme,
    tape::{Condition, Value},
};

/// Whether a shader runs the method just before the routine that needs its step.
fn runs_apart(r: &Recorder) -> bool {
    let is_in_lockstep = !r.problem.stepping.has_clock();
    r.target.is_gpu() && (is_in_lockstep || r.problem.scheme.uses_kahan())
}

/// The increment of a method that is not built on Kahan's step, and whether its solves can be trusted.
fn increment(r: &Recorder, u: &[Value], h: Value) -> (Vector, Condition) {
    match &r.problem.scheme {
        Scheme::Taylor(reciprocals) => (Series::new(r, u, h, reciprocals, ALL_ORDERS).increment(), Condition::TRUE),
        Scheme::Rosenbrock(rodas) => {
            let stages = rosenbrock::stages(r, rodas, u, h);
            (stages.increment, stages.solved)
        }
        _ => unreachable!("this method is built on Kahan's step"),
    }
}

/// Records a method that has no file in `shaders/`, so that a shader for lockstep can call it as it would such a file.
pub fn record_for_shader(r: &Recorder) {
    let (increment, solved) = increment(r, &r.vector(ORIGIN), r.get(ORIGIN_LENGTH));
    r.set_vector(INCREMENT, &increment);
    r.set_flag(SOLVED, r.and(solved, r.defined()));
}

/// A step of signed length h from `u`. If the method `runs_apart`, the shader must have been given the same `u` and h.
pub fn step(r: &Recorder, u: &[Value], h: Value) -> Step {
    if runs_apart(r) {
        Step::by_increment(r, u, &r.vector(INCREMENT), r.flag(SOLVED))
    } else if r.problem.scheme.uses_kahan() {
        let (step, _) = kahan::step(r, u, h);
        step
    } else {
        let (increment, solved) = increment(r, u, h);
        Step::by_increment(r, u, &increment, solved)
    }
}

/// A step of Rosenbrock's method, CDC or SDC, with the estimates of its error.
pub fn estimate(r: &Recorder, rtol: f64, u: &[Value], h: Value) -> Estimate {
    if let Scheme::Rosenbrock(rodas) = &r.problem.scheme {
        return rosenbrock::estimate(r, rodas, rtol, u, h);
    }
    let (step, corrected) = if runs_apart(r) {
        let step = step(r, u, h);
        let last_change = r.vector(LAST_CHANGE);
        let nodes = r.vector(STEP_NODES).chunks(u.len()).map(<[Value]>::to_vec).collect();
        (step, Corrected { last_change, nodes })
    } else {
        kahan::step(r, u, h)
    };
    kahan::estimate(r, rtol, u, h, step, corrected)
}
