//! Equal steps that events may cut. Members then keep their own clocks, so the attempts of step control take these steps.

use super::{Batch, Integrator, Stops};
use crate::{base::error::Result, method::Span};
use std::sync::Arc;

/// The plans of steps whose kernels are kept.
const KEPT: usize = 12;

impl Integrator {
    /// The integrator of these equal steps, if the problem has events. Its kernel is compiled for them.
    pub(super) fn cut_for(&mut self, span: Span) -> Result<Option<&mut Self>> {
        let is_wanted = |cut: &Self| cut.problem.control.is_some_and(|control| control.span == span);
        if let Some(place) = self.cuts.iter().position(is_wanted) {
            return Ok(self.cuts.get_mut(place));
        }
        let Some(problem) = self.problem.cut_at_events(span).map(Arc::new) else { return Ok(None) };
        let first = &self.cuts[0];
        let kernel =
            first.kernel.as_deref().map(|kernel| kernel.for_stage(problem.clone(), &self.notes)).transpose()?;
        let cut = Self { problem, ..first.with_kernel(kernel) };
        self.cuts.truncate(KEPT);
        self.cuts.push(cut);
        Ok(self.cuts.last_mut())
    }

    /// For such an integrator, takes the batch's present pass to the step `to`.
    pub(super) fn advance_cut(&mut self, batch: &mut Batch, to: u32) -> Result<()> {
        let ours = Vec::from_iter((0..batch.len()).filter(|&place| batch.progress[place].halvings == batch.halvings));
        // Meanwhile `Progress::steps` counts stops.
        ours.iter().for_each(|&place| batch.progress[place].steps = 0);
        batch.stops = Stops { goes_on: to < batch.span().steps, ..Stops::at(to.into()) };
        self.finish(batch)?;
        for place in ours {
            batch.progress[place].steps = batch.record(&self.problem, place, 0).steps() as u32;
        }
        batch.step = to;
        Ok(())
    }
}
