//! Where a sweep's jobs end: in the tally, the CSV files and the checkpoints.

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
        rows::{Rows, csv_line},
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
    files: RowFiles,
    /// What gathers the rows in memory, if they are wanted there and no folder takes them.
    collector: Option<Collector<'a>>,
    /// The names of a member's outputs.
    outputs: Vec<String>,
    /// All that has been consumed so far.
    state: Checkpoint,
    picked: Picked,
    checkpoint_every: Duration,
    last_checkpoint: Instant,
    /// Whether members were finished since the last checkpoint, and the files and the tally hold just the finished members.
    can_catch_up: bool,
}

/// The CSV files that the run writes.
#[derive(Default)]
struct RowFiles {
    members: Option<Stream>,
    trajectories: Option<Stream>,
    events: Option<Stream>,
}

impl RowFiles {
    /// Opens each file that the run has, at the length that `state` knows to be complete.
    fn open(folder: &Folder, context: &RunContext, rows: &Rows, state: &Checkpoint) -> Result<Self> {
        let mut files = Self::default();
        if context.setup.members_listed {
            files.members = Some(folder.stream(MEMBERS, state.members_bytes, &rows.members_header())?);
        }
        if context.saves.is_some() {
            let header = rows.trajectories_header();
            files.trajectories = Some(folder.stream(TRAJECTORIES, state.trajectories_bytes, &header)?);
        }
        if context.setup.records_events {
            files.events = Some(folder.stream(EVENTS, state.events_bytes, &csv_line(rows.event_columns()))?);
        }
        Ok(files)
    }

    /// Puts the rows on the disk, and enters the files' lengths in `state`.
    fn sync(&mut self, state: &mut Checkpoint) -> Result<()> {
        let sync = |file: &mut Option<Stream>| file.as_mut().map_or(Ok(0), Stream::sync);
        state.members_bytes = sync(&mut self.members)?;
        state.trajectories_bytes = sync(&mut self.trajectories)?;
        state.events_bytes = sync(&mut self.events)?;
        Ok(())
    }
}

/// The indices of the members that are picked before their results are known. Each list is in order.
struct Picked {
    to_verify: Vec<u64>,
    to_audit: Vec<u64>,
    for_distributions: Vec<u64>,
}

/// The places in a job of those of these members that it has. The indices are in order.
fn places_in(job: &Job, indices: &[u64]) -> Vec<usize> {
    let first = indices.partition_point(|&index| index < job.first);
    let end = indices.partition_point(|&index| index < job.end());
    indices[first..end].iter().map(|&index| (index - job.first) as usize).collect()
}

impl<'a> Sink<'a> {
    /// A sink that goes on from `state`, and keeps the members `to_verify`.
    pub fn new(
        context: &'a RunContext,
        canvas: &'a Canvas,
        pool: &'a ThreadPool,
        folder: Option<&'a Folder>,
        state: Checkpoint,
        to_verify: Vec<u64>,
        checkpoint_every: Duration,
    ) -> Result<Self> {
        let RunContext { members, problem, setup, .. } = context;
        let rows = context.rows()?;
        let files = match folder {
            Some(folder) => RowFiles::open(folder, context, &rows, &state)?,
            None => RowFiles::default(),
        };
        let collector = if context.collects && folder.is_none() { Some(Collector::new(context)?) } else { None };
        let picked = Picked {
            to_verify,
            to_audit: setup.audit.map_or(Vec::new(), |audit| Suspects::planned(members, setup.range(), audit.members)),
            for_distributions: Distribution::sampled(members, state.tally.distributions.len()),
        };
        let threads = pool.current_num_threads();
        let has_several_jobs = setup.range().end - setup.range().start > context.batch as u64;
        let tally_pool =
            if threads > 1 && has_several_jobs { Some(thread_pool(Some(threads.div_ceil(2)))?) } else { None };
        Ok(Self {
            context,
            canvas,
            pool,
            tally_pool,
            rows,
            folder,
            files,
            collector,
            outputs: columns(&problem.system.model, &problem.layout).outputs,
            state,
            picked,
            checkpoint_every,
            last_checkpoint: Instant::now(),
            can_catch_up: false,
        })
    }

    /// Takes a delivery from the pipeline. `visit` is shown each finished member, unless the rows are collected.
    pub fn consume(&mut self, delivery: Delivery, visit: &mut dyn FnMut(&Member)) -> Result<()> {
        match delivery {
            Delivery::Done(job) => self.take_finished(&job, visit),
            Delivery::Underway { mut job, checkpoint } => {
                self.take_streamed(&mut job)?;
                if checkpoint { self.checkpoint(Some(job)) } else { Ok(()) }
            }
        }
    }

    fn take_finished(&mut self, job: &Job, visit: &mut dyn FnMut(&Member)) -> Result<()> {
        // Until the whole job is in, the files and the tally do not match `next_member`.
        self.can_catch_up = false;
        self.take_saves(job)?;
        self.take_events(job, true)?;
        self.take_members(job, visit)?;
        self.state.next_member = job.end();
        self.can_catch_up = true;
        if self.last_checkpoint.elapsed() >= self.checkpoint_every { self.checkpoint(None) } else { Ok(()) }
    }

