//! Finds the crossings of the period's section.
//!
//! In lockstep a crossing is located by trials, which take a part of the step again. Where members have clocks, it is
//! located on the step's polynomial.

use super::{AcceptedStep, returns::Crossing};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{add, dot},
    },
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
        let section = self.section(cells);
        let side_before = section.position(u).side;
        let end = section.position(next);
        self.extend_farthest(end.distance, cells);
        // The first step starts on the section, and does not cross it.
        if earlier_steps == 0 || side_before >= 0.0 || end.side < 0.0 {
            return;
        }
        // Newton's method finds the share of the step at which it crosses, starting from the secant's estimate.
        let mut share = side_before / (side_before - end.side);
        let mut distance = end.distance;
        for _ in 0..LOCATING_STEPS {
            let Ok(step) = self.field.step(&self.problem.scheme, u, share * dt) else { break };
            let trial = add(u, &step.increment);
            let position = section.position(&trial);
            distance = position.distance;
            let rate = dt * dot(&section.normal, &self.field.f(&trial));
            if rate > 0.0 {
                share = (share - position.side / rate).clamp(0.0, 1.0);
            }
        }
        self.enter_crossing(&Crossing { step: earlier_steps.into(), fraction: share, distance }, cells);
    }

    pub(super) fn period_across_step(&self, step: &AcceptedStep, cells: &mut [f64]) {
        if !self.observes_period() {
            return;
        }
        let dense = step.dense;
        let section = self.section(cells);
        self.extend_farthest(section.position(step.next).distance, cells);
        // At its ends the step must agree with its neighbours, which the polynomial does only within round-off.
        let position_at = |x: f64| {
            if x == dense.from {
                section.position(step.from)
            } else if x == dense.to {
                section.position(step.next)
            } else {
                section.position(&dense.at(x))
            }
        };
        for x in dense.rises(|x| position_at(x).side) {
            let time = step.elapsed + step.length * (x - dense.from) / (dense.to - dense.from);
            self.enter_crossing(&Crossing::at_time(time, position_at(x).distance), cells);
        }
    }

    /// An orbit that is closed by a jump may land on its anchor without crossing the section.
    pub(super) fn period_after_event(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        let own = self.problem.system.own_states();
        let has_jumped = before[..own] != after[..own];
        if self.observes_period() && has_jumped {
            let distance = self.section(cells).position(after).distance;
            self.enter_crossing(&Crossing::at_time(self.clock(cells).elapsed, distance), cells);
        }
    }
}
