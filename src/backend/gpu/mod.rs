//! The GPU back end: one member a thread, through wgpu.

pub mod adapters;
mod controlled;
mod device;
mod equal;
mod self_test;
mod session;
#[cfg(test)]
mod tests;
mod wgsl;
mod words;

pub use adapters::{choose, hardware};
pub use device::catches_panics;
#[cfg(test)]
pub use tests::Sabotage;
pub use wgsl::FINE_SWEEPS;

use super::{Allowance, Backend, Batch, FastPath, Placement, Request};
use crate::{
    base::{
        error::{Error, Result, refuse},
        notes::Notes,
        warning::Warning,
    },
    kernel::{algebra::Algebra, cost::step_cost},
    method::Method,
    model::System,
    problem::{Precision, Problem, Progress, Storage},
};
use adapters::Adapter;
use device::{Device, DeviceFailure};
use session::Session;
use std::{ops::Range, sync::Arc, time::Duration};
use wgsl::{Shader, WORKGROUP};

/// Any model of this many states runs, and a sparse one of twice as many.
const STATES: usize = 16;
/// The operations of a sparse model's Kahan step. More would take a driver minutes to compile.
const SPARSE_OPERATIONS: usize = 3000;
/// A step of Taylor's or Rosenbrock's method has no loops. In df64, one of more operations is slow to compile.
const QUICK_TO_COMPILE: usize = 2500;
/// Rosenbrock's is all in pairs, and lavapipe has not compiled one of 16 dense states in five minutes.
const MOST_ROSENBROCK_OPERATIONS: usize = 3800;
/// Well under the watchdogs of Windows (2 s) and i915 (640 ms).
const DISPATCH_TIME: Duration = Duration::from_millis(100);
/// Tries after a failure, each with a quarter of the members and of the time in a dispatch.
const RETRIES: u32 = 3;

/// Whether the device passes the start-up test in this precision, or why not.
fn qualify(adapter: &Adapter, device: &Device, precision: Precision) -> std::result::Result<(), DeviceFailure> {
    if precision == Precision::F64 && !adapter.has_f64() {
        return Err("the device does not have it".to_owned());
    }
    self_test::run(device, precision).map_err(|failure| format!("it failed the test of its arithmetic: {failure}"))
}

/// The outcome of the start-up test in each precision.
pub fn qualifications(adapter: &Adapter) -> [(Precision, std::result::Result<(), DeviceFailure>); 3] {
    [Precision::F64, Precision::Df64, Precision::F32]
        .map(|precision| (precision, Device::open(adapter).and_then(|device| qualify(adapter, &device, precision))))
}

/// What `auto` comes to on an adapter, before any test.
fn preferred(precision: Precision, has_f64: bool) -> Precision {
    match precision {
        Precision::Auto if has_f64 => Precision::F64,
        Precision::Auto => Precision::Df64,
        given => given,
    }
}

fn validate_size(system: &System) -> Result<()> {
    let n = system.dimension();
    if n > 2 * STATES
        || (n > STATES && Algebra::new(system).costs(n, system.width()).iter().sum::<usize>() > SPARSE_OPERATIONS)
    {
        refuse!(
            "a model of {n} states is too large for the GPU, which takes {STATES}, or {} if they are sparsely coupled. Use --backend cpu",
            2 * STATES
        );
    }
    Ok(())
}

/// Refuses a shader that a driver might never finish compiling.
pub fn validate_shader_size(problem: &Problem, precision: Precision) -> Result<()> {
    if (precision, problem.method) == (Precision::Df64, Method::Rosenbrock)
        && step_cost(&Algebra::new(&problem.system), problem) > MOST_ROSENBROCK_OPERATIONS
    {
        refuse!(
            "this model is too large for rosenbrock in df64, which takes about 11 dense states. Use f64 or --backend cpu"
        );
    }
    Ok(())
}

fn validate_numbers(problem: &Problem, precision: Precision) -> Result<()> {
    problem.control.map(|control| precision.validate_tolerance(control.settings.rtol)).transpose()?;
    if let Some(value) = problem.system.fixed_numbers().find(|&value| !precision.holds(value)) {
        refuse!(
            "the model holds the number {value:e}, and {precision} keeps its digits only from 2e-31 to 1e15. Rescale the model, or use f64 or --backend cpu"
        );
    }
    Ok(())
}