    /// Takes the rows that a job under way can stream, and drops them from the job.
    fn take_streamed(&mut self, job: &mut Job) -> Result<()> {
        if job.has_saves_to_stream(self.context) {
            self.can_catch_up = false;
            self.take_saves(job)?;
        }
        if job.streams(self.context) && self.context.keeps_logs {
            self.can_catch_up = false;
            self.take_events(job, false)?;
        }
        job.forget_streamed(self.context);
        Ok(())
    }

    fn take_saves(&mut self, job: &Job) -> Result<()> {
        if self.context.saves.is_none() {
            return Ok(());
        }
        if let Some(file) = &mut self.files.trajectories {
            self.rows.trajectories(&job.batch, Some(job.first), self.pool, |bytes| file.write(bytes))?;
        }
        if let Some(collector) = &mut self.collector {
            collector.take_saves(job);
        }
        let dimension = self.context.problem.system.dimension();
        self.pool.install(|| {
            self.state.tally.snapshots.par_iter_mut().for_each(|snapshot| {
                for frame in (0..job.batch.len()).filter_map(|place| job.batch.frame(place, snapshot.save)) {
                    for (sketch, &drift) in snapshot.drift.iter_mut().zip(&frame[dimension..]) {
                        if drift.is_finite() {
                            sketch.add(drift, 0);
                        }
                    }
                }
            });
        });
        Ok(())
    }

    /// Takes the recorded events of a job that `is_finished`, or of a lone member that streams them.
    fn take_events(&mut self, job: &Job, is_finished: bool) -> Result<()> {
        if !self.context.keeps_logs {
            return Ok(());
        }
        for scatter in &mut self.state.tally.scatters {
            let logs = (0..job.batch.len()).map(|place| (job.member(place), job.batch.logged(place)));
            scatter.add(logs, self.canvas, is_finished);
        }
        if let Some(collector) = &mut self.collector {
            collector.take_events(job)?;
        }
        if let Some(file) = &mut self.files.events {
            self.rows.events(&job.batch, job.first, self.pool, |bytes| file.write(bytes))?;
        }
        Ok(())
    }

    fn take_members(&mut self, job: &Job, visit: &mut dyn FnMut(&Member)) -> Result<()> {
        let members: Vec<Record> = (0..job.batch.len()).map(|place| job.member(place)).collect();
        if let Some(file) = &mut self.files.members {
            self.rows.members(&members, self.pool, |bytes| file.write(bytes))?;
        }
        self.count_members(job, &members);
        let keep = |indices: &[u64]| places_in(job, indices).into_iter().map(|place| KeptRecord::of(&members[place]));
        self.state.samples.extend(keep(&self.picked.to_verify));
        self.state.suspects.planned.extend(keep(&self.picked.to_audit));
        if !self.context.collects {
            for record in members {
                let state = &self.context.problem.system.shown_states(record.state());
                visit(&Member { record, state, outputs: &self.outputs });
            }
        }
        Ok(())
    }

    /// Counts the members into the tally. Meanwhile this thread ranks them for the audit, and collects their rows.
    fn count_members(&mut self, job: &Job, members: &[Record]) {
        let RunContext { members: ensemble, setup, .. } = self.context;
        let Checkpoint { tally, suspects, .. } = &mut self.state;
        let sampled = places_in(job, &self.picked.for_distributions);
        let budget = setup.max_drift.map(|max_drift| (max_drift, setup.placement.precision));
        let canvas = self.canvas;
        self.tally_pool.as_deref().unwrap_or(self.pool).in_place_scope(|scope| {
            scope.spawn(|_| tally.add(members, &sampled, ensemble, canvas, budget));
            if let Some(audit) = setup.audit {
                suspects.rank(members, audit.members, setup.placement.range());
            }
            if let Some(collector) = &mut self.collector {
                collector.take_members(members);
            }
        });
    }

    /// Puts the rows on the disk, and then the checkpoint which says that they are there.
    pub fn checkpoint(&mut self, unfinished: Option<Job>) -> Result<()> {
        let Some(folder) = self.folder else { return Ok(()) };
        self.files.sync(&mut self.state)?;
        self.state.unfinished = unfinished.map(|job| job.stored(self.pool));
        self.state.write(folder)?;
        self.state.unfinished = None;
        self.last_checkpoint = Instant::now();
        self.can_catch_up = false;
        Ok(())
    }

    /// Writes a checkpoint, if it would hold more than the last one does.
    pub fn catch_up(&mut self) -> Result<()> {
        if self.can_catch_up { self.checkpoint(None) } else { Ok(()) }
    }

    /// Closes the files. Returns all that was consumed, and the rows that were collected.
    pub fn finish(self) -> (Checkpoint, Arrays) {
        (self.state, self.collector.map(Collector::finish).unwrap_or_default())
    }
}
