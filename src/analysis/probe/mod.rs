//! A probe is a side run of a few members: given members, to given stops, under given settings.
//!
//! The pilots, the audit, the cross-check, the orbit and the convergence studies all run their members in this way. The
//! settings are a `Problem`, and the members are `InputRows`. A probe has one of two engines:
//!
//! - `back_end.rs`: an `Integrator`, which is a run's own or one from `on_cpu`, takes the members side by side.
//! - `reference.rs`: the reference takes one member, and can be given round-off of the caller's choice.
//!
//! This file has what a caller may do with the members between two stops, whichever the engine.

mod again;
mod back_end;
mod inputs;
mod reference;

pub use again::{Rerun, run_again};
pub use back_end::{BackEndProbe, on_cpu};
pub use inputs::InputRows;
pub use reference::{ReferenceProbe, step_on_reference};

use crate::{
    backend::Batch,
    problem::{Progress, Record, schema::LocalErrorCells},
};

/// Some members on their way, and the engine that advances them. A member's *place* is the position of its row of
/// inputs.
pub struct Probe<Engine> {
    engine: Engine,
    batch: Batch,
}

/// The attempts that a member has made under step control, or the equal steps that it has taken.
pub fn attempts_of(member: &Record) -> u64 {
    member.steps() + member.rejected()
}

impl<Engine> Probe<Engine> {
    /// The member at this place, as it now stands.
    pub fn record(&self, place: usize) -> Record<'_> {
        self.batch.record(place)
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.batch.records()
    }

    /// The members as they now stand.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub fn into_batch(self) -> Batch {
        self.batch
    }

    /// Each of the user's own states' largest size since `restart_largest_sizes`, or else since the start. The problem
    /// must have `Tracking::local_error`.
    pub fn largest_sizes(&self, place: usize) -> Vec<f64> {
        let problem = &self.batch.problem;
        let cells = self.batch.cells_of(place);
        (0..problem.system.own_states())
            .map(|state| problem.layout.read::<LocalErrorCells>(cells, state).peak)
            .collect()
    }
}

/// Changes to a member that has started. They need the CPU or the reference, since a GPU goes on from its own copy of a
/// record.
impl<Engine> Probe<Engine> {
    /// Moves each of the user's own states. `nudged` gets a state's number and its value, and returns the new value.
    pub fn nudge(&mut self, place: usize, nudged: impl Fn(usize, f64) -> f64) {
        for (state, value) in self.own_states_mut(place).iter_mut().enumerate() {
            *value = nudged(state, *value);
        }
    }

    /// Gives a small value to a state that has underflowed, so that the state can grow again.
    pub fn seed(&mut self, place: usize, state: usize, value: f64) {
        self.own_states_mut(place)[state] = value;
    }

    /// Forgets that the member has underflowed, so that its next underflow can be noticed.
    pub fn forget_underflow(&mut self, place: usize) {
        self.batch.progress[place].flags &= !Progress::UNDERFLOW;
    }

    /// Makes `largest_sizes` count from now on, for each state that is no logarithm.
    pub fn restart_largest_sizes(&mut self, place: usize) {
        let problem = self.batch.problem.clone();
        let cells = self.batch.cells_of_mut(place);
        for state in (0..problem.system.own_states()).filter(|&state| problem.system.is_plain(state)) {
            let size = cells[state].abs();
            problem.layout.update(cells, state, |local_error: &mut LocalErrorCells| local_error.peak = size);
        }
    }

    /// Takes the member no further. It counts as stalled, unless it has failed in another way.
    pub fn give_up(&mut self, place: usize) {
        self.batch.progress[place].flags |= Progress::STALLED;
    }

    fn own_states_mut(&mut self, place: usize) -> &mut [f64] {
        debug_assert!(self.batch.device_cells.is_empty());
        let own_states = self.batch.problem.system.own_states();
        &mut self.batch.cells_of_mut(place)[..own_states]
    }
}
