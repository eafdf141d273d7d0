//! What an error is relative to. `docs/audit.md` gives the rule.

use super::solution::{LongRun, Snapshot};
use crate::{model::System, problem::Record};

/// A state is dying away if its size in the last quarter of the time is under this share of that in the third,
const FALLING: f64 = 0.9;
/// or if its size in the second half is under this share of its largest.
const GONE: f64 = 1e-9;
/// Its scale is then at least this share of its largest size.
const DYING_SCALE: f64 = 1e-2;
/// No scale is under this share of what the terms of the equation add up to. Less is their round-off.
const CANCELLED: f64 = 1e-9;

/// The scale of each of the user's own states at the last of these snapshots. That of a logarithm is the depth of its dip.
pub fn scales(system: &System, inputs: &[f64], snapshots: &[Snapshot]) -> Vec<f64> {
    let Snapshot { elapsed, state, .. } = &snapshots[snapshots.len() - 1];
    let scale = |j: usize| {
        if system.is_logged(j) {
            let earlier = snapshots.iter().map(|snapshot| snapshot.state[j]);
            return (earlier.fold(system.initial[j].of(inputs), f64::max) - state[j]).max(1.0);
        }
        let size = |from: f64, to: f64| {
            let within = snapshots
                .iter()
                .filter(|snapshot| snapshot.elapsed > from * elapsed && snapshot.elapsed <= to * elapsed);
            within.fold(0.0, |size, snapshot| snapshot.peaks[j].max(size))
        };
        let (largest, third, last) = (size(0.0, 1.0), size(0.5, 0.75), size(0.75, 1.0));
        let late = third.max(last);
        let dying = last < FALLING * third || late < GONE * largest;
        // A member stops at rest when it is near enough, and no nearer.
        let late = if system.model.options.asked.until_steady.is_some() { largest } else { late };
        let terms =
            system.rate_and_size(j, state, inputs).1 / system.own_rate(j, state, inputs).abs().max(1.0 / elapsed);
        late.max(if dying { DYING_SCALE * largest } else { 0.0 }).max(CANCELLED * terms)
    };
    (0..system.own_states()).map(scale).collect()
}

/// The largest error of a state in `found`, relative to its scale or to itself, and which state has it.
pub fn relative_error(system: &System, found: &[f64], exact: &[f64], scales: &[f64]) -> (f64, usize) {
    let error = |j: usize| match (found[j] - exact[j]).abs() {
        0.0 => 0.0,
        difference if system.is_logged(j) => (difference / scales[j]).min(1.0),
        difference => difference / scales[j].max(found[j].abs()),
    };
    (0..scales.len())
        .map(|j| (error(j).min(f64::MAX), j))
        .fold((0.0, 0), |worst, next| if next.0 > worst.0 { next } else { worst })
}

/// The error in each exponent, each sensitivity, the period and the regime, in the order of `Setup::audited_names`.
pub fn long_run_errors(found: &Record, exact: &Snapshot, scales: &[f64]) -> Vec<f64> {
    /// A growth of under e to this power is as good as none.
    const LEAST_GROWTH: f64 = 10.0;
    let (system, ours, theirs) = (&found.problem.system, LongRun::of(found), &exact.long_run);
    let options = &system.model.options;
    let relative =
        |a: Option<f64>, b: Option<f64>, least: f64| a.zip(b).map_or(0.0, |(a, b)| (a - b).abs() / b.abs().max(least));
    // Averages up to a stop at rest depend on its time, which differs from run to run.
    let growths = ours.exponents.iter().zip(&theirs.exponents);
    let growths =
        growths.map(|(a, b)| relative(a[0].filter(|_| options.asked.until_steady.is_none()), b[0], LEAST_GROWTH));
    let sensitivity = |vector: usize| {
        let error = |(j, &scale): (usize, &f64)| {
            relative(Some(found.state()[j]), Some(exact.state[j]), scale.max(f64::MIN_POSITIVE))
        };
        system.tangent(vector).zip(scales).map(error).fold(0.0, f64::max)
    };
    let contradicts = ours.regime.zip(theirs.regime).is_some_and(|(a, b)| a.contradicts(b));
    let others = [relative(ours.period, theirs.period, 0.0), f64::from(contradicts)];
    growths
        .chain((options.vectors()..options.tangents()).map(sensitivity))
        .chain(others)
        .map(|error| error.min(f64::MAX))
        .collect()
}
