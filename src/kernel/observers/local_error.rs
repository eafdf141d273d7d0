//! The difference between Euler's step and Heun's. It is about h²u″/2, so whatever the method it is large where the
//! equal steps are too long for the motion.

use super::{AcceptedStep, Observer};
use crate::{kernel::recorder::Recorder, problem::Feature, tape::Value};

pub struct LocalError;

/// Adds each state's difference to its sum of squares, and its size to its peak.
fn add(r: &Recorder, differences: &[Value]) {
    for (j, (x, &difference)) in r.words(&r.own_state()).into_iter().zip(differences).enumerate() {
        let [squares, peak] = r.cells(Feature::LocalError, j).map(|cell| r.word(cell));
        let system = &r.problem.system;
        // The error of a logarithm is relative already.
        let size = if system.is_logged(j) {
            Value::ONE
        } else if system.model.positive {
            x
        } else {
            r.abs(x)
        };
        r.set_cells(Feature::LocalError, j, [r.mul_add(difference, difference, squares), r.max(peak, size)]);
    }
}

impl Observer for LocalError {
    fn begin(&self, r: &Recorder) {
        (0..r.problem.system.own_states()).for_each(|j| r.set_cells(Feature::LocalError, j, [Value::ZERO; 2]));
        // A fast transient may be over before the first survey.
        if r.problem.stepping.equal_steps().is_some() {
            self.survey(r)
        } else {
            add(r, &vec![Value::ZERO; r.state().len()])
        }
    }

    fn survey(&self, r: &Recorder) {
        let (u, given, h) = (r.words(&r.state()), r.words(&r.given), r.word(r.dt()));
        let slope = r.algebra().field(r, &u, &given).0;
        let later = r.algebra().field(r, &r.axpy(h, &slope, &u), &given).0;
        add(r, &r.scaled(r.mul(r.constant(0.5), h), &r.difference(&later, &slope)));
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        if r.problem.stepping.equal_steps().is_some() {
            self.survey(r)
        } else {
            add(r, &vec![Value::ZERO; step.from.len()])
        }
    }

    fn after_event(&self, r: &Recorder, before: &[Value]) {
        add(r, &vec![Value::ZERO; before.len()]);
    }
}
