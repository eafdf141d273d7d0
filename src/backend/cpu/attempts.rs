//! Step control: each lane has its own time and step, and takes the next member when its own has ended.

use super::{
    code::Slot,
    compile::{Compiled, ControlSlots},
    engine::Frame,
};
use crate::{
    backend::{MemberMut, Quota, Stops, saved::write_frame},
    problem::{Problem, Progress, schema::Locator},
    tape::TRUE_BITS,
};

/// Attempts between looks at the clock.
const CLOCK_INTERVAL: u64 = 64;

/// One thread's frame, and the members in its lanes.
pub struct Worker<'a> {
    problem: &'a Problem,
    compiled: &'a Compiled,
    slots: ControlSlots,
    stops: &'a Stops,
    frame: Frame,
    members: Vec<Option<MemberMut<'a>>>,
    /// The lanes that have a member, as bits.
    busy: u64,
}

fn lanes_in(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

impl<'a> Worker<'a> {
    pub fn new(problem: &'a Problem, compiled: &'a Compiled, slots: ControlSlots, stops: &'a Stops) -> Self {
        let frame = compiled.engine.frame();
        Self { problem, compiled, slots, stops, members: (0..frame.lanes).map(|_| None).collect(), frame, busy: 0 }
    }

    /// Works on members from `queue` until there are none, or the quota is spent.
    pub fn run(&mut self, queue: &mut impl Iterator<Item = MemberMut<'a>>, quota: Quota) {
        let Compiled { engine, routines, .. } = self.compiled;
        // Members whose attempts are counted go through the frame together.
        let refills = quota.attempts == u32::MAX;
        let mut attempts = 0;
        while self.fill(queue) {
            for _ in 0..quota.attempts {
                engine.run(&routines.step, &mut self.frame);
                if !routines.fire.is_empty() && self.frame.mask(self.slots.fire_due) & self.busy != 0 {
                    engine.run(&routines.fire, &mut self.frame);
                }
                if !routines.measure.is_empty() && self.frame.mask(self.slots.measure_due) != 0 {
                    engine.run(&routines.measure, &mut self.frame);
                }
                let interrupted = self.frame.mask(self.slots.interrupted) & self.busy;
                if interrupted != 0 {
                    lanes_in(interrupted).for_each(|lane| self.attend(lane));
                    if !(if refills { self.fill(queue) } else { self.busy != 0 }) {
                        break;
                    }
                }
                attempts += 1;
                if attempts % CLOCK_INTERVAL == 0 && quota.is_overdue() {
                    return lanes_in(self.busy).for_each(|lane| self.release(lane));
                }
            }
            lanes_in(self.busy).for_each(|lane| self.release(lane));
        }
    }

    /// Gives a member to each idle lane. Returns whether any lane has one.
    fn fill(&mut self, queue: &mut impl Iterator<Item = MemberMut<'a>>) -> bool {
        let Compiled { engine, routines, slots, .. } = self.compiled;
        let (before, mut starting) = (self.busy, false);
        self.frame.slot(self.slots.starting).fill(0.0);
        for (lane, member) in lanes_in(!before & (u64::MAX >> (64 - self.frame.lanes))).zip(queue) {
            self.frame.write(slots.given, lane, member.inputs);
            *self.frame.at(slots.underflow, lane) = 0.0;
            if member.progress.has(Progress::STARTED) {
                self.frame.write(0, lane, member.cells);
            } else {
                *self.frame.at(self.slots.starting, lane) = f64::from_bits(TRUE_BITS);
                member.progress.flags |= Progress::STARTED;
                starting = true;
            }
            *self.frame.at(self.slots.next_stop, lane) = self.stops.at[member.progress.stops as usize].number();
            (self.members[lane], self.busy) = (Some(member), self.busy | 1 << lane);
        }
        if starting {
            engine.run(&routines.begin, &mut self.frame);
        }
        if self.busy != before {
            engine.run(&routines.enter, &mut self.frame);
        }
        self.busy != 0
    }

    /// Deals with a member that has arrived at a stop, has a row for its log, or must leave this kernel.
    fn attend(&mut self, lane: usize) {
        let Some(member) = &mut self.members[lane] else { return };
        let ControlSlots { arrived, halted, proved_stiff, stopped, logs, fired: [event, time, states], .. } =
            self.slots;
        let [arrived, halted, proved_stiff, stopped, logs] =
            [arrived, halted, proved_stiff, stopped, logs].map(|slot| self.frame.at(slot, lane).is_sign_negative());
        if let Some(log) = member.log.as_mut().filter(|_| logs) {
            let rows = self.problem.layout.positions::<Locator<usize>>(0).rows as Slot;
            let [rows, event, time] = [rows, event, time].map(|slot| *self.frame.at(slot, lane));
            let row = [event, time].into_iter().chain(self.frame.column(states, lane).map(|x| *x));
            log.enter(rows as u32, self.problem.log_width(), row);
        }
        let flags = [(halted, Progress::HANDED_OVER), (proved_stiff, Progress::STIFF), (stopped, Progress::STOPPED)];
        let leaves = flags.into_iter().fold(0, |all, (holds, flag)| if holds { all | flag } else { all });
        member.progress.flags |= leaves;
        if arrived {
            if let Some(save) = self.stops.next_save_of(*member.progress) {
                let frame = member.next_frame(self.problem);
                write_frame(self.problem, save, frame, |cell| *self.frame.at(cell as Slot, lane));
            }
            member.progress.stops += 1;
        }
        match self.stops.next_of(*member.progress).filter(|_| leaves == 0) {
            Some(stop) => *self.frame.at(self.slots.next_stop, lane) = stop.number(),
            None => self.release(lane),
        }
    }

    /// The lane's numbers stay, and go on being computed with until it has another member.
    fn release(&mut self, lane: usize) {
        if let Some(mut member) = self.members[lane].take() {
            self.compiled.slots.unload(&mut self.frame, lane, &mut member);
            self.busy &= !(1 << lane);
        }
    }
}
