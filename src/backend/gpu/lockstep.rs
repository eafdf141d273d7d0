//! The host's side of `shaders/lockstep.wgsl`, for `Stepping::Equal`. A dispatch takes all its members over the same steps.

use super::{
    Gpu,
    device::DeviceResult,
    dispatching::DispatchSize,
    session::{Binding, Session},
    words::{self, CELL_BYTES},
};
use crate::{
    backend::Batch,
    base::{error::Result, notes::Notes, text},
    method::Stop,
    problem::Progress,
};
use std::ops::Range;

/// What one dispatch is to do. Its counterpart in `shaders/lockstep.wgsl` explains the fields.
#[derive(encase::ShaderType)]
struct LockstepDispatch {
    dt_low_bits: u32,
    dt_high_bits: u32,
    zero: u32,
    first_member: u32,
    end_member: u32,
    first_step: u32,
    last_step: u32,
    total_steps: u32,
    first_save: u32,
    members: u32,
}

/// A stretch of equal steps.
#[derive(Clone, Copy)]
struct Leg<'a> {
    from: u32,
    to: u32,
    /// The saves after `from`, up to and including `to`.
    saves: &'a [Stop],
}

impl Leg<'_> {
    /// How many of the leg's saves a member has reached when it has taken this many steps.
    fn saves_reached(&self, steps: u32) -> usize {
        self.saves.partition_point(|save| save.steps() <= steps)
    }
}

/// The members whose inputs and records are on the device. If the next leg is theirs, it needs no upload.
#[derive(PartialEq, Eq)]
pub struct Resident {
    batch_id: u64,
    places: Range<usize>,
    step: u32,
}

impl Gpu {
    /// Does the work of `FastPath::take_steps`.
    pub(super) fn run_lockstep(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        if batch.step == 0 || batch.device_cells.is_empty() {
            self.admit_members(batch, std::iter::once(self.dt()));
        }
        // The shader saves only after a step. So a leg of no steps starts the members, and the host saves them from their records.
        let awaits_save_at_start = |progress: &Progress| {
            progress.is_for_kernel() && batch.stops.next_save_of(*progress).is_some_and(|save| save.steps() == 0)
        };
        if batch.step == 0 && batch.progress.iter().any(awaits_save_at_start) {
            self.run_leg(batch, 0, notes)?;
            batch.save_standing_members();
        }
        self.run_leg(batch, to, notes)
    }

    /// The length of the equal steps.
    fn dt(&self) -> f64 {
        self.problem.stepping.equal_steps().map_or_else(|| unreachable!("lockstep has equal steps"), |steps| steps.dt())
    }

    /// Takes the kernel's members from `batch.step` to the step `to`, and saves them after each step that has a save.
    fn run_leg(&mut self, batch: &mut Batch, to: u32, notes: &Notes) -> Result<()> {
        let saves_of_batch_by = |step: u32| batch.stops.count_reached(step).min(batch.stops.saves);
        let saves = batch.stops.at[saves_of_batch_by(batch.step)..saves_of_batch_by(to)].to_vec();
        let leg = Leg { from: batch.step, to, saves: &saves };
        let saved_cells = saves.len() * self.problem.frame_width();
        self.in_parts(batch.len(), saved_cells, notes, |gpu, session, places| {
            gpu.step_part(session, batch, places, leg)
        })
    }

