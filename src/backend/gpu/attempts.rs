//! The host's side of `shaders/attempts.wgsl`, for `Stepping::Cut` and `Stepping::Controlled`.
//!
//! Each member has its own clock. A *round* of dispatches gives some attempts to each member of a list, and the members that
//! have further to go make the list of the next round. Saves and recorded events wait on the device until the last round.

use super::{
    Gpu,
    device::DeviceResult,
    dispatching::DispatchSize,
    session::{Binding, Session},
    words::{self, CELL_BYTES, DeviceRecord},
};
use crate::{
    backend::{Batch, LOG_ROWS, Quota, fast_path::MemberGroup},
    base::{error::Result, notes::Notes},
    problem::{Progress, schema::Locator},
};
use std::ops::Range;

/// The most attempts of a member in the first round. The number may double from one round to the next, so that a thread whose
/// member has ended never idles for much longer than it has worked.
const FIRST_ATTEMPTS: u32 = 64;

/// What one dispatch is to do. Its counterpart in `shaders/attempts.wgsl` explains the fields.
#[derive(encase::ShaderType)]
struct AttemptsDispatch {
    zero: u32,
    attempts: u32,
    first_entry: u32,
    end_entry: u32,
    next_list: u32,
    stops: u32,
    saves: u32,
    log_rows: u32,
    first_log: u32,
}

/// The cells that one member has in `Binding::Saved`. That buffer holds the saves of all members, and then their logs.
#[derive(Clone, Copy)]
struct SavedCells {
    /// A frame for each save.
    of_saves: usize,
    /// A ring of `LOG_ROWS` recorded events, if the batch keeps logs.
    of_log: usize,
}

impl SavedCells {
    fn total(self) -> usize {
        self.of_saves + self.of_log
    }
}

impl Gpu {
    /// Does the work of `FastPath::make_attempts`.
    pub(super) fn attempt_group(
        &mut self,
        batch: &mut Batch,
        group: MemberGroup,
        quota: Quota,
        notes: &Notes,
    ) -> Result<()> {
        let mut times: Vec<f64> = batch.stops.at.iter().map(|stop| stop.number()).collect();
        times.push(self.problem.span().length());
        self.admit_members(batch, times.into_iter());

        let places: Vec<usize> =
            (0..batch.len()).filter(|&place| group.has(batch.progress[place], &batch.stops)).collect();
        self.in_parts(places.len(), self.saved_cells(batch).total(), notes, |gpu, session, part| {
            gpu.attempt_part(session, batch, &places[part], group, quota)
        })
    }

    fn saved_cells(&self, batch: &Batch) -> SavedCells {
        SavedCells {
            of_saves: batch.stops.saves * self.problem.frame_width(),
            of_log: if batch.logs.is_empty() { 0 } else { LOG_ROWS * self.problem.log_width() },
        }
    }

