//! Keeps the tangent vectors orthogonal and near the size 1, and counts the powers of two that this takes out.

use super::{AcceptedStep, Observer};
use crate::{
    kernel::recorder::{Recorder, Vector},
    problem::Feature,
    tape::{Bitwise, Value},
};

pub struct Lyapunov;

/// What stands for the size of a vector that an event has made 0.
const LEAST: f64 = 1e-18;

fn vectors(r: &Recorder) -> std::ops::Range<usize> {
    0..r.problem.layout.sets(Feature::Lyapunov)
}

/// Gram and Schmidt's method. Scaling by a power of two is exact, and needs neither a root nor a logarithm.
fn orthogonalize(r: &Recorder) {
    let (mut u, mut earlier) = (r.state(), Vec::<(Vector, Value)>::new());
    for k in vectors(r) {
        let states = r.problem.system.tangent(k);
        let project = |v: Vector, (other, inverse): &(Vector, Value)| {
            r.all_renormalized(&r.axpy(-r.mul(r.renormalized(r.dot(&v, other)), *inverse), other, &v))
        };
        let v = earlier.iter().fold(u[states.clone()].to_vec(), project);
        let size = v.iter().fold(r.constant(LEAST), |size, &x| r.max(size, r.abs(r.word(x))));
        let factor = r.bitwise(Bitwise::InversePower, size);
        let v = r.scaled(factor, &v);
        let [doublings, first, square] = r.cells(Feature::Lyapunov, k);
        r.set_cells(
            Feature::Lyapunov,
            k,
            [r.accumulate(doublings, -r.bitwise(Bitwise::RoughLog, factor)), first, square],
        );
        u[states].copy_from_slice(&v);
        let inverse = r.div(Value::ONE, r.max(r.dot(&v, &v), r.constant(LEAST)));
        earlier.push((v, inverse));
    }
    r.set_state(&u);
}

impl Observer for Lyapunov {
    fn begin(&self, r: &Recorder) {
        vectors(r).for_each(|k| r.set_cells(Feature::Lyapunov, k, [Value::ZERO, Value::ZERO, Value::ONE]));
    }

    fn after_step(&self, r: &Recorder) {
        orthogonalize(r);
    }

    fn across_step(&self, r: &Recorder, _: &AcceptedStep) {
        orthogonalize(r);
    }

    fn after_event(&self, r: &Recorder, _: &[Value]) {
        orthogonalize(r);
    }

    fn after_transient(&self, r: &Recorder) {
        for k in vectors(r) {
            let ([doublings, _, _], v) = (r.cells(Feature::Lyapunov, k), &r.state()[r.problem.system.tangent(k)]);
            r.set_cells(Feature::Lyapunov, k, [doublings, doublings, r.renormalized(r.dot(v, v))]);
        }
    }
}
