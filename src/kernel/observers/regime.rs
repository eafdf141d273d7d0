//! Notes how things stand half way through the time after the transient, so that a regime can be judged on each half.

use super::{AcceptedStep, Observer};
use crate::{kernel::recorder::Recorder, problem::Feature, tape::Value};

pub struct Regime;

impl Observer for Regime {
    fn begin(&self, r: &Recorder) {
        r.set_cells(Feature::Regime, 0, [Value::ZERO; 2]);
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let ([doublings, ..], [.., farthest]) = (r.cells::<3>(Feature::Lyapunov, 0), r.cells::<6>(Feature::Period, 0));
        r.when(r.less(r.word(step.elapsed), r.constant(r.problem.half_way())), || {
            r.set_cells(Feature::Regime, 0, [doublings, farthest]);
        });
    }
}
