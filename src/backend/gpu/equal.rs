//! Equal steps: all members on the device take the same range of steps in a dispatch.

use super::{
    Gpu,
    device::DeviceFailure,
    session::{Binding, Session},
    words,
};
use crate::{
    backend::{Batch, Leg},
    base::text,
    problem::Progress,
};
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
    first_save: u32,
    members: u32,
}

impl Gpu {
    fn upload(&self, session: &mut Session, batch: &mut Batch, members: Range<usize>) -> Result<(), DeviceFailure> {
        let inputs = &batch.inputs[members.start * batch.input_width..members.end * batch.input_width];
        session.write(
            Binding::Inputs,
            &Vec::from_iter(inputs.iter().map(|&value| words::encode(self.arithmetic.precision, value))),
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

    /// Takes the members on the device, of which `live` can move, to the step `to`, in dispatches short enough for any watchdog.
    fn dispatch_steps(
        &mut self,
        session: &mut Session,
        batch: &Batch,
        [members, mut live]: [usize; 2],
        Leg { to, saves }: Leg,
    ) -> Result<(), DeviceFailure> {
        let [dt_low, dt_high] = bytemuck::cast(words::encode(self.arithmetic.precision, batch.span().dt()));
        let mut first_step = batch.step;
        while live > 0 {
            let last_step = first_step.saturating_add(self.pacer.steps(live)).min(to);
            let (mut first, mut found) = (0, 0);
            session.write(Binding::Lists, &[0u32])?;
            while first < members {
                let count = self.pacer.threads(members - first, live);
                let settings = Settings {
                    dt_low,
                    dt_high,
                    zero: 0,
                    first_member: first as u32,
                    end_member: (first + count) as u32,
                    first_step,
                    last_step,
                    total_steps: batch.span().steps,
                    first_save: saves.partition_point(|&step| step <= first_step) as u32,
                    members: members as u32,
                };
                found = self.dispatch(session, &settings, [count, live.min(count), found], last_step - first_step)?;
                first += count;
            }
            (first_step, live) = (last_step, if last_step == to { 0 } else { found });
        }
        Ok(())
    }

    /// Advances these members of the batch, or leaves them as they were.
    pub(super) fn advance_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        members: Range<usize>,
        leg @ Leg { to, saves }: Leg,
    ) -> Result<(), DeviceFailure> {
        if self.resident.take() != Some((batch.id, members.clone(), batch.step)) {
            self.upload(session, batch, members.clone())?;
        }
        let (width, halvings, frame_width) = (batch.record_width + 1, batch.halvings, self.problem.frame_width());
        let live = batch.progress[members.clone()].iter().filter(|progress| progress.is_for_kernel(halvings)).count();
        self.arrivals.resize(members.len() * width, 0);
        self.saved.resize(saves.len() * members.len() * frame_width, 0);
        session.write(Binding::Stops, &Vec::from_iter(saves.iter().chain([&u32::MAX]).map(|&step| u64::from(step))))?;
        session.reserve(Binding::Saved, size_of_val(&self.saved[..]))?;
        self.take_turn(session, |gpu, session| gpu.dispatch_steps(session, batch, [members.len(), live], leg))?;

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
        let is_ours: Vec<bool> = members.clone().map(|member| batch.progress[member].is_for_kernel(halvings)).collect();
        for (member, record) in records().filter(|&(member, _)| is_ours[member - members.start]) {
            self.take_record(batch, member, record);
        }
        for (ahead, (&step, frames)) in saves.iter().zip(self.saved.chunks(members.len() * frame_width)).enumerate() {
            for ((member, cells), _) in
                members.clone().zip(frames.chunks(frame_width)).zip(&is_ours).filter(|(_, ours)| **ours)
            {
                if step <= batch.progress[member].steps {
                    let frame = cells.iter().map(|&cell| words::decode(self.arithmetic.precision, cell));
                    batch.save_frame(&self.problem, [ahead, member], step, frame);
                }
            }
        }
        self.resident = Some((batch.id, members, to));
        Ok(())
    }
}
