//! The loop of `Stepping::Equal`. All the members of a workspace take each step together.

use super::{
    code::Slot,
    compile::{Compiled, RECORD},
    workspace::Workspace,
};
use crate::{
    backend::{MemberMut, Stops, saved::write_frame},
    method::Stop,
    problem::{Problem, Progress},
};
use std::ops::Range;

/// One leg of equal steps, with the saves that fall in it.
pub struct Lockstep<'a> {
    pub problem: &'a Problem,
    pub compiled: &'a Compiled,
    pub stops: &'a Stops,
    pub steps: Range<u32>,
}

/// Whether a member is still this kernel's.
fn is_live(member: &MemberMut) -> bool {
    !member.progress.has(Progress::HANDED_OVER)
}

impl Lockstep<'_> {
    /// Takes up to one member for each lane over the leg. The members must all have come equally far.
    pub fn run(&self, workspace: &mut Workspace, members: &mut [MemberMut]) {
        self.load(workspace, members);
        let mut step = self.steps.start;
        let saves_ahead = self.stops.at[..self.stops.saves].iter().skip(members[0].progress.stops as usize);
        for &save in saves_ahead.take_while(|save| save.steps() <= self.steps.end) {
            if !self.take_steps(workspace, members, step..save.steps()) {
                return;
            }
            step = save.steps();
            self.save(workspace, members, save);
        }
        if !self.take_steps(workspace, members, step..self.steps.end) {
            return;
        }
        for (lane, member) in members.iter_mut().enumerate() {
            if is_live(member) {
                self.unload(workspace, lane, member, self.steps.end);
            }
        }
    }

    /// Puts the members into the workspace, and starts them if they are new. Spare lanes repeat a member, because arbitrary
    /// numbers could make a step slow or not valid.
    fn load(&self, workspace: &mut Workspace, members: &[MemberMut]) {
        let Compiled { engine, slots, routines, .. } = self.compiled;
        let have_started = members[0].progress.has(Progress::STARTED);
        for (lane, member) in members.iter().cycle().take(workspace.lanes).enumerate() {
            workspace.write(slots.given, lane, member.inputs);
            if have_started {
                workspace.write(RECORD, lane, member.cells);
            }
        }
        workspace.slot(slots.steps_at_entry).fill(self.steps.start.into());
        workspace.slot(slots.underflow).fill(0.0);
        if !have_started {
            engine.run(&routines.begin, workspace);
        }
        engine.run(&routines.enter, workspace);
    }

    /// Returns whether any member is left to go on.
    fn take_steps(&self, workspace: &mut Workspace, members: &mut [MemberMut], steps: Range<u32>) -> bool {
        let Compiled { engine, slots, routines, trials, survey_every, .. } = self.compiled;
        let total_steps = self.problem.stepping.end().steps();
        for step in steps {
            engine.run(&routines.step, workspace);
            // Unlike `all`, this has no branch for each lane.
            let all_are_valid = workspace.holds(slots.valid).fold(true, |all, is_valid| all & is_valid);
            if !all_are_valid && !self.hand_over(workspace, members, step) {
                return false;
            }
            engine.run(&routines.observe, workspace);
            if *trials > 0 && workspace.holds(slots.wants_trials).any(|wants| wants) {
                for _ in 0..*trials {
                    engine.run(&routines.trial, workspace);
                }
                engine.run(&routines.conclude, workspace);
            }

            let steps_taken = step + 1;
            if self.problem.measures(steps_taken, total_steps) {
                engine.run(&routines.measure, workspace);
            }
            // `survey_every` is a power of two, so a mask spares a division.
            let survey_is_due = steps_taken & (survey_every - 1) == 0 || steps_taken == total_steps;
            if survey_is_due {
                engine.run(&routines.survey, workspace);
            }
        }
        true
    }

    #[inline]
    fn save(&self, workspace: &mut Workspace, members: &mut [MemberMut], save: Stop) {
        for (lane, member) in members.iter_mut().enumerate() {
            if is_live(member) {
                write_frame(self.problem, save, member.next_frame(self.problem), |cell| {
                    *workspace.at(cell as Slot, lane)
                });
                member.progress.stops += 1;
            }
        }
    }

    /// Gives a member the record in its lane, which has taken this many steps.
    #[inline]
    fn unload(&self, workspace: &mut Workspace, lane: usize, member: &mut MemberMut, steps: u32) {
        self.compiled.slots.unload(workspace, lane, member);
        member.progress.steps = steps;
        member.progress.flags |= Progress::STARTED;
    }

    /// Leaves to the reference the members whose step was not valid, and fills their lanes with copies of a member that goes on.
    /// Returns whether there is such a member.
    #[cold]
    fn hand_over(&self, workspace: &mut Workspace, members: &mut [MemberMut], step: u32) -> bool {
        let slots = self.compiled.slots;
        let is_valid: Vec<bool> = workspace.holds(slots.valid).collect();
        for (lane, member) in members.iter_mut().enumerate() {
            if is_live(member) && !is_valid[lane] {
                self.unload(workspace, lane, member, step);
                member.progress.flags |= Progress::HANDED_OVER;
            }
        }
        let Some(live_lane) = members.iter().position(is_live) else { return false };
        for lane in (0..workspace.lanes).filter(|&lane| !is_valid[lane]) {
            for slot in 0..slots.first_temporary {
                let lanes = workspace.slot(slot);
                lanes[lane] = lanes[live_lane];
            }
        }
        true
    }
}