/// The WGSL that a run would compile. It needs no adapter, and without one `auto` means f64.
pub fn shader_text(problem: &Problem, request: &Request) -> Result<String> {
    if !matches!(request.backend, Backend::Auto | Backend::Gpu) {
        refuse!("the {} back end runs no shader. Leave out --backend", request.backend);
    }
    let has_f64 = match request.device.as_deref() {
        None => request.precision != Precision::Auto || adapters::all().first().is_none_or(Adapter::has_f64),
        named => choose(named)?.has_f64(),
    };
    let precision = preferred(request.precision, has_f64);
    validate_size(&problem.system)?;
    validate_numbers(problem, precision)?;
    Ok(Shader::new(problem, precision).source)
}

pub struct Gpu {
    problem: Arc<Problem>,
    adapter: Adapter,
    precision: Precision,
    request: Request,
    schema: Vec<Storage>,
    shader: Shader,
    /// Empty after a failure.
    session: Option<Session>,
    /// The most members on the device at once.
    capacity: usize,
    dispatch_time: Duration,
    /// The batch, the members of it and the step that the device holds.
    resident: Option<(u64, Range<usize>, u32)>,
    /// Where records arrive, so that a faulty download spoils nothing.
    arrivals: Vec<u64>,
}

impl Gpu {
    pub fn new(problem: &Arc<Problem>, request: &Request, adapter: Adapter, notes: &Notes) -> Result<Self> {
        validate_size(&problem.system)?;
        let failed = |failure: DeviceFailure| {
            Error::run(format!(
                "cannot use {}: {failure}. Try another --precision or --device, or --backend cpu",
                adapter.describe()
            ))
        };
        let mut device = Device::open(&adapter).map_err(failed)?;
        let mut precision = preferred(request.precision, adapter.has_f64());
        while let Err(failure) = qualify(&adapter, &device, precision) {
            if (request.precision, precision) != (Precision::Auto, Precision::F64) {
                return Err(failed(format!("{precision} is refused, as {failure}")));
            }
            notes.warn(Warning::F64Refused { reason: failure });
            (device, precision) = (Device::open(&adapter).map_err(failed)?, Precision::Df64);
        }
        validate_numbers(problem, precision)?;
        validate_shader_size(problem, precision)?;
        let unrolled = precision == Precision::Df64 && !problem.scheme.uses_kahan();
        if unrolled && step_cost(&Algebra::new(&problem.system), problem) > QUICK_TO_COMPILE {
            notes.inform("compiling a large shader in df64, which can take minutes. --backend cpu starts at once");
        }

        #[cfg(test)]
        let problem = &request.sabotage.problem(problem);
        let shader = Shader::new(problem, precision);
        #[cfg(test)]
        let shader = request.sabotage.shader(shader);
        Ok(Self {
            session: Some(Session::new(device, &shader, DISPATCH_TIME).map_err(failed)?),
            capacity: wgpu::Limits::default().max_compute_workgroups_per_dimension as usize * WORKGROUP,
            schema: problem.layout.cells().map(|cell| cell.storage).collect(),
            request: request.clone(),
            problem: problem.clone(),
            adapter,
            precision,
            shader,
            dispatch_time: DISPATCH_TIME,
            resident: None,
            arrivals: Vec::new(),
        })
    }

    pub fn placement(&self) -> Placement {
        Placement { backend: Backend::Gpu, device: self.adapter.describe(), precision: self.precision }
    }

