//! The indicator of local error, which is the difference between Euler's step and Heun's.
//!
//! The difference is about h²u″/2. So whatever the method, it is large where the equal steps are too long for the motion.

use super::observer::{AcceptedStep, Observer};
use crate::{
    kernel::recorder::{Recorder, zero_cells},
    problem::schema::LocalErrorCells,
    tape::Value,
};

pub struct LocalError;

/// Adds each state's difference to its sum of squares, and raises its peak to its present size.
fn add_differences(r: &Recorder, differences: &[Value]) {
    let system = &r.problem.system;
    for (j, x) in r.words(&r.own_state()).into_iter().enumerate() {
        let cells: LocalErrorCells<Value> = r.read(j);
        let squares = r.word(cells.squares);
        let peak = r.word(cells.peak);
        let size = if system.is_logged(j) {
            // The error of a logarithm is relative already.
            Value::ONE
        } else if system.model.positive {
            x
        } else {
            r.abs(x)
        };
        let squares = r.mul_add(differences[j], differences[j], squares);
        r.write(j, LocalErrorCells { squares, peak: r.max(peak, size) });
    }
}

fn raise_peaks(r: &Recorder) {
    add_differences(r, &vec![Value::ZERO; r.problem.system.own_states()]);
}

impl Observer for LocalError {
    fn begin(&self, r: &Recorder) {
        for j in 0..r.problem.system.own_states() {
            r.write::<LocalErrorCells<Value>>(j, zero_cells());
        }
        // A fast transient may be over before the first survey.
        self.survey(r);
    }

    fn survey(&self, r: &Recorder) {
        if r.problem.stepping.equal_steps().is_none() {
            // Step control has its own estimate of the error.
            raise_peaks(r);
            return;
        }
        let u = r.words(&r.state());
        let given = r.words(&r.given);
        let h = r.word(r.dt());
        let (slope, _) = r.algebra().field(r, &u, &given);
        let (later_slope, _) = r.algebra().field(r, &r.axpy(h, &slope, &u), &given);
        add_differences(r, &r.scaled(r.mul(r.constant(0.5), h), &r.difference(&later_slope, &slope)));
    }

    fn across_step(&self, r: &Recorder, _: &AcceptedStep) {
        self.survey(r);
    }

    fn after_event(&self, r: &Recorder, _: &[Value]) {
        raise_peaks(r);
    }
}
