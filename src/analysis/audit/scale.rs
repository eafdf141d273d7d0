//! A state's *scale*: what its error is relative to. `docs/method.md` gives the rule and its reasons.

use super::solution::Snapshot;
use crate::{
    model::System,
    problem::{Problem, Status},
};

/// A state is dying away if its size in the last quarter of the time is less than this share of its size in the third
/// quarter.
const FALLING: f64 = 0.9;
/// A state is also dying away if its size in the second half of the time is less than this share of its largest size.
const GONE: f64 = 1e-9;
/// The scale of a state that is dying away is at least this share of its largest size. A smaller share would warn of
/// digits in a remnant that nobody reads, and a larger one would hide errors in states that are still large.
const DYING_SCALE: f64 = 1e-2;
/// No scale is less than this share of what the terms of the state's equation add up to. A smaller state may be only
/// the round-off that is left where those terms cancel.
pub const CANCELLED: f64 = 1e-9;

/// A scale is far above its state if it is this many times the state's recent size.
const FAR_ABOVE: f64 = 10.0;

#[derive(Debug, Clone, Copy)]
pub struct StateScale {
    pub scale: f64,
    /// The state's largest size since the mark before.
    pub recent_size: f64,
}

impl StateScale {
    pub fn is_far_above_state(self) -> bool {
        self.scale > FAR_ABOVE * self.recent_size
    }

    /// The scale for a save, of a state that has this `largest` size in the whole span. The first digits of a rise count as little
    /// as the last ones of a decay.
    pub fn for_save(self, largest: f64) -> Self {
        let scale = self.scale.max(DYING_SCALE * largest);
        Self { scale, recent_size: scale }
    }
}

/// The scale of one of the user's own states at the last of these snapshots.
pub fn scale_of(problem: &Problem, inputs: &[f64], snapshots: &[Snapshot], state: usize) -> StateScale {
    let system = &problem.system;
    let scale = if system.is_logged(state) {
        scale_of_logarithm(system, inputs, snapshots, state)
    } else if system.initial[state].of(inputs) == 0.0 && !system.is_own_factor(state) {
        // The solution itself has no digits below the seed.
        scale_of_plain_state(system, inputs, snapshots, state).max(problem.seed(state, inputs))
    } else {
        scale_of_plain_state(system, inputs, snapshots, state)
    };
    StateScale { scale, recent_size: snapshots[snapshots.len() - 1].largest_sizes[state] }
}

/// How far the logarithm lies below its highest value so far, or 1 if that is more.
fn scale_of_logarithm(system: &System, inputs: &[f64], snapshots: &[Snapshot], state: usize) -> f64 {
    let values = snapshots.iter().map(|snapshot| snapshot.outputs.state[state]);
    let highest = values.fold(system.initial[state].of(inputs), f64::max);
    let latest = snapshots[snapshots.len() - 1].outputs.state[state];
    (highest - latest).max(1.0)
}

fn scale_of_plain_state(system: &System, inputs: &[f64], snapshots: &[Snapshot], state: usize) -> f64 {
    let latest = &snapshots[snapshots.len() - 1];
    // A member that has stopped stands still at the later marks.
    let time_so_far = if latest.outputs.status == Status::Stopped { latest.outputs.elapsed } else { latest.elapsed };
    // The state's largest size between two shares of the time so far.
    let size_between = |from: f64, to: f64| {
        let is_within = |snapshot: &&Snapshot| {
            snapshot.elapsed > from * time_so_far && snapshot.elapsed.min(time_so_far) <= to * time_so_far
        };
        snapshots.iter().filter(is_within).map(|snapshot| snapshot.largest_sizes[state]).fold(0.0, f64::max)
    };
    let largest = size_between(0.0, 1.0);
    let third_quarter = size_between(0.5, 0.75);
    let last_quarter = size_between(0.75, 1.0);
    let second_half = third_quarter.max(last_quarter);

    // `--until-steady` stops a member when it is near enough to rest, so its small late states have no digits to vouch
    // for.
    let stops_at_rest = system.model.options.asked.until_steady.is_some();
    let is_dying = last_quarter < FALLING * third_quarter || second_half < GONE * largest;
    let scale = if stops_at_rest {
        largest
    } else if is_dying {
        second_half.max(DYING_SCALE * largest)
    } else {
        second_half
    };
    scale.max(CANCELLED * size_from_terms(system, inputs, &latest.outputs.state, latest.elapsed, state))
}

/// The size that the terms of a state's equation would give the state if none cancelled. They act for the time in which
/// the state forgets its past, or for the time so far if that is less.
pub fn size_from_terms(system: &System, inputs: &[f64], states: &[f64], elapsed: f64, state: usize) -> f64 {
    let size_of_terms = system.rate_and_size(state, states, inputs).size;
    let forgetting_rate = system.own_rate(state, states, inputs).abs().max(1.0 / elapsed);
    size_of_terms / forgetting_rate
}
