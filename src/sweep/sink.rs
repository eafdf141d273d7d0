//! Where a sweep's batches end: in the tally, the CSV files and the checkpoints.

use super::{collector::Collector, job::Job, pipeline::Delivery, plan::RunContext};
use crate::{
    analysis::{audit::Suspects, distribution::Distribution, maps::Canvas},
    backend::{KeptRecord, thread_pool},
    base::error::Result,
    problem::{Record, columns},
    results::{Arrays, Member},
    store::{
        checkpoint::Checkpoint,
        folder::{EVENTS, Folder, MEMBERS, Stream, TRAJECTORIES},
        rows::{Rows, record},
    },
};
use rayon::{ThreadPool, prelude::*};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub struct Sink<'a> {
    context: &'a RunContext,
    canvas: &'a Canvas,
    pool: &'a ThreadPool,
    /// With several batches, threads for the tally alone. In the run's pool it would wait until the next batch is integrated.
    tally_pool: Option<Arc<ThreadPool>>,
    rows: Rows<'a>,
    folder: Option<&'a Folder>,
    members: Option<Stream>,
    trajectories: Option<Stream>,
    events: Option<Stream>,
    collector: Option<Collector<'a>>,
    /// The names of a member's outputs.
    outputs: Vec<String>,
    /// All that has been consumed so far.
    state: Checkpoint,
    /// The members to keep for verification, in order.
    wanted: Vec<u64>,
    /// Likewise for the audit, whatever their results.
    planned: Vec<u64>,
    /// And for the samples of the distributions.
    sampled: Vec<u64>,
    checkpoint_every: Duration,
    checkpointed: Instant,
    /// Whether members were finished since the last checkpoint.
    ahead: bool,
}

impl<'a> Sink<'a> {
    pub fn new(
        context: &'a RunContext,
        canvas: &'a Canvas,
        pool: &'a ThreadPool,
        folder: Option<&'a Folder>,
        state: Checkpoint,
        wanted: Vec<u64>,
        checkpoint_every: Duration,
    ) -> Result<Self> {
        let rows = context.rows()?;
        let collector = (context.collects && folder.is_none()).then(|| Collector::new(context)).transpose()?;
        let open = |name: &str, wanted: bool, length: u64, header: Vec<u8>| {
            folder.filter(|_| wanted).map(|folder| folder.stream(name, length, &header)).transpose()
        };
        let members = open(MEMBERS, context.setup.members_listed, state.members_bytes, rows.members_header())?;
        let trajectories =
            open(TRAJECTORIES, context.saves.is_some(), state.trajectories_bytes, rows.trajectories_header(true))?;
        let events = open(EVENTS, context.setup.records_events, state.events_bytes, record(rows.event_columns()))?;
        let planned =
            context.setup.audit.map(|audit| Suspects::planned(&context.members, context.setup.range(), audit.members));
        let (range, threads) = (context.setup.range(), pool.current_num_threads());
        let overlaps = threads > 1 && range.end - range.start > context.batch as u64;
        Ok(Self {
            tally_pool: overlaps.then(|| thread_pool(Some(threads.div_ceil(2)))).transpose()?,
            context,
            canvas,
            pool,
            rows,
            folder,
            members,
            trajectories,
            events,
            collector,
            outputs: columns(&context.problem.system.model, &context.problem.layout).outputs,
            sampled: Distribution::sampled(&context.members, state.tally.distributions.len()),
            state,
            wanted,
            planned: planned.unwrap_or_default(),
            checkpoint_every,
            checkpointed: Instant::now(),
            ahead: false,
        })
    }

    pub fn consume(&mut self, delivery: Delivery, visit: &mut dyn FnMut(&Member)) -> Result<()> {
        match delivery {
            Delivery::Done(job) => {
                // Until the whole job is in, the files and the tally do not match `next_member`.
                self.ahead = false;
                self.take_saves(&job)?;
                self.take_events(&job, true)?;
                self.take_members(&job, visit)?;
                (self.state.next_member, self.ahead) = (job.end(), true);
                if self.checkpointed.elapsed() >= self.checkpoint_every { self.checkpoint(None) } else { Ok(()) }
            }
            Delivery::Underway { mut job, checkpoint } => {
                if job.has_saves_to_stream(self.context) {
                    self.ahead = false;
                    self.take_saves(&job)?;
                }
                if job.streams(self.context) && self.context.keeps_logs {
                    self.ahead = false;
                    self.take_events(&job, false)?;
                }
                job.forget_streamed(self.context);
                if checkpoint { self.checkpoint(Some(job)) } else { Ok(()) }
            }
        }
    }

