//! The CPU back end, which spreads members over SIMD lanes and threads.
//!
//! The whole step is recorded for the model at hand, so a user's file runs as fast as a built-in one and pays for none of its zeros.
//!
//! `compile` has `lower` turn the kernel's routines into `code`, which works on a `workspace`. An `engine` runs that code: either
//! `portable` interprets it, or `schedule`, `registers`, `x86` and `native` make machine code of it. `lockstep` and `attempts`
//! are the loops around the routines.

mod attempts;
mod code;
mod compile;
mod engine;
mod functions;
mod lockstep;
mod lower;
#[cfg(target_arch = "x86_64")]
mod native;
mod portable;
#[cfg(target_arch = "x86_64")]
mod registers;
#[cfg(target_arch = "x86_64")]
mod schedule;
mod self_test;
mod workspace;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{
    Batch, FastPath, MemberMut, OpenBatch, Quota,
    cache::{Cache, key_of},
    fast_path::MemberGroup,
    members::MembersMut,
};
use crate::{
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    problem::Problem,
};
use attempts::Attempts;
use compile::Compiled;
use engine::InstructionSet;
use lockstep::Lockstep;
use rayon::{ThreadPool, prelude::*};
use std::sync::{Arc, Mutex, PoisonError};

/// In lockstep, about this many tasks for each thread share the work out evenly.
const TASKS_PER_THREAD: usize = 16;
/// A task fills its workspace up to this many times, to repay the cost of starting it.
const MOST_FILLINGS_PER_TASK: usize = 32;
/// With attempts, a thread takes about this many shares of members from the queue, so that the threads end together.
const SHARES_PER_THREAD: usize = 32;
/// A share fills a workspace up to this many times, so that threads seldom meet at the queue.
const MOST_FILLINGS_PER_SHARE: usize = 16;

/// The name of the instructions that this processor will run.
pub fn instruction_set() -> &'static str {
    InstructionSet::best().describe()
}

/// A problem's kernel, and the threads that run it.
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
        let compiled = compile(&self.problem)?;
        self.compiled = Some(compiled.clone());
        Ok(compiled)
    }
}

impl FastPath for Cpu {
    fn prepare(&mut self) -> Result<()> {
        self.compiled()?;
        Ok(())
    }

    fn for_problem(&self, problem: Arc<Problem>, _: &Notes) -> Result<Box<dyn FastPath>> {
        Ok(Box::new(Self::new(problem, self.pool.clone())))
    }

    fn take_steps(&mut self, batch: &mut Batch, to: u32, _: &Notes) -> Result<()> {
        let compiled = self.compiled()?;
        let lanes = compiled.engine.lanes;
        let tasks_wanted = TASKS_PER_THREAD * self.pool.current_num_threads();
        let task_size = lanes * (batch.len() / (lanes * tasks_wanted)).clamp(1, MOST_FILLINGS_PER_TASK);
        let is_one_task = batch.len() <= task_size;
        let steps = batch.step..to;
        let OpenBatch { problem, stops, members } = batch.open();
        let lockstep = Lockstep { problem, compiled: &compiled, stops, steps };
        let run_task = |members: MembersMut| {
            let mut members: Vec<MemberMut> = members.filter(|member| member.progress.is_for_kernel()).collect();
            let mut workspace = compiled.engine.workspace();
            for side_by_side in members.chunks_mut(lanes) {
                lockstep.run(&mut workspace, side_by_side);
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

    fn make_attempts(&mut self, batch: &mut Batch, group: MemberGroup, quota: Quota, _: &Notes) -> Result<()> {
        let compiled = self.compiled()?;
        let Some(slots) = compiled.attempt_slots else { return Ok(()) };
        let lanes = compiled.engine.lanes;
        let threads = self.pool.current_num_threads();
        let shares_wanted = SHARES_PER_THREAD * threads;
        let share = lanes * (batch.len() / (lanes * shares_wanted)).clamp(1, MOST_FILLINGS_PER_SHARE);
        let needs_one_thread = batch.len() <= lanes || threads == 1;
        let OpenBatch { stops, members, .. } = batch.open();
        let queue = Mutex::new(members);
        let work = || {
            let take_share = || queue.lock().unwrap_or_else(PoisonError::into_inner).split_off(share);
            let taken = std::iter::from_fn(take_share).fuse().flatten();
            let mut own = taken.filter(|member| group.has(*member.progress, stops));
            Attempts::new(&self.problem, &compiled, slots, stops).run(&mut own, quota);
        };
        if needs_one_thread {
            work();
        } else {
            self.pool.broadcast(|_| work());
        }
        Ok(())
    }
}
