//! Runs the shader on as many members as fit the device, times each dispatch, and tries again after a failure.

use super::{
    Gpu,
    device::{Device, DeviceFailure, DeviceResult},
    pacer::{DispatchReport, RETREAT},
    session::{Binding, Session},
    wgsl::WORKGROUP,
    words::CELL_BYTES,
};
use crate::{
    backend::DeviceTime,
    base::{
        error::{Error, Result},
        flags::BACKEND_CPU,
        notes::Notes,
        warning::Warning,
    },
};
use encase::{ShaderType, internal::WriteInto};
use std::{ops::Range, sync::PoisonError, time::Instant};

/// The tries that follow a failure. Each is smaller than the one before by the factor `RETREAT`, so the last is up to 64
/// times smaller than the one that failed first. A device that cannot do that either is taken to be broken.
const RETRIES: u32 = 3;

/// The work of one dispatch.
pub struct DispatchSize {
    pub threads: usize,
    /// At most this many of the threads have a member that can move.
    pub live: usize,
    /// The equal steps, or the attempts, that each member gets.
    pub steps: u32,
}

impl Gpu {
    /// Divides a number of `members` into parts that fit the device, and does `work` on each part. `saved_cells` is the room
    /// that one member needs in `Binding::Saved`.
    ///
    /// After a failure the device is opened again and gets a smaller part, so `work` must leave the batch as it was if it fails.
    pub(super) fn in_parts(
        &mut self,
        members: usize,
        saved_cells: usize,
        notes: &Notes,
        mut work: impl FnMut(&mut Self, &mut Session, Range<usize>) -> DeviceResult<()>,
    ) -> Result<()> {
        let cells_in_largest_buffer = self.problem.system.input_width().max(self.width_with_header()).max(saved_cells);
        let buffer_bytes = wgpu::Limits::default().max_storage_buffer_binding_size as usize;
        let fitting_buffers = buffer_bytes / (CELL_BYTES * cells_in_largest_buffer);

        let mut first = 0;
        let mut failures = 0;
        while first < members {
            let part_size = self.capacity.min(fitting_buffers).max(1);
            let part = first..members.min(first + part_size);
            match self.try_part(part.clone(), &mut work) {
                Ok(()) => {
                    first = part.end;
                    failures = 0;
                }
                Err(failure) if failures < RETRIES => {
                    failures += 1;
                    self.retreat(part.len());
                    notes.warn(Warning::DeviceRetried { reason: failure });
                }
                Err(failure) => return Err(self.given_up(&failure)),
            }
        }
        self.pacer.recover();
        Ok(())
    }

    /// Does `work` on one part, and keeps the session only if that succeeds.
    fn try_part(
        &mut self,
        part: Range<usize>,
        work: &mut impl FnMut(&mut Self, &mut Session, Range<usize>) -> DeviceResult<()>,
    ) -> DeviceResult<()> {
        let mut session = match self.session.take() {
            Some(session) => session,
            None => Session::new(Device::open(&self.shader.adapter)?, &self.shader.source)?,
        };
        #[cfg(test)]
        self.request.sabotage.strike(&session.device, part.len());
        work(self, &mut session, part)?;
        self.session = Some(session);
        Ok(())
    }

    /// Asks less of the device, after it has failed on a part of this many members.
    fn retreat(&mut self, members: usize) {
        self.resident = None;
        let least_capacity = self.capacity.min(WORKGROUP);
        self.capacity = (members / RETREAT as usize).max(least_capacity);
        self.pacer.retreat();
    }

    fn given_up(&self, failure: &DeviceFailure) -> Error {
        let device = self.shader.adapter.describe();
        Error::run(format!(
            "{device}, failed {} times in a row: {failure}. Check the driver and the device's free memory, or use {BACKEND_CPU}",
            RETRIES + 1
        ))
    }

    /// Waits until the device is free, makes the `dispatches`, and downloads `staged_records` and `staged_saves`. Meanwhile a
    /// sibling can encode its next members, or decode its last.
    pub(super) fn occupy_device<T>(
        &mut self,
        session: &mut Session,
        dispatches: impl FnOnce(&mut Self, &mut Session) -> DeviceResult<T>,
    ) -> DeviceResult<T> {
        let shared_time = self.device_time.clone();
        let mut time = shared_time.lock().unwrap_or_else(PoisonError::into_inner);
        let started = Instant::now();
        let outcome = dispatches(self, session)?;
        session.read(Binding::Records, &mut self.staged_records)?;
        session.read(Binding::Saved, &mut self.staged_saves)?;
        let busy = started.elapsed().as_secs_f64();
        *time = time.plus(DeviceTime { busy, longest_dispatch: self.longest_dispatch });
        Ok(outcome)
    }

    /// Makes one dispatch, and tells the pacer how it went. Returns how many members took all its steps and go on.
    ///
    /// The device adds those members to a count, which stood at `counted_before`.
    pub(super) fn dispatch(
        &mut self,
        session: &Session,
        uniform: &(impl ShaderType + WriteInto),
        size: DispatchSize,
        counted_before: usize,
    ) -> DeviceResult<usize> {
        let DispatchSize { threads, live, steps } = size;
        self.pacer.announce(live, steps);
        #[cfg(test)]
        self.request.sabotage.watch(&session.device, live as u64 * u64::from(steps));
        let started = Instant::now();
        let counted = session.dispatch(uniform, threads)?;
        let elapsed = started.elapsed();

        let completed = counted.saturating_sub(counted_before).min(live);
        // Every member of a dispatch of attempts makes at least one. In lockstep, a member may have stopped before.
        let ended = if self.problem.stepping.has_clock() { live - completed } else { 0 };
        self.pacer.record(&DispatchReport { steps, completed, ended, elapsed });
        self.longest_dispatch = self.longest_dispatch.max(elapsed.as_secs_f64());
        Ok(completed)
    }
}
