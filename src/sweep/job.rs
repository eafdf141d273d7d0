//! A batch within a sweep: where it stands in the ensemble, and its way past saves and retries.

use super::plan::RunContext;
use crate::{
    analysis::budget,
    backend::{Batch, Integrator},
    base::error::Result,
    problem::{Problem, Progress, Record},
    store::checkpoint::StoredBatch,
};
use std::ops::Range;

#[derive(Clone)]
pub struct Job {
    /// The index of the first member.
    pub first: u64,
    pub batch: Batch,
}

impl Job {
    pub fn new(context: &RunContext, members: Range<u64>) -> Result<Self> {
        let (first, count) = (members.start, (members.end - members.start) as usize);
        Ok(Self {
            first,
            batch: Batch::new(&context.problem, context.setup.span, count, context.members.inputs(members)?),
        })
    }

    /// A checkpoint holds no inputs, so they are made again.
    pub fn restore(context: &RunContext, first: u64, stored: StoredBatch) -> Result<Self> {
        let fresh = Self::new(context, first..first + stored.members() as u64)?;
        Ok(Self { first, batch: stored.restore(fresh.batch) })
    }

    /// The index of the member after the last.
    pub fn end(&self) -> u64 {
        self.first + self.batch.len() as u64
    }

    pub fn member<'a>(&'a self, problem: &'a Problem, place: usize) -> Record<'a> {
        self.batch.record(problem, place, self.first + place as u64)
    }

    /// Whether saves can be written before the job is done: no other member's rows come between
    /// them, and no second pass will replace them.
    pub fn streams(&self, context: &RunContext) -> bool {
        self.batch.len() == 1 && context.setup.max_drift.is_none()
    }

    /// Advances by at most `steps`, and not past a save. Returns whether the job is done.
    pub fn advance(&mut self, context: &RunContext, integrator: &mut Integrator, steps: u32) -> Result<bool> {
        let (total, halvings, save) = (self.batch.span().steps, self.batch.halvings, self.batch.saved.saves.end);
        let next_save = context.saves.filter(|saves| save < saves.count()).map(|saves| saves.step(save) << halvings);
        let to = self.batch.step.saturating_add(steps).min(next_save.unwrap_or(total));
        integrator.advance(&mut self.batch, to)?;
        if next_save == Some(to) {
            self.batch.save(&context.problem);
        }
        let live = |progress: &Progress| progress.halvings == halvings && !progress.has(Progress::FAILED);
        if to < total && self.batch.progress.iter().any(live) {
            return Ok(false);
        }
        if let Some(budget) = context.setup.max_drift {
            let precision = context.setup.placement.precision;
            let wants = |&place: &usize| {
                self.batch.progress[place].halvings == halvings
                    && budget::needs_retry(&self.member(&context.problem, place), budget, precision)
            };
            let members: Vec<usize> = (0..self.batch.len()).filter(wants).collect();
            if self.batch.retry(&members) {
                return Ok(false);
            }
        }
        self.batch.close_saves(&context.problem);
        Ok(true)
    }
}
