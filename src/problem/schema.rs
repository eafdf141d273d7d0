//! The schema of a member's record. Each feature declares its cells and its columns here, once.
//! Offsets, the shader's record, decoding, the CSV header and the cross-check's list follow from that.
//!
//! Checkpoints store records, so the order of the features and of their cells is part of their format.

use super::Record;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Feature {
    State,
    Drift,
    Range,
    Period,
    Control,
    /// Each state's largest size so far, where step control is relative to that.
    Size,
    /// What points the audit to the members whose equal steps were too long.
    LocalError,
    Logarithm,
    Event,
    Extinction,
    Survivors,
    /// How steps are cut to find and to meet events.
    Locator,
}

/// The features that a run has only if it asks for them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Observe {
    pub range: bool,
    pub period: bool,
}

/// What a feature has one set of cells and columns for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Per {
    State,
    LoggedState,
    Invariant,
    Event,
    Member,
}

/// How a GPU keeps a cell. On the host every cell is an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Real,
    /// A long running sum, which is compensated in f32.
    Total,
    /// A whole number under 2^32.
    Count,
    /// A total of squares. On the host it is not finite once a term has been undefined, and on a GPU it
    /// is then negative. In df64 and f32 the terms are counted in a unit that keeps their squares in
    /// range: the power of two at or under the cell `unit` places before, within `UNIT_EXPONENTS`.
    Squares {
        unit: usize,
    },
}

pub const UNIT_EXPONENTS: std::ops::RangeInclusive<i32> = -40..=60;

/// What a column's round-off is relative to, for the bounds of the cross-check.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// The largest size that the state has had.
    State,
    /// The terms of the invariant.
    Invariant,
    /// The terms of the invariant, times the root of the span's length.
    InvariantNorm,
    /// The value in the feature's first column.
    FirstColumn,
    /// A count of steps. It is a cost and no result, and has no bound: round-off and pivoting can change it.
    Steps,
    /// 1, since a logarithm's error is a relative one.
    Unit,
    /// The span's length.
    Time,
    /// A count that is a result, and has no round-off.
    Count,
}

pub struct Schema {
    /// What `--observe` and the shaders call it.
    pub name: &'static str,
    pub help: &'static str,
    pub per: Per,
    pub cells: &'static [(&'static str, Storage)],
    /// Each follows the name of its state or invariant, and an underscore.
    pub columns: &'static [(&'static str, Scale)],
}

const STATE: Schema = Schema {
    name: "state",
    help: "The final state",
    per: Per::State,
    cells: &[("value", Storage::Total)],
    columns: &[("final", Scale::State)],
};

const DRIFT: Schema = Schema {
    name: "drift",
    help: "Each invariant's drift",
    per: Per::Invariant,
    cells: &[
        ("initial", Storage::Real),
        ("last", Storage::Real),
        ("max", Storage::Real),
        ("squares", Storage::Squares { unit: 3 }),
    ],
    columns: &[
        ("init", Scale::Invariant),
        ("drift_final", Scale::Invariant),
        ("drift_max", Scale::Invariant),
        ("drift_l2", Scale::InvariantNorm),
    ],
};

const RANGE: Schema = Schema {
    name: "range",
    help: "Each state's minimum, maximum and time average",
    per: Per::State,
    // The sum is over the ends of all equal steps. Under step control it is the integral over time, in
    // units of the span's length.
    cells: &[("min", Storage::Real), ("max", Storage::Real), ("sum", Storage::Total)],
    columns: &[("min", Scale::State), ("max", Scale::State), ("mean", Scale::State)],
};

const PERIOD: Schema = Schema {
    name: "period",
    help: "The time between returns to the start",
    per: Per::Member,
    // Times are in steps. The latest return came `step` whole steps and `fraction` of one after the
    // start. Under step control `step` stays 0, and times are plain. `farthest` is the largest squared distance from the start.
    cells: &[
        ("count", Storage::Count),
        ("step", Storage::Count),
        ("fraction", Storage::Real),
        ("shortest", Storage::Real),
        ("longest", Storage::Real),
        ("farthest", Storage::Real),
    ],
    columns: &[("period", Scale::FirstColumn), ("period_spread", Scale::FirstColumn)],
};

const CONTROL: Schema = Schema {
    name: "control",
    help: "The steps that were taken and rejected",
    per: Per::Member,
    // The time since the start is `elapsed` plus `elapsed_rest`, which keeps what the sum rounds away.
    // `length` is that of the next attempt.
    cells: &[
        ("elapsed", Storage::Real),
        ("elapsed_rest", Storage::Real),
        ("length", Storage::Real),
        ("steps", Storage::Count),
        ("rejected", Storage::Count),
        ("unmeasured_steps", Storage::Count),
        ("stiff_steps", Storage::Real),
    ],
    columns: &[("steps", Scale::Steps), ("rejected", Scale::Steps)],
};

