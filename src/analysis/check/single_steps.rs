//! Compares single steps under step control: the reference takes the kernel's step from the kernel's state.
//!
//! The bounds of whole runs are wide enough to hide a wrong coefficient, the more so as the controller shortens the
//! steps to make up for one. A single step must agree within round-off.

use super::{
    agreement::share_of_bound,
    bounds::{CheckedMember, MARGIN},
    noise::NOISY_RUNS,
};
use crate::{
    analysis::probe::{BackEndProbe, step_on_reference},
    backend::{Integrator, reference::Exact},
    base::error::Result,
    method::Scheme,
    problem::{Precision, Progress, Record},
};
use rayon::prelude::*;

/// The attempts that are skipped before each one that is compared. The gaps grow, so that a short run has several steps
/// compared and a long one is followed for about 2,000 attempts.
const GAPS: [u32; 20] = [0, 0, 0, 0, 1, 1, 2, 2, 4, 4, 8, 8, 16, 32, 64, 64, 128, 256, 512, 1024];

/// How one state differs after a single step.
#[derive(Debug, Clone, Copy)]
pub struct StepDifference {
    /// The time at which the step ended.
    pub t: f64,
    pub state: usize,
    pub difference: f64,
    pub bound: f64,
}

impl StepDifference {
    /// The one that takes the larger share of its bound. Of equals it is `self`.
    fn worse(self, other: Self) -> Self {
        let severity = |step: Self| share_of_bound(step.difference, step.bound);
        if severity(other) > severity(self) { other } else { self }
    }
}

/// Runs members of one pass again, and returns for each the worst of some single steps.
pub fn worst_steps(integrator: &mut Integrator, members: &[Record]) -> Result<Vec<Option<StepDifference>>> {
    let precision = integrator.placement.precision;
    let pool = integrator.pool.clone();
    let mut probe = BackEndProbe::again(integrator, members);
    let mut worst: Vec<Option<StepDifference>> = vec![None; members.len()];
    for gap in GAPS {
        let all_have_ended = gap > 0 && probe.advance(gap)?;
        if all_have_ended {
            break;
        }
        let before = probe.batch().clone();
        probe.advance(1)?;
        let after = probe.batch();
        let compare = |(place, worst): (usize, &mut Option<StepDifference>)| {
            let member = CheckedMember { record: after.record(place), precision };
            if let Some(step) = compare_step(&before.record(place), &member) {
                *worst = Some(worst.map_or(step, |worst| worst.worse(step)));
            }
        };
        pool.install(|| worst.par_iter_mut().enumerate().for_each(compare));
    }
    Ok(worst)
}

/// Holds the step that brought a member from `before` to where it stands against the reference's step. There is nothing
/// to compare unless the kernel took a step, and fired no event.
fn compare_step(before: &Record, member: &CheckedMember) -> Option<StepDifference> {
    let after = &member.record;
    let took_step = after.steps() != before.steps() && !after.progress.has(Progress::HANDED_OVER);
    if !took_step || after.firings() != before.firings() {
        return None;
    }
    let earlier = before.clock()?;
    let later = after.clock()?;
    let length = (later.elapsed - earlier.elapsed) + (later.elapsed_rest - earlier.elapsed_rest);
    if length <= 0.0 {
        return None;
    }
    // The clock knows a step's length to the last digit of its rests. The sums of df64 are not rounded exactly, so in
    // df64 it knows the length only to the last digit of the time.
    let inexact_time = if member.precision == Precision::Df64 { earlier.elapsed } else { 0.0 };
    let roundings_in_length = (earlier.elapsed_rest.abs() + later.elapsed_rest.abs() + inexact_time) / length;

    let system = &after.problem.system;
    let span = after.span();
    let start = system.start(after.inputs);
    let from = if before.progress.has(Progress::STARTED) { before.state() } else { &start };
    let dt = length.copysign(span.length());
    let expected = step_on_reference(before, from, dt, Exact)?;
    let noisy_steps = (0..NOISY_RUNS).map(|run| step_on_reference(before, from, dt, member.noise(run)));
    let noisy_steps: Vec<_> = noisy_steps.collect::<Option<_>>()?;

    let difference_in = |j: usize| {
        let spread = noisy_steps.iter().map(|noisy| (noisy[j] - expected[j]).abs()).fold(0.0, f64::max);
        // A logarithm near 0 still has the absolute round-off of a density near 1.
        let least_size = if system.is_logged(j) { 1.0 } else { 0.0 };
        let size = from[j].abs().max(expected[j].abs()).max(least_size);
        let in_length = roundings_in_length * (expected[j] - from[j]).abs();
        let in_rate =
            if system.is_multiplied_out() { 0.0 } else { round_off_of_rate(after, j, from, &expected, length) };
        let round_off = member.precision.epsilon() * (size + in_length + in_rate);
        StepDifference {
            t: span.after(later.elapsed),
            state: j,
            difference: (after.state()[j] - expected[j]).abs(),
            bound: MARGIN * (spread + round_off) + noise_of_series(before) * size + member.underflow(),
        }
    };
    (0..system.own_states()).map(difference_in).reduce(StepDifference::worse)
}

/// What round-off within the formula of a state's rate adds to a step from `from` to `to`, divided by the precision's epsilon. Noisy
/// runs disturb only the formula's numbers and its result.
fn round_off_of_rate(member: &Record, state: usize, from: &[f64], to: &[f64], length: f64) -> f64 {
    let system = &member.problem.system;
    let size_at = |u: &[f64]| system.rate_and_size(state, u, member.inputs).size;
    // A fast state forgets the round-off of all but the last moment.
    let time = length / (1.0 + length * system.own_rate(state, from, member.inputs).abs());
    time * size_at(from).max(size_at(to))
}

/// The relative error that round-off may give a step's series.
///
/// The terms of a quotient or of a power can be nothing but round-off that grows with their order, as where a pole cancels. Step
/// control holds that to the tolerance, and to no less.
fn noise_of_series(member: &Record) -> f64 {
    let problem = member.problem;
    let has_series = matches!(problem.scheme, Scheme::Taylor(_)) && !member.progress.has(Progress::STIFF);
    match problem.stepping.control() {
        Some(control) if has_series && !problem.system.is_quadratic() => control.rtol,
        _ => 0.0,
    }
}
