//! Places a problem on the back end that a request comes to.

use super::{
    Backend, FastPath, Placement, Request,
    cpu::{self, Cpu},
    gpu::Gpu,
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        flags::{BACKEND_GPU, DEVICE, PRECISION, THREADS},
        limits,
        notes::Notes,
    },
    problem::{Precision, Problem},
};
use rayon::ThreadPool;
use std::sync::Arc;

/// A pool of this many threads, or of one for each core.
pub fn thread_pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    if threads.is_some_and(|threads| !(1..=limits::THREADS).contains(&threads)) {
        refuse!("{THREADS} takes 1 to {}", limits::THREADS);
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map(Arc::new).map_err(|cause| Error::run(format!("cannot start threads: {cause}. Lower {THREADS}")))
}

pub struct Placed {
    pub placement: Placement,
    /// The reference back end has none.
    pub fast_path: Option<Box<dyn FastPath>>,
}

pub fn place(problem: &Arc<Problem>, request: &Request, pool: &Arc<ThreadPool>, notes: &Notes) -> Result<Placed> {
    // A device checks again if `auto` comes to a narrower precision on it.
    problem.validate_for(request.precision)?;
    let on_gpu = || -> Result<Placed> {
        let gpu = Gpu::new(problem, request, pool, notes)?;
        Ok(Placed { placement: gpu.placement(), fast_path: Some(Box::new(gpu)) })
    };
    let on_cpu = || {
        let cpu = Cpu::new(problem.clone(), pool.clone());
        Placed { placement: on_host(Backend::Cpu, cpu::instruction_set()), fast_path: Some(Box::new(cpu)) }
    };
    let names_device = request.device.is_some();
    match request.backend {
        Backend::Gpu => on_gpu(),
        Backend::Auto if names_device => on_gpu(),
        Backend::Auto => on_gpu().or_else(|reason| {
            notes.inform(format!("using the cpu back end, in f64: {}", reason.marked()));
            Ok(on_cpu())
        }),
        backend if names_device || request.precision.is_narrow() => refuse!(
            "the {backend} back end has f64 alone and no devices. Leave out {PRECISION} and {DEVICE}, or use {BACKEND_GPU}"
        ),
        Backend::Cpu => Ok(on_cpu()),
        Backend::Reference => Ok(Placed { placement: on_host(Backend::Reference, "scalar code"), fast_path: None }),
    }
}

fn on_host(backend: Backend, device: &str) -> Placement {
    Placement { backend, device: device.to_owned(), precision: Precision::F64, flushes: false }
}