const SIZE: Schema =
    Schema { name: "size", help: "", per: Per::State, cells: &[("largest", Storage::Real)], columns: &[] };

const LOCAL_ERROR: Schema = Schema {
    name: "local_error",
    help: "",
    per: Per::State,
    // `squares` sums the squared difference between Euler's step and Heun's, at some steps. Under step control it stays 0.
    cells: &[("squares", Storage::Real), ("peak", Storage::Real)],
    columns: &[],
};

const LOGARITHM: Schema =
    Schema { name: "logarithm", help: "", per: Per::LoggedState, cells: &[], columns: &[("ln_final", Scale::Unit)] };

const EVENT: Schema = Schema {
    name: "event",
    help: "",
    per: Per::Event,
    // Times count from the start. `next` is the next time; or for an event on a condition, a `Watch`.
    cells: &[("count", Storage::Count), ("first", Storage::Real), ("latest", Storage::Real), ("next", Storage::Real)],
    columns: &[("count", Scale::Count), ("t", Scale::Time)],
};

const EXTINCTION: Schema =
    Schema { name: "extinction", per: Per::State, columns: &[("extinct_t", Scale::Time)], ..EVENT };

const SURVIVORS: Schema =
    Schema { name: "survivors", help: "", per: Per::Member, cells: &[], columns: &[("survivors", Scale::Count)] };

const LOCATOR: Schema = Schema {
    name: "locator",
    help: "",
    per: Per::Member,
    // No step is longer than `resolution`. While a crossing is located, `window` is how far past it a step may end, and
    // no step is longer than `aim`; else both are 0. `rows` counts the firings that are recorded.
    cells: &[
        ("resolution", Storage::Real),
        ("aim", Storage::Real),
        ("window", Storage::Real),
        ("rows", Storage::Count),
    ],
    columns: &[],
};

impl Feature {
    /// In the order of the record.
    pub const ALL: [Self; 12] = [
        Self::State,
        Self::Drift,
        Self::Range,
        Self::Period,
        Self::Control,
        Self::Size,
        Self::LocalError,
        Self::Logarithm,
        Self::Event,
        Self::Extinction,
        Self::Survivors,
        Self::Locator,
    ];

    pub fn schema(self) -> &'static Schema {
        match self {
            Self::State => &STATE,
            Self::Drift => &DRIFT,
            Self::Range => &RANGE,
            Self::Period => &PERIOD,
            Self::Control => &CONTROL,
            Self::Size => &SIZE,
            Self::LocalError => &LOCAL_ERROR,
            Self::Logarithm => &LOGARITHM,
            Self::Event => &EVENT,
            Self::Extinction => &EXTINCTION,
            Self::Survivors => &SURVIVORS,
            Self::Locator => &LOCATOR,
        }
    }

    /// Passes on the value of each column for the state or invariant `index`, and NaN where there is none.
    pub fn read(self, record: &Record, index: usize, each: &mut impl FnMut(f64)) {
        const NONE: f64 = f64::NAN;
        let values: &[f64] = match self {
            Self::State => &[record.final_value(index)],
            Self::Drift => &match record.drift(index) {
                Some(drift) => [drift.initial, drift.last, drift.max, drift.l2],
                None if record.failed() => [record.initial_invariant(index), NONE, NONE, NONE],
                None => [NONE; 4],
            },
            Self::Range => &record.range(index).map_or([NONE; 3], |range| [range.min, range.max, range.mean]),
            Self::Period => &record.period().map_or([NONE; 2], |period| [period.mean, period.spread.unwrap_or(NONE)]),
            Self::Control => &[record.steps() as f64, record.rejected() as f64],
            Self::Logarithm => &[record.final_logarithm(index).unwrap_or(NONE)],
            Self::Event => &[record.event_count(index), record.first_time(self, index).unwrap_or(NONE)],
            Self::Extinction => &[record.first_time(self, index).unwrap_or(NONE)],
            Self::Survivors => &[record.survivors().map_or(NONE, |count| count as f64)],
            Self::Size | Self::LocalError | Self::Locator => &[],
        };
        values.iter().copied().for_each(each);
    }
}

impl Observe {
    /// Whether the feature was asked for, or `None` if it is not one to ask for.
    pub fn switch(&mut self, feature: Feature) -> Option<&mut bool> {
        match feature {
            Feature::Range => Some(&mut self.range),
            Feature::Period => Some(&mut self.period),
            _ => None,
        }
    }
}
