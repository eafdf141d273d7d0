//! Three stages that overlap: making the next batch, integrating this one, consuming the last.
//!
//! On a GPU two integrators take the batches in turn, so that one can encode and decode while the device works for the other.

use super::{job::Job, plan::RunContext};
use crate::{
    backend::Integrator,
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    store::batch::StoredBatch,
};
use std::{
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};

/// How long the integrator works before it looks up to report progress or to be interrupted.
const SLICE: Duration = Duration::from_millis(500);

/// Smaller batches keep the host too little time for a second integrator to matter.
const OVERLAPPED_BATCH: usize = 4096;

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

/// What the integrators share.
#[derive(Default)]
struct Shared {
    abandoned: AtomicBool,
    /// The members that are done, and for each integrator the share of members that its present job has behind it.
    done: Mutex<(u64, [f64; 2])>,
    /// How many are at work, since when any has been, and for how many seconds before that.
    working: Mutex<(u32, Option<Instant>, f64)>,
}

impl Shared {
    /// Counts the time for which any integrator works.
    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let change = |by: i32| {
            let (count, since, seconds) = &mut *self.working.lock().unwrap_or_else(PoisonError::into_inner);
            *seconds += since.map_or(0.0, |since| since.elapsed().as_secs_f64());
            *count = count.saturating_add_signed(by);
            *since = (*count > 0).then(Instant::now);
        };
        change(1);
        let result = work();
        change(-1);
        result
    }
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
        let (context, pool, range) = (self.context, integrator.pool.clone(), self.context.setup.range());
        let overlaps = context.batch >= OVERLAPPED_BATCH && range.end - first > context.batch as u64;
        let mut sibling = overlaps.then(|| integrator.sibling()).flatten();
        // A job that waits between stages evens out their pace. A GPU has its second integrator for that.
        let waiting = usize::from(sibling.is_none());
        let mut busy = Busy::default();
        let shared = Shared { done: Mutex::new((first - range.start, [0.0; 2])), ..Shared::default() };
        let Busy { inputs, output, .. } = &mut busy;
        self.interrupt.immediate.store(false, Ordering::SeqCst);
        let outcome = std::thread::scope(|scope| {
            let (mut to_integrators, mut deliveries, mut workers) = (Vec::new(), Vec::new(), Vec::new());
            for (worker, integrator) in [integrator].into_iter().chain(&mut sibling).enumerate() {
                let ((to_integrator, jobs), (to_consumer, delivered), shared) =
                    (sync_channel(waiting), sync_channel(waiting), &shared);
                to_integrators.push(to_integrator);
                deliveries.push(delivered);
                workers.push(scope.spawn(move || self.integrate(integrator, worker, jobs, to_consumer, shared)));
            }
            scope.spawn(move || {
                let (mut next, mut unfinished) = (first, unfinished);
                for to_integrator in to_integrators.iter().cycle() {
                    let make = || {
                        unfinished.take().map_or_else(
                            || Job::new(context, next..range.end.min(next + context.batch as u64)),
                            |stored| Job::restore(context, next, stored, &pool),
                        )
                    };
                    let Some(job) = (next < range.end).then(|| pool.install(|| timed(inputs, make))) else { return };
                    next = job.as_ref().map_or(range.end, Job::end);
                    if to_integrator.send(job).is_err() {
                        return;
                    }
                }
            });
            // Jobs are consumed in order, so an integrator that is ahead waits with whatever it has to deliver.
            let (mut turn, mut consumed) = (0, Ok(()));
            while consumed.is_ok()
                && let Ok(delivery) = deliveries[turn].recv()
            {
                let next_turn = (turn + usize::from(matches!(delivery, Delivery::Done(Job { has_sequel: false, .. }))))
                    % deliveries.len();
                (consumed, turn) = (timed(output, || consume(delivery)), next_turn);
            }
            shared.abandoned.store(true, Ordering::SeqCst);
            drop(deliveries);
            // The error that counts is that of the integrator whose turn it was.
            workers.rotate_left(turn);
            let ends = workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            ends.fold(consumed, Result::and)
        });
        self.interrupt.immediate.store(true, Ordering::SeqCst);
        busy.integrate = shared.working.into_inner().unwrap_or_else(PoisonError::into_inner).2;
        outcome.map(|()| busy)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.requested.load(Ordering::SeqCst) || self.notes.stop_if_cancelled().is_err()
    }

    fn integrate(
        &self,
        integrator: &mut Integrator,
        worker: usize,
        jobs: Receiver<Result<Job>>,
        deliveries: SyncSender<Delivery>,
        shared: &Shared,
    ) -> Result<()> {
        let (context, range) = (self.context, self.context.setup.range());
        let send =
            |delivery: Delivery| deliveries.send(delivery).map_err(|_| Error::run("the results could not be written"));
        let mut shown = Instant::now();
        // The parts of a job that was split, the next one last.
        let mut parts: Vec<Job> = Vec::new();
        'jobs: while let Some(job) = parts.pop().map(Ok).or_else(|| jobs.recv().ok()) {
            let (mut job, mut offered) = (job?, Instant::now());
            loop {
                let done = shared.timed(|| job.advance(context, integrator, SLICE))?;
                if let Some(smaller) = job.split_if_overflowed(context)? {
                    parts.extend(smaller.into_iter().rev());
                    continue 'jobs;
                }
                if done || shown.elapsed() > SLICE / 8 {
                    let (members, (finished, shares)) =
                        (job.batch.len(), &mut *shared.done.lock().unwrap_or_else(PoisonError::into_inner));
                    *finished += if done { members as u64 } else { 0 };
                    shares[worker] = if done { 0.0 } else { job.share_done() * members as f64 };
                    self.notes.progress((*finished as f64 + shares[0] + shares[1]) / (range.end - range.start) as f64);
                    shown = Instant::now();
                }
                if done {
                    break;
                }
                let stopping = self.is_interrupted() || shared.abandoned.load(Ordering::SeqCst);
                let checkpoint =
                    stopping || self.checkpoint_every.is_some_and(|interval| offered.elapsed() >= interval);
                if checkpoint || job.must_stream_now(context) {
                    send(Delivery::Underway { job: job.clone(), checkpoint })?;
                    job.forget_streamed(context);
                    offered = if checkpoint { Instant::now() } else { offered };
                }
                if stopping {
                    return Err(Error::run("interrupted"));
                }
            }
            let last = job.end() == range.end;
            send(Delivery::Done(job))?;
            if self.is_interrupted() && !last {
                return Err(Error::run("interrupted"));
            }
        }
        Ok(())
    }
}
