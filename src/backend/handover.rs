//! The reference's part in a batch: all of it, or the members that a kernel has left.

use super::{
    Batch,
    reference::{Exact, Trajectory},
};
use crate::problem::{Feature, Problem, Progress};
use rayon::{ThreadPool, prelude::*};

/// Takes members of the present pass to the step `to`: all of them, or if `assisting` a kernel, those
/// that it handed over or whose invariants it could not follow.
pub fn advance(problem: &Problem, batch: &mut Batch, to: u32, assisting: bool, pool: &ThreadPool) {
    let (span, halvings) = (batch.span(), batch.halvings);
    let is_ours = |progress: &Progress, cells: &[f64]| {
        let left = progress.has(Progress::HANDED_OVER)
            || (to == span.steps && lost_invariants(problem, cells).next().is_some());
        progress.halvings == halvings && !progress.has(Progress::FAILED) && (left || !assisting)
    };
    let members = batch.progress.iter_mut().zip(batch.cells.chunks_mut(batch.record_width)).enumerate();
    let mut ours: Vec<_> = members.filter(|(_, (progress, cells))| is_ours(progress, cells)).collect();
    let take = |(member, (progress, cells)): &mut (usize, (&mut Progress, &mut [f64]))| {
        let inputs = &batch.inputs[*member * batch.input_width..][..batch.input_width];
        let from_kernel = assisting && progress.has(Progress::STARTED) && !progress.has(Progress::CARRIED);
        if from_kernel && reference_may_keep_it(problem, inputs, cells) {
            **progress = Progress { steps: 0, flags: Progress::HANDED_OVER, halvings };
        }
        let before = progress.steps;
        Trajectory::new(problem, span, inputs, Exact).advance(progress, cells, to);
        if assisting && progress.steps > before {
            progress.flags |= Progress::CARRIED;
        }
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
    let flushed =
        start.iter().zip(cells).any(|(&first, &last)| first != 0.0 && last.abs() < f64::from(f32::MIN_POSITIVE));
    let defined = |index: usize, u: &[f64]| system.invariant(index, u, inputs).is_finite();
    lost_invariants(problem, cells).any(|index| defined(index, &start) && (flushed || defined(index, cells)))
}
