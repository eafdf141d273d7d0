//! Finds the crossings of the period's section.
//!
//! In lockstep a crossing is located by trials, which take a part of the step again. Where members have clocks, it is
//! located on the step's polynomial.

use super::{AcceptedStep, returns::Crossing};
use crate::{
    backend::reference::{Rounding, Trajectory, linear::add},
    problem::{Feature, LOCATING_STEPS},
};

impl<R: Rounding> Trajectory<'_, R> {
    fn observes_period(&self) -> bool {
        self.problem.layout.has(Feature::Period)
    }

    /// Anchors the period at `u`, at this time since the start.
    pub(super) fn begin_period(&mut self, u: &[f64], time: f64, cells: &mut [f64]) {
        if self.observes_period() {
            self.start_afresh(time, cells);
            self.anchor_at(u, cells);
        }
    }

    pub(super) fn period_after_step(
        &mut self,
        u: &[f64],
        next: &[f64],
        earlier_steps: u32,
        dt: f64,
        cells: &mut [f64],
    ) {
        if !self.observes_period() {
            return;
        }
        let elapsed_at = |share: f64| dt.abs() * (f64::from(earlier_steps) + share);
        // The start is measured in the units that the step before has left, so that the two steps agree on it.
        let side_before = self.position(&self.section(cells), u, elapsed_at(0.0)).side;
        let section = self.extended_section(next, elapsed_at(1.0), cells);
        let end = self.position(&section, next, elapsed_at(1.0));
        // The first step starts on the section, and does not cross it.
        if earlier_steps == 0 || side_before >= 0.0 || end.side < 0.0 {
            return;
        }
        // Newton's method finds the share of the step at which it crosses, starting from the secant's estimate.
        let mut share = side_before / (side_before - end.side);
        let mut miss = end.miss;
        for _ in 0..LOCATING_STEPS {
            let Ok(step) = self.field.step(&self.problem.scheme, u, share * dt) else { break };
            let trial = add(u, &step.increment);
            let position = self.position(&section, &trial, elapsed_at(share));
            miss = position.miss;
            let slope = self.field.f(&trial);
            let rate = dt * self.rate_of_side(&section, &slope);
            if rate > 0.0 {
                share = (share - position.side / rate).clamp(0.0, 1.0);
            }
        }
        self.enter_crossing(&Crossing { step: earlier_steps.into(), fraction: share, miss }, cells);
    }

    pub(super) fn period_across_step(&self, step: &AcceptedStep, cells: &mut [f64]) {
        if !self.observes_period() {
            return;
        }
        let dense = step.dense;
        let end = self.clock(cells).elapsed;
        let earlier_section = self.section(cells);
        let section = self.extended_section(step.next, end, cells);
        let elapsed_at = |x: f64| step.elapsed + step.length * (x - dense.from) / (dense.to - dense.from);
        // At its ends the step must agree with its neighbours. So the start is measured in the units that the step before has
        // left, and neither end comes from the polynomial.
        let position_at = |x: f64| {
            if x == dense.from {
                self.position(&earlier_section, step.from, step.elapsed)
            } else if x == dense.to {
                self.position(&section, step.next, end)
            } else {
                self.position(&section, &dense.at(x), elapsed_at(x))
            }
        };
        for x in dense.rises(|x| position_at(x).side) {
            self.enter_crossing(&Crossing::at_time(elapsed_at(x), position_at(x).miss), cells);
        }
    }

    /// An orbit that is closed by a jump may land on its anchor without crossing the section.
    pub(super) fn period_after_event(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        if self.observes_period() && self.has_jumped(before, after) {
            let now = self.clock(cells).elapsed;
            let section = self.extended_section(after, now, cells);
            self.enter_crossing(&Crossing::at_time(now, self.position(&section, after, now).miss), cells);
        }
    }
}
