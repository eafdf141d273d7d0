//! Step control: each dispatch takes the members that have further to go, and saves wait on the device.

use super::{
    Gpu,
    device::DeviceFailure,
    session::{Binding, Session},
    words,
};
use crate::{
    backend::{Allowance, Batch, Stops},
    problem::Progress,
};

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
    first_stop: u32,
    stops: u32,
    saves: u32,
}

impl Gpu {
    /// Gives the members on the device their allowance. Returns how many have further to go.
    fn dispatch_attempts(
        &mut self,
        session: &mut Session,
        members: usize,
        stops: &Stops,
        allowance: Allowance,
    ) -> Result<usize, DeviceFailure> {
        let (mut lists, mut listed, mut left, mut most) = ([0, members], members, allowance.attempts, FIRST_ATTEMPTS);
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
                    first_stop: stops.first,
                    stops: stops.elapsed.len() as u32,
                    saves: stops.saves as u32,
                };
                found = self.dispatch(session, &settings, [count, count, found], attempts)?;
                first += count;
            }
            (lists, listed, left, most) = ([lists[1], lists[0]], found, left - attempts, 2 * attempts);
            if listed == 0 || left == 0 || allowance.is_overdue() {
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
        allowance: Allowance,
    ) -> Result<(), DeviceFailure> {
        let (width, n, saves) = (batch.record_width + 1, self.problem.system.dimension(), batch.stops.saves);
        let encoded = |values: &mut dyn Iterator<Item = &f64>| {
            Vec::from_iter(values.map(|&value| words::encode(self.arithmetic.precision, value)))
        };
        session.write(Binding::Inputs, &encoded(&mut members.iter().flat_map(|&member| batch.inputs_of(member))))?;
        session.write(Binding::Stops, &encoded(&mut batch.stops.elapsed.iter()))?;
        self.arrivals.clear();
        for &member in members {
            self.arrivals.push(words::header(batch.progress[member], true));
            self.arrivals.extend_from_slice(&batch.device_words[member * width..][1..width]);
        }
        session.write(Binding::Records, &self.arrivals)?;
        self.saved.resize(members.len() * saves * n, 0);
        session.reserve(Binding::Saved, size_of_val(&self.saved[..]))?;
        // Two lists take turns, after the length of the next one.
        session.reserve(Binding::Lists, 8 * (members.len() + 1))?;
        session.write(Binding::Lists, &Vec::from_iter([0].into_iter().chain(0..members.len() as u32)))?;

        let listed = self.take_turn(session, |gpu, session| {
            gpu.dispatch_attempts(session, members.len(), &batch.stops, allowance)
        })?;
        let (stiff, halvings) = (batch.progress[members[0]].has(Progress::STIFF), batch.halvings);
        let records = || members.iter().copied().zip(self.arrivals.chunks(width));
        let going_on =
            records().filter(|(_, record)| batch.awaits_kernel(words::progress(record[0], halvings), stiff)).count();
        if going_on != listed {
            return Err(format!(
                "a dispatch was cut short: {going_on} members have further to go, and {listed} said so"
            ));
        }
        records().try_for_each(|(member, record)| self.validate_states(record, member))?;

        for (place, (member, record)) in records().enumerate() {
            let before = batch.progress[member];
            self.take_record(batch, member, record);
            let [from, to] = [before, batch.progress[member]]
                .map(|progress| ((progress.steps - batch.stops.first) as usize).min(saves));
            for save in from..to {
                let frame = &mut batch.saved.frames[(member * saves + save) * self.problem.frame_width()..];
                frame
                    .iter_mut()
                    .zip(&self.saved[(place * saves + save) * n..][..n])
                    .for_each(|(x, &cell)| *x = words::decode(self.arithmetic.precision, cell));
            }
        }
        Ok(())
    }
}
