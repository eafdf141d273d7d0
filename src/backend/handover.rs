//! The reference's part in a batch: all members, or those that a fast path has left to it.

use super::{
    Batch, MemberMut, OpenBatch, Quota, Stops,
    reference::{Exact, Trajectory},
};
use crate::problem::{
    Feature, Precision, Problem, Progress,
    schema::{DriftCells, Locator},
};
use rayon::{ThreadPool, prelude::*};

/// The reference, as it works on a batch.
pub struct Reference<'a> {
    pub pool: &'a ThreadPool,
    /// The precision of the fast path that it assists. Without one, every member is the reference's.
    pub assists: Option<Precision>,
}

impl Reference<'_> {
    /// In lockstep, takes the reference's members to the step `to`, and saves them on the way.
    pub fn take_steps(&self, batch: &mut Batch, to: u32) {
        let ends_run = to == batch.problem.stepping.end().steps();
        let is_finished = |_: &Stops, _: Progress| ends_run;
        self.for_own_members(batch, is_finished, |problem, stops, member| {
            let steps_before = member.progress.steps;
            take_equal_steps(problem, stops, member, to);
            if self.assists.is_some() && member.progress.steps > steps_before {
                member.progress.flags |= Progress::CARRIED;
            }
        });
    }

    /// Where members have clocks, takes the reference's members towards the batch's stops.
    pub fn make_attempts(&self, batch: &mut Batch, quota: Quota) {
        let is_finished = |stops: &Stops, progress: Progress| {
            progress.has(Progress::STOPPED) || (stops.are_final && stops.next_of(progress).is_none())
        };
        self.for_own_members(batch, is_finished, |problem, stops, member| {
            if stops.next_of(*member.progress).is_none() || quota.is_overdue() {
                return;
            }
            make_attempts(problem, stops, member, quota);
            // A member on its way to failing leaves every kernel some steps early, and that needs no remedy.
            if self.assists.is_some() && !member.progress.has(Progress::FAILED) {
                member.progress.flags |= Progress::CARRIED;
            } else {
                member.progress.flags &= !Progress::CARRIED;
            }
        });
    }

    /// Does `work` on each member that is the reference's. When it assists, those are the members that were handed over, and the
    /// finished ones whose invariants the kernel could not follow.
    fn for_own_members(
        &self,
        batch: &mut Batch,
        is_finished: impl Fn(&Stops, Progress) -> bool,
        work: impl Fn(&Problem, &Stops, &mut MemberMut) + Sync,
    ) {
        let is_handed_over = |progress: &Progress| progress.has(Progress::HANDED_OVER);
        let has_invariants = batch.problem.system.invariants() > 0;
        if self.assists.is_some() && !has_invariants && !batch.progress.iter().any(is_handed_over) {
            return;
        }
        let OpenBatch { problem, stops, members } = batch.open();
        let is_own = |member: &MemberMut| {
            let is_recalled =
                || is_finished(stops, *member.progress) && lost_invariants(problem, member.cells).next().is_some();
            !member.progress.has(Progress::FAILED)
                && (self.assists.is_none() || is_handed_over(member.progress) || is_recalled())
        };
        let mut own: Vec<MemberMut> = members.filter(is_own).collect();
        let take_over = |member: &mut MemberMut| {
            if let Some(loss) = self.loss_of(problem, member) {
                start_again(problem, stops, member, loss);
            }
            work(problem, stops, member);
        };
        match &mut own[..] {
            [] => {}
            // Waking another thread would take longer than a step of `trace` does.
            [alone] => take_over(alone),
            many => self.pool.install(|| many.par_iter_mut().for_each(take_over)),
        }
    }

    /// Why a member that has just come from a kernel cannot go on from the kernel's record, if it cannot.
    fn loss_of(&self, problem: &Problem, member: &MemberMut) -> Option<Loss> {
        let precision = self.assists?;
        let progress = *member.progress;
        if !progress.has(Progress::STARTED) || progress.has(Progress::CARRIED) {
            None
        } else if precision.is_narrow() && progress.has(Progress::HANDED_OVER) && progress.has(Progress::UNDERFLOW) {
            Some(Loss::Digits)
        } else {
            may_recover_invariant(problem, member.inputs, member.cells).then_some(Loss::Invariant)
        }
    }
}

