//! The reference's part in a batch: all of it, or the members that a kernel has left.

use super::{
    Allowance, Batch, Lane, Stops,
    reference::{Exact, Trajectory},
};
use crate::problem::{Feature, Precision, Problem, Progress};
use rayon::{ThreadPool, prelude::*};

/// Takes members of the present pass to the step `to`: all of them, or if `assisting` a kernel of some precision,
/// those that it handed over or whose invariants it could not follow.
pub fn advance(problem: &Problem, batch: &mut Batch, to: u32, assisting: Option<Precision>, pool: &ThreadPool) {
    let span = batch.span();
    take_over(
        problem,
        batch,
        assisting,
        pool,
        |_, _| to == span.steps,
        |member, _| {
            let before = member.progress.steps;
            Trajectory::new(problem, span, member.inputs, Exact).advance(member.progress, member.cells, to);
            if assisting.is_some() && member.progress.steps > before {
                member.progress.flags |= Progress::CARRIED;
            }
        },
    );
}

/// Likewise under step control, towards the batch's stops.
pub fn attempt(
    problem: &Problem,
    batch: &mut Batch,
    allowance: Allowance,
    assisting: Option<Precision>,
    pool: &ThreadPool,
) {
    let Some(control) = problem.control_in(batch.halvings) else { return };
    let (n, width) = (problem.system.dimension(), problem.frame_width());
    let is_done = |progress: Progress, stops: &Stops| stops.are_last() && stops.ahead(progress).is_none();
    take_over(problem, batch, assisting, pool, is_done, |member, stops| {
        // A member that starts again has no need of the saves that are already written.
        member.progress.steps = member.progress.steps.max(stops.first);
        if stops.ahead(*member.progress).is_none() || allowance.is_overdue() {
            return;
        }
        let mut trajectory = Trajectory::new(problem, control.span, member.inputs, Exact);
        for _ in 0..allowance.attempts {
            let Some(stop) = stops.ahead(*member.progress) else { break };
            if trajectory.attempt(&control, member.progress, member.cells, stops.elapsed[stop]) {
                if stop < stops.saves {
                    member.frames[stop * width..][..n].copy_from_slice(&member.cells[..n]);
                }
                member.progress.steps += 1;
            }
            if let Some((log, (event, time, u))) = member.log.as_mut().zip(trajectory.fired.take()) {
                let [.., rows] = problem.layout.get::<f64, 4>(member.cells, Feature::Locator, 0);
                log.enter(rows as u32, problem.log_width(), [event as f64, time].into_iter().chain(u));
            }
            if allowance.is_overdue() {
                break;
            }
        }
        // A member on its way to failing leaves every kernel some steps early, and that needs no remedy.
        let carried = assisting.is_some() && !member.progress.has(Progress::FAILED);
        member.progress.flags =
            member.progress.flags & !Progress::CARRIED | if carried { Progress::CARRIED } else { 0 };
    });
}

/// Does `work` on each member that is the reference's. `is_done` tells whether one is at the span's end.
fn take_over(
    problem: &Problem,
    batch: &mut Batch,
    assisting: Option<Precision>,
    pool: &ThreadPool,
    is_done: impl Fn(Progress, &Stops) -> bool,
    work: impl Fn(&mut Lane, &Stops) + Sync,
) {
    let (halvings, is_left) = (batch.halvings, |progress: &Progress| progress.has(Progress::HANDED_OVER));
    let (narrow, assisting) = (assisting.is_some_and(Precision::is_narrow), assisting.is_some());
    if assisting && problem.system.invariants() == 0 && !batch.progress.iter().any(is_left) {
        return;
    }
    let (members, stops) = batch.lanes(problem);
    let is_ours = |Lane { progress, cells, .. }: &Lane| {
        let left =
            is_left(progress) || (is_done(**progress, stops) && lost_invariants(problem, cells).next().is_some());
        progress.halvings == halvings && !progress.has(Progress::FAILED) && (left || !assisting)
    };
    let mut ours: Vec<Lane> = members.filter(is_ours).collect();
    let take = |member: &mut Lane| {
        let from_kernel =
            assisting && member.progress.has(Progress::STARTED) && !member.progress.has(Progress::CARRIED);
        // What f32 words have lost is lost for good, unless the member starts again.
        let lost_digits = narrow && is_left(member.progress) && member.progress.has(Progress::UNDERFLOW);
        if from_kernel && (lost_digits || reference_may_keep_it(problem, member.inputs, member.cells)) {
            *member.progress = Progress { steps: 0, flags: Progress::HANDED_OVER, halvings };
        }
        work(member, stops);
    };
    match &mut ours[..] {
        [] => {}
        [alone] => take(alone),
        many => pool.install(|| many.par_iter_mut().for_each(take)),
    }
}

fn lost_invariants<'a>(problem: &Problem, cells: &'a [f64]) -> impl Iterator<Item = usize> + use<'a> {
    let layout = problem.layout;
    (0..layout.sets(Feature::Drift)).filter(move |&index| {
        let [initial, _, _, squares] = layout.get(cells, Feature::Drift, index);
        !(initial + squares).is_finite()
    })
}

/// Kernels give up on invariants sooner than the reference does, as on the logarithm of 1e-40 in
/// df64. An invariant is undefined for certain if it is so at the start, or at an end state with
/// no density that has merely been flushed to zero; otherwise the member is run again.
fn reference_may_keep_it(problem: &Problem, inputs: &[f64], cells: &[f64]) -> bool {
    let system = &problem.system;
    let start = system.start(inputs);
    let is_flushed = |j: usize| start[j] != 0.0 && cells[j].abs() < f64::from(f32::MIN_POSITIVE);
    let flushed = (0..start.len()).any(|j| !system.is_set_by_event(j) && is_flushed(j));
    let defined = |index: usize, u: &[f64]| system.invariant(index, u, inputs).is_finite();
    lost_invariants(problem, cells).any(|index| defined(index, &start) && (flushed || defined(index, cells)))
}
