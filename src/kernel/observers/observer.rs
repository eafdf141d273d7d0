//! The points at which an observer is shown a member.

use crate::{
    kernel::{dense::Dense, methods::proposal::Step, recorder::Recorder, variables::Variable},
    tape::Value,
};

/// A step that a member with a clock has taken. The present state and the clock are already those at the step's end.
pub struct AcceptedStep<'a> {
    /// The state at the step's start.
    pub from: &'a [Value],
    /// The time since the start of the span, at the step's start.
    pub elapsed: Value,
    pub length: Value,
    /// The length, divided by the span's duration.
    pub share: Value,
    pub dense: &'a Dense,
}

/// Each method that takes a `Recorder` records the observer's part of one of the `Routines`.
pub trait Observer {
    /// The variables that the observer needs for itself.
    fn variables(&self) -> &'static [Variable] {
        &[]
    }

    /// Sets every one of the observer's cells, for a member that starts.
    fn begin(&self, r: &Recorder);

    /// Sets the observer's variables, for a member that starts or goes on.
    fn enter(&self, _r: &Recorder) {}

    /// Runs whenever drift is to be measured.
    fn measure(&self, _r: &Recorder) {}

    // In lockstep.

    /// Runs after each step.
    fn after_step(&self, _r: &Recorder) {}

    /// Runs after every `Kernel::survey_every` steps, and after the last step.
    fn survey(&self, _r: &Recorder) {}

    /// Whether `after_step` may set `WANTS_TRIALS`.
    fn uses_trials(&self) -> bool {
        false
    }

    /// Runs after each trial.
    fn after_trial(&self, _r: &Recorder, _trial: &Step) {}

    /// Runs after the last trial of a step.
    fn conclude(&self, _r: &Recorder) {}

    // Where members have clocks.

    /// Runs after each step that is taken.
    fn across_step(&self, _r: &Recorder, _step: &AcceptedStep) {}

    /// Runs once an event has changed the states from `before` to the present ones.
    fn after_event(&self, _r: &Recorder, _before: &[Value]) {}

    /// Forgets what the observer has seen during the transient.
    fn after_transient(&self, _r: &Recorder) {}
}