    fn take_saves(&mut self, job: &Job) -> Result<()> {
        if self.context.saves.is_none() {
            return Ok(());
        }
        if let Some(stream) = &mut self.trajectories {
            self.rows.trajectories(&job.batch, Some(job.first), self.pool, |bytes| stream.write(bytes))?;
        }
        self.collector.iter_mut().for_each(|collector| collector.take_saves(job));
        let dimension = self.context.problem.system.dimension();
        self.pool.install(|| {
            self.state.tally.snapshots.par_iter_mut().for_each(|snapshot| {
                for frame in (0..job.batch.len()).filter_map(|place| job.batch.frame(place, snapshot.save)) {
                    snapshot
                        .drift
                        .iter_mut()
                        .zip(&frame[dimension..])
                        .filter(|(_, drift)| drift.is_finite())
                        .for_each(|(sketch, &drift)| sketch.add(drift, 0));
                }
            });
        });
        Ok(())
    }

    fn take_events(&mut self, job: &Job, finished: bool) -> Result<()> {
        if !self.context.keeps_logs {
            return Ok(());
        }
        let logs = || (0..job.batch.len()).map(|place| (job.member(place), job.batch.logged(place)));
        self.state.tally.scatters.iter_mut().for_each(|scatter| scatter.add(logs(), self.canvas, finished));
        self.collector.iter_mut().try_for_each(|collector| collector.take_events(job))?;
        let Some(stream) = &mut self.events else { return Ok(()) };
        self.rows.events(&job.batch, job.first, self.pool, |bytes| stream.write(bytes))
    }

    fn take_members(&mut self, job: &Job, visit: &mut dyn FnMut(&Member)) -> Result<()> {
        let context = self.context;
        let members: Vec<Record> = (0..job.batch.len()).map(|place| job.member(place)).collect();
        if let Some(stream) = &mut self.members {
            self.rows.members(&members, self.pool, |bytes| stream.write(bytes))?;
        }
        let (Checkpoint { tally, samples, suspects, .. }, setup) = (&mut self.state, &context.setup);
        let (precision, canvas) = (setup.placement.precision, self.canvas);
        let places = |indices: &[u64]| {
            let [first, end] = [job.first, job.end()].map(|bound| indices.partition_point(|&index| index < bound));
            Vec::from_iter(indices[first..end].iter().map(|&index| (index - job.first) as usize))
        };
        let sampled = places(&self.sampled);
        let budget = setup.max_drift.map(|budget| (budget, precision));
        self.tally_pool.as_deref().unwrap_or(self.pool).in_place_scope(|scope| {
            scope.spawn(|_| tally.add(&members, &sampled, &context.members, canvas, budget));
            setup.audit.inspect(|audit| suspects.rank(&members, audit.members, setup.placement.range()));
            self.collector.iter_mut().for_each(|collector| collector.take_members(&members));
        });
        for (indices, kept) in [(&self.wanted, samples), (&self.planned, &mut suspects.planned)] {
            kept.extend(places(indices).into_iter().map(|place| KeptRecord::of(&members[place])));
        }
        if context.collects {
            return Ok(());
        }
        for record in members {
            visit(&Member {
                record,
                state: &context.problem.system.shown_states(record.state()),
                outputs: &self.outputs,
            });
        }
        Ok(())
    }

    /// Puts the rows on the disk, and then the record that they are there.
    pub fn checkpoint(&mut self, unfinished: Option<Job>) -> Result<()> {
        let Some(folder) = self.folder else { return Ok(()) };
        for (stream, length) in [
            (&mut self.members, &mut self.state.members_bytes),
            (&mut self.trajectories, &mut self.state.trajectories_bytes),
            (&mut self.events, &mut self.state.events_bytes),
        ] {
            *length = stream.as_mut().map_or(Ok(0), Stream::sync)?;
        }
        self.state.unfinished = unfinished.map(|job| job.stored(self.pool));
        self.state.write(folder)?;
        (self.state.unfinished, self.checkpointed, self.ahead) = (None, Instant::now(), false);
        Ok(())
    }

    /// Closes the files.
    pub fn finish(self) -> (Checkpoint, Arrays) {
        (self.state, self.collector.map(Collector::finish).unwrap_or_default())
    }

    /// A checkpoint, if it would hold more than the last one does.
    pub fn catch_up(&mut self) -> Result<()> {
        if self.ahead { self.checkpoint(None) } else { Ok(()) }
    }
}
