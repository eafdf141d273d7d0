//! Each state's least and greatest value, and the sum for its time average.

use super::{AcceptedStep, Observer};
use crate::{
    kernel::{
        dense::{Dense, with_slope},
        recorder::{Recorder, Vector},
    },
    method::Gauss,
    problem::{Feature, LOCATING_STEPS},
    tape::Value,
};

pub struct Range;

impl Observer for Range {
    fn begin(&self, r: &Recorder) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            r.set_cells(Feature::Range, j, [x, x, Value::ZERO]);
        }
    }

    fn after_transient(&self, r: &Recorder) {
        self.begin(r);
    }

    fn after_step(&self, r: &Recorder) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            let [min, max, sum] = r.cells(Feature::Range, j);
            r.set_cells(Feature::Range, j, [r.min(min, x), r.max(max, x), r.accumulate(sum, r.shown(j, x))]);
        }
    }

    fn after_event(&self, r: &Recorder, _: &[Value]) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            let [min, max, integral] = r.cells(Feature::Range, j);
            r.set_cells(Feature::Range, j, [r.min(min, x), r.max(max, x), integral]);
        }
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let samples = r.words(&step.dense.samples(r));
        for (j, x) in r.own_state().into_iter().enumerate() {
            let ([min, max, integral], polynomial) = (r.cells(Feature::Range, j), step.dense.of_state(j));
            let shape = r.words(&polynomial);
            // In df64 the place has one word, and may be rounded to beyond the step's end.
            let extreme = |shape: &[Value]| r.horner(&polynomial, r.min(peak(r, shape, &samples), step.dense.to));
            let lowest = extreme(&r.scaled(-Value::ONE, &shape));
            let lowest = if r.problem.system.is_positive(j) { r.max(lowest, Value::ZERO) } else { lowest };
            let highest = extreme(&shape);
            let integral = r.accumulate(integral, r.mul(step.share, average(r, j, &polynomial, step.dense)));
            let [min, max] = [r.min(min, r.min(x, lowest)), r.max(max, r.max(x, highest))].map(|x| r.renormalized(x));
            r.set_cells(Feature::Range, j, [min, max, integral]);
        }
    }
}

/// Where a polynomial is greatest: Newton's method on its slope, from the best of the samples.
fn peak(r: &Recorder, polynomial: &[Value], samples: &[Value]) -> Value {
    // The constant would only blur the comparison.
    let rise = |x: Value| r.mul(x, r.horner(&polynomial[1..], x));
    let better = |(best, height): (Value, Value), &x: &Value| {
        (r.select(r.less(height, rise(x)), x, best), r.max(height, rise(x)))
    };
    let (mut x, _) = samples[1..].iter().fold((samples[0], rise(samples[0])), better);
    let spacing = r.sub(samples[1], samples[0]);
    let (low, high) = (r.max(r.sub(x, spacing), samples[0]), r.min(r.add(x, spacing), samples[samples.len() - 1]));
    let slopes: Vector = (1..polynomial.len()).map(|m| r.mul(r.constant(m as f64), polynomial[m])).collect();
    for _ in 0..LOCATING_STEPS {
        let (slope, curvature) = with_slope(r, &slopes, x);
        let concave = r.less(curvature, Value::ZERO);
        let change = r.div(r.select(concave, slope, Value::ZERO), r.select(concave, curvature, Value::ONE));
        x = r.min(r.max(r.sub(x, change), low), high);
    }
    x
}

/// The average over the step of a state that has this polynomial.
fn average(r: &Recorder, state: usize, polynomial: &[Value], dense: &Dense) -> Value {
    if r.problem.system.is_logged(state) {
        let add = |sum: Value, (node, weight): (f64, f64)| {
            let x = r.mul_add(r.constant(node), r.sub(dense.to, dense.from), dense.from);
            r.mul_add(r.constant(weight), r.shown(state, r.horner(polynomial, x)), sum)
        };
        return Gauss::quadrature().iter().copied().fold(Value::ZERO, add);
    }
    // From -1 to 1 the odd powers cancel.
    let term = |(m, &c): (usize, &Value)| {
        if dense.from.is_zero() || m % 2 == 0 { r.mul(c, r.constant(1.0 / (m + 1) as f64)) } else { Value::ZERO }
    };
    r.horner(&Vec::from_iter(polynomial.iter().enumerate().map(term)), dense.to)
}
