//! The loop of `Stepping::Cut` and `Stepping::Controlled`. Each lane has its own clock, and takes the next member when its own
//! has ended.

use super::{
    code::Slot,
    compile::{AttemptSlots, Compiled, RECORD},
    workspace::Workspace,
};
use crate::{
    backend::{MemberMut, Quota, Stops, saved::write_frame},
    model::Timetable,
    problem::{Problem, Progress},
    tape::TRUE_BITS,
};

/// The attempts between two looks at the deadline. Fewer would waste time on looking, and more would overrun the deadline.
const DEADLINE_INTERVAL: u64 = 64;

/// One thread's workspace, and the members in its lanes.
pub struct Attempts<'a> {
    problem: &'a Problem,
    compiled: &'a Compiled,
    slots: AttemptSlots,
    stops: &'a Stops,
    /// Each timetable, with the slot of its event's count.
    timetables: Vec<(Slot, &'a Timetable)>,
    workspace: Workspace,
    /// The member in each lane.
    members: Vec<Option<MemberMut<'a>>>,
    /// The lanes that have a member, as bits.
    busy: u64,
}

/// The lanes whose bits are set, from the lowest up.
fn lanes_in(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if mask == 0 {
            return None;
        }
        let lowest = mask.trailing_zeros() as usize;
        mask &= mask - 1;
        Some(lowest)
    })
}

/// Fills in the variable `ROWS`, which starts at the slot `first`, in these lanes.
#[inline]
fn load_rows(timetables: &[(Slot, &Timetable)], mut first: Slot, workspace: &mut Workspace, lanes: u64) {
    for &(count, table) in timetables {
        let laps = first + table.width() as Slot;
        for lane in lanes_in(lanes) {
            let row = table.row(*workspace.at(count, lane));
            workspace.write(first, lane, row.cells);
            *workspace.at(laps, lane) = row.laps;
        }
        first = laps + 1;
    }
}

impl<'a> Attempts<'a> {
    pub fn new(problem: &'a Problem, compiled: &'a Compiled, slots: AttemptSlots, stops: &'a Stops) -> Self {
        let workspace = compiled.engine.workspace();
        let members = (0..workspace.lanes).map(|_| None).collect();
        let count_of = |event: usize| problem.layout.positions_of_event(event).count as Slot;
        let timetables = problem.system.timetables().map(|(event, table)| (count_of(event), table)).collect();
        Self { problem, compiled, slots, stops, timetables, workspace, members, busy: 0 }
    }

    /// Works on members from `queue` until there are none, or the quota is spent.
    pub fn run(&mut self, queue: &mut impl Iterator<Item = MemberMut<'a>>, quota: Quota) {
        // All lanes share one count of attempts. So if the quota limits attempts, no member may join while others are under way.
        let refills_at_once = quota.attempts == u32::MAX;
        let mut attempts = 0;
        while self.fill(queue) {
            for _ in 0..quota.attempts {
                let interrupted = self.attempt();
                if interrupted != 0 {
                    for lane in lanes_in(interrupted) {
                        self.attend(lane);
                    }
                    if refills_at_once {
                        self.fill(queue);
                    }
                    if self.busy == 0 {
                        break;
                    }
                }
                attempts += 1;
                if attempts % DEADLINE_INTERVAL == 0 && quota.is_overdue() {
                    self.release_all();
                    return;
                }
            }
            self.release_all();
        }
    }

    /// Makes one attempt in every lane. Returns, as bits, the lanes whose members need `attend`.
    #[inline]
    fn attempt(&mut self) -> u64 {
        let Compiled { engine, routines, .. } = self.compiled;
        let workspace = &mut self.workspace;
        engine.run(&routines.step, workspace);
        let firing = if routines.fire.is_empty() { 0 } else { workspace.mask(self.slots.fire_due) & self.busy };
        if firing != 0 {
            load_rows(&self.timetables, self.slots.rows, workspace, firing);
            engine.run(&routines.fire, workspace);
        }
        if !routines.measure.is_empty() && workspace.mask(self.slots.measure_due) != 0 {
            engine.run(&routines.measure, workspace);
        }
        let interrupted = workspace.mask(self.slots.interrupted) & self.busy;
        if interrupted != 0 && workspace.mask(self.slots.survey_due) & interrupted != 0 {
            engine.run(&routines.survey, workspace);
        }
        interrupted
    }

