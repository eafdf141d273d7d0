//! Three stages that overlap: making the next job, integrating this one, and consuming the last.
//!
//! On a GPU two integrators take the jobs in turn, so that one can encode and decode while the device works for the other.

mod meters;

use super::{job::Job, plan::RunContext};
use crate::{
    backend::Integrator,
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    store::batch::StoredBatch,
};
use meters::{BusyTime, ProgressMeter};
use rayon::ThreadPool;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};

/// How long an integrator works before it looks up, to report progress or to be interrupted. Under step control each kernel, and
/// the reference, may take a slice.
const SLICE: Duration = Duration::from_millis(500);
/// A job under way reports its progress at most this often. Finding it takes a look at every member.
const BETWEEN_REPORTS: Duration = Duration::from_millis(60);
/// With smaller batches than this, the host has too little to do for a second integrator to matter.
const OVERLAPPED_BATCH: usize = 4096;

/// Flags for a signal handler. Stopping in good order makes sense only while the pipeline runs.
#[derive(Clone)]
pub struct Interrupt {
    /// Whether a signal has asked the run to stop.
    pub requested: Arc<AtomicBool>,
    /// Whether a signal should end the process at once.
    pub immediate: Arc<AtomicBool>,
}

impl Default for Interrupt {
    fn default() -> Self {
        Self { requested: Arc::default(), immediate: Arc::new(AtomicBool::new(true)) }
    }
}

/// What an integrator hands to the consumer.
pub enum Delivery {
    Done(Job),
    /// A copy of a job under way, which has rows to stream, or is to go into a `checkpoint`, or both.
    Underway {
        job: Job,
        checkpoint: bool,
    },
}

/// The seconds for which each stage was busy.
#[derive(Debug, Clone, Copy, Default)]
pub struct Busy {
    pub inputs: f64,
    pub integrate: f64,
    pub output: f64,
}

pub struct Pipeline<'a> {
    pub context: &'a RunContext,
    pub notes: &'a Notes,
    pub interrupt: &'a Interrupt,
    /// How often a job under way is offered for a checkpoint.
    pub checkpoint_every: Option<Duration>,
}

/// What the threads of a pipeline share.
struct Shared {
    /// Whether the consumer has stopped, so that nobody waits for further jobs.
    is_abandoned: AtomicBool,
    progress: ProgressMeter,
    making: BusyTime,
    integrating: BusyTime,
    consuming: BusyTime,
}

impl Pipeline<'_> {
    /// Runs the members from the index `first` on, and passes their jobs to `consume` in order. If a checkpoint held an `unfinished`
    /// batch, that is the first job.
    pub fn run(
        &self,
        integrator: &mut Integrator,
        first: u64,
        unfinished: Option<StoredBatch>,
        consume: impl FnMut(Delivery) -> Result<()>,
    ) -> Result<Busy> {
        let members = self.context.setup.range();
        let has_several_jobs = members.end - first > self.context.batch as u64;
        let gains_from_sibling = has_several_jobs && self.context.batch >= OVERLAPPED_BATCH;
        let mut sibling = if gains_from_sibling { integrator.sibling() } else { None };
        let integrators: Vec<&mut Integrator> = [integrator].into_iter().chain(&mut sibling).collect();
        let shared = Shared {
            is_abandoned: AtomicBool::new(false),
            progress: ProgressMeter::new(members.end - members.start, first - members.start, integrators.len()),
            making: BusyTime::default(),
            integrating: BusyTime::default(),
            consuming: BusyTime::default(),
        };

        self.interrupt.immediate.store(false, Ordering::SeqCst);
        let outcome = self.run_threads(integrators, first, unfinished, consume, &shared);
        self.interrupt.immediate.store(true, Ordering::SeqCst);
        outcome?;
        Ok(Busy {
            inputs: shared.making.seconds(),
            integrate: shared.integrating.seconds(),
            output: shared.consuming.seconds(),
        })
    }

    /// Starts a thread that makes jobs and one for each integrator, and consumes on this one.
    fn run_threads(
        &self,
        integrators: Vec<&mut Integrator>,
        first: u64,
        unfinished: Option<StoredBatch>,
        consume: impl FnMut(Delivery) -> Result<()>,
        shared: &Shared,
    ) -> Result<()> {
        let pool = integrators[0].pool.clone();
        // A job that waits between stages evens out their pace. With two integrators, the second does that.
        let waiting_jobs = if integrators.len() == 1 { 1 } else { 0 };
        std::thread::scope(|scope| {
            let mut to_integrators = Vec::new();
            let mut from_integrators = Vec::new();
            let mut threads = Vec::new();
            for (number, integrator) in integrators.into_iter().enumerate() {
                let (to_integrator, jobs) = sync_channel(waiting_jobs);
                let (deliveries, from_integrator) = sync_channel(waiting_jobs);
                to_integrators.push(to_integrator);
                from_integrators.push(from_integrator);
                let worker =
                    Worker { pipeline: self, shared, integrator, number, deliveries, reported: Instant::now() };
                threads.push(scope.spawn(move || worker.run(jobs)));
            }
            scope.spawn(move || self.make_jobs(first, unfinished, &to_integrators, &pool, shared));

            let mut turn = 0;
            let consumed = consume_in_order(&from_integrators, &mut turn, consume, shared);
            shared.is_abandoned.store(true, Ordering::SeqCst);
            drop(from_integrators);
            // The error that counts is the consumer's, or else that of the integrator whose turn it was.
            threads.rotate_left(turn);
            let outcomes = threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            outcomes.fold(consumed, Result::and)
        })
    }

    /// Makes the jobs, and deals them to the integrators in turn. An error takes the place of its job, and is the last.
    fn make_jobs(
        &self,
        first: u64,
        mut unfinished: Option<StoredBatch>,
        to_integrators: &[SyncSender<Result<Job>>],
        pool: &ThreadPool,
        shared: &Shared,
    ) {
        let end = self.context.setup.range().end;
        let mut next = first;
        for to_integrator in to_integrators.iter().cycle() {
            if next >= end {
                return;
            }
            let make = || match unfinished.take() {
                Some(stored) => Job::restore(self.context, next, stored, pool),
                None => Job::new(self.context, next..end.min(next + self.context.batch as u64)),
            };
            let job = pool.install(|| shared.making.count(make));
            next = job.as_ref().map_or(end, Job::end);
            if to_integrator.send(job).is_err() {
                return;
            }
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.requested.load(Ordering::SeqCst) || self.notes.stop_if_cancelled().is_err()
    }
}

