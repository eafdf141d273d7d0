//! The GPU back end: one member a thread, through wgpu.

pub mod adapters;
mod allotment;
mod arithmetic;
mod attempts;
mod device;
mod lockstep;
mod pacer;
mod qualify;
mod self_test;
mod session;
mod spirv;
#[cfg(test)]
mod tests;
mod wgsl;
mod words;

pub use arithmetic::Pairs;
pub use device::catches_panics;
pub use qualify::{qualifications, shader};
#[cfg(test)]
pub use tests::Sabotage;
pub use wgsl::FINE_SWEEPS;

use super::{
    Backend, Batch, DeviceTime, FastPath, Placement, Quota, Request,
    cache::{Cache, key_of},
    cpu::Cpu,
    fast_path::Group,
};
use crate::{
    base::{
        error::{Error, Result},
        notes::Notes,
        warning::Warning,
    },
    method::Stepping,
    problem::{Problem, Progress, Storage},
};
use adapters::Adapter;
use arithmetic::Arithmetic;
use device::{Device, DeviceFailure};
use encase::{ShaderType, internal::WriteInto};
use pacer::{Outcome, Pacer};
use rayon::ThreadPool;
use session::{Binding, Session};
use std::{
    ops::Range,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};
use wgsl::{Shader, WORKGROUP};

/// Tries after a failure, each with a quarter of the members on the device and of the work in a dispatch.
const RETRIES: u32 = 3;

pub struct Gpu {
    problem: Arc<Problem>,
    adapter: Adapter,
    arithmetic: Arithmetic,
    request: Request,
    /// For a stage that is too large for the device.
    pool: Arc<ThreadPool>,
    schema: Vec<Storage>,
    source: Arc<str>,
    /// Empty after a failure.
    session: Option<Session>,
    /// Held for as long as the device works for this one, and not for a sibling or another stage.
    turn: Arc<Mutex<DeviceTime>>,
    longest_dispatch: f64,
    pacer: Pacer,
    /// The most members on the device at once.
    capacity: usize,
    /// The batch, the members of it and the step that the device holds.
    resident: Option<(u64, Range<usize>, u32)>,
    /// Where records and saved states arrive, so that a faulty download spoils nothing.
    arrivals: Vec<u64>,
    saved: Vec<u64>,
}

impl Gpu {
    /// On the first adapter that takes the problem. The error is the first one's.
    pub fn new(problem: &Arc<Problem>, request: &Request, pool: &Arc<ThreadPool>, notes: &Notes) -> Result<Self> {
        let adapters = adapters::candidates(request, notes)?;
        qualify::validate_size(problem)?;
        let mut refusals: Vec<Error> = Vec::new();
        for adapter in adapters {
            match Self::on(adapter, problem, request, pool, notes) {
                Ok(gpu) => {
                    refusals.iter().for_each(|refusal| notes.inform(format!("using the next adapter: {refusal}")));
                    return Ok(gpu);
                }
                Err(refusal) => refusals.push(refusal),
            }
        }
        Err(refusals.into_iter().next().unwrap_or_else(|| Error::run(adapters::NO_ADAPTER)))
    }

    fn on(
        adapter: Adapter,
        problem: &Arc<Problem>,
        request: &Request,
        pool: &Arc<ThreadPool>,
        notes: &Notes,
    ) -> Result<Self> {
        static KEPT: Cache<Gpu> = Cache::new(4);
        if !request.keeps_device {
            return Self::compiled_on(adapter, problem, request, pool, notes);
        }
        let key = format!("{} {:?} {}", key_of(problem), adapter.0.get_info(), request.precision);
        if let Some(kept) = KEPT.find(&key, Self::twin) {
            return Ok(Self { request: request.clone(), pool: pool.clone(), turn: Arc::default(), ..kept });
        }
        let gpu = Self::compiled_on(adapter, problem, request, pool, notes)?;
        gpu.twin().into_iter().for_each(|twin| KEPT.keep(key.clone(), twin));
        Ok(gpu)
    }

