//! Equal steps: all members of a frame take each step together.

use super::{
    compile::{Compiled, Slots},
    engine::Frame,
};
use crate::{
    backend::Lane,
    problem::{Problem, Progress},
};
use std::ops::Range;

impl Lane<'_> {
    fn is_live(&self) -> bool {
        !self.progress.has(Progress::HANDED_OVER)
    }

    fn take_record(&mut self, slots: &Slots, frame: &mut Frame, lane: usize, steps: u32) {
        slots.unload(frame, lane, self);
        self.progress.steps = steps;
        self.progress.flags |= Progress::STARTED;
    }
}

pub struct Lockstep<'a> {
    pub problem: &'a Problem,
    pub compiled: &'a Compiled,
    pub steps: Range<u32>,
    pub total: u32,
}

impl Lockstep<'_> {
    pub fn run(&self, frame: &mut Frame, members: &mut [Lane]) {
        let Compiled { engine, slots, routines, trials, survey_every, .. } = self.compiled;
        self.load(frame, members);
        for step in self.steps.clone() {
            engine.run(&routines.step, frame);
            let all_valid = frame.holds(slots.valid).fold(true, |all, valid| all & valid);
            if !all_valid && !self.hand_over(frame, members, step) {
                return;
            }
            engine.run(&routines.observe, frame);
            if *trials > 0 && frame.holds(slots.wants_trials).any(|wants| wants) {
                (0..*trials).for_each(|_| engine.run(&routines.trial, frame));
                engine.run(&routines.conclude, frame);
            }
            if self.problem.measures(step + 1, self.total) {
                engine.run(&routines.measure, frame);
            }
            if (step + 1) & (survey_every - 1) == 0 || step + 1 == self.total {
                engine.run(&routines.survey, frame);
            }
        }
        for (lane, member) in members.iter_mut().enumerate().filter(|(_, member)| member.is_live()) {
            member.take_record(slots, frame, lane, self.steps.end);
        }
    }

    /// Spare lanes repeat a member, so that they hold numbers that cost no extra time.
    fn load(&self, frame: &mut Frame, members: &[Lane]) {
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
    fn hand_over(&self, frame: &mut Frame, members: &mut [Lane], step: u32) -> bool {
        let slots = self.compiled.slots;
        let valid: Vec<bool> = frame.holds(slots.valid).collect();
        for (lane, member) in members.iter_mut().enumerate().filter(|(lane, member)| member.is_live() && !valid[*lane])
        {
            member.take_record(&slots, frame, lane, step);
            member.progress.flags |= Progress::HANDED_OVER;
        }
        let Some(neighbour) = members.iter().position(Lane::is_live) else { return false };
        for lane in (0..frame.lanes).filter(|&lane| !valid[lane]) {
            (0..slots.end).for_each(|slot| frame.slot(slot)[lane] = frame.slot(slot)[neighbour]);
        }
        true
    }
}
