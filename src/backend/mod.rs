//! Back ends turn batches of members into outcomes.
//!
//! The reference decides whether a member has failed. At a step that looks wrong (a small pivot, a
//! negative density, a huge state) a kernel leaves the member at its last good state, and the reference
//! takes over from there. So statuses mean the same everywhere, and kernels need no pivoting.

mod batch;
mod choice;
pub(crate) mod cpu;
pub(crate) mod gpu;
mod handover;
mod passes;
pub(crate) mod reference;
mod saved;
mod stops;

pub(crate) use batch::{Batch, KeptRecord};
pub use choice::Backend;
pub(crate) use choice::{Placement, Request};
pub(crate) use passes::BestPass;
pub(crate) use saved::SavedStates;
pub(crate) use stops::{Allowance, Lane, Stops};

use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
    },
    method::Span,
    problem::{Precision, Problem, Progress},
};
use rayon::ThreadPool;
use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    time::{Duration, Instant},
};

/// A fast path.
pub(crate) trait FastPath: Send {
    /// Takes each member that `is_for_kernel` from `batch.step` to the step `to`, starting it first
    /// if need be, or else marks it `HANDED_OVER`.
    fn advance(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()>;

    /// Under step control, takes each member that `awaits_kernel` towards the batch's stops, starting it
    /// first if need be. It may mark a member `HANDED_OVER` or `STIFF`, and then leaves it.
    fn attempt(&mut self, batch: &mut Batch, stiff: bool, allowance: Allowance, notes: &Notes) -> Result<()>;

    /// The same back end, for another `Problem::stage`.
    fn for_stage(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>>;

    /// Compiles whatever the span needs, so that timings can leave it out.
    fn prepare(&mut self, _span: Span) -> Result<()> {
        Ok(())
    }
}

/// A problem placed on a back end.
pub(crate) struct Integrator {
    pub problem: Arc<Problem>,
    pub placement: Placement,
    pub pool: Arc<ThreadPool>,
    kernel: Option<Box<dyn FastPath>>,
    /// The kernels of other stages, by `Problem::stage`'s arguments. Each is made when a member first needs it.
    stages: BTreeMap<(bool, u16), Box<dyn FastPath>>,
    notes: Notes,
}

pub(crate) fn thread_pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    if threads.is_some_and(|threads| !(1..=limits::THREADS).contains(&threads)) {
        refuse!("--threads takes 1 to {}", limits::THREADS);
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map(Arc::new).map_err(|cause| Error::run(format!("cannot start threads: {cause}. Lower --threads")))
}

impl Request {
    /// Whether the run will be on a GPU, if the GPU takes the model.
    pub fn expects_gpu(&self) -> bool {
        self.backend == Backend::Gpu
            || (self.backend == Backend::Auto && (self.device.is_some() || gpu::hardware().is_ok()))
    }
}

impl Integrator {
    pub fn new(problem: Arc<Problem>, request: &Request, notes: &Notes) -> Result<Self> {
        let pool = thread_pool(request.threads)?;
        problem.control.map(|control| request.precision.validate_tolerance(control.settings.rtol)).transpose()?;
        let insists = request.backend == Backend::Gpu || request.device.is_some();
        let gpu = match request.backend {
            Backend::Auto | Backend::Gpu if insists => {
                Some(gpu::Gpu::new(&problem, request, gpu::choose(request.device.as_deref())?, notes)?)
            }
            Backend::Auto => gpu::hardware()
                .and_then(|adapter| gpu::Gpu::new(&problem, request, adapter, notes))
                .inspect_err(|reason| {
                    notes.inform(format!("using the cpu back end, in f64: {reason}"));
                })
                .ok(),
            backend if insists || request.precision.is_narrow() => {
                refuse!(
                    "the {backend} back end has f64 alone and no devices. Leave out --precision and --device, or use --backend gpu"
                )
            }
            _ => None,
        };
        let on_host = |backend, device: String| Placement { backend, device, precision: Precision::F64 };
        let (placement, kernel): (_, Option<Box<dyn FastPath>>) = match gpu {
            Some(gpu) => (gpu.placement(), Some(Box::new(gpu))),
            None if request.backend == Backend::Reference => {
                (on_host(Backend::Reference, "scalar code".to_owned()), None)
            }
            None => {
                let cpu = cpu::Cpu::new(problem.clone(), pool.clone());
                (on_host(Backend::Cpu, cpu::instruction_set().to_owned()), Some(Box::new(cpu)))
            }
        };
        Ok(Self { problem, placement, pool, kernel, stages: BTreeMap::new(), notes: notes.clone() })
    }

    /// On the CPU in f64, so that what a pilot finds is the same wherever the sweep runs.
    pub fn for_pilot(problem: Problem, threads: Option<usize>) -> Result<Self> {
        Self::new(
            Arc::new(problem),
            &Request { backend: Backend::Cpu, threads, ..Request::default() },
            &Notes::default(),
        )
    }

    pub fn prepare(&mut self, span: Span) -> Result<()> {
        self.kernel.as_mut().map_or(Ok(()), |kernel| kernel.prepare(span))
    }

    /// Takes the batch's present pass to the step `to`.
    pub fn advance(&mut self, batch: &mut Batch, to: u32) -> Result<()> {
        if let Some(kernel) = &mut self.kernel {
            kernel.advance(batch, to, &self.notes)?;
        }
        handover::advance(&self.problem, batch, to, self.kernel.is_some(), &self.pool);
        batch.step = to;
        Ok(())
    }

    /// Under step control, takes the batch's present pass towards its stops. Each kernel, and the reference,
    /// may take `time`. Returns whether every member has reached the last stop or has failed.
    pub fn attempt(&mut self, batch: &mut Batch, attempts: u32, time: Option<Duration>) -> Result<bool> {
        let allowance = || Allowance { attempts, deadline: time.map(|time| Instant::now() + time) };
        let reference = |batch: &mut Batch, attempts: u32, assisting: bool| {
            handover::attempt(&self.problem, batch, Allowance { attempts, ..allowance() }, assisting, &self.pool);
        };
        // Against the way that members move on, so that none has two turns.
        reference(batch, attempts, self.kernel.is_some());
        if let Some(first) = &mut self.kernel {
            for stiff in [true, false] {
                if !batch.progress.iter().any(|&progress| batch.awaits_kernel(progress, stiff)) {
                    continue;
                }
                let kernel = match self.stages.entry((stiff, batch.halvings)) {
                    _ if !stiff && batch.halvings == 0 => &mut *first,
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        let stage = Arc::new(self.problem.stage(stiff, batch.halvings));
                        if gpu::validate_shader_size(&stage, self.placement.precision).is_ok() {
                            new.insert(first.for_stage(stage, &self.notes)?)
                        } else {
                            self.notes
                                .inform("stiff members go to the cpu back end: their df64 shader would be too large");
                            new.insert(Box::new(cpu::Cpu::new(stage, self.pool.clone())))
                        }
                    }
                };
                kernel.attempt(batch, stiff, allowance(), &self.notes)?;
            }
            // This only calls back the members whose invariants a kernel has lost.
            if self.problem.system.invariants() > 0 {
                reference(batch, 0, true);
            }
        }
        Ok(!batch.progress.iter().any(|&progress| batch.is_under_way(progress)))
    }

    /// Under step control, takes the batch's members to its last stop.
    pub fn finish(&mut self, batch: &mut Batch) -> Result<()> {
        while !self.attempt(batch, u32::MAX, None)? {}
        Ok(())
    }

    /// Under step control, shows one member at its start and after each of its steps, and returns its batch.
    pub fn each_step(
        &mut self,
        span: Span,
        inputs: Vec<f64>,
        mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
    ) -> Result<Batch> {
        visit(0.0, &self.problem.system.start(&inputs))?;
        let (mut batch, mut shown) = (Batch::new(&self.problem, span, 1, inputs), (0, 0.0));
        loop {
            let done = self.attempt(&mut batch, 1, None)?;
            let member = batch.record(&self.problem, 0, 0);
            let elapsed = if done && !member.failed() { span.length().abs() } else { member.elapsed() };
            // A member that the reference starts again repeats its first steps.
            if member.steps() != shown.0 && elapsed >= shown.1 && member.progress.has(Progress::STARTED) {
                shown = (member.steps(), elapsed);
                visit(elapsed, member.state())?;
            }
            if done {
                return Ok(batch);
            }
        }
    }

    /// Integrates members with these rows of inputs over the whole span.
    pub fn run(&mut self, span: Span, members: usize, inputs: Vec<f64>) -> Result<Batch> {
        let mut batch = Batch::new(&self.problem, span, members, inputs);
        if self.problem.control.is_some() {
            self.finish(&mut batch)?
        } else {
            self.advance(&mut batch, span.steps)?
        }
        Ok(batch)
    }
}
