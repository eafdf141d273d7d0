//! The sizes to which the tolerances of the user's plain states are relative. `Sizing` has the rules.
//! Counterpart: `kernel/sizes.rs`.

use super::{Rounding, Trajectory};
use crate::problem::{Sizing, schema::SizeCells};

impl<R: Rounding> Trajectory<'_, R> {
    /// The size to which a state's tolerance is relative.
    pub(super) fn reference_size(&self, state: usize, cells: &[f64]) -> f64 {
        match self.problem.sizing(state) {
            Sizing::Present => cells[state].abs(),
            _ => cells[state].abs().max(self.problem.layout.read::<SizeCells>(cells, state).least.abs()),
        }
    }

    /// The states whose cells are in use.
    fn kept_states(&self) -> impl Iterator<Item = usize> {
        let system = &self.problem.system;
        (0..system.own_states()).filter(|&j| system.is_plain(j) && self.problem.sizing(j) != Sizing::Present)
    }

    /// Fills in the cells for a member that starts at `u`.
    pub(super) fn begin_sizes(&self, u: &[f64], cells: &mut [f64]) {
        for j in self.kept_states() {
            let least = if u[j] == 0.0 { self.problem.seed(j, self.inputs) } else { 0.0 };
            self.problem.layout.write(cells, j, SizeCells { least });
        }
    }

    /// Brings the cells up to date, once a step or an event has led from `before` to `after`.
    pub(super) fn follow_sizes(&self, before: &[f64], after: &[f64], cells: &mut [f64]) {
        for j in self.kept_states() {
            let sizing = self.problem.sizing(j);
            self.problem.layout.update(cells, j, |size: &mut SizeCells| {
                let has_opposite_sign = if before[j] < 0.0 { after[j] > 0.0 } else { after[j] < 0.0 };
                // A state that is still below its seed has no sign that counts.
                let turns = has_opposite_sign && size.least == 0.0;
                let largest = size.least.abs().max(before[j].abs());
                if sizing == Sizing::Largest {
                    size.least = largest;
                } else if sizing == Sizing::DensityIfUnsigned && (turns || size.least < 0.0) {
                    size.least = -largest;
                } else if after[j] == 0.0 {
                    size.least = self.problem.seed(j, self.inputs);
                } else if after[j].abs() > size.least {
                    size.least = 0.0;
                }
            });
        }
    }
}
