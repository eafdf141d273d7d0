//! What an error is relative to. `docs/audit.md` gives the rule.

use super::solution::Snapshot;
use crate::model::System;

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