/// What a kernel has lost of a member, which only a new start can bring back.
#[derive(Clone, Copy, PartialEq)]
enum Loss {
    /// A state has underflowed in f32 words.
    Digits,
    /// The states are right, and an invariant could not be computed from them.
    Invariant,
}

/// Sends a member back to the start, as the reference's.
fn start_again(problem: &Problem, stops: &Stops, member: &mut MemberMut, loss: Loss) {
    // Equal steps come to the same states again, so right saves on the way can stand. The one at the end is made again, to match
    // the record to the last digit.
    let saves_stand = loss == Loss::Invariant && problem.stepping.equal_steps().is_some();
    let before_end = stops.count_before(problem.stepping.end()) as u32;
    let stops_kept = if saves_stand { member.progress.stops.min(before_end) } else { 0 };
    *member.progress = Progress { steps: 0, stops: stops_kept, flags: Progress::HANDED_OVER };
    for frame in member.frames.chunks_mut(problem.frame_width()).skip(stops_kept as usize) {
        frame.fill(f64::NAN);
    }
}

fn take_equal_steps(problem: &Problem, stops: &Stops, member: &mut MemberMut, to: u32) {
    let mut trajectory = Trajectory::new(problem, member.inputs, Exact);
    while let Some(save) = stops.next_save_of(*member.progress).filter(|save| save.steps() <= to) {
        trajectory.advance(member.progress, member.cells, save.steps());
        if member.progress.has(Progress::FAILED) {
            return;
        }
        member.save(problem, save);
    }
    trajectory.advance(member.progress, member.cells, to);
}

fn make_attempts(problem: &Problem, stops: &Stops, member: &mut MemberMut, quota: Quota) {
    let mut trajectory = Trajectory::new(problem, member.inputs, Exact);
    for _ in 0..quota.attempts {
        let Some(stop) = stops.next_of(*member.progress) else { break };
        let has_arrived = trajectory.attempt(member.progress, member.cells, stop);
        if has_arrived && stops.next_save_of(*member.progress).is_some() {
            member.save(problem, stop);
        } else if has_arrived {
            member.progress.stops += 1;
        }
        if let Some(firing) = trajectory.fired.take()
            && let Some(log) = &mut member.log
        {
            let locator: Locator = problem.layout.read(member.cells, 0);
            let row = [firing.event as f64, firing.elapsed].into_iter().chain(firing.states);
            log.enter(locator.rows as u32, problem.log_width(), row);
        }
        if quota.is_overdue() {
            break;
        }
    }
}

/// The invariants that were undefined at some measurement, as far as this record shows.
fn lost_invariants<'a>(problem: &'a Problem, cells: &'a [f64]) -> impl Iterator<Item = usize> {
    (0..problem.layout.sets(Feature::Drift)).filter(|&invariant| {
        let drift: DriftCells = problem.layout.read(cells, invariant);
        !(drift.initial + drift.squares).is_finite()
    })
}

/// Whether the reference might follow an invariant that a kernel has lost.
///
/// Kernels give up on invariants sooner than the reference does, as on the logarithm of 1e-40 in df64. An invariant is undefined
/// for certain if it is so at the start, or if it is so at the end and no density has merely been flushed to zero.
fn may_recover_invariant(problem: &Problem, inputs: &[f64], cells: &[f64]) -> bool {
    let system = &problem.system;
    let start = system.start(inputs);
    let was_flushed = |j: usize| start[j] != 0.0 && cells[j].abs() < f64::from(f32::MIN_POSITIVE);
    let any_flushed = (0..start.len()).any(|j| !system.is_set_by_event(j) && was_flushed(j));
    let is_defined = |invariant: usize, states: &[f64]| system.invariant(invariant, states, inputs).is_finite();
    lost_invariants(problem, cells)
        .any(|invariant| is_defined(invariant, &start) && (any_flushed || is_defined(invariant, cells)))
}