    /// Gives a member to each idle lane, for as long as the queue has any. Returns whether any lane has a member.
    fn fill(&mut self, queue: &mut impl Iterator<Item = MemberMut<'a>>) -> bool {
        let Compiled { engine, routines, .. } = self.compiled;
        let all_lanes = u64::MAX >> (u64::BITS as usize - self.workspace.lanes);
        let busy_before = self.busy;
        let mut any_is_new = false;
        self.workspace.slot(self.slots.starting).fill(0.0);
        for (lane, member) in lanes_in(all_lanes & !busy_before).zip(queue) {
            any_is_new |= !member.progress.has(Progress::STARTED);
            self.load(lane, member);
        }
        if any_is_new {
            engine.run(&routines.begin, &mut self.workspace);
        }
        if self.busy != busy_before {
            engine.run(&routines.enter, &mut self.workspace);
        }
        self.busy != 0
    }

    /// Puts a member into an idle lane. A new member is marked for the routine `begin`.
    #[inline]
    fn load(&mut self, lane: usize, member: MemberMut<'a>) {
        let workspace = &mut self.workspace;
        workspace.write(self.compiled.slots.given, lane, member.inputs);
        *workspace.at(self.compiled.slots.underflow, lane) = 0.0;
        if member.progress.has(Progress::STARTED) {
            workspace.write(RECORD, lane, member.cells);
        } else {
            *workspace.at(self.slots.starting, lane) = f64::from_bits(TRUE_BITS);
            member.progress.flags |= Progress::STARTED;
        }
        *workspace.at(self.slots.next_stop, lane) = self.stops.at[member.progress.stops as usize].number();
        self.members[lane] = Some(member);
        self.busy |= 1 << lane;
    }

    /// Deals with a member that has a row for its log, has arrived at a stop, or must leave this kernel.
    fn attend(&mut self, lane: usize) {
        let Self { problem, slots, stops, workspace, members, .. } = self;
        let Some(member) = &mut members[lane] else { return };

        if let Some(log) = &mut member.log
            && workspace.holds_in(slots.logs, lane)
        {
            let rows = *workspace.at(slots.recorded_rows, lane);
            let event = *workspace.at(slots.fired_event, lane);
            let time = *workspace.at(slots.fired_at, lane);
            let row = [event, time].into_iter().chain(workspace.lane_from(slots.fired_states, lane));
            log.enter(rows as u32, problem.log_width(), row);
        }

        let reasons_to_leave = reasons_to_leave(slots, workspace, lane);
        member.progress.flags |= reasons_to_leave;

        if workspace.holds_in(slots.arrived, lane) {
            if let Some(save) = stops.next_save_of(*member.progress) {
                write_frame(problem, save, member.next_frame(problem), |cell| *workspace.at(cell as Slot, lane));
            }
            member.progress.stops += 1;
        }

        match stops.next_of(*member.progress) {
            Some(stop) if reasons_to_leave == 0 => *workspace.at(slots.next_stop, lane) = stop.number(),
            _ => self.release(lane),
        }
    }

    /// Gives a lane's member its record, and makes the lane idle. The routines go on computing with the numbers that are left in
    /// the lane, until it has another member.
    fn release(&mut self, lane: usize) {
        if let Some(mut member) = self.members[lane].take() {
            self.compiled.slots.unload(&mut self.workspace, lane, &mut member);
            self.busy &= !(1 << lane);
        }
    }

    fn release_all(&mut self) {
        for lane in lanes_in(self.busy) {
            self.release(lane);
        }
    }
}

/// The flags of `Progress` that say why a lane's member must leave this kernel. There are none if it may stay.
#[inline]
fn reasons_to_leave(slots: &AttemptSlots, workspace: &mut Workspace, lane: usize) -> u16 {
    let mut flag_if = |condition: Slot, flag: u16| if workspace.holds_in(condition, lane) { flag } else { 0 };
    flag_if(slots.halted, Progress::HANDED_OVER)
        | flag_if(slots.proved_stiff, Progress::STIFF)
        | flag_if(slots.stopped, Progress::STOPPED)
}
