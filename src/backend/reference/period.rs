//! Returns to the section, as `docs/method.md` states them. Twin: `kernel/observers/period.rs`.

use super::{
    Rounding, Trajectory,
    dense::Dense,
    linear::{Vector, add, axpy, dot, scale},
};
use crate::{
    method::control::FIRST_STEP,
    problem::{
        Feature, LOCATING_STEPS, RETURN_CLOSENESS,
        long_run::{COARSE_STEPS, MISS_GROWTH, MUCH_NEARER, SOONEST},
    },
};

impl<R: Rounding> Trajectory<'_, R> {
    /// Starts afresh from `u`, at this time since the start.
    pub(super) fn anchor(&mut self, u: &[f64], time: f64, cells: &mut [f64]) {
        let layout = &self.problem.layout;
        layout.set(cells, Feature::Period, 0, [0.0, 0.0, time, 0.0, 0.0, 0.0]);
        (0..layout.sets(Feature::Returns)).for_each(|_| layout.set(cells, Feature::Returns, 0, [0.0; 4]));
        if layout.sets(Feature::Anchor) > 0 {
            let normal = scale(self.steps.span.length() * FIRST_STEP, &self.field.f(u));
            (0..layout.sets(Feature::Anchor)).for_each(|j| layout.set(cells, Feature::Anchor, j, [u[j], normal[j]]));
        }
    }

    /// The anchor and the section's normal, in the user's own states.
    fn section(&self, cells: &[f64]) -> (Vector, Vector) {
        let (layout, own) = (&self.problem.layout, self.normal.len());
        if layout.sets(Feature::Anchor) == 0 {
            return (Vector::from_slice(&self.start[..own]), self.normal.clone());
        }
        (0..own).map(|j| <(f64, f64)>::from(layout.get(cells, Feature::Anchor, j))).unzip()
    }

    /// How far `u` is beyond the section, and its squared distance from the anchor.
    pub(super) fn position(&self, u: &[f64], cells: &[f64]) -> (f64, f64) {
        let (anchor, normal) = self.section(cells);
        let offset = axpy(-1.0, &anchor, &u[..anchor.len()]);
        (dot(&normal, &offset), dot(&offset, &offset))
    }

    fn extend_farthest(&self, u: &[f64], cells: &mut [f64]) {
        let farthest = self.problem.layout.first(Feature::Period, 0) + 5;
        cells[farthest] = cells[farthest].max(self.position(u, cells).1);
    }

    /// For the equal step from `u`, which was `steps` steps from the start, to `next`.
    pub(super) fn watch_section(&mut self, u: &[f64], next: &[f64], steps: u32, cells: &mut [f64]) {
        let ((before, _), (after, mut distance), dt) =
            (self.position(u, cells), self.position(next, cells), self.steps.dt());
        self.extend_farthest(next, cells);
        if steps == 0 || before >= 0.0 || after < 0.0 {
            return;
        }
        // Newton's method for the share of the step at which it crosses.
        let mut share = before / (before - after);
        for _ in 0..LOCATING_STEPS {
            let Ok(step) = self.field.step(&self.problem.scheme, u, share * dt) else { break };
            let trial = add(u, &step.increment);
            let side;
            (side, distance) = self.position(&trial, cells);
            let rate = dt * dot(&self.normal, &self.field.f(&trial));
            if rate > 0.0 {
                share = (share - side / rate).clamp(0.0, 1.0);
            }
        }
        self.enter_crossing([steps.into(), share], distance, cells);
    }

    /// For the step of length `h` from `u` to `next`, which began at `elapsed`.
    pub(super) fn watch_section_across(
        &self,
        dense: &Dense,
        [u, next]: [&[f64]; 2],
        [elapsed, h]: [f64; 2],
        cells: &mut [f64],
    ) {
        self.extend_farthest(next, cells);
        // At its ends the step must agree with its neighbours, which the polynomial does only within round-off.
        let position = |x: f64, cells: &[f64]| match x {
            _ if x == dense.from => self.position(u, cells),
            _ if x == dense.to => self.position(next, cells),
            _ => self.position(&dense.at(x), cells),
        };
        for x in dense.rises(|x| position(x, cells).0) {
            let time = elapsed + h * (x - dense.from) / (dense.to - dense.from);
            self.enter_crossing([0.0, time], position(x, cells).1, cells);
        }
    }

    /// Enters a crossing at the time `steps` plus `share`, if its squared `distance` from the anchor makes it a return.
    pub(super) fn enter_crossing(&self, [steps, share]: [f64; 2], distance: f64, cells: &mut [f64]) {
        let (problem, layout, (anchor, _)) = (self.problem, &self.problem.layout, self.section(cells));
        let [count, step, fraction, shortest, longest, farthest] = layout.get(cells, Feature::Period, 0);
        let size: f64 =
            anchor.iter().enumerate().map(|(j, x)| if problem.system.is_logged(j) { 1.0 } else { x * x }).sum();
        let at_rest = problem.at_rest();
        let near = distance <= RETURN_CLOSENESS * farthest && farthest > at_rest * size;
        let anchored_at = if problem.transient() > 0.0 { cells[layout.first(Feature::Transient, 0) + 1] } else { 0.0 };
        let (time, interval) = (steps + share - anchored_at, (steps - step) + (share - fraction));
        let (mut is_first, mut is_further) = (count == 0.0, true);
        if layout.sets(Feature::Returns) > 0 {
            let [mut first_miss, mut exact, mut replaced, crossings] = layout.get(cells, Feature::Returns, 0);
            let miss = distance / farthest;
            is_first |= first_miss > exact && miss < MUCH_NEARER * first_miss;
            is_further =
                miss <= (MISS_GROWTH * (count + 1.0)).powi(2) * first_miss.max(exact) && interval >= SOONEST * shortest;
            if near && is_first {
                let step = if problem.stepping.has_clock() { self.steps.dt().abs() } else { 1.0 };
                let coarse = (COARSE_STEPS * step / time).min(1.0).powi(3);
                (first_miss, exact, replaced) =
                    (miss, coarse.max(problem.exact_miss()).powi(2), f64::from(count > 0.0));
            }
            layout.set(cells, Feature::Returns, 0, [first_miss, exact, replaced, crossings + 1.0]);
        }
        if near && is_first {
            layout.set(cells, Feature::Period, 0, [1.0, steps, share, time, time, farthest]);
        } else if near && is_further {
            layout.set(
                cells,
                Feature::Period,
                0,
                [count + 1.0, steps, share, shortest.min(interval), longest.max(interval), farthest],
            );
        }
    }
}