    /// Takes the members at these places over the leg. If it fails, it leaves them as they were.
    fn step_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        places: Range<usize>,
        leg: Leg,
    ) -> DeviceResult<()> {
        let needed = Resident { batch_id: batch.id, places: places.clone(), step: leg.from };
        if self.resident.take().as_ref() != Some(&needed) {
            self.upload_part(session, batch, places.clone())?;
        }
        let members = places.len();
        self.prepare_leg(session, members, leg)?;
        let live = batch.progress[places.clone()].iter().filter(|progress| progress.is_for_kernel()).count();
        self.occupy_device(session, |gpu, session| gpu.dispatch_leg(session, members, live, leg))?;

        self.validate_leg(batch, places.clone(), leg)?;
        for (position, (place, record)) in places.zip(self.downloaded_records()).enumerate() {
            if batch.progress[place].is_for_kernel() {
                self.enter_record(batch, place, record);
                self.enter_frames(batch, place, OnDevice { position, members }, leg);
            }
        }
        self.resident = Some(Resident { step: leg.to, ..needed });
        Ok(())
    }

    /// Sends the inputs and the records of the members at these places to the device.
    fn upload_part(&self, session: &mut Session, batch: &mut Batch, places: Range<usize>) -> DeviceResult<()> {
        let input_width = self.problem.system.input_width();
        let inputs = &batch.inputs[places.start * input_width..places.end * input_width];
        session.write(Binding::Inputs, &self.encoded(inputs.iter().copied()))?;

        let width = self.width_with_header();
        let progress = &batch.progress[places.clone()];
        let all_are_new = progress.iter().all(|&progress| progress == Progress::default());
        if all_are_new {
            // The shader fills in new records. But if its work is killed, the previous members' results must not be read.
            return session.clear(Binding::Records, CELL_BYTES * width * places.len());
        }
        let records = &mut batch.device_cells[places.start * width..places.end * width];
        for (record, &progress) in records.chunks_mut(width).zip(progress) {
            record[0] = words::encode_header(progress, &self.problem.stepping);
        }
        session.write(Binding::Records, records)
    }

    /// Tells the device at which steps to save, and makes room for the results of this many members.
    fn prepare_leg(&mut self, session: &mut Session, members: usize, leg: Leg) -> DeviceResult<()> {
        const NEVER_REACHED: u32 = u32::MAX;
        self.staged_records.resize(members * self.width_with_header(), 0);
        self.staged_saves.resize(leg.saves.len() * members * self.problem.frame_width(), 0);
        let save_steps: Vec<u64> =
            leg.saves.iter().map(|save| save.steps()).chain([NEVER_REACHED]).map(u64::from).collect();
        session.write(Binding::Stops, &save_steps)?;
        session.reserve(Binding::Saved, CELL_BYTES * self.staged_saves.len())
    }

    /// Takes the `members` on the device, of which `live` can move, over the leg in dispatches short enough for any watchdog.
    fn dispatch_leg(&mut self, session: &mut Session, members: usize, mut live: usize, leg: Leg) -> DeviceResult<()> {
        let dt_bits = words::encode(self.precision(), self.dt());
        let mut first_step = leg.from;
        while live > 0 {
            let last_step = first_step.saturating_add(self.pacer.steps(live)).min(leg.to);
            session.reset_count()?;
            let mut going_on = 0;
            let mut first_member = 0;
            while first_member < members {
                let threads = self.pacer.threads(members - first_member, live);
                let uniform = LockstepDispatch {
                    dt_low_bits: dt_bits as u32,
                    dt_high_bits: (dt_bits >> 32) as u32,
                    zero: 0,
                    first_member: first_member as u32,
                    end_member: (first_member + threads) as u32,
                    first_step,
                    last_step,
                    total_steps: self.problem.stepping.end().steps(),
                    first_save: leg.saves_reached(first_step) as u32,
                    members: members as u32,
                };
                let size = DispatchSize { threads, live: live.min(threads), steps: last_step - first_step };
                going_on += self.dispatch(session, &uniform, size, going_on)?;
                first_member += threads;
            }
            if last_step == leg.to {
                break;
            }
            first_step = last_step;
            live = going_on;
        }
        Ok(())
    }

    /// Fails unless each of the kernel's members has come back from the end of the leg, or was handed over on the way.
    /// On some drivers, work that was killed shows in no other way.
    fn validate_leg(&self, batch: &Batch, places: Range<usize>, leg: Leg) -> DeviceResult<()> {
        for (place, record) in places.zip(self.downloaded_records()) {
            let before = batch.progress[place];
            if !before.is_for_kernel() {
                continue;
            }
            let after = record.progress(&self.problem.stepping, before);
            let has_arrived = after.steps == leg.to;
            let was_handed_over = after.steps < leg.to && after.has(Progress::HANDED_OVER);
            let is_accounted_for = after.has(Progress::STARTED) && (has_arrived || was_handed_over);
            if !is_accounted_for {
                let steps = text::count(after.steps.into(), "step");
                return Err(format!("a dispatch was cut short: a member has taken {steps} where {} were due", leg.to));
            }
            self.validate_states(record, place)?;
        }
        Ok(())
    }

    /// Enters into the batch the frames that a member has saved during the leg. Its record must have been entered already.
    fn enter_frames(&self, batch: &mut Batch, place: usize, on_device: OnDevice, leg: Leg) {
        let frame_width = self.problem.frame_width();
        let progress = batch.progress[place];
        let saves = &leg.saves[..leg.saves_reached(progress.steps)];
        let frames_ahead = batch.frames_of_mut(place).chunks_mut(frame_width).skip(progress.stops as usize);
        for (save_of_leg, (&save, frame)) in saves.iter().zip(frames_ahead).enumerate() {
            let first_cell = (save_of_leg * on_device.members + on_device.position) * frame_width;
            self.decode_frame(frame, save, &self.staged_saves[first_cell..]);
        }
        batch.progress[place].stops += saves.len() as u32;
    }
}

/// Which of how many members on the device a member is.
#[derive(Clone, Copy)]
struct OnDevice {
    position: usize,
    members: usize,
}
