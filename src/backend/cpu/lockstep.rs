//! Equal steps: all members of a frame take each step together.

use super::{
    code::Slot,
    compile::{Compiled, Slots},
    engine::Frame,
};
use crate::{
    backend::{MemberMut, Stops, saved::write_frame},
    problem::{Problem, Progress},
};
use std::ops::Range;

impl MemberMut<'_> {
    fn is_live(&self) -> bool {
        !self.progress.has(Progress::HANDED_OVER)
    }

    fn take_record(&mut self, slots: &Slots, frame: &mut Frame, lane: usize, steps: u32) {
        slots.unload(frame, lane, self);
        self.progress.steps = steps;
        self.progress.flags |= Progress::STARTED;
    }
}

/// One leg of equal steps, with the saves that fall in it.
pub struct Lockstep<'a> {
    pub problem: &'a Problem,
    pub compiled: &'a Compiled,
    pub stops: &'a Stops,
    pub steps: Range<u32>,
}

impl Lockstep<'_> {
    /// Takes up to one member for each lane over the leg.
    pub fn run(&self, frame: &mut Frame, members: &mut [MemberMut]) {
        self.load(frame, members);
        let mut step = self.steps.start;
        let saves_ahead = self.stops.at[..self.stops.saves].iter().skip(members[0].progress.stops as usize);
        for &save in saves_ahead.take_while(|save| save.steps() <= self.steps.end) {
            if !self.take_steps(frame, members, step..save.steps()) {
                return;
            }
            step = save.steps();
            for (lane, member) in members.iter_mut().enumerate().filter(|(_, member)| member.is_live()) {
                write_frame(self.problem, save, member.next_frame(self.problem), |cell| *frame.at(cell as Slot, lane));
                member.progress.stops += 1;
            }
        }
        if !self.take_steps(frame, members, step..self.steps.end) {
            return;
        }
        for (lane, member) in members.iter_mut().enumerate().filter(|(_, member)| member.is_live()) {
            member.take_record(&self.compiled.slots, frame, lane, self.steps.end);
        }
    }

    /// Returns whether any member is left to go on.
    fn take_steps(&self, frame: &mut Frame, members: &mut [MemberMut], steps: Range<u32>) -> bool {
        let Compiled { engine, slots, routines, trials, survey_every, .. } = self.compiled;
        let total = self.problem.stepping.end().steps();
        for step in steps {
            engine.run(&routines.step, frame);
            let all_valid = frame.holds(slots.valid).fold(true, |all, valid| all & valid);
            if !all_valid && !self.hand_over(frame, members, step) {
                return false;
            }
            engine.run(&routines.observe, frame);
            if *trials > 0 && frame.holds(slots.wants_trials).any(|wants| wants) {
                (0..*trials).for_each(|_| engine.run(&routines.trial, frame));
                engine.run(&routines.conclude, frame);
            }
            if self.problem.measures(step + 1, total) {
                engine.run(&routines.measure, frame);
            }
            if (step + 1) & (survey_every - 1) == 0 || step + 1 == total {
                engine.run(&routines.survey, frame);
            }
        }
        true
    }

    /// Spare lanes repeat a member, so that they hold numbers that cost no extra time.
    fn load(&self, frame: &mut Frame, members: &[MemberMut]) {
        let Compiled { engine, slots, routines, .. } = self.compiled;
        let started = members[0].progress.has(Progress::STARTED);
        for (lane, member) in members.iter().cycle().take(frame.lanes).enumerate() {
            frame.write(slots.given, lane, member.inputs);
            if started {
                frame.write(0, lane, member.cells);
            }
        }
        frame.slot(slots.steps_at_entry).fill(self.steps.start.into());
        frame.slot(slots.underflow).fill(0.0);
        if !started {
            engine.run(&routines.begin, frame);
        }
        engine.run(&routines.enter, frame);
    }

    /// Leaves the members whose step was not valid to the reference, and fills their lanes with a
    /// neighbour that goes on. Returns whether there is one.
    #[cold]
    fn hand_over(&self, frame: &mut Frame, members: &mut [MemberMut], step: u32) -> bool {
        let slots = self.compiled.slots;
        let valid: Vec<bool> = frame.holds(slots.valid).collect();
        for (lane, member) in members.iter_mut().enumerate().filter(|(lane, member)| member.is_live() && !valid[*lane])
        {
            member.take_record(&slots, frame, lane, step);
            member.progress.flags |= Progress::HANDED_OVER;
        }
        let Some(neighbour) = members.iter().position(MemberMut::is_live) else { return false };
        for lane in (0..frame.lanes).filter(|&lane| !valid[lane]) {
            (0..slots.end).for_each(|slot| frame.slot(slot)[lane] = frame.slot(slot)[neighbour]);
        }
        true
    }
}
