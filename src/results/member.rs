//! One member's results, as a caller sees them.

use crate::problem::{Drift, Period, Record, Regime, StateRange, Status};

/// One member's results.
#[derive(Debug, Clone, Copy)]
pub struct Member<'a> {
    pub(crate) record: Record<'a>,
    /// The final values of the user's own states, with any logarithms undone.
    pub(crate) state: &'a [f64],
    /// The names of `Record::outputs`.
    pub(crate) outputs: &'a [String],
}

impl<'a> Member<'a> {
    /// The member's number in the ensemble, from 0.
    pub fn index(&self) -> u64 {
        self.record.index
    }

    /// The member's value of a parameter, or its initial value of a state.
    pub fn value(&self, name: &str) -> Option<f64> {
        let system = &self.record.problem.system;
        let symbol = *system.model.symbols.get(name)?;
        Some(system.quantity(symbol).of(self.record.inputs))
    }

    /// How the member's integration ended.
    pub fn status(&self) -> Status {
        self.record.status()
    }

    /// The steps that the member completed.
    pub fn steps(&self) -> u64 {
        self.record.steps()
    }

    /// The steps that step control tried and threw away.
    pub fn rejected(&self) -> u64 {
        self.record.rejected()
    }

    /// The end of the span, the time at which an event stopped it, or a failed member's last good time.
    pub fn t_final(&self) -> f64 {
        self.record.t_final()
    }

    /// The state at [`Member::t_final`].
    pub fn state(&self) -> &'a [f64] {
        self.state
    }

    /// The number in this column of members.csv, such as `dose_count`, `survivors` or `lyapunov_1`. It is `None` if the
    /// cell is empty, or if the run has no such column of numbers after `t_final`.
    pub fn result(&self, column: &str) -> Option<f64> {
        let wanted = self.outputs.iter().position(|name| name == column)?;
        let holds_words = self.record.problem.layout.regime_column() == Some(wanted);
        if holds_words {
            return None;
        }
        let mut position = 0;
        let mut found = f64::NAN;
        self.record.outputs(|value| {
            if position == wanted {
                found = value;
            }
            position += 1;
        });
        (!found.is_nan()).then_some(found)
    }

    /// The member's regime, if regimes were observed and the member did not fail.
    pub fn regime(&self) -> Option<Regime> {
        self.record.regime()
    }

    /// The drift of the model's invariant of this index, unless the member failed or the invariant
    /// is undefined for it.
    pub fn drift(&self, invariant: usize) -> Option<Drift> {
        self.record.drift(invariant)
    }

    /// The range of the state of this index, if ranges were observed and the member did not fail.
    pub fn range(&self, state: usize) -> Option<StateRange> {
        self.record.range(state)
    }

    /// The period, if it was observed and the member returned and did not fail.
    pub fn period(&self) -> Option<Period> {
        self.record.period()
    }
}
