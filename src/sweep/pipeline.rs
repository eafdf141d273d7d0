//! Three stages that overlap: making the next batch, integrating this one, consuming the last.

use super::{job::Job, plan::RunContext};
use crate::{
    backend::Integrator,
    base::{
        error::{Error, Result},
        notes::Notes,
        pace::Pace,
    },
    store::checkpoint::StoredBatch,
};
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};

/// How long the integrator works before it looks up to report progress or to be interrupted.
const SLICE: Duration = Duration::from_millis(700);

/// Flags for a signal handler. Stopping in good order makes sense only while the pipeline runs.
#[derive(Clone)]
pub struct Interrupt {
    pub requested: Arc<AtomicBool>,
    /// Whether a signal should end the process at once.
    pub immediate: Arc<AtomicBool>,
}

impl Default for Interrupt {
    fn default() -> Self {
        Self { requested: Arc::default(), immediate: Arc::new(AtomicBool::new(true)) }
    }
}

pub enum Delivery {
    Done(Job),
    /// A copy of a job under way. If it `streams`, its saves are to be written now.
    Underway {
        job: Job,
        checkpoint: bool,
    },
}

/// Seconds that each stage was busy.
#[derive(Debug, Clone, Copy, Default)]
pub struct Busy {
    pub inputs: f64,
    pub integrate: f64,
    pub output: f64,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *seconds += started.elapsed().as_secs_f64();
    result
}

pub struct Pipeline<'a> {
    pub context: &'a RunContext,
    pub notes: &'a Notes,
    pub interrupt: &'a Interrupt,
    /// How often a job under way is offered for a checkpoint.
    pub checkpoint_every: Option<Duration>,
}

impl Pipeline<'_> {
    /// Runs the members from `first` on, the first of them from `unfinished` if it is given.
    pub fn run(
        &self,
        integrator: &mut Integrator,
        first: u64,
        unfinished: Option<StoredBatch>,
        mut consume: impl FnMut(Delivery) -> Result<()>,
    ) -> Result<Busy> {
        let (context, pool) = (self.context, integrator.pool.clone());
        let (to_integrator, jobs) = sync_channel(0);
        let (to_consumer, deliveries) = sync_channel(0);
        let (mut busy, abandoned) = (Busy::default(), AtomicBool::new(false));
        let Busy { inputs, integrate, output } = &mut busy;
        self.interrupt.immediate.store(false, Ordering::SeqCst);
        let outcome = std::thread::scope(|scope| {
            scope.spawn(move || {
                let (mut next, end, mut unfinished) = (first, context.setup.range().end, unfinished);
                while next < end {
                    let make = || {
                        unfinished.take().map_or_else(
                            || Job::new(context, next..end.min(next + context.batch as u64)),
                            |stored| Job::restore(context, next, stored),
                        )
                    };
                    let job = pool.install(|| timed(inputs, make));
                    next = job.as_ref().map_or(end, Job::end);
                    if to_integrator.send(job).is_err() {
                        return;
                    }
                }
            });
            let integrating = scope.spawn(|| self.integrate(integrator, jobs, to_consumer, &abandoned, integrate));
            let consumed = deliveries.into_iter().try_for_each(|delivery| timed(output, || consume(delivery)));
            abandoned.store(true, Ordering::SeqCst);
            consumed.and(integrating.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        self.interrupt.immediate.store(true, Ordering::SeqCst);
        outcome.map(|()| busy)
    }

    /// Takes a job of equal steps as far as fits a slice of time. Returns whether it is done.
    fn advance_paced(&self, job: &mut Job, integrator: &mut Integrator, pace: &mut Pace) -> Result<bool> {
        // A pass that takes few of the members again is sized as if it took them all.
        let members = job.batch.len().max(self.context.batch.min(64)) as u64;
        let (from, started) = (job.batch.step, Instant::now());
        let done = job.advance(self.context, integrator, (pace.work() / members).clamp(1, u32::MAX.into()) as u32)?;
        if job.batch.halvings == 0 || started.elapsed() > SLICE {
            pace.record(members * u64::from(job.batch.step.saturating_sub(from)), started.elapsed());
        }
        Ok(done)
    }

    fn integrate(
        &self,
        integrator: &mut Integrator,
        jobs: Receiver<Result<Job>>,
        deliveries: SyncSender<Delivery>,
        abandoned: &AtomicBool,
        seconds: &mut f64,
    ) -> Result<()> {
        let (context, range) = (self.context, self.context.setup.range());
        let send =
            |delivery: Delivery| deliveries.send(delivery).map_err(|_| Error::run("the results could not be written"));
        let mut pace = Pace::new(1 << 16, SLICE);
        let mut shown = Instant::now();
        for job in jobs {
            let (mut job, mut offered) = (job?, Instant::now());
            loop {
                let (members, started) = (job.batch.len() as u64, Instant::now());
                let done = match context.setup.control {
                    Some(_) => job.attempt(context, integrator, SLICE)?,
                    None => self.advance_paced(&mut job, integrator, &mut pace)?,
                };
                *seconds += started.elapsed().as_secs_f64();
                if done || shown.elapsed() > SLICE / 8 {
                    let share = if done { 1.0 } else { job.share(context) };
                    self.notes.progress(
                        ((job.first - range.start) as f64 + share * members as f64) / (range.end - range.start) as f64,
                    );
                    shown = Instant::now();
                }
                if done {
                    break;
                }
                let stopping = self.interrupt.requested.load(Ordering::SeqCst) || abandoned.load(Ordering::SeqCst);
                let checkpoint =
                    stopping || self.checkpoint_every.is_some_and(|interval| offered.elapsed() >= interval);
                if checkpoint || job.must_flush(context) {
                    send(Delivery::Underway { job: job.clone(), checkpoint })?;
                    if job.streams(context) {
                        job.batch.saved.forget();
                    }
                    offered = if checkpoint { Instant::now() } else { offered };
                }
                if stopping {
                    return Err(Error::run("interrupted"));
                }
            }
            let last = job.end() == range.end;
            send(Delivery::Done(job))?;
            if self.interrupt.requested.load(Ordering::SeqCst) && !last {
                return Err(Error::run("interrupted"));
            }
        }
        Ok(())
    }
}
