//! Step control: each dispatch takes the members that have further to go, and saves wait on the device.

use super::{
    Gpu,
    device::DeviceFailure,
    session::{Binding, Session},
    words,
};
use crate::{
    backend::{Batch, LOG_ROWS, Quota, fast_path::Group},
    problem::{Progress, schema::Locator},
};
use std::ops::Range;

/// A thread's attempts in the first dispatch. They double from one to the next, so that a thread whose
/// member has ended never idles for much longer than it has worked.
const FIRST_ATTEMPTS: u32 = 64;

/// `Settings` in `shaders/controlled.wgsl`.
#[derive(encase::ShaderType)]
struct Settings {
    zero: u32,
    attempts: u32,
    first_place: u32,
    end_place: u32,
    next_list: u32,
    stops: u32,
    saves: u32,
    log_rows: u32,
    first_log: u32,
}

impl Gpu {
    /// The cells that a member needs on the device for its saves, and for its log.
    pub(super) fn saved_cells(&self, batch: &Batch) -> [usize; 2] {
        let for_log = if batch.logs.is_empty() { 0 } else { LOG_ROWS * self.problem.log_width() };
        [batch.stops.saves * self.problem.system.dimension(), for_log]
    }

    /// Which of a member's rows the device has added to its log, by the record that has arrived.
    fn new_rows(&self, batch: &Batch, member: usize, record: &[u64]) -> Range<usize> {
        if batch.logs.is_empty() {
            return 0..0;
        }
        let before = batch.record(member);
        let first = if before.progress.has(Progress::STARTED) { before.recorded_rows() } else { 0 };
        let Locator { rows, .. } = self.problem.layout.read(&record[1..], 0);
        first as usize..rows as u32 as usize
    }

    /// Gives the members on the device their quota. Returns how many have further to go.
    fn dispatch_attempts(
        &mut self,
        session: &mut Session,
        members: usize,
        batch: &Batch,
        quota: Quota,
    ) -> Result<usize, DeviceFailure> {
        let (stops, [for_saves, _]) = (&batch.stops, self.saved_cells(batch));
        let (mut lists, mut listed, mut left, mut most) = ([0, members], members, quota.attempts, FIRST_ATTEMPTS);
        loop {
            let attempts = self.pacer.steps(listed).min(most).min(left);
            let (mut first, mut found) = (0, 0);
            while first < listed {
                let count = self.pacer.threads(listed - first, listed);
                let settings = Settings {
                    zero: 0,
                    attempts,
                    first_place: (lists[0] + first) as u32,
                    end_place: (lists[0] + first + count) as u32,
                    next_list: lists[1] as u32,
                    stops: stops.at.len() as u32,
                    saves: stops.saves as u32,
                    log_rows: if batch.logs.is_empty() { 0 } else { LOG_ROWS as u32 },
                    first_log: (members * for_saves) as u32,
                };
                found = self.dispatch(session, &settings, [count, count, found], attempts)?;
                first += count;
            }
            (lists, listed, left, most) = ([lists[1], lists[0]], found, left - attempts, 2 * attempts);
            if listed == 0 || left == 0 || quota.is_overdue() {
                return Ok(listed);
            }
            session.write(Binding::Lists, &[0u32])?;
        }
    }

    /// Takes these members of the batch towards its stops, or leaves them as they were.
    pub(super) fn attempt_part(
        &mut self,
        session: &mut Session,
        batch: &mut Batch,
        members: &[usize],
        group: Group,
        quota: Quota,
    ) -> Result<(), DeviceFailure> {
        let (width, n, saves) = (self.problem.layout.width + 1, self.problem.system.dimension(), batch.stops.saves);
        let encoded = |values: &mut dyn Iterator<Item = f64>| {
            Vec::from_iter(values.map(|value| words::encode(self.arithmetic.precision, value)))
        };
        session.write(
            Binding::Inputs,
            &encoded(&mut members.iter().flat_map(|&member| batch.inputs_of(member)).copied()),
        )?;
        session.write(Binding::Stops, &encoded(&mut batch.stops.at.iter().map(|stop| stop.number())))?;
        self.arrivals.clear();
        for &member in members {
            self.arrivals.push(words::header(batch.progress[member], &self.problem.stepping));
            self.arrivals.extend_from_slice(&batch.device_words[member * width..][1..width]);
        }
        session.write(Binding::Records, &self.arrivals)?;
        let [for_saves, for_log] = self.saved_cells(batch);
        self.saved.resize(members.len() * (for_saves + for_log), 0);
        session.reserve(Binding::Saved, size_of_val(&self.saved[..]))?;
        // Two lists take turns, after the length of the next one.
        session.reserve(Binding::Lists, 8 * (members.len() + 1))?;
        session.write(Binding::Lists, &Vec::from_iter([0].into_iter().chain(0..members.len() as u32)))?;

        let listed =
            self.take_turn(session, |gpu, session| gpu.dispatch_attempts(session, members.len(), batch, quota))?;
        let records = || members.iter().copied().zip(self.arrivals.chunks(width));
        let goes_on = |(member, record): &(usize, &[u64])| {
            let rows = self.new_rows(batch, *member, record);
            let has_filled_log = !rows.is_empty() && rows.end.is_multiple_of(LOG_ROWS);
            let progress = words::progress(record[0], &self.problem.stepping, batch.progress[*member]);
            group.has(progress, &batch.stops) && !has_filled_log
        };
        let going_on = records().filter(goes_on).count();
        if going_on != listed {
            return Err(format!(
                "a dispatch was cut short: {going_on} members have further to go, and {listed} said so"
            ));
        }
        records().try_for_each(|(member, record)| self.validate_states(record, member))?;

        for (place, (member, record)) in records().enumerate() {
            let before = batch.progress[member];
            let log = &self.saved[members.len() * for_saves + place * for_log..];
            for row in self.new_rows(batch, member, record) {
                let cells = &log[row % LOG_ROWS * self.problem.log_width()..];
                let numbers = cells.iter().map(|&cell| words::decode(self.arithmetic.precision, cell));
                batch.logs[member].enter(row as u32 + 1, self.problem.log_width(), numbers);
            }
            self.take_record(batch, member, record);
            let [from, to] = [before, batch.progress[member]].map(|progress| (progress.stops as usize).min(saves));
            for save in from..to {
                let frame = &mut batch.frames_of_mut(member)[save * self.problem.frame_width()..];
                frame
                    .iter_mut()
                    .zip(&self.saved[(place * saves + save) * n..][..n])
                    .for_each(|(x, &cell)| *x = words::decode(self.arithmetic.precision, cell));
            }
        }
        Ok(())
    }
}
