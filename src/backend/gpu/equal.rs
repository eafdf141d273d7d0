//! Equal steps: all members on the device take the same range of steps in a dispatch.

use super::{
    Gpu,
    device::DeviceFailure,
    session::{Binding, Session},
    words,
};
use crate::{backend::Batch, base::text, problem::Progress};
use std::ops::Range;

/// `Settings` in `shaders/sweep.wgsl`.
#[derive(encase::ShaderType)]
struct Settings {
    dt_low: u32,
    dt_high: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
}

impl Gpu {
    fn upload(&self, session: &mut Session, batch: &mut Batch, members: Range<usize>) -> Result<(), DeviceFailure> {
        let inputs = &batch.inputs[members.start * batch.input_width..members.end * batch.input_width];
        session.write(
            Binding::Inputs,
            &Vec::from_iter(inputs.iter().map(|&value| words::encode(self.precision, value))),
        )?;
        let (width, progress) = (batch.record_width + 1, &batch.progress[members.clone()]);
        if progress.iter().all(|&progress| progress == Progress::default()) && batch.halvings == 0 {
            // Work that was killed must not leave the previous members' results to be read.
            return session.clear(Binding::Records, 8 * width * members.len());
        }
        let records = &mut batch.device_words[members.start * width..members.end * width];
        for (record, &progress) in records.chunks_mut(width).zip(progress) {
            record[0] = words::header(progress, progress.is_for_kernel(batch.halvings));
        }
        session.write(Binding::Records, records)
    }

    /// Takes the members on the device to the step `to`, in dispatches short enough for any watchdog.
    fn dispatch_steps(
        &self,
        session: &mut Session,
        batch: &Batch,
        members: usize,
        to: u32,
    ) -> Result<(), DeviceFailure> {
        let [dt_low, dt_high] = bytemuck::cast(words::encode(self.precision, batch.span().dt()));
        let (mut first_step, total_steps) = (batch.step, batch.span().steps);
        session.widest = session.widest.max(members);
        loop {
            let stride = (session.pace.work() / session.widest as u64).clamp(1, session.most_steps.into()) as u32;
            let last_step = first_step.saturating_add(stride).min(to);
            let mut first = 0;
            while first < members {
                let count = (members - first).min(session.most_threads());
                let (first_member, end_member) = (first as u32, (first + count) as u32);
                let settings =
                    Settings { dt_low, dt_high, zero: 0, first_member, end_member, first_step, last_step, total_steps };
                let elapsed = session.dispatch(&settings, count)?;
                let width = if count == members { session.widest } else { count };
                session.pace.record(width as u64 * u64::from(last_step - first_step), elapsed);
                first += count;
            }
            if last_step == to {
                return Ok(());
            }
            first_step = last_step;
        }
    }

    /// Advances these members of the batch, or leaves them as they were.
    pub(super) fn advance_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        members: Range<usize>,
        to: u32,
    ) -> Result<(), DeviceFailure> {
        if self.resident.take() != Some((batch.id, members.clone(), batch.step)) {
            self.upload(session, batch, members.clone())?;
        }
        self.dispatch_steps(session, batch, members.len(), to)?;
        let (width, halvings) = (batch.record_width + 1, batch.halvings);
        self.arrivals.resize(members.len() * width, 0);
        session.read(Binding::Records, &mut self.arrivals)?;

        let records = || members.clone().zip(self.arrivals.chunks(width));
        for (member, record) in records().filter(|&(member, _)| batch.progress[member].is_for_kernel(halvings)) {
            let reached = words::progress(record[0], halvings);
            if !reached.has(Progress::STARTED)
                || reached.steps > to
                || (reached.steps < to && !reached.has(Progress::HANDED_OVER))
            {
                let steps = text::count(reached.steps.into(), "step");
                return Err(format!("a dispatch was cut short: a member has taken {steps} where {to} were due"));
            }
            self.validate_states(record, member)?;
        }
        for (member, record) in records() {
            if batch.progress[member].is_for_kernel(halvings) {
                self.take_record(batch, member, record);
            }
        }
        self.resident = Some((batch.id, members, to));
        Ok(())
    }
}
