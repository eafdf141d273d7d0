//! The CPU back end: members across SIMD lanes and threads.
//!
//! The whole step is recorded for the model at hand, so a user's file runs as fast as a built-in
//! one and pays for none of its zeros.

mod code;
mod compile;
mod engine;
mod functions;
mod lockstep;
mod lower;
mod portable;
mod refill;
#[cfg(target_arch = "x86_64")]
mod registers;
mod self_test;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{
    Allowance, Batch, FastPath, Lane, Leg,
    kept::{Kept, key_of},
};
use crate::{
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    method::Span,
    problem::{Problem, Progress},
};
use compile::Compiled;
use engine::InstructionSet;
use lockstep::Lockstep;
use rayon::{ThreadPool, prelude::*};
use refill::Worker;
use std::sync::{Arc, Mutex, PoisonError};

pub fn instruction_set() -> &'static str {
    InstructionSet::best().describe()
}

pub struct Cpu {
    problem: Arc<Problem>,
    pool: Arc<ThreadPool>,
    set: InstructionSet,
    /// The step's length is compiled in, so there is one for each length met lately.
    compiled: Vec<(f64, Arc<Compiled>)>,
}

impl Cpu {
    pub fn new(problem: Arc<Problem>, pool: Arc<ThreadPool>) -> Self {
        Self { problem, pool, set: InstructionSet::best(), compiled: Vec::new() }
    }

    fn compiled(&mut self, dt: f64) -> Result<Arc<Compiled>> {
        if let Some((_, compiled)) = self.compiled.iter().find(|(known, _)| *known == dt) {
            return Ok(compiled.clone());
        }
        // A sweep with its pilots and its audit has up to a dozen.
        static KEPT: Kept<Arc<Compiled>> = Kept::new(32);
        let key = format!("{} {dt:?} {:?}", key_of(&self.problem), self.set);
        let compiled = KEPT.find(&key, |compiled| Some(compiled.clone())).or_else(|| {
            Compiled::new(&self.problem, dt, self.set)
                .map(Arc::new)
                .inspect(|compiled| KEPT.keep(key, compiled.clone()))
        });
        let compiled = compiled
            .ok_or_else(|| Error::run("the system gave no memory for the model's code. Set DRIFTGRID_CPU=portable"))?;
        self.compiled.truncate(8);
        self.compiled.insert(0, (dt, compiled.clone()));
        Ok(compiled)
    }
}

impl FastPath for Cpu {
    fn prepare(&mut self, span: Span) -> Result<()> {
        self.compiled(span.dt()).map(drop)
    }

    fn for_stage(&self, problem: Arc<Problem>, _: &Notes) -> Result<Box<dyn FastPath>> {
        Ok(Box::new(Self::new(problem, self.pool.clone())))
    }

    fn attempt(&mut self, batch: &mut Batch, stiff: bool, allowance: Allowance, _: &Notes) -> Result<()> {
        let compiled = self.compiled(0.0)?;
        let Some(slots) = compiled.control_slots else { return Ok(()) };
        let (halvings, lanes) = (batch.halvings, compiled.engine.lanes);
        // Threads take members a few frames at a time, so that they seldom meet at the queue and end together.
        let share = lanes * (batch.len() / (lanes * 32 * self.pool.current_num_threads())).clamp(1, 16);
        let alone = batch.len() <= lanes || self.pool.current_num_threads() == 1;
        let (members, stops) = batch.lanes(&self.problem);
        let is_ours = |Lane { progress, .. }: &Lane| {
            progress.is_for_kernel(halvings)
                && progress.has(Progress::STIFF) == stiff
                && stops.ahead(**progress).is_some()
        };
        let queue = Mutex::new(members);
        let work = || {
            let take = || queue.lock().unwrap_or_else(PoisonError::into_inner).split_off(share);
            let mut mine = std::iter::from_fn(take).fuse().flatten().filter(is_ours);
            Worker::new(&self.problem, &compiled, slots, stops).run(&mut mine, allowance);
        };
        if alone {
            work()
        } else {
            drop(self.pool.broadcast(|_| work()))
        }
        Ok(())
    }

    fn advance(&mut self, batch: &mut Batch, Leg { to, .. }: Leg, _: &Notes) -> Result<()> {
        let span = batch.span();
        let compiled = self.compiled(span.dt())?;
        let pass = Lockstep { problem: &self.problem, compiled: &compiled, steps: batch.step..to, total: span.steps };
        let (lanes, halvings) = (compiled.engine.lanes, batch.halvings);
        // Tasks small enough to share out evenly, and large enough to fill frames in a sparse pass.
        let task = lanes * (batch.len() / (lanes * 16 * self.pool.current_num_threads())).clamp(1, 32);
        let (inputs, input_width, record_width) = (&batch.inputs, batch.input_width, batch.record_width);
        let work = |(index, (progress, cells)): (usize, (&mut [Progress], &mut [f64]))| {
            let mut members: Vec<Lane> = (progress.iter_mut().zip(cells.chunks_mut(record_width)).zip(index * task..))
                .filter(|((progress, _), _)| progress.is_for_kernel(halvings))
                .map(|((progress, cells), member)| Lane {
                    inputs: &inputs[member * input_width..][..input_width],
                    progress,
                    cells,
                    frames: &mut [],
                    log: None,
                })
                .collect();
            let mut frame = compiled.engine.frame();
            members.chunks_mut(lanes).for_each(|members| pass.run(&mut frame, members));
        };
        if batch.progress.len() <= task {
            // Waking another thread would take longer than a step of `trace` does.
            work((0, (&mut batch.progress, &mut batch.cells)));
        } else {
            let tasks = batch.progress.par_chunks_mut(task).zip(batch.cells.par_chunks_mut(task * record_width));
            self.pool.install(|| tasks.enumerate().with_max_len(1).for_each(work));
        }
        Ok(())
    }
}
