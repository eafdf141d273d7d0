//! What a kernel keeps track of along a trajectory. `reference/observers.rs` has the twins.

mod drift;
mod local_error;
mod lyapunov;
mod period;
mod range;
mod regime;
mod rest;

use super::{dense::Dense, recorder::Recorder, step::Attempt, variables::Variable};
use crate::{
    problem::{Feature, Problem},
    tape::Value,
};

/// A step that step control has accepted. The state is already the one at its end.
pub struct AcceptedStep<'a> {
    /// The state, and the time since the start, at its beginning.
    pub from: &'a [Value],
    pub elapsed: Value,
    pub length: Value,
    /// Its share of the span.
    pub share: Value,
    pub dense: &'a Dense,
}

/// Each method records the observer's part of one of the `Routines`.
pub trait Observer {
    fn variables(&self) -> &'static [Variable] {
        &[]
    }

    fn uses_trials(&self) -> bool {
        false
    }

    /// Sets every one of its cells.
    fn begin(&self, r: &Recorder);

    fn enter(&self, _: &Recorder) {}

    /// After every `Kernel::survey_every` equal steps, and after the last.
    fn survey(&self, _: &Recorder) {}

    /// After each equal step.
    fn after_step(&self, _: &Recorder) {}

    fn after_trial(&self, _: &Recorder, _: &Attempt) {}

    fn conclude(&self, _: &Recorder) {}

    /// Under step control, in place of the four above.
    fn across_step(&self, _: &Recorder, _: &AcceptedStep) {}

    /// Once an event has changed the states from these.
    fn after_event(&self, _: &Recorder, _: &[Value]) {}

    /// Forgets what it has seen so far.
    fn after_transient(&self, _: &Recorder) {}

    fn measure(&self, _: &Recorder) {}
}

pub fn of(problem: &Problem) -> Vec<&'static dyn Observer> {
    let observer = |feature: Feature| -> Option<&'static dyn Observer> {
        match feature {
            Feature::Drift => Some(&drift::Drift),
            Feature::Range => Some(&range::Range),
            Feature::Period => Some(&period::Period),
            Feature::LocalError => Some(&local_error::LocalError),
            Feature::Lyapunov => Some(&lyapunov::Lyapunov),
            Feature::Rest => Some(&rest::Rest),
            Feature::Regime => Some(&regime::Regime),
            _ => None,
        }
    };
    Feature::ALL.into_iter().filter(|&feature| problem.layout.sets(feature) > 0).filter_map(observer).collect()
}
