//! The CPU back end: members across SIMD lanes and threads.
//!
//! The whole step is recorded for the model at hand, so a user's file runs as fast as a built-in one and pays for none of its zeros.

mod code;
mod compile;
mod engine;
mod functions;
mod lockstep;
mod lower;
mod portable;
mod attempts;
#[cfg(target_arch = "x86_64")]
mod registers;
mod self_test;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{
    Batch, FastPath, MemberMut, OpenBatch, Quota,
    cache::{Cache, key_of},
    fast_path::Group,
    members::MembersMut,
};
use crate::{
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    problem::Problem,
};
use compile::Compiled;
use engine::InstructionSet;
use lockstep::Lockstep;
use rayon::{ThreadPool, prelude::*};
use attempts::Worker;
use std::sync::{Arc, Mutex, PoisonError};

pub fn instruction_set() -> &'static str {
    InstructionSet::best().describe()
}

pub struct Cpu {
    problem: Arc<Problem>,
    pool: Arc<ThreadPool>,
    /// The kernel, once it has been needed.
    compiled: Option<Arc<Compiled>>,
}

/// The problem's kernel as machine code, from the cache if it is there.
fn compile(problem: &Problem) -> Result<Arc<Compiled>> {
    // A sweep with its pilots and its audit has up to a dozen kernels.
    static CACHE: Cache<Arc<Compiled>> = Cache::new(32);
    let set = InstructionSet::best();
    let key = format!("{} {set:?}", key_of(problem));
    if let Some(compiled) = CACHE.find(&key, |compiled| Some(compiled.clone())) {
        return Ok(compiled);
    }
    let Some(compiled) = Compiled::new(problem, set).map(Arc::new) else {
        return Err(Error::run("the system gave no memory for the model's code. Set DRIFTGRID_CPU=portable"));
    };
    CACHE.keep(key, compiled.clone());
    Ok(compiled)
}

impl Cpu {
    pub fn new(problem: Arc<Problem>, pool: Arc<ThreadPool>) -> Self {
        Self { problem, pool, compiled: None }
    }

    fn compiled(&mut self) -> Result<Arc<Compiled>> {
        if let Some(compiled) = &self.compiled {
            return Ok(compiled.clone());
        }
        Ok(self.compiled.insert(compile(&self.problem)?).clone())
    }
}

impl FastPath for Cpu {
    fn prepare(&mut self) -> Result<()> {
        self.compiled().map(drop)
    }

    fn for_problem(&self, problem: Arc<Problem>, _: &Notes) -> Result<Box<dyn FastPath>> {
        Ok(Box::new(Self::new(problem, self.pool.clone())))
    }

    fn take_steps(&mut self, batch: &mut Batch, to: u32, _: &Notes) -> Result<()> {
        let compiled = self.compiled()?;
        let lanes = compiled.engine.lanes;
        // About 16 tasks for each thread share the work out evenly. A task fills up to 32 vectors, to repay the cost of starting it.
        let task_size = lanes * (batch.len() / (lanes * 16 * self.pool.current_num_threads())).clamp(1, 32);
        let is_one_task = batch.len() <= task_size;
        let steps = batch.step..to;
        let OpenBatch { problem, stops, members } = batch.open();
        let lockstep = Lockstep { problem, compiled: &compiled, stops, steps };
        let run_task = |members: MembersMut| {
            let mut members: Vec<MemberMut> = members.filter(|member| member.progress.is_for_kernel()).collect();
            let mut frame = compiled.engine.frame();
            for side_by_side in members.chunks_mut(lanes) {
                lockstep.run(&mut frame, side_by_side);
            }
        };
        if is_one_task {
            // Waking another thread would take longer than a step of `trace` does.
            run_task(members);
        } else {
            let tasks = members.in_groups(task_size);
            self.pool.install(|| tasks.into_par_iter().with_max_len(1).for_each(run_task));
        }
        Ok(())
    }

    fn make_attempts(&mut self, batch: &mut Batch, group: Group, quota: Quota, _: &Notes) -> Result<()> {
        let compiled = self.compiled()?;
        let Some(slots) = compiled.control_slots else { return Ok(()) };
        let lanes = compiled.engine.lanes;
        let threads = self.pool.current_num_threads();
        // A thread takes up to 16 vectors of members from the queue at a time, so that threads seldom meet there. It takes about
        // 32 such shares in all, so that the threads end together.
        let share = lanes * (batch.len() / (lanes * 32 * threads)).clamp(1, 16);
        let needs_one_thread = batch.len() <= lanes || threads == 1;
        let OpenBatch { stops, members, .. } = batch.open();
        let queue = Mutex::new(members);
        let work = || {
            let take_share = || queue.lock().unwrap_or_else(PoisonError::into_inner).split_off(share);
            let taken = std::iter::from_fn(take_share).fuse().flatten();
            let mut own = taken.filter(|member| group.has(*member.progress, stops));
            Worker::new(&self.problem, &compiled, slots, stops).run(&mut own, quota);
        };
        if needs_one_thread {
            work();
        } else {
            self.pool.broadcast(|_| work());
        }
        Ok(())
    }
}
