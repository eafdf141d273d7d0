//! Each state's least and greatest value, and the sum for its time average.

use super::observer::{AcceptedStep, Observer};
use crate::{
    kernel::{
        dense::{Dense, with_slope},
        recorder::{Recorder, Vector},
    },
    method::Gauss,
    problem::{LOCATING_STEPS, schema::RangeCells},
    tape::Value,
};

pub struct Range;

impl Observer for Range {
    fn begin(&self, r: &Recorder) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            r.write(j, RangeCells { min: x, max: x, sum: Value::ZERO });
        }
    }

    fn after_transient(&self, r: &Recorder) {
        self.begin(r);
    }

    fn after_step(&self, r: &Recorder) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            let RangeCells { min, max, sum } = r.read(j);
            r.write(j, RangeCells { min: r.min(min, x), max: r.max(max, x), sum: r.accumulate(sum, r.shown(j, x)) });
        }
    }

    fn after_event(&self, r: &Recorder, _: &[Value]) {
        for (j, x) in r.own_state().into_iter().enumerate() {
            let RangeCells { min, max, sum } = r.read(j);
            r.write(j, RangeCells { min: r.min(min, x), max: r.max(max, x), sum });
        }
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let samples = r.words(&step.dense.samples(r));
        for (j, x) in r.own_state().into_iter().enumerate() {
            let cells: RangeCells<Value> = r.read(j);
            let polynomial = step.dense.of_state(j);
            let rough_polynomial = r.words(&polynomial);
            // In df64 the peak's position has one word, and may be rounded to beyond the step's end.
            let value_at_peak_of =
                |shape: &[Value]| r.horner(&polynomial, r.min(peak(r, shape, &samples), step.dense.to));

            let mut lowest = value_at_peak_of(&r.scaled(-Value::ONE, &rough_polynomial));
            if r.problem.system.is_positive(j) {
                lowest = r.max(lowest, Value::ZERO);
            }
            let highest = value_at_peak_of(&rough_polynomial);
            let sum = r.accumulate(cells.sum, r.mul(step.share, average(r, j, step.dense)));
            let min = r.min(cells.min, r.min(x, lowest));
            let max = r.max(cells.max, r.max(x, highest));
            r.write(j, RangeCells { min: r.renormalized(min), max: r.renormalized(max), sum });
        }
    }
}

/// The sample at which a polynomial is greatest.
fn best_sample(r: &Recorder, polynomial: &[Value], samples: &[Value]) -> Value {
    // The constant term would only blur the comparison.
    let rise_at = |x: Value| r.mul(x, r.horner(&polynomial[1..], x));
    let mut best = samples[0];
    let mut greatest_rise = rise_at(best);
    for &x in &samples[1..] {
        let rise = rise_at(x);
        best = r.select(r.less(greatest_rise, rise), x, best);
        greatest_rise = r.max(greatest_rise, rise);
    }
    best
}

/// Where a polynomial is greatest. Newton's method on its slope starts at the best sample, and stays between its neighbours.
fn peak(r: &Recorder, polynomial: &[Value], samples: &[Value]) -> Value {
    let mut x = best_sample(r, polynomial, samples);
    let spacing = r.sub(samples[1], samples[0]);
    let low = r.max(r.sub(x, spacing), samples[0]);
    let high = r.min(r.add(x, spacing), samples[samples.len() - 1]);
    let derivative: Vector = (1..polynomial.len()).map(|m| r.mul(r.constant(m as f64), polynomial[m])).collect();
    for _ in 0..LOCATING_STEPS {
        let (slope, curvature) = with_slope(r, &derivative, x);
        let is_concave = r.less(curvature, Value::ZERO);
        let change = r.div(r.select(is_concave, slope, Value::ZERO), r.select(is_concave, curvature, Value::ONE));
        x = r.min(r.max(r.sub(x, change), low), high);
    }
    x
}

/// The average of a state's shown value during the step.
fn average(r: &Recorder, state: usize, dense: &Dense) -> Value {
    let polynomial = dense.of_state(state);
    if r.problem.system.is_logged(state) {
        let mut sum = Value::ZERO;
        for &(node, weight) in Gauss::quadrature().iter() {
            let x = r.mul_add(r.constant(node), r.sub(dense.to, dense.from), dense.from);
            sum = r.mul_add(r.constant(weight), r.shown(state, r.horner(&polynomial, x)), sum);
        }
        return sum;
    }
    // From 0 to b, the average of x^m is b^m / (m + 1). From -1 to 1 the even powers have that same average, and the odd
    // ones cancel.
    let is_centred = !dense.from.is_zero();
    let term = |(m, &coefficient): (usize, &Value)| {
        if is_centred && m % 2 == 1 { Value::ZERO } else { r.mul(coefficient, r.constant(1.0 / (m + 1) as f64)) }
    };
    let terms: Vector = polynomial.iter().enumerate().map(term).collect();
    r.horner(&terms, dense.to)
}
