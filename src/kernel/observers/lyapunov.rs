//! Keeps the tangent vectors orthogonal and near the size 1, and counts the powers of two that this takes out of them.

use super::observer::{AcceptedStep, Observer};
use crate::{
    kernel::{
        events::schedule::any_due,
        recorder::{Recorder, Vector, zero_cells},
    },
    problem::{Feature, long_run::LEAST_SIZE, schema::LyapunovCells},
    tape::{Bitwise, Value},
};
use std::ops::Range;

pub struct Lyapunov;

fn vectors(r: &Recorder) -> Range<usize> {
    0..r.problem.layout.sets(Feature::Lyapunov)
}

/// A vector to which the later ones are made orthogonal.
struct Direction {
    vector: Vector,
    /// 1 divided by the vector's squared length.
    inverse_square: Value,
}

/// Gram and Schmidt's method. The vectors are scaled by powers of two, which is exact and needs no root or logarithm.
fn orthogonalize(r: &Recorder) {
    let mut u = r.state();
    let mut earlier: Vec<Direction> = Vec::new();
    for k in vectors(r) {
        let states = r.problem.system.tangent(k);
        let mut vector = u[states.clone()].to_vec();
        for direction in &earlier {
            let along = r.mul(r.renormalized(r.dot(&vector, &direction.vector)), direction.inverse_square);
            vector = r.all_renormalized(&r.axpy(-along, &direction.vector, &vector));
        }
        let size = vector.iter().fold(r.constant(LEAST_SIZE), |size, &x| r.max(size, r.size(x)));
        let factor = r.bitwise(Bitwise::InversePower, size);
        vector = r.scaled(factor, &vector);
        r.update(k, |cells: &mut LyapunovCells<Value>| {
            // The rough logarithm of a power of two is exact.
            cells.doublings = r.accumulate(cells.doublings, -r.bitwise(Bitwise::RoughLog, factor));
        });
        u[states].copy_from_slice(&vector);
        let inverse_square = r.div(Value::ONE, r.max(r.dot(&vector, &vector), r.constant(LEAST_SIZE)));
        earlier.push(Direction { vector, inverse_square });
    }
    r.set_state(&u);
}

impl Observer for Lyapunov {
    fn begin(&self, r: &Recorder) {
        for k in vectors(r) {
            r.write(k, LyapunovCells { first_square: Value::ONE, ..zero_cells() });
        }
    }

    fn after_step(&self, r: &Recorder) {
        orthogonalize(r);
    }

    fn across_step(&self, r: &Recorder, _: &AcceptedStep) {
        orthogonalize(r);
    }

    /// Events that fire together share their shifts, which hold for the vectors as they were at the first.
    fn after_event(&self, r: &Recorder, _: &[Value]) {
        r.when(r.not(any_due(r)), || orthogonalize(r));
    }

    fn after_transient(&self, r: &Recorder) {
        let u = r.state();
        for k in vectors(r) {
            let vector = &u[r.problem.system.tangent(k)];
            r.update(k, |cells: &mut LyapunovCells<Value>| {
                cells.first_doublings = cells.doublings;
                cells.first_square = r.renormalized(r.dot(vector, vector));
            });
        }
    }
}
