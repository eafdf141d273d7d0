//! How far each equal step is from Euler's. That is about h²u″/2 for any method, so it is large where the step is
//! too long for the motion, and it costs little because the method has just computed f(u).

use super::{AcceptedStep, Observer};
use crate::{kernel::recorder::Recorder, problem::Feature, tape::Value};

pub struct LocalError;

/// Adds each state's difference to its sum of squares, and its size to its peak.
fn add(r: &Recorder, differences: &[Value]) {
    for (j, (x, &difference)) in r.words(&r.state()).into_iter().zip(differences).enumerate() {
        let [squares, peak] = r.cells(Feature::LocalError, j).map(|cell| r.word(cell));
        let size = if r.problem.system.model.positive { x } else { r.abs(x) };
        r.set_cells(Feature::LocalError, j, [r.mul_add(difference, difference, squares), r.max(peak, size)]);
    }
}

impl Observer for LocalError {
    fn begin(&self, r: &Recorder) {
        for (j, x) in r.state().into_iter().enumerate() {
            r.set_cells(Feature::LocalError, j, [Value::ZERO, r.abs(r.word(x))]);
        }
    }

    fn within_step(&self, r: &Recorder, u: &[Value]) {
        let (u, next) = (r.words(u), r.words(&r.state()));
        let euler = r.axpy(r.word(r.dt()), &r.algebra().field(r, &u, &r.words(&r.given)), &u);
        add(r, &r.difference(&next, &euler));
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        add(r, &vec![Value::ZERO; step.from.len()]);
    }
}