    /// One with the same device and shader, and buffers of its own. There is none if the device has failed.
    fn twin(&self) -> Option<Self> {
        Some(Self {
            problem: self.problem.clone(),
            adapter: self.adapter.clone(),
            request: self.request.clone(),
            pool: self.pool.clone(),
            schema: self.schema.clone(),
            source: self.source.clone(),
            session: Some(self.session.as_ref()?.sibling().ok()?),
            turn: self.turn.clone(),
            pacer: self.pacer.clone(),
            resident: None,
            arrivals: Vec::new(),
            saved: Vec::new(),
            ..*self
        })
    }

    fn compiled_on(
        adapter: Adapter,
        problem: &Arc<Problem>,
        request: &Request,
        pool: &Arc<ThreadPool>,
        notes: &Notes,
    ) -> Result<Self> {
        let (device, arithmetic) = qualify::open(&adapter, request.precision, notes)?;
        qualify::validate_for(problem, arithmetic.precision, notes)?;
        #[cfg(test)]
        let problem = &request.sabotage.problem(problem);
        let shader = Shader::new(problem, arithmetic);
        #[cfg(test)]
        let shader = request.sabotage.shader(shader);
        Ok(Self {
            session: Some(
                Session::new(device, &shader.source).map_err(|failure| qualify::unusable(&adapter, failure))?,
            ),
            capacity: wgpu::Limits::default().max_compute_workgroups_per_dimension as usize * WORKGROUP,
            schema: problem.layout.cells().map(|cell| cell.storage).collect(),
            request: request.clone(),
            pool: pool.clone(),
            problem: problem.clone(),
            adapter,
            arithmetic,
            pacer: Pacer::new(shader.turns_per_step),
            source: shader.source.into(),
            turn: Arc::default(),
            longest_dispatch: 0.0,
            resident: None,
            arrivals: Vec::new(),
            saved: Vec::new(),
        })
    }

    pub fn placement(&self) -> Placement {
        let Arithmetic { precision, flushes, .. } = self.arithmetic;
        Placement { backend: Backend::Gpu, device: self.adapter.describe(), precision, flushes }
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
            let session =
                self.session.take().map_or_else(|| Session::new(Device::open(&self.adapter)?, &self.source), Ok);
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
                    self.pacer.retreat();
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
        self.pacer.recover();
        Ok(())
    }

