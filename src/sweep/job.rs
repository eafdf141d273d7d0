//! A batch within a sweep: where it stands in the ensemble, and its way past saves and retries.

use super::plan::RunContext;
use crate::{
    analysis::budget,
    backend::{Batch, Integrator, LOG_BYTES, Leg},
    base::{
        error::{Result, refuse},
        text,
    },
    problem::{Problem, Progress, Record},
    store::checkpoint::StoredBatch,
};
use std::{ops::Range, time::Duration};

/// The saves and the recorded events of a lone member are written whenever they take this much memory.
const STREAMED_BYTES: usize = 1 << 20;
/// A job whose recorded events do not fit in memory is split into this many.
const PARTS: usize = 8;

#[derive(Clone)]
pub struct Job {
    /// The index of the first member.
    pub first: u64,
    pub batch: Batch,
    /// Whether it is a part of a job that was split, and not the last one.
    pub has_sequel: bool,
}

impl Job {
    pub fn new(context: &RunContext, members: Range<u64>) -> Result<Self> {
        let (first, count) = (members.start, (members.end - members.start) as usize);
        let mut batch = Batch::new(&context.problem, context.setup.span, count, context.members.inputs(members)?);
        if context.keeps_logs {
            batch.keep_logs();
        }
        Ok(Self { first, batch, has_sequel: false })
    }

    /// If its recorded events have outgrown their memory, the smaller jobs that start again in its place.
    pub fn split_if_overflowed(&self, context: &RunContext) -> Result<Option<Vec<Self>>> {
        if self.batch.len() == 1 && !self.streams_events(context) && self.batch.log_bytes() > LOG_BYTES {
            refuse!(
                "with --max-drift a member's recorded events wait in memory, and those of member {} take over {}. Give --rtol or --dt in its place",
                self.first,
                text::bytes(LOG_BYTES as f64)
            );
        }
        if !self.batch.logs.iter().any(|log| log.has_overflowed) {
            return Ok(None);
        }
        let size = self.batch.len().div_ceil(PARTS);
        let part = |first: u64| {
            let part = Self::new(context, first..self.end().min(first + size as u64))?;
            Ok(Self { has_sequel: self.has_sequel || part.end() < self.end(), ..part })
        };
        (self.first..self.end()).step_by(size).map(part).collect::<Result<_>>().map(Some)
    }

    /// A checkpoint holds no inputs, so they are made again.
    pub fn restore(context: &RunContext, first: u64, stored: StoredBatch) -> Result<Self> {
        let fresh = Self::new(context, first..first + stored.members() as u64)?;
        Ok(Self { batch: stored.restore(fresh.batch), ..fresh })
    }

    /// The index of the member after the last.
    pub fn end(&self) -> u64 {
        self.first + self.batch.len() as u64
    }

    #[inline]
    pub fn member<'a>(&'a self, problem: &'a Problem, place: usize) -> Record<'a> {
        self.batch.record(problem, place, self.first + place as u64)
    }

    /// Whether the saves so far can be written before the job is done: no other member's rows come
    /// between them, no second pass will replace them, and the member has reached them all.
    pub fn streams(&self, context: &RunContext) -> bool {
        let reached = context.setup.control.is_none() || !self.batch.is_under_way(self.batch.progress[0]);
        self.streams_events(context) && reached
    }

    /// Likewise the recorded events so far.
    pub fn streams_events(&self, context: &RunContext) -> bool {
        self.batch.len() == 1 && context.setup.max_drift.is_none()
    }

    /// Whether either are to be written now.
    pub fn must_flush(&self, context: &RunContext) -> bool {
        (self.streams(context) && (context.setup.control.is_some() || self.batch.saved.bytes() >= STREAMED_BYTES))
            || (self.streams_events(context) && self.batch.log_bytes() >= STREAMED_BYTES)
    }

