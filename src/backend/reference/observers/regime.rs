//! Notes how things stand half way through the time after the transient, so that a regime can be judged on each half.

use super::AcceptedStep;
use crate::{
    backend::reference::{Rounding, Trajectory},
    problem::{
        Feature,
        schema::{LyapunovCells, PeriodCells, RegimeCells},
    },
};

impl<R: Rounding> Trajectory<'_, R> {
    pub(super) fn regime_across_step(&self, step: &AcceptedStep, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        if layout.has(Feature::Regime) && step.elapsed < self.problem.half_way() {
            let LyapunovCells { doublings, .. } = layout.read(cells, 0);
            let PeriodCells { farthest, .. } = layout.read(cells, 0);
            layout.write(cells, 0, RegimeCells { doublings, farthest });
        }
    }
}
