//! The results of a member that can be mapped, or gathered into a distribution.

use crate::problem::{Feature, Record, Regime};
use serde::{Deserialize, Serialize};

/// One number that a member may have. Tallies store the names of the variants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    /// This is 1 for a member that failed. Other members have no value.
    Failed,
    /// The largest drift of this invariant.
    Drift(usize),
    Period,
    /// The minimum of this state.
    Min(usize),
    /// The maximum of this state.
    Max(usize),
    /// The time average of this state.
    Mean(usize),
    /// The final value of this state.
    Final(usize),
    PeriodSpread,
    Survivors,
    /// The time at which this state died out.
    Extinction(usize),
    /// The time at which the first state died out.
    FirstExtinction,
    /// How often this event fired.
    EventCount(usize),
    /// The time at which this event first fired.
    EventTime(usize),
    /// This Lyapunov exponent, counted from 0.
    Exponent(usize),
    /// The regime, as `Regime::code` numbers it.
    Regime,
    /// This sensitivity, in the order of `System::sensitivity`.
    Sensitivity(usize),
    /// The final value of this output.
    Output(usize),
}

fn first_extinction(member: &Record) -> Option<f64> {
    let states = 0..member.problem.system.own_states();
    let times = states.filter_map(|state| member.first_time(Feature::Extinction, state));
    let runs_backward = member.span().length() < 0.0;
    if runs_backward { times.reduce(f64::max) } else { times.reduce(f64::min) }
}

impl Measure {
    /// The three measures that `--observe range` gives a state.
    pub fn range_of(state: usize) -> [Self; 3] {
        [Self::Min(state), Self::Max(state), Self::Mean(state)]
    }

    /// A member's value, if it has one.
    #[inline(always)]
    pub fn of(self, member: &Record) -> Option<f64> {
        match self {
            Self::Failed => member.failed().then_some(1.0),
            Self::Drift(invariant) => Some(member.drift(invariant)?.max),
            Self::Period => Some(member.period()?.mean),
            Self::PeriodSpread => member.period()?.spread,
            Self::Min(state) => Some(member.range(state)?.min),
            Self::Max(state) => Some(member.range(state)?.max),
            Self::Mean(state) => Some(member.range(state)?.mean),
            Self::Final(state) => (!member.failed()).then(|| member.final_value(state)),
            Self::Survivors => member.survivors().map(|count| count as f64),
            Self::Extinction(state) => member.first_time(Feature::Extinction, state),
            Self::FirstExtinction => first_extinction(member),
            Self::EventCount(event) => Some(member.event_count(event)),
            Self::EventTime(event) => member.first_time(Feature::Event, event),
            Self::Exponent(exponent) => member.exponent(exponent),
            Self::Regime => member.regime().map(Regime::code),
            Self::Sensitivity(sensitivity) => member.sensitivity(sensitivity),
            Self::Output(output) => Some(member.output(output)).filter(|value| !member.failed() && !value.is_nan()),
        }
    }

    /// Whether the measure is the time at which something first happened.
    pub fn is_time(self) -> bool {
        matches!(self, Self::Extinction(_) | Self::FirstExtinction | Self::EventTime(_))
    }

    /// Whether a map shows the least value of the members that share a tile. Otherwise a map shows the largest.
    pub(super) fn is_worst_when_least(self) -> bool {
        self.is_time() || matches!(self, Self::Min(_) | Self::Survivors)
    }

    /// The state that the measure is about, if it is about one.
    pub fn state(self) -> Option<usize> {
        match self {
            Self::Min(j) | Self::Max(j) | Self::Mean(j) | Self::Final(j) | Self::Extinction(j) => Some(j),
            _ => None,
        }
    }
}
