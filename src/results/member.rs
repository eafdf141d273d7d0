//! One member's results, as a caller sees them.

use crate::problem::{Drift, Period, Record, StateRange, Status};

/// One member's results.
#[derive(Debug, Clone, Copy)]
pub struct Member<'a>(pub(crate) Record<'a>);

impl<'a> Member<'a> {
    /// Its place in the ensemble, from 0.
    pub fn index(&self) -> u64 {
        self.0.index
    }

    /// Its value of a parameter, or its initial value of a state.
    pub fn value(&self, name: &str) -> Option<f64> {
        let system = &self.0.problem.system;
        Some(system.quantity(*system.model.symbols.get(name)?).of(self.0.inputs))
    }

    /// How its integration ended.
    pub fn status(&self) -> Status {
        self.0.status()
    }

    /// The steps that it completed.
    pub fn steps(&self) -> u64 {
        self.0.steps()
    }

    /// The steps that step control tried and threw away.
    pub fn rejected(&self) -> u64 {
        self.0.rejected()
    }

    /// The end of the span, or a failed member's last good time.
    pub fn t_final(&self) -> f64 {
        self.0.t_final()
    }

    /// The state at [`Member::t_final`].
    pub fn state(&self) -> &'a [f64] {
        self.0.state()
    }

    /// The drift of the model's invariant of this index, unless the member failed or the invariant
    /// is undefined for it.
    pub fn drift(&self, invariant: usize) -> Option<Drift> {
        self.0.drift(invariant)
    }

    /// The range of the state of this index, if ranges were observed and the member did not fail.
    pub fn range(&self, state: usize) -> Option<StateRange> {
        self.0.range(state)
    }

    /// The period, if it was observed and the member returned and did not fail.
    pub fn period(&self) -> Option<Period> {
        self.0.period()
    }
}