/// Takes deliveries from the integrator whose `turn` it is, until that one has ended. An integrator that is ahead waits meanwhile.
fn consume_in_order(
    from_integrators: &[Receiver<Delivery>],
    turn: &mut usize,
    mut consume: impl FnMut(Delivery) -> Result<()>,
    shared: &Shared,
) -> Result<()> {
    while let Ok(delivery) = from_integrators[*turn].recv() {
        if matches!(&delivery, Delivery::Done(job) if !job.has_sequel) {
            *turn = (*turn + 1) % from_integrators.len();
        }
        shared.consuming.count(|| consume(delivery))?;
    }
    Ok(())
}

/// The thread of one integrator.
struct Worker<'a> {
    pipeline: &'a Pipeline<'a>,
    shared: &'a Shared,
    integrator: &'a mut Integrator,
    /// Which of the pipeline's integrators this is.
    number: usize,
    deliveries: SyncSender<Delivery>,
    /// When progress was last reported.
    reported: Instant,
}

/// How the work on a job has ended.
enum JobEnd {
    Done(Box<Job>),
    /// The job's recorded events outgrew their memory, and these jobs start again in its place.
    Split(Vec<Job>),
}

impl Worker<'_> {
    fn run(mut self, jobs: Receiver<Result<Job>>) -> Result<()> {
        // The parts of a job that was split, with the next one last.
        let mut parts: Vec<Job> = Vec::new();
        while let Some(job) = parts.pop().map(Ok).or_else(|| jobs.recv().ok()) {
            match self.work_on(job?)? {
                JobEnd::Split(smaller) => parts.extend(smaller.into_iter().rev()),
                JobEnd::Done(job) => {
                    let is_last = job.end() == self.pipeline.context.setup.range().end;
                    self.deliver(Delivery::Done(*job))?;
                    if self.pipeline.is_interrupted() && !is_last {
                        return Err(Error::run("interrupted"));
                    }
                }
            }
        }
        Ok(())
    }

    /// Advances a job slice by slice. Between slices it delivers copies, for streamed rows and for checkpoints.
    fn work_on(&mut self, mut job: Job) -> Result<JobEnd> {
        let Pipeline { context, notes, checkpoint_every, .. } = self.pipeline;
        let mut offered_checkpoint = Instant::now();
        loop {
            let is_done = self.shared.integrating.count(|| job.advance(context, self.integrator, SLICE))?;
            if let Some(smaller) = job.split_if_overflowed(context)? {
                return Ok(JobEnd::Split(smaller));
            }
            if is_done {
                notes.progress(self.shared.progress.finish_job(self.number, job.batch.len()));
                return Ok(JobEnd::Done(Box::new(job)));
            }
            if self.reported.elapsed() > BETWEEN_REPORTS {
                notes.progress(self.shared.progress.update_job(self.number, job.share_done() * job.batch.len() as f64));
                self.reported = Instant::now();
            }

            let must_stop = self.pipeline.is_interrupted() || self.shared.is_abandoned.load(Ordering::SeqCst);
            let checkpoint = must_stop || checkpoint_every.is_some_and(|every| offered_checkpoint.elapsed() >= every);
            if checkpoint || job.must_stream_now(context) {
                self.deliver(Delivery::Underway { job: job.clone(), checkpoint })?;
                job.forget_streamed(context);
            }
            if checkpoint {
                offered_checkpoint = Instant::now();
            }
            if must_stop {
                return Err(Error::run("interrupted"));
            }
        }
    }

    fn deliver(&self, delivery: Delivery) -> Result<()> {
        self.deliveries.send(delivery).map_err(|_| Error::run("the results could not be written"))
    }
}