    /// Does `work` on a part of `count` members at a time, of `cells` each. After a failure it opens the
    /// device again and gives it less, so `work` must leave the batch as it was if it fails.
    fn in_parts(
        &mut self,
        [count, cells]: [usize; 2],
        notes: &Notes,
        mut work: impl FnMut(&mut Self, &mut Session, Range<usize>) -> std::result::Result<(), DeviceFailure>,
    ) -> Result<()> {
        let fitting = wgpu::Limits::default().max_storage_buffer_binding_size as usize / (8 * cells);
        let (mut first, mut failures) = (0, 0);
        while first < count {
            let part = first..count.min(first + self.capacity.min(fitting).max(1));
            let session = self
                .session
                .take()
                .map_or_else(|| Session::new(Device::open(&self.adapter)?, &self.shader, self.dispatch_time), Ok);
            let outcome = session.and_then(|mut session| {
                #[cfg(test)]
                self.request.sabotage.strike(&session.device, part.len());
                work(self, &mut session, part.clone()).map(|()| session)
            });
            match outcome {
                Ok(session) => (self.session, first, failures) = (Some(session), part.end, 0),
                Err(failure) if failures < RETRIES => {
                    (self.resident, failures) = (None, failures + 1);
                    self.capacity = (part.len() / 4).max(self.capacity.min(WORKGROUP));
                    self.dispatch_time = (self.dispatch_time / 4).max(Duration::from_millis(1));
                    notes.warn(Warning::DeviceRetried { reason: failure });
                }
                Err(failure) => {
                    let device = self.adapter.describe();
                    return Err(Error::run(format!(
                        "{device}, failed {} times in a row: {failure}. Check the driver and the device's free memory, or use --backend cpu",
                        RETRIES + 1
                    )));
                }
            }
        }
        Ok(())
    }

    /// Makes room for the device's records, and leaves to the reference each new member whose inputs, or
    /// whose `times`, the precision cannot hold.
    fn screen_members(&self, batch: &mut Batch, times_fit: bool) {
        batch.device_words.resize(batch.len() * (batch.record_width + 1), 0);
        for member in (0..batch.len()).filter(|_| self.precision.is_narrow()) {
            let progress = batch.progress[member];
            let is_new = progress.is_for_kernel(batch.halvings) && !progress.has(Progress::STARTED);
            if is_new && !(times_fit && batch.inputs_of(member).iter().all(|&value| self.precision.holds(value))) {
                batch.progress[member].flags |= Progress::HANDED_OVER;
            }
        }
    }

    /// Fails unless the states in a record from the device are finite.
    fn validate_states(&self, record: &[u64], member: usize) -> std::result::Result<(), DeviceFailure> {
        if record[1..=self.problem.system.dimension()]
            .iter()
            .all(|&cell| words::decode(self.precision, cell).is_finite())
        {
            return Ok(());
        }
        Err(format!("the device returned a state that is not finite for member {member} of its batch"))
    }

    /// Enters a record from the device, with its header, into the batch.
    fn take_record(&self, batch: &mut Batch, member: usize, record: &[u64]) {
        words::decode_cells(
            &self.schema,
            self.precision,
            &record[1..],
            &mut batch.cells[member * batch.record_width..][..batch.record_width],
        );
        batch.progress[member] = words::progress(record[0], batch.halvings);
        batch.device_words[member * record.len()..][..record.len()].copy_from_slice(record);
    }
}

impl FastPath for Gpu {
    fn advance(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        if batch.step == 0 || batch.device_words.is_empty() {
            self.screen_members(batch, self.precision.holds(batch.span().dt()));
        }
        let cells = batch.input_width.max(batch.record_width + 1);
        self.in_parts([batch.len(), cells], notes, |gpu, session, part| gpu.advance_part(session, batch, part, to))
    }

    fn attempt(&mut self, batch: &mut Batch, stiff: bool, allowance: Allowance, notes: &Notes) -> Result<()> {
        let mut times = batch.stops.elapsed.iter().copied().chain([batch.base.length()]);
        let times_fit = times.all(|time| self.precision.holds(time));
        self.screen_members(batch, times_fit);
        let members: Vec<usize> =
            (0..batch.len()).filter(|&member| batch.awaits_kernel(batch.progress[member], stiff)).collect();
        let cells =
            batch.input_width.max(batch.record_width + 1).max(batch.stops.saves * self.problem.system.dimension());
        self.in_parts([members.len(), cells], notes, |gpu, session, part| {
            gpu.attempt_part(session, batch, &members[part], allowance)
        })
    }

    fn for_stage(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>> {
        let request = Request { precision: self.precision, ..self.request.clone() };
        Ok(Box::new(Self::new(&problem, &request, self.adapter.clone(), notes)?))
    }
}
