//! The schema of a member's record. Each feature declares its cells and its columns here, once.
//! Offsets, the shader's record, decoding, the CSV header and the cross-check's list follow from that.
//!
//! Checkpoints store records, so the order of the features and of their cells is part of their format.

use super::{Record, Regime};
use serde::{Deserialize, Serialize};
use std::ops::Not;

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
    /// The events at the end of the transient, and at rest.
    Transient,
    Steady,
    /// Where the section of the period lies, if that is not at the start.
    Anchor,
    /// Which of the crossings of that section are returns of the state itself.
    Returns,
    Lyapunov,
    Spectrum,
    Extent,
    Rest,
    Regime,
    Sensitivity,
}

/// The features that a run has only if it asks for them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Observe {
    pub range: bool,
    pub period: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub lyapunov: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub spectrum: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub regime: bool,
    /// Whether the period has the feature `Returns`. Runs of formats 1 and 2 count every near crossing as a return.
    #[serde(skip_serializing_if = "Not::not")]
    pub returns: bool,
}

/// What a feature has one set of cells and columns for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Per {
    State,
    LoggedState,
    Invariant,
    Event,
    Member,
    /// A tangent vector whose growth is followed.
    Vector,
    /// A state and a name of `--sensitivity`.
    Sensitivity,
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
    /// An average rate over the time since the transient.
    Rate,
    /// The value itself.
    Own,
    /// The code of a `Regime`.
    Word,
}

pub struct Schema {
    /// What `--observe` and the shaders call it.
    pub name: &'static str,
    pub help: &'static str,
    pub per: Per,
    pub cells: &'static [(&'static str, Storage)],
    /// Each follows the name of its state or invariant, and an underscore. An empty one is that name alone.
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
    help: "The time until the state returns",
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

const TRANSIENT: Schema = Schema { name: "transient", per: Per::Member, columns: &[], ..EVENT };
const STEADY: Schema = Schema { name: "steady", ..TRANSIENT };

/// What a feature without cells, columns or a name in `--observe` has.
const BARE: Schema = Schema { name: "", help: "", per: Per::Member, cells: &[], columns: &[] };

const ANCHOR: Schema =
    Schema { name: "anchor", per: Per::State, cells: &[("point", Storage::Real), ("normal", Storage::Real)], ..BARE };

const RETURNS: Schema = Schema {
    name: "returns",
    // `miss` is the squared distance of the first return from the anchor, over `farthest`, and `exact` is the most
    // that the method's error may explain. `replaced` is 1 if a nearer crossing has taken an earlier one's place.
    cells: &[
        ("miss", Storage::Real),
        ("exact", Storage::Real),
        ("replaced", Storage::Real),
        ("crossings", Storage::Count),
    ],
    ..BARE
};

const LYAPUNOV: Schema = Schema {
    name: "lyapunov",
    help: "The largest Lyapunov exponent",
    per: Per::Vector,
    // The vector is its states times 2 to the power `doublings`. The others are that power, and the states' sum of
    // squares, when the transient ended.
    cells: &[("doublings", Storage::Total), ("first_doublings", Storage::Total), ("first_square", Storage::Real)],
    columns: &[("", Scale::Rate)],
};

const SPECTRUM: Schema = Schema { name: "spectrum", help: "All Lyapunov exponents", ..BARE };

const EXTENT: Schema = Schema { name: "extent", per: Per::State, cells: &[("largest", Storage::Real)], ..BARE };

// `doublings` are those of the first vector when the states last moved. `reached` is 1 while the member is at rest.
const REST: Schema =
    Schema { name: "rest", cells: &[("doublings", Storage::Total), ("reached", Storage::Real)], ..BARE };

const REGIME: Schema = Schema {
    name: "regime",
    help: "Steady, periodic, chaotic or undecided; with the period and the largest exponent",
    per: Per::Member,
    // The first vector's, and the period's, half way from the end of the transient to the end of the span.
    cells: &[("doublings", Storage::Total), ("farthest", Storage::Real)],
    columns: &[("regime", Scale::Word)],
};

const SENSITIVITY: Schema = Schema { name: "sensitivity", per: Per::Sensitivity, columns: &[("", Scale::Own)], ..BARE };

impl Feature {
    /// In the order of the record.
    pub const ALL: [Self; 22] = [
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
        Self::Transient,
        Self::Steady,
        Self::Anchor,
        Self::Returns,
        Self::Lyapunov,
        Self::Spectrum,
        Self::Extent,
        Self::Rest,
        Self::Regime,
        Self::Sensitivity,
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
            Self::Transient => &TRANSIENT,
            Self::Steady => &STEADY,
            Self::Anchor => &ANCHOR,
            Self::Returns => &RETURNS,
            Self::Lyapunov => &LYAPUNOV,
            Self::Spectrum => &SPECTRUM,
            Self::Extent => &EXTENT,
            Self::Rest => &REST,
            Self::Regime => &REGIME,
            Self::Sensitivity => &SENSITIVITY,
        }
    }

    /// Passes on the value of each column for the state or invariant `index`, and NaN where there is none.
    #[inline]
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
            Self::Lyapunov => &[record.exponent(index).unwrap_or(NONE)],
            Self::Regime => &[record.regime().map_or(NONE, Regime::code)],
            Self::Sensitivity => &[record.sensitivity(index).unwrap_or(NONE)],
            _ => &[],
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
            Feature::Lyapunov => Some(&mut self.lyapunov),
            Feature::Spectrum => Some(&mut self.spectrum),
            Feature::Regime => Some(&mut self.regime),
            _ => None,
        }
    }
}
