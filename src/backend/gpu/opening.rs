//! From a problem to its shader on a device: for a run, and for `driftgrid shader`, which prints what a run would compile.

use super::{
    Gpu,
    adapters::{self, Adapter},
    arithmetic::{Arithmetic, Pairs},
    device::DeviceFailure,
    pacer::Pacer,
    qualify::{self, Qualified},
    session::Session,
    size, spirv,
    wgsl::{Shader, WORKGROUP},
};
use crate::{
    backend::{
        Backend, Request,
        cache::{Cache, key_of},
    },
    base::{
        error::{Error, Result, refuse},
        flags::BACKEND,
        notes::Notes,
        warning::Warning,
    },
    problem::{Precision, Problem},
};
use rayon::ThreadPool;
use std::sync::Arc;

/// The shaders that stay compiled for runs with `Request::keeps_device`. Each holds a device open, so there are few.
static KEPT: Cache<LoadedShader> = Cache::new(4);

/// A shader that an adapter has compiled, and all that it takes to compile it again after a failure.
pub struct CompiledShader {
    pub adapter: Adapter,
    pub arithmetic: Arithmetic,
    pub source: String,
    turns_per_step: u32,
    /// See `Qualified::f64_failure`.
    f64_failure: Option<DeviceFailure>,
}

/// A compiled shader on an open device.
struct LoadedShader {
    shader: Arc<CompiledShader>,
    session: Session,
}

impl LoadedShader {
    /// The same shader with buffers of its own. There is none if the device has failed.
    fn sibling(&self) -> Option<Self> {
        Some(Self { shader: self.shader.clone(), session: self.session.sibling().ok()? })
    }
}

/// What a `Gpu` is to be made for.
pub struct Opening<'a> {
    pub problem: &'a Arc<Problem>,
    pub request: &'a Request,
    pub pool: &'a Arc<ThreadPool>,
    pub notes: &'a Notes,
}

impl Opening<'_> {
    pub fn on_first_adapter(&self) -> Result<Gpu> {
        let adapters = adapters::candidates(self.request, self.notes)?;
        size::validate_model(&self.problem.system)?;
        first_success(&adapters, self.notes, |adapter| self.on(adapter))
    }

    pub fn on(&self, adapter: &Adapter) -> Result<Gpu> {
        let LoadedShader { shader, session } =
            if self.request.keeps_device { self.find_or_compile(adapter)? } else { self.compile(adapter)? };
        let most_workgroups = wgpu::Limits::default().max_compute_workgroups_per_dimension as usize;
        Ok(Gpu {
            problem: self.problem.clone(),
            request: self.request.clone(),
            pool: self.pool.clone(),
            storages: self.problem.layout.cells().map(|cell| cell.storage).collect(),
            session: Some(session),
            device_time: Arc::default(),
            longest_dispatch: 0.0,
            pacer: Pacer::new(shader.turns_per_step),
            capacity: most_workgroups * WORKGROUP,
            resident: None,
            staged_records: Vec::new(),
            staged_saves: Vec::new(),
            shader,
        })
    }

    fn find_or_compile(&self, adapter: &Adapter) -> Result<LoadedShader> {
        let key = format!("{} {:?} {}", key_of(self.problem), adapter.raw.get_info(), self.request.precision);
        if let Some(kept) = KEPT.find(&key, LoadedShader::sibling) {
            // Every run that gets df64 in place of f64 must say so. The note on the time to compile does not apply again.
            if let Some(reason) = &kept.shader.f64_failure {
                self.notes.warn(Warning::F64Refused { reason: reason.clone() });
            }
            return Ok(kept);
        }
        let compiled = self.compile(adapter)?;
        if let Some(sibling) = compiled.sibling() {
            KEPT.keep(key, sibling);
        }
        Ok(compiled)
    }

    fn compile(&self, adapter: &Adapter) -> Result<LoadedShader> {
        let problem = self.problem;
        let Qualified { device, arithmetic, f64_failure } = qualify::open(adapter, problem, self.request, self.notes)?;
        #[cfg(test)]
        let problem = &self.request.sabotage.problem(problem);
        let shader = Shader::new(problem, arithmetic);
        #[cfg(test)]
        let shader = self.request.sabotage.shader(shader);
        let Shader { source, turns_per_step } = shader;
        let session = Session::new(device, &source).map_err(|failure| qualify::unusable(adapter, &failure))?;
        let shader = CompiledShader { adapter: adapter.clone(), arithmetic, source, turns_per_step, f64_failure };
        Ok(LoadedShader { shader: Arc::new(shader), session })
    }
}

/// What `open` gives for the first of the adapters on which it succeeds. If it fails on all, the error is that of the first.
fn first_success<T>(adapters: &[Adapter], notes: &Notes, open: impl Fn(&Adapter) -> Result<T>) -> Result<T> {
    let mut refusals = Vec::new();
    for adapter in adapters {
        match open(adapter) {
            Ok(opened) => {
                for refusal in refusals {
                    notes.inform(format!("using the next adapter: {refusal}"));
                }
                return Ok(opened);
            }
            Err(refusal) => refusals.push(refusal),
        }
    }
    Err(refusals.into_iter().next().unwrap_or_else(|| Error::run(adapters::no_adapter_message())))
}

/// The shader that a run would compile, as WGSL or as SPIR-V. With `pairs`, it is the shader of a device that keeps its
/// rounding errors in that way.
pub fn shader(
    problem: &Problem,
    request: &Request,
    pairs: Option<Pairs>,
    as_spirv: bool,
    notes: &Notes,
) -> Result<Vec<u8>> {
    if !matches!(request.backend, Backend::Auto | Backend::Gpu) {
        refuse!("the {} back end runs no shader. Leave out {BACKEND}", request.backend);
    }
    size::validate_model(&problem.system)?;
    let mut arithmetic = arithmetic_of_run(problem, request, notes)?;
    if let Some(pairs) = pairs {
        arithmetic.pairs = pairs;
    }
    let source = Shader::new(problem, arithmetic).source;
    if !as_spirv {
        return Ok(source.into_bytes());
    }
    let has_f64 = arithmetic.precision == Precision::F64;
    let words = spirv::compile(&source, has_f64).map_err(Error::run)?;
    Ok(bytemuck::cast_slice(&words).to_vec())
}

/// The arithmetic in which this machine's adapters would run the problem, or their reason to refuse it. A machine without
/// an adapter is taken to have any precision, so that `auto` means f64.
fn arithmetic_of_run(problem: &Problem, request: &Request, notes: &Notes) -> Result<Arithmetic> {
    match adapters::candidates(request, notes) {
        Ok(adapters) => {
            let qualified = first_success(&adapters, notes, |adapter| qualify::open(adapter, problem, request, notes))?;
            Ok(qualified.arithmetic)
        }
        Err(error) if request.device.is_some() => Err(error),
        Err(_) => {
            let precision = if request.precision == Precision::Auto { Precision::F64 } else { request.precision };
            qualify::validate_for(problem, precision, notes)?;
            Ok(Arithmetic::cautious(precision))
        }
    }
}