    /// Waits for the device, makes the `dispatches`, and downloads the records and the saved states. Meanwhile a sibling
    /// can encode its next members, or decode its last.
    fn take_turn<T>(
        &mut self,
        session: &mut Session,
        dispatches: impl FnOnce(&mut Self, &mut Session) -> std::result::Result<T, DeviceFailure>,
    ) -> std::result::Result<T, DeviceFailure> {
        let turn = self.turn.clone();
        let (mut time, started) = (turn.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let outcome = dispatches(self, session)?;
        session.read(Binding::Records, &mut self.arrivals)?;
        session.read(Binding::Saved, &mut self.saved)?;
        *time =
            time.plus(DeviceTime { busy: started.elapsed().as_secs_f64(), longest_dispatch: self.longest_dispatch });
        Ok(outcome)
    }

    /// Gives `steps` to some `threads`, of which `live` at most have a member that can move. The device counts the
    /// members that take them all and go on. `found` were counted before, and this returns how many are now.
    fn dispatch(
        &mut self,
        session: &Session,
        settings: &(impl ShaderType + WriteInto),
        [threads, live, found]: [usize; 3],
        steps: u32,
    ) -> std::result::Result<usize, DeviceFailure> {
        self.pacer.announce(live, steps);
        #[cfg(test)]
        self.request.sabotage.watch(&session.device, live as u64 * u64::from(steps));
        let (count, elapsed) = session.dispatch(settings, threads)?;
        let completed = count.saturating_sub(found).min(live);
        let ended = if self.problem.stepping.has_clock() { live - completed } else { 0 };
        self.pacer.record(steps, &Outcome { completed, ended, elapsed });
        self.longest_dispatch = self.longest_dispatch.max(elapsed.as_secs_f64());
        Ok(found + completed)
    }

    /// Makes room for the device's records, and leaves to the reference each new member whose inputs,
    /// fixed numbers or `times` the device cannot hold.
    fn screen_members(&self, batch: &mut Batch, times: impl Iterator<Item = f64>) {
        let range = self.arithmetic.range();
        let shared_fit = times.chain(self.problem.system.fixed_numbers()).all(|value| range.hold(value));
        batch.device_words.resize(batch.len() * (self.problem.layout.width + 1), 0);
        for member in (0..batch.len()).filter(|_| range.are_narrow()) {
            let progress = batch.progress[member];
            let is_new = progress.is_for_kernel() && !progress.has(Progress::STARTED);
            if is_new
                && !(shared_fit
                    && batch.inputs_of(member)[..self.problem.system.kernel_width]
                        .iter()
                        .all(|&value| range.hold(value)))
            {
                batch.progress[member].flags |= Progress::HANDED_OVER;
            }
        }
    }

    /// Fails unless the states in a record from the device are finite.
    fn validate_states(&self, record: &[u64], member: usize) -> std::result::Result<(), DeviceFailure> {
        if record[1..=self.problem.system.dimension()]
            .iter()
            .all(|&cell| words::decode(self.arithmetic.precision, cell).is_finite())
        {
            return Ok(());
        }
        Err(format!("the device returned a state that is not finite for member {member} of its batch"))
    }

    /// Enters a record from the device, with its header, into the batch.
    fn take_record(&self, batch: &mut Batch, member: usize, record: &[u64]) {
        words::decode_cells(
            &self.schema,
            self.arithmetic.precision,
            &record[1..],
            &mut batch.cells[member * self.problem.layout.width..][..self.problem.layout.width],
        );
        batch.progress[member] = words::progress(record[0], &self.problem.stepping, batch.progress[member]);
        batch.device_words[member * record.len()..][..record.len()].copy_from_slice(record);
    }
}

impl FastPath for Gpu {
    fn take_steps(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        if batch.step == 0 || batch.device_words.is_empty() {
            self.screen_members(batch, [self.dt()].into_iter());
        }
        // The shader saves only after a step, so the start is saved from the records.
        let is_unsaved_start = |progress: &Progress| {
            progress.is_for_kernel() && batch.stops.next_save_of(*progress).is_some_and(|save| save.steps() == 0)
        };
        if batch.step == 0 && batch.progress.iter().any(is_unsaved_start) {
            self.take_leg(batch, 0, notes)?;
            batch.save_standing_members();
        }
        self.take_leg(batch, to, notes)
    }

    fn make_attempts(&mut self, batch: &mut Batch, group: Group, quota: Quota, notes: &Notes) -> Result<()> {
        let times = Vec::from_iter(batch.stops.at.iter().map(|stop| stop.number()));
        self.screen_members(batch, times.into_iter().chain([self.problem.span().length()]));
        let members: Vec<usize> =
            (0..batch.len()).filter(|&member| group.has(batch.progress[member], &batch.stops)).collect();
        let cells =
            self.problem.system.width().max(self.problem.layout.width + 1).max(self.saved_cells(batch).iter().sum());
        self.in_parts([members.len(), cells], notes, |gpu, session, part| {
            gpu.attempt_part(session, batch, &members[part], group, quota)
        })
    }

    fn for_problem(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>> {
        // The shader for lockstep is told its steps in each dispatch.
        if let Stepping::Equal(_) = problem.stepping
            && let Some(sibling) = self.twin()
        {
            return Ok(Box::new(Self { problem, ..sibling }));
        }
        if qualify::is_too_large(&problem, self.arithmetic.precision) {
            notes.inform("stiff members go to the cpu back end: their df64 shader would be too large");
            return Ok(Box::new(Cpu::new(problem, self.pool.clone())));
        }
        let request = Request { precision: self.arithmetic.precision, ..self.request.clone() };
        let other = Self::on(self.adapter.clone(), &problem, &request, &self.pool, notes)?;
        Ok(Box::new(Self { turn: self.turn.clone(), ..other }))
    }

    fn sibling(&self) -> Option<Box<dyn FastPath>> {
        Some(Box::new(self.twin()?))
    }

    fn device_time(&self) -> Option<DeviceTime> {
        Some(*self.turn.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
