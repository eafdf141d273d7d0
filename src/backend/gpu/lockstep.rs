//! Equal steps: all members on the device take the same range of steps in a dispatch.

use super::{
    Gpu,
    device::DeviceFailure,
    session::{Binding, Session},
    words,
};
use crate::{
    backend::Batch,
    base::{error::Error, notes::Notes, text},
    method::Stop,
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

/// A stretch of equal steps: the step that it ends at, and those within it after which the states are saved.
#[derive(Clone, Copy)]
struct Leg<'a> {
    to: u32,
    saves: &'a [Stop],
}

impl Gpu {
    /// The length of the equal steps.
    pub(super) fn dt(&self) -> f64 {
        self.problem.stepping.equal_steps().map_or(0.0, |steps| steps.dt())
    }

    /// Takes the kernel's members from `batch.step` to the step `to`, and saves them after each step that has a save.
    pub(super) fn take_leg(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<(), Error> {
        let saves_by = |step: u32| batch.stops.count_reached(step).min(batch.stops.saves);
        let saves = batch.stops.at[saves_by(batch.step)..saves_by(to)].to_vec();
        let leg = Leg { to, saves: &saves };
        let problem = &self.problem;
        let cells = problem.system.width().max(problem.layout.width + 1).max(saves.len() * problem.frame_width());
        self.in_parts([batch.len(), cells], notes, |gpu, session, part| gpu.advance_part(session, batch, part, leg))
    }

    fn upload(&self, session: &mut Session, batch: &mut Batch, members: Range<usize>) -> Result<(), DeviceFailure> {
        let inputs =
            &batch.inputs[members.start * self.problem.system.width()..members.end * self.problem.system.width()];
        session.write(
            Binding::Inputs,
            &Vec::from_iter(inputs.iter().map(|&value| words::encode(self.arithmetic.precision, value))),
        )?;
        let (width, progress) = (self.problem.layout.width + 1, &batch.progress[members.clone()]);
        if progress.iter().all(|&progress| progress == Progress::default()) {
            // Work that was killed must not leave the previous members' results to be read.
            return session.clear(Binding::Records, 8 * width * members.len());
        }
        let records = &mut batch.device_words[members.start * width..members.end * width];
        for (record, &progress) in records.chunks_mut(width).zip(progress) {
            record[0] = words::header(progress, &self.problem.stepping);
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
        let [dt_low, dt_high] = bytemuck::cast(words::encode(self.arithmetic.precision, self.dt()));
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
                    total_steps: self.problem.stepping.end().steps(),
                    first_save: saves.partition_point(|save| save.steps() <= first_step) as u32,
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
    fn advance_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        members: Range<usize>,
        leg @ Leg { to, saves }: Leg,
    ) -> Result<(), DeviceFailure> {
        if self.resident.take() != Some((batch.id, members.clone(), batch.step)) {
            self.upload(session, batch, members.clone())?;
        }
        let (width, frame_width) = (self.problem.layout.width + 1, self.problem.frame_width());
        let live = batch.progress[members.clone()].iter().filter(|progress| progress.is_for_kernel()).count();
        self.arrivals.resize(members.len() * width, 0);
        self.saved.resize(saves.len() * members.len() * frame_width, 0);
        session.write(
            Binding::Stops,
            &Vec::from_iter(saves.iter().map(|save| save.steps()).chain([u32::MAX]).map(u64::from)),
        )?;
        session.reserve(Binding::Saved, size_of_val(&self.saved[..]))?;
        self.take_turn(session, |gpu, session| gpu.dispatch_steps(session, batch, [members.len(), live], leg))?;

        let records = || members.clone().zip(self.arrivals.chunks(width));
        for (member, record) in records().filter(|&(member, _)| batch.progress[member].is_for_kernel()) {
            let reached = words::progress(record[0], &self.problem.stepping, batch.progress[member]);
            if !reached.has(Progress::STARTED)
                || reached.steps > to
                || (reached.steps < to && !reached.has(Progress::HANDED_OVER))
            {
                let steps = text::count(reached.steps.into(), "step");
                return Err(format!("a dispatch was cut short: a member has taken {steps} where {to} were due"));
            }
            self.validate_states(record, member)?;
        }
        let is_ours: Vec<bool> = members.clone().map(|member| batch.progress[member].is_for_kernel()).collect();
        for (member, record) in records().filter(|&(member, _)| is_ours[member - members.start]) {
            self.take_record(batch, member, record);
        }
        let dimension = self.problem.system.dimension();
        for (on_device, member) in members.clone().enumerate().filter(|&(on_device, _)| is_ours[on_device]) {
            let Progress { steps, stops: stops_before, .. } = batch.progress[member];
            let reached = saves.partition_point(|save| save.steps() <= steps);
            let frames = batch.frames_of_mut(member).chunks_mut(frame_width).skip(stops_before as usize);
            for (ahead, frame) in frames.take(reached).enumerate() {
                let cells = &self.saved[(ahead * members.len() + on_device) * frame_width..];
                let known = if self.problem.has_measured_at(saves[ahead]) { frame_width } else { dimension };
                for (number, &cell) in frame[..known].iter_mut().zip(cells) {
                    *number = words::decode(self.arithmetic.precision, cell);
                }
            }
            batch.progress[member].stops += reached as u32;
        }
        self.resident = Some((batch.id, members, to));
        Ok(())
    }
}
