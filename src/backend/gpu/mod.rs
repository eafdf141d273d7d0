//! The GPU back end: one member a thread, through wgpu.

pub mod adapters;
mod device;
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

use super::{Backend, Batch, FastPath, Placement, Request};
use crate::{
    base::{
        error::{Error, Result, refuse},
        notes::Notes,
        text,
        warning::Warning,
    },
    kernel::algebra::Algebra,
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

fn validate_numbers(system: &System, precision: Precision) -> Result<()> {
    if let Some(value) = system.fixed_numbers().find(|&value| !precision.holds(value)) {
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
    validate_numbers(&problem.system, precision)?;
    Ok(Shader::new(problem, precision).source)
}

pub struct Gpu {
    problem: Arc<Problem>,
    adapter: Adapter,
    precision: Precision,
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
    #[cfg(test)]
    sabotage: Sabotage,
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
        validate_numbers(&problem.system, precision)?;

        #[cfg(test)]
        let problem = &request.sabotage.problem(problem);
        let shader = Shader::new(problem, precision);
        #[cfg(test)]
        let shader = request.sabotage.shader(shader);
        let widths = widths(problem);
        let limits = wgpu::Limits::default();
        let capacity = limits.max_storage_buffer_binding_size as usize / (8 * widths[0].max(widths[1]));
        Ok(Self {
            session: Some(Session::new(device, &shader, precision, widths, DISPATCH_TIME).map_err(failed)?),
            capacity: capacity.min(limits.max_compute_workgroups_per_dimension as usize * WORKGROUP),
            problem: problem.clone(),
            adapter,
            precision,
            shader,
            dispatch_time: DISPATCH_TIME,
            resident: None,
            arrivals: Vec::new(),
            #[cfg(test)]
            sabotage: request.sabotage.clone(),
        })
    }

    pub fn placement(&self) -> Placement {
        Placement { backend: Backend::Gpu, device: self.adapter.describe(), precision: self.precision }
    }

    fn upload(
        &self,
        session: &mut Session,
        batch: &mut Batch,
        members: Range<usize>,
    ) -> std::result::Result<(), DeviceFailure> {
        let width = batch.record_width + 1;
        let inputs: Vec<u64> = batch.inputs[members.start * batch.input_width..members.end * batch.input_width]
            .iter()
            .map(|&value| words::encode(self.precision, value))
            .collect();
        let progress = &batch.progress[members.clone()];
        if progress.iter().all(|&progress| progress == Progress::default()) && batch.halvings == 0 {
            return session.upload(members.len(), &inputs, None);
        }
        let records = &mut batch.device_words[members.start * width..members.end * width];
        for (record, &progress) in records.chunks_mut(width).zip(progress) {
            record[0] = words::header(progress, progress.is_for_kernel(batch.halvings));
        }
        session.upload(members.len(), &inputs, Some(records))
    }

    /// Advances these members of the batch, or leaves them as they were.
    fn advance_part(
        &mut self,
        batch: &mut Batch,
        members: Range<usize>,
        to: u32,
    ) -> std::result::Result<(), DeviceFailure> {
        let mut session = match self.session.take() {
            Some(session) => session,
            None => Session::new(
                Device::open(&self.adapter)?,
                &self.shader,
                self.precision,
                widths(&self.problem),
                self.dispatch_time,
            )?,
        };
        #[cfg(test)]
        self.sabotage.strike(&session.device, members.len());
        if self.resident.take() != Some((batch.id, members.clone(), batch.step)) {
            self.upload(&mut session, batch, members.clone())?;
        }
        session.advance(members.len(), batch.span(), batch.step..to)?;
        let width = batch.record_width + 1;
        self.arrivals.resize(members.len() * width, 0);
        session.download(&mut self.arrivals)?;

        let active = |member: usize, batch: &Batch| batch.progress[member].is_for_kernel(batch.halvings);
        for (member, record) in
            members.clone().zip(self.arrivals.chunks(width)).filter(|(member, _)| active(*member, batch))
        {
            let [steps, flags]: [u32; 2] = bytemuck::cast(record[0]);
            let reached = Progress { steps, flags: flags as u16, halvings: 0 };
            if !reached.has(Progress::STARTED) || steps > to || (steps < to && !reached.has(Progress::HANDED_OVER)) {
                return Err(format!(
                    "a dispatch was cut short: a member has taken {} where {to} were due",
                    text::count(steps.into(), "step")
                ));
            }
            if !record[1..=self.problem.system.dimension()]
                .iter()
                .all(|&cell| words::decode(self.precision, cell).is_finite())
            {
                return Err(format!("the device returned a state that is not finite for member {member} of its batch"));
            }
        }
        let schema: Vec<Storage> = self.problem.layout.cells().map(|cell| cell.storage).collect();
        for (member, record) in members.clone().zip(self.arrivals.chunks(width)) {
            if active(member, batch) {
                let cells = &mut batch.cells[member * batch.record_width..][..batch.record_width];
                words::decode_cells(&schema, self.precision, &record[1..], cells);
                let [steps, flags]: [u32; 2] = bytemuck::cast(record[0]);
                batch.progress[member] = Progress { steps, flags: flags as u16, halvings: batch.halvings };
            }
        }
        batch.device_words[members.start * width..members.end * width].copy_from_slice(&self.arrivals);
        (self.session, self.resident) = (Some(session), Some((batch.id, members, to)));
        Ok(())
    }
}

/// Cells of a member's inputs, and of its record with the header.
fn widths(problem: &Problem) -> [usize; 2] {
    [problem.system.width(), problem.layout.width + 1]
}

impl FastPath for Gpu {
    fn advance(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        if batch.step == 0 && self.precision.is_narrow() {
            let step_fits = self.precision.holds(batch.span().dt());
            for member in 0..batch.len() {
                let fits = step_fits && batch.inputs_of(member).iter().all(|&value| self.precision.holds(value));
                if !fits && batch.progress[member].is_for_kernel(batch.halvings) {
                    batch.progress[member].flags |= Progress::HANDED_OVER;
                }
            }
        }
        if batch.device_words.is_empty() {
            batch.device_words = vec![0; batch.len() * (batch.record_width + 1)];
        }
        let (mut first, mut failures) = (0, 0);
        while first < batch.len() {
            let members = first..batch.len().min(first + self.capacity);
            match self.advance_part(batch, members.clone(), to) {
                Ok(()) => (first, failures) = (members.end, 0),
                Err(failure) if failures < RETRIES => {
                    failures += 1;
                    self.capacity = (members.len() / 4).max(self.capacity.min(WORKGROUP));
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
}
