//! Notes how things stand half way through the time after the transient, so that a regime can be judged on each half.

use super::observer::{AcceptedStep, Observer};
use crate::{
    kernel::recorder::{Recorder, zero_cells},
    problem::schema::{LyapunovCells, PeriodCells, RegimeCells},
    tape::Value,
};

pub struct Regime;

impl Observer for Regime {
    fn begin(&self, r: &Recorder) {
        r.write::<RegimeCells<Value>>(0, zero_cells());
    }

    fn across_step(&self, r: &Recorder, step: &AcceptedStep) {
        let LyapunovCells { doublings, .. } = r.read(0);
        let PeriodCells { farthest, .. } = r.read(0);
        let is_in_first_half = r.less(r.word(step.elapsed), r.constant(r.problem.half_way()));
        r.when(is_in_first_half, || r.write(0, RegimeCells { doublings, farthest }));
    }
}
