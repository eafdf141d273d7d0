//! The GPU back end, which runs one member in each thread, through wgpu.
//!
//! `opening` finds a device that takes the problem, and compiles the shader that `wgsl` writes. `lockstep` and `attempts`
//! then advance batches, each with the file of the same name in `shaders/`. Both rely on `dispatching` to run the shader
//! and to recover from failures, and on `records` to take in the results.

pub mod adapters;
mod allotment;
mod arithmetic;
mod attempts;
mod device;
mod dispatching;
mod lockstep;
mod opening;
mod pacer;
mod qualify;
mod records;
mod self_test;
mod session;
mod size;
mod spirv;
#[cfg(test)]
mod tests;
mod wgsl;
mod words;

pub use arithmetic::Pairs;
pub use device::catches_panics;
pub use opening::shader;
pub use qualify::qualifications;
#[cfg(test)]
pub use tests::Sabotage;
pub use wgsl::FINE_SWEEPS;

use super::{Backend, Batch, DeviceTime, FastPath, Placement, Quota, Request, cpu::Cpu, fast_path::MemberGroup};
use crate::{
    base::{error::Result, notes::Notes},
    method::Stepping,
    problem::{Precision, Problem, Storage},
};
use lockstep::Resident;
use opening::{CompiledShader, Opening};
use pacer::Pacer;
use rayon::ThreadPool;
use session::Session;
use std::sync::{Arc, Mutex, PoisonError};

/// A problem's shader on a device, and what the host keeps in order to run batches through it.
pub struct Gpu {
    /// In lockstep, this has the steps of the latest batch.
    problem: Arc<Problem>,
    request: Request,
    /// The threads on which stiff members run if their shader would be too large.
    pool: Arc<ThreadPool>,
    shader: Arc<CompiledShader>,
    /// How the device stores each cell of a record.
    storages: Vec<Storage>,
    /// There is none after a failure, until the device has been opened again.
    session: Option<Session>,
    /// How long the device has worked for the run. All of a run's `Gpu`s share it, and one of them holds the lock for as long
    /// as it uses the device.
    device_time: Arc<Mutex<DeviceTime>>,
    /// In seconds.
    longest_dispatch: f64,
    pacer: Pacer,
    /// The most members that may be on the device at once.
    capacity: usize,
    /// What the device still holds from the previous leg in lockstep.
    resident: Option<Resident>,
    /// Records as the device has them. They wait here to be checked, so that a faulty download spoils no batch.
    staged_records: Vec<u64>,
    /// The saves and the recorded events that came with `staged_records`.
    staged_saves: Vec<u64>,
}

impl Gpu {
    /// Uses the first adapter that takes the problem. If none does, the error is that of the first.
    pub fn new(problem: &Arc<Problem>, request: &Request, pool: &Arc<ThreadPool>, notes: &Notes) -> Result<Self> {
        Opening { problem, request, pool, notes }.on_first_adapter()
    }

    pub fn placement(&self) -> Placement {
        Placement {
            backend: Backend::Gpu,
            device: self.shader.adapter.describe(),
            precision: self.precision(),
            flushes: self.shader.arithmetic.flushes,
        }
    }

    #[inline]
    fn precision(&self) -> Precision {
        self.shader.arithmetic.precision
    }

    /// A `Gpu` with the same device and shader, and with buffers of its own. There is none if the device has failed.
    fn with_own_buffers(&self) -> Option<Self> {
        let session = self.session.as_ref()?.sibling().ok()?;
        Some(Self {
            problem: self.problem.clone(),
            request: self.request.clone(),
            pool: self.pool.clone(),
            shader: self.shader.clone(),
            storages: self.storages.clone(),
            session: Some(session),
            device_time: self.device_time.clone(),
            longest_dispatch: self.longest_dispatch,
            pacer: self.pacer.clone(),
            capacity: self.capacity,
            resident: None,
            staged_records: Vec::new(),
            staged_saves: Vec::new(),
        })
    }
}

impl FastPath for Gpu {
    fn take_steps(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        self.problem = batch.problem.clone();
        self.run_lockstep(batch, to, notes)
    }

    fn make_attempts(&mut self, batch: &mut Batch, group: MemberGroup, quota: Quota, notes: &Notes) -> Result<()> {
        self.attempt_group(batch, group, quota, notes)
    }

    fn also_serves(&self, stepping: &Stepping) -> bool {
        // The shader for lockstep is told its steps in each dispatch. So all passes share the buffers, and what failures have taught.
        matches!((self.problem.stepping, stepping), (Stepping::Equal(_), Stepping::Equal(_)))
    }

    fn for_problem(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>> {
        if size::compile_time(&problem, self.precision()) == size::CompileTime::Endless {
            notes.inform("stiff members go to the cpu back end: their df64 shader would be too large");
            return Ok(Box::new(Cpu::new(problem, self.pool.clone())));
        }
        let request = Request { precision: self.precision(), ..self.request.clone() };
        let opening = Opening { problem: &problem, request: &request, pool: &self.pool, notes };
        let other = opening.on(&self.shader.adapter)?;
        Ok(Box::new(Self { device_time: self.device_time.clone(), ..other }))
    }

    fn sibling(&self) -> Option<Box<dyn FastPath>> {
        Some(Box::new(self.with_own_buffers()?))
    }

    fn device_time(&self) -> Option<DeviceTime> {
        Some(*self.device_time.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
