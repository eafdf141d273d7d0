//! A batch within a sweep: where it stands in the ensemble, and its way past saves and retries.

use super::plan::RunContext;
use crate::{
    analysis::budget,
    backend::{Allowance, Batch, Integrator, LOG_BYTES, Retry},
    base::{
        error::{Result, refuse},
        flags::{DT, MAX_DRIFT, RTOL},
        text,
    },
    problem::{Progress, Record},
    store::batch::StoredBatch,
};
use rayon::ThreadPool;
use std::{ops::Range, time::Duration};

/// A lone member's saves, and its recorded events, are written whenever they take this much memory.
const STREAMED_BYTES: usize = 1 << 20;
/// A job whose recorded events do not fit in memory is split into this many. Few splits then reach any size.
const PARTS: usize = 8;

/// Consecutive members of the ensemble, which are integrated and written together.
#[derive(Clone)]
pub struct Job {
    /// The index of the first member.
    pub first: u64,
    /// All members. During a retry, it holds their best results so far.
    pub batch: Batch,
    /// The members that are running again for `--max-drift`.
    retry: Option<Retry>,
    /// Whether this is a part of a job that was split, and not the last part.
    pub has_sequel: bool,
}

impl Job {
    pub fn new(context: &RunContext, members: Range<u64>) -> Result<Self> {
        let first = members.start;
        let count = (members.end - members.start) as usize;
        let mut batch = Batch::new(context.problem.clone(), count, context.members.inputs(members)?);
        if context.keeps_logs {
            batch.keep_logs();
        }
        Ok(Self { first, batch, retry: None, has_sequel: false })
    }

    /// The job that a checkpoint holds, whose first member has the index `first`.
    pub fn restore(context: &RunContext, first: u64, stored: StoredBatch, pool: &ThreadPool) -> Result<Self> {
        let mut job = Self::new(context, first..first + stored.members() as u64)?;
        let streams = job.streams(context);
        job.retry = stored.restore(&mut job.batch, context.saves.as_ref(), streams, pool);
        Ok(job)
    }

    /// The job as a checkpoint holds it.
    pub fn stored(self, pool: &ThreadPool) -> StoredBatch {
        StoredBatch::of(self.batch, self.retry, pool)
    }

    /// The index of the member after the last.
    pub fn end(&self) -> u64 {
        self.first + self.batch.len() as u64
    }

    #[inline]
    pub fn member(&self, place: usize) -> Record<'_> {
        self.batch.member(place, self.first + place as u64)
    }

    /// The batch that is being advanced.
    fn under_way(&self) -> &Batch {
        self.retry.as_ref().map_or(&self.batch, |retry| &retry.batch)
    }

    /// Works for about this long. Returns whether the job is done.
    pub fn advance(&mut self, context: &RunContext, integrator: &mut Integrator, time: Duration) -> Result<bool> {
        self.head_for_next_saves(context);
        let under_way = self.retry.as_mut().map_or(&mut self.batch, |retry| &mut retry.batch);
        if !integrator.advance(under_way, Allowance::time(time))? || self.has_overflowed() {
            return Ok(false);
        }
        if let Some(max_drift) = context.setup.max_drift {
            let precision = context.setup.placement.precision;
            let finished = self.retry.take();
            self.retry = budget::next_pass(&mut self.batch, finished, max_drift, precision, context.saves.as_ref());
            return Ok(self.retry.is_none());
        }
        // Only a lone member has stops that are not the final ones.
        Ok(self.batch.stops.are_final || self.batch.progress[0].has(Progress::ENDED))
    }

    /// If the batch holds no saves, makes room for those that are left, or for as many as a lone member may hold.
    fn head_for_next_saves(&mut self, context: &RunContext) {
        let Some(saves) = &context.saves else { return };
        if self.batch.saved.count() > 0 {
            return;
        }
        let first = self.batch.saved.saves.start;
        let mut end = saves.count();
        if self.streams(context) {
            let frame_bytes = size_of::<f64>() * context.problem.frame_width();
            end = end.min(first + (STREAMED_BYTES / frame_bytes).max(1) as u64);
        }
        self.batch.head_for_saves(saves, first..end);
    }

    /// The share of the job's work that is done. Retries are not counted.
    pub fn share_done(&self) -> f64 {
        if self.retry.is_some() {
            return 1.0;
        }
        if let Some(steps) = self.batch.problem.stepping.equal_steps() {
            return f64::from(self.batch.step) / f64::from(steps.count);
        }
        let of_member =
            |member: Record| if member.ended_early() { 1.0 } else { member.elapsed() / member.span().duration() };
        self.batch.records().map(of_member).sum::<f64>() / self.batch.len() as f64
    }

    /// Whether rows can be written before the job is done. That needs a lone member, so that no other member's rows come between,
    /// and no `--max-drift`, whose later passes would replace the rows.
    pub fn streams(&self, context: &RunContext) -> bool {
        self.batch.len() == 1 && context.setup.max_drift.is_none()
    }

    /// Whether the job streams, and has reached all the saves that it holds.
    pub fn has_saves_to_stream(&self, context: &RunContext) -> bool {
        self.streams(context) && self.batch.saved.count() > 0 && self.batch.has_arrived()
    }

    /// Whether the job's saves or its recorded events are to be written now, though it is not done.
    pub fn must_stream_now(&self, context: &RunContext) -> bool {
        self.has_saves_to_stream(context) || (self.streams(context) && self.batch.log_bytes() >= STREAMED_BYTES)
    }

    /// Drops the saves and the recorded events that have been written of a job under way.
    pub fn forget_streamed(&mut self, context: &RunContext) {
        if self.has_saves_to_stream(context) {
            self.batch.forget_saves();
        }
        if self.streams(context) {
            self.batch.forget_logged();
        }
    }

    fn has_overflowed(&self) -> bool {
        self.under_way().logs.iter().any(|log| log.has_overflowed)
    }

    /// If the job's recorded events have outgrown their memory, the smaller jobs that start again in its place.
    pub fn split_if_overflowed(&self, context: &RunContext) -> Result<Option<Vec<Self>>> {
        let log_bytes = self.batch.log_bytes().max(self.under_way().log_bytes());
        if self.batch.len() == 1 && !self.streams(context) && log_bytes > LOG_BYTES {
            refuse!(
                "with {MAX_DRIFT} a member's recorded events wait in memory, and those of member {} take over {}. Give {RTOL} or {DT} in its place",
                self.first,
                text::bytes(LOG_BYTES as f64)
            );
        }
        if !self.has_overflowed() {
            return Ok(None);
        }
        let size = self.batch.len().div_ceil(PARTS);
        let mut parts = Vec::new();
        for first in (self.first..self.end()).step_by(size) {
            let mut part = Self::new(context, first..self.end().min(first + size as u64))?;
            part.has_sequel = self.has_sequel || part.end() < self.end();
            parts.push(part);
        }
        Ok(Some(parts))
    }
}