    /// Takes the members at these places towards the batch's stops. If it fails, it leaves them as they were.
    fn attempt_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        places: &[usize],
        group: MemberGroup,
        quota: Quota,
    ) -> DeviceResult<()> {
        self.upload_members(session, batch, places)?;
        let listed =
            self.occupy_device(session, |gpu, session| gpu.dispatch_rounds(session, places.len(), batch, quota))?;
        self.validate_attempts(batch, places, group, listed)?;

        let cells = self.saved_cells(batch);
        let (all_saves, all_logs) = self.staged_saves.split_at(places.len() * cells.of_saves);
        for (position, (&place, record)) in places.iter().zip(self.downloaded_records()).enumerate() {
            let stops_before = batch.progress[place].stops;
            self.enter_rows(batch, place, record, &all_logs[position * cells.of_log..]);
            self.enter_record(batch, place, record);
            self.enter_saves(batch, place, stops_before, &all_saves[position * cells.of_saves..]);
        }
        Ok(())
    }

    /// Sends the members at these places to the device, with their stops, and lists them all for the first round.
    fn upload_members(&mut self, session: &mut Session, batch: &Batch, places: &[usize]) -> DeviceResult<()> {
        let members = places.len();
        let inputs = places.iter().flat_map(|&place| batch.inputs_of(place)).copied();
        session.write(Binding::Inputs, &self.encoded(inputs))?;
        let stops = batch.stops.at.iter().map(|stop| stop.number());
        session.write(Binding::Stops, &self.encoded(stops))?;
        if !session.has_timetables {
            let cells = self.problem.system.timetables().flat_map(|(_, table)| &table.cells).copied();
            session.write(Binding::Timetables, &self.encoded(cells))?;
            session.has_timetables = true;
        }

        let width = self.width_with_header();
        self.staged_records.clear();
        for &place in places {
            let record = DeviceRecord(&batch.device_cells[place * width..][..width]);
            self.staged_records.push(words::encode_header(batch.progress[place], &self.problem.stepping));
            self.staged_records.extend_from_slice(record.cells());
        }
        session.write(Binding::Records, &self.staged_records)?;

        self.staged_saves.resize(members * self.saved_cells(batch).total(), 0);
        session.reserve(Binding::Saved, CELL_BYTES * self.staged_saves.len())?;

        // `Lists` holds a count, and then two lists that each have room for all members. The host reads the count as a whole cell.
        session.reserve(Binding::Lists, CELL_BYTES + 2 * members * size_of::<u32>())?;
        let count_and_first_list: Vec<u32> = std::iter::once(0).chain(0..members as u32).collect();
        session.write(Binding::Lists, &count_and_first_list)
    }

    /// Gives the `members` on the device their quota. Returns how many the device has listed as having further to go.
    fn dispatch_rounds(
        &mut self,
        session: &mut Session,
        members: usize,
        batch: &Batch,
        quota: Quota,
    ) -> DeviceResult<usize> {
        // The entries at which the two lists start. They change roles after each round.
        let mut present_list = 0;
        let mut next_list = members;
        let mut listed = members;
        let mut attempts_left = quota.attempts;
        let mut most_attempts = FIRST_ATTEMPTS;
        loop {
            let attempts = self.pacer.steps(listed).min(most_attempts).min(attempts_left);
            let mut going_on = 0;
            let mut entry = present_list;
            let end_of_list = present_list + listed;
            while entry < end_of_list {
                let threads = self.pacer.threads(end_of_list - entry, listed);
                let uniform = AttemptsDispatch {
                    zero: 0,
                    attempts,
                    first_entry: entry as u32,
                    end_entry: (entry + threads) as u32,
                    next_list: next_list as u32,
                    stops: batch.stops.at.len() as u32,
                    saves: batch.stops.saves as u32,
                    log_rows: if batch.logs.is_empty() { 0 } else { LOG_ROWS as u32 },
                    first_log: (members * self.saved_cells(batch).of_saves) as u32,
                };
                let size = DispatchSize { threads, live: threads, steps: attempts };
                going_on += self.dispatch(session, &uniform, size, going_on)?;
                entry += threads;
            }

            std::mem::swap(&mut present_list, &mut next_list);
            listed = going_on;
            attempts_left -= attempts;
            most_attempts = 2 * attempts;
            if listed == 0 || attempts_left == 0 || quota.is_overdue() {
                return Ok(listed);
            }
            session.reset_count()?;
        }
    }

    /// Fails unless the records show as many members with further to go as the device has `listed`. A thread that was killed
    /// has neither stored its member nor listed it.
    fn validate_attempts(
        &self,
        batch: &Batch,
        places: &[usize],
        group: MemberGroup,
        listed: usize,
    ) -> DeviceResult<()> {
        let mut going_on = 0;
        for (&place, record) in places.iter().zip(self.downloaded_records()) {
            let rows = self.new_rows(batch, place, record);
            // A member whose ring is full waits for the host, and is on no list.
            let has_filled_log = !rows.is_empty() && rows.end.is_multiple_of(LOG_ROWS);
            let progress = record.progress(&self.problem.stepping, batch.progress[place]);
            if group.has(progress, &batch.stops) && !has_filled_log {
                going_on += 1;
            }
        }
        if going_on != listed {
            return Err(format!(
                "a dispatch was cut short: {going_on} members have further to go, and {listed} said so"
            ));
        }
        for (&place, record) in places.iter().zip(self.downloaded_records()) {
            self.validate_states(record, place)?;
        }
        Ok(())
    }

    /// The rows, counted from 0, that the device has added to a member's log. The batch must still hold the earlier record.
    fn new_rows(&self, batch: &Batch, place: usize, record: DeviceRecord) -> Range<usize> {
        if batch.logs.is_empty() {
            return 0..0;
        }
        let before = batch.record(place);
        let rows_before = if before.progress.has(Progress::STARTED) { before.recorded_rows() } else { 0 };
        let locator: Locator<u64> = self.problem.layout.read(record.cells(), 0);
        rows_before as usize..words::decode_count(locator.rows) as usize
    }

    /// Enters a member's new rows into its log, from its `ring` on the device.
    fn enter_rows(&self, batch: &mut Batch, place: usize, record: DeviceRecord, ring: &[u64]) {
        for row in self.new_rows(batch, place, record) {
            let width = self.problem.log_width();
            let cells = &ring[row % LOG_ROWS * width..];
            let numbers = cells.iter().map(|&cell| words::decode(self.precision(), cell));
            batch.logs[place].enter(row as u32 + 1, width, numbers);
        }
    }

    /// Enters into the batch the frames that a member has `saved` since it had reached `stops_before`.
    fn enter_saves(&self, batch: &mut Batch, place: usize, stops_before: u32, saved: &[u64]) {
        let width = self.problem.frame_width();
        let saves_reached = (batch.progress[place].stops as usize).min(batch.stops.saves);
        for save in stops_before as usize..saves_reached {
            let stop = batch.stops.at[save];
            self.decode_frame(&mut batch.frames_of_mut(place)[save * width..][..width], stop, &saved[save * width..]);
        }
    }
}
