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
pub(crate) mod reference;
mod saved;

pub(crate) use batch::Batch;
pub use choice::Backend;
pub(crate) use choice::{Placement, Request};
pub(crate) use saved::SavedStates;

use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
    },
    method::Span,
    problem::{Precision, Problem},
};
use rayon::ThreadPool;
use std::sync::Arc;

/// A fast path.
pub(crate) trait FastPath: Send {
    /// Takes each member that `is_for_kernel` from `batch.step` to the step `to`, starting it first
    /// if need be, or else marks it `HANDED_OVER`.
    fn advance(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()>;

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
    notes: Notes,
}

pub(crate) fn thread_pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    if threads.is_some_and(|threads| !(1..=limits::THREADS).contains(&threads)) {
        refuse!("--threads takes 1 to {}", limits::THREADS);
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map(Arc::new).map_err(|cause| Error::run(format!("cannot start threads: {cause}. Lower --threads")))
}

impl Integrator {
    pub fn new(problem: Arc<Problem>, request: &Request, notes: &Notes) -> Result<Self> {
        let pool = thread_pool(request.threads)?;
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
        Ok(Self { problem, placement, pool, kernel, notes: notes.clone() })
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

    /// Integrates members with these rows of inputs over the whole span.
    pub fn run(&mut self, span: Span, members: usize, inputs: Vec<f64>) -> Result<Batch> {
        let mut batch = Batch::new(&self.problem, span, members, inputs);
        self.advance(&mut batch, span.steps)?;
        Ok(batch)
    }
}