    /// Drops what has been written of a job under way.
    pub fn forget_streamed(&mut self, context: &RunContext) {
        if self.streams(context) {
            self.batch.saved.forget();
        }
        if self.streams_events(context) {
            self.batch.forget_logged(&context.problem);
        }
    }

    /// The share of its work that is done.
    pub fn share(&self, context: &RunContext) -> f64 {
        let span = context.setup.span;
        let share = |place: usize| match self.member(&context.problem, place) {
            member if member.ended_early() => 1.0,
            member => member.elapsed() / span.length().abs(),
        };
        match context.setup.control {
            _ if self.batch.halvings > 0 => 1.0,
            Some(_) => (0..self.batch.len()).map(share).sum::<f64>() / self.batch.len() as f64,
            None => f64::from(self.batch.step) / f64::from(span.steps),
        }
    }

    /// Advances by at most `steps` equal steps. Returns whether the job is done.
    pub fn advance(&mut self, context: &RunContext, integrator: &mut Integrator, steps: u32) -> Result<bool> {
        let (total, halvings, first) = (self.batch.span().steps, self.batch.halvings, self.batch.saved.saves.end);
        let reach = self.batch.step.saturating_add(steps).min(total);
        let ahead =
            context.saves.iter().flat_map(|saves| (first..saves.count()).map(|save| saves.step(save) << halvings));
        // The start is saved by itself, and a lone member's saves are written before they take much memory.
        let most = match ahead.clone().next() {
            Some(0) => 1,
            _ if self.batch.len() == 1 => (STREAMED_BYTES / (8 * context.problem.frame_width())).max(1),
            _ => usize::MAX,
        };
        let saves: Vec<u32> = ahead.take_while(|&step| step <= reach).take(most).collect();
        let to = if saves.len() == most { saves[most - 1] } else { reach };
        integrator.advance_saving(&mut self.batch, Leg { to, saves: &saves })?;
        let live = |progress: &Progress| progress.halvings == halvings && !progress.has(Progress::ENDED);
        if (to < total && self.batch.progress.iter().any(live)) || self.retry(context) {
            return Ok(false);
        }
        self.batch.close_saves(&context.problem);
        Ok(true)
    }

    /// Under step control, works for about this long. Returns whether the job is done.
    pub fn attempt(&mut self, context: &RunContext, integrator: &mut Integrator, time: Duration) -> Result<bool> {
        if let Some(saves) = &context.saves {
            let alone = self.streams_events(context);
            self.batch.open_saves(&context.problem, saves, if alone { STREAMED_BYTES } else { usize::MAX });
        }
        if !integrator.attempt(&mut self.batch, u32::MAX, Some(time))? || self.retry(context) {
            return Ok(false);
        }
        if context.saves.is_some() {
            integrator.pool.install(|| self.batch.add_saved_drifts(&context.problem));
        }
        Ok(self.batch.stops.are_last() || self.batch.progress[0].has(Progress::ENDED))
    }

    /// Keeps each member's best result, and starts another pass for those that are over a drift budget and may yet
    /// meet it. Returns whether there are any.
    fn retry(&mut self, context: &RunContext) -> bool {
        let Some(max_drift) = context.setup.max_drift else { return false };
        let (problem, precision, batch) = (&context.problem, context.setup.placement.precision, &mut self.batch);
        let mut best_passes = std::mem::take(&mut batch.best_passes).into_iter().peekable();
        let mut again = Vec::new();
        for place in 0..batch.len() {
            let (latest, best) = (batch.record(problem, place, 0), best_passes.next_if(|best| best.place() == place));
            let judged = best.as_ref().map(|best| budget::judge_pass(&latest, &best.record(problem, batch), precision));
            let (is_better, may_help) = judged.unwrap_or((true, latest.progress.halvings == batch.halvings));
            again.extend((may_help && budget::needs_retry(&latest, max_drift, precision)).then_some(place));
            best.filter(|_| !is_better).inspect(|best| batch.restore_pass(problem, best));
        }
        batch.retry(problem, &again)
    }
}
