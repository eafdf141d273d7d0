//! The schema of a member's record. Each feature declares its cells and its columns here, once. The cells' positions, the
//! shader's record, decoding, the CSV header, and what the cross-check and the audit compare follow from that.
//!
//! Checkpoints store records, so the order of the features and of their cells is part of their format.

use super::{
    Record, Regime,
    cells::{Cells, cells},
};
use Storage::{Count, Real, Squares, Total};
use serde::{Deserialize, Serialize};
use std::ops::{Not, RangeInclusive};

/// Declares the features in the order of the record, each with its schema.
macro_rules! features {
    ($($(#[$about:meta])* $feature:ident: $schema:ident,)+) => {
        /// Something that a run keeps or reports for each member.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Feature {
            $($(#[$about])* $feature,)+
        }

        impl Feature {
            /// In the order of the record.
            pub const ALL: [Self; [$(Self::$feature),+].len()] = [$(Self::$feature),+];

            #[inline]
            pub fn schema(self) -> &'static Schema {
                match self {
                    $(Self::$feature => &$schema,)+
                }
            }
        }
    };
}

features! {
    State: STATE,
    Drift: DRIFT,
    Range: RANGE,
    Period: PERIOD,
    /// A member's own time and step, unless all members go in lockstep.
    Clock: CLOCK,
    /// What each state's tolerance is relative to, where that can be more than its present size.
    Size: SIZE,
    /// What points the audit to the members whose equal steps were too long.
    LocalError: LOCAL_ERROR,
    /// The final logarithms of `--log-states`.
    Logarithm: LOGARITHM,
    /// The model's own events, and the peaks of `--peaks`.
    Event: EVENT,
    /// The events of `--extinction`.
    Extinction: EXTINCTION,
    Survivors: SURVIVORS,
    /// How steps are cut to find and to meet events.
    Locator: LOCATOR,
    /// The event at the end of the transient.
    Transient: TRANSIENT,
    /// The event that ends a member at rest, for `--until-steady`.
    Steady: STEADY,
    /// Where the section of the period lies, if that is not at the start.
    Anchor: ANCHOR,
    /// Which crossings of the period's section are returns of the state itself.
    Returns: RETURNS,
    Lyapunov: LYAPUNOV,
    /// Asks for a Lyapunov exponent for each state, in place of one.
    Spectrum: SPECTRUM,
    /// Each state's largest size so far, against which it may have died away.
    Extent: EXTENT,
    Rest: REST,
    Regime: REGIME,
    Sensitivity: SENSITIVITY,
    /// How fast a member that has a clock gets on.
    Pace: PACE,
    /// How far each coordinate has moved, which is the unit of its distance from the period's anchor.
    Reach: REACH,
    /// The events of forcings and switches.
    Hidden: HIDDEN,
    /// The model's `[outputs]`.
    Output: OUTPUT,
}

/// The features that a run has only if it asks for them. Result folders and checkpoints store it.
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
    /// Whether the period has the feature `Reach`. Runs of formats 1 to 3 measure all coordinates in one unit.
    #[serde(skip_serializing_if = "Not::not")]
    pub reach: bool,
}

impl Observe {
    /// The switch of a feature that `--observe` can name.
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

/// All that is declared about a feature.
pub struct Schema {
    /// What `--observe` and the shaders call the feature.
    pub name: &'static str,
    /// What `--help` says of a feature that `--observe` can name.
    pub help: &'static str,
    pub per: Per,
    pub cells: &'static [DeclaredCell],
    pub columns: &'static [DeclaredColumn],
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
    /// One of `System::coordinates`.
    Coordinate,
    HiddenEvent,
    Output,
}

pub struct DeclaredCell {
    pub name: &'static str,
    pub storage: Storage,
}

/// How a GPU keeps a cell. On the host every cell is an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Real,
    /// A long running sum, which is compensated in f32.
    Total,
    /// A whole number less than 2^32.
    Count,
    /// A total of squares. Once a term has been undefined, it is not finite on the host, and negative on a GPU.
    ///
    /// In df64 and f32 the terms are counted in a unit that keeps their squares in range. The unit is a power of two: the
    /// largest that is not more than the cell `unit` places before this one, within `UNIT_EXPONENTS`.
    Squares {
        unit: usize,
    },
}

/// The binary exponents of the units of `Storage::Squares`. The square of any such unit is well within the range of f32.
pub const UNIT_EXPONENTS: RangeInclusive<i32> = -40..=60;

pub struct DeclaredColumn {
    /// The column's name is that of its state or invariant, an underscore and this. If this is empty, so is the underscore.
    pub suffix: &'static str,
    pub scale: Scale,
}

const fn column(suffix: &'static str, scale: Scale) -> DeclaredColumn {
    DeclaredColumn { suffix, scale }
}

/// What the error of a column is relative to, when two runs are compared.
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
    /// The value itself, or the size of its state divided by the value that is varied.
    Sensitivity,
    /// What the states' own scales come to in an output's formula.
    Output,
    /// The code of a `Regime`.
    Word,
}

/// The schema of a feature with one set, and with no cells, columns or help. The others say how they differ from it.
const BARE: Schema = Schema { name: "", help: "", per: Per::Member, cells: &[], columns: &[] };

// The states come first, so the first cells of a record are the state vector.
const STATE: Schema = Schema {
    name: "state",
    per: Per::State,
    cells: &[DeclaredCell { name: "value", storage: Total }],
    columns: &[column("final", Scale::State)],
    ..BARE
};

cells! {
    /// How an invariant has held over the measured steps.
    struct DriftCells of Drift {
        /// The invariant at the start.
        initial: Real,
        /// The drift at the latest measurement.
        last: Real,
        /// The largest absolute drift.
        max: Real,
        /// The sum of the squared drifts. Where members have clocks, each is weighted by its step's share of the span.
        squares: Squares { unit: 3 },
    }
}

const DRIFT: Schema = Schema {
    name: "drift",
    per: Per::Invariant,
    cells: DriftCells::DECLARED,
    columns: &[
        column("init", Scale::Invariant),
        column("drift_final", Scale::Invariant),
        column("drift_max", Scale::Invariant),
        column("drift_l2", Scale::InvariantNorm),
    ],
    ..BARE
};

cells! {
    /// The values that a state has taken.
    struct RangeCells of Range {
        min: Real,
        max: Real,
        /// In lockstep, the sum over the ends of all steps. Where members have clocks, the integral over time divided by
        /// the span's duration.
        sum: Total,
    }
}

const RANGE: Schema = Schema {
    name: "range",
    help: "Each state's minimum, maximum and time average",
    per: Per::State,
    cells: RangeCells::DECLARED,
    columns: &[column("min", Scale::State), column("max", Scale::State), column("mean", Scale::State)],
};

cells! {
    /// A member's returns to its anchor. In lockstep, times are counted in steps. Where members have clocks they are plain
    /// times, and `step` stays 0.
    struct PeriodCells of Period {
        /// The returns so far.
        count: Count,
        /// The latest return came `step` plus `fraction` after the start.
        step: Count,
        fraction: Real,
        /// The shortest time from one return to the next.
        shortest: Real,
        /// The longest time from one return to the next.
        longest: Real,
        /// The largest squared distance from the anchor, in the states that are no angles.
        farthest: Real,
    }
}

const PERIOD: Schema = Schema {
    name: "period",
    help: "The time until the state returns",
    per: Per::Member,
    cells: PeriodCells::DECLARED,
    columns: &[column("period", Scale::FirstColumn), column("period_spread", Scale::FirstColumn)],
};

cells! {
    /// A member's own time, and what its controller remembers from one attempt to the next.
    struct Clock of Clock {
        /// The time since the start is `elapsed` plus `elapsed_rest`.
        elapsed: Real,
        /// What the sum of the steps has rounded away.
        elapsed_rest: Real,
        /// Under step control, the length of the next attempt, or the unit of its series. With equal steps, what is left of
        /// the present one.
        length: Real,
        /// The steps that are complete.
        steps: Count,
        /// The attempts that did not complete a step: those that were rejected, and those that took a part of an equal step.
        other_attempts: Count,
        /// The steps since drift was last measured.
        unmeasured_steps: Count,
        /// The count by which a member proves stiff; see `STIFF_STEPS`.
        stiff_steps: Real,
    }
}

const CLOCK: Schema = Schema {
    name: "clock",
    cells: Clock::DECLARED,
    columns: &[column("steps", Scale::Steps), column("rejected", Scale::Steps)],
    ..BARE
};

cells! {
    struct SizeCells of Size {
        /// The tolerance is relative to this size if the state is smaller. `Sizing` says what the size is.
        /// Under `Sizing::DensityIfUnsigned` it is negated once the state has changed its sign.
        least: Real,
    }
}

const SIZE: Schema = Schema { name: "size", per: Per::State, cells: SizeCells::DECLARED, ..BARE };

cells! {
    struct LocalErrorCells of LocalError {
        /// The sum of the squared differences between Euler's step and Heun's, at some of the equal steps. Under step control
        /// it stays 0.
        squares: Real,
        /// The largest size of the state.
        peak: Real,
    }
}

const LOCAL_ERROR: Schema = Schema { name: "local_error", per: Per::State, cells: LocalErrorCells::DECLARED, ..BARE };

const LOGARITHM: Schema =
    Schema { name: "logarithm", per: Per::LoggedState, columns: &[column("ln_final", Scale::Unit)], ..BARE };

cells! {
    /// The firings of an event. `Extinction`, `Transient`, `Steady` and `Hidden` have these cells too. Times count from the start.
    struct EventCells of Event {
        count: Count,
        /// The time of the first firing. A switch has its count before its latest run of firings here; see `CHATTER`.
        first: Real,
        /// The time of the latest firing.
        latest: Real,
        /// For an event with given times, the next of them. For an event on a condition, the code of a `Watch`.
        next: Real,
    }
}

const EVENT: Schema = Schema {
    name: "event",
    per: Per::Event,
    cells: EventCells::DECLARED,
    columns: &[column("count", Scale::Count), column("t", Scale::Time)],
    ..BARE
};

const EXTINCTION: Schema =
    Schema { name: "extinction", per: Per::State, columns: &[column("extinct_t", Scale::Time)], ..EVENT };

const SURVIVORS: Schema = Schema { name: "survivors", columns: &[column("survivors", Scale::Count)], ..BARE };

cells! {
    struct Locator of Locator {
        /// No step is longer than this, so that no crossing hides within one.
        resolution: Real,
        /// While a crossing is being located, no step is longer than this. Otherwise it is 0.
        aim: Real,
        /// While a crossing is being located, how far past it a step may end. Otherwise it is 0.
        window: Real,
        /// The firings that have been recorded.
        rows: Count,
    }
}

const LOCATOR: Schema = Schema { name: "locator", cells: Locator::DECLARED, ..BARE };

const TRANSIENT: Schema = Schema { name: "transient", cells: EventCells::DECLARED, ..BARE };

const STEADY: Schema = Schema { name: "steady", cells: EventCells::DECLARED, ..BARE };

cells! {
    /// One state's part of the plane whose crossings are timed.
    struct AnchorCells of Anchor {
        point: Real,
        normal: Real,
    }
}

const ANCHOR: Schema = Schema { name: "anchor", per: Per::State, cells: AnchorCells::DECLARED, ..BARE };

cells! {
    struct ReturnsCells of Returns {
        /// The square of the first return's miss.
        miss: Real,
        /// The largest `miss` that the method's error may explain.
        exact: Real,
        /// 1 if a nearer crossing has taken an earlier one's place as the first return.
        replaced: Real,
        /// All crossings of the section in the starting direction.
        crossings: Count,
        /// The square of the latest return's miss.
        latest_miss: Real,
    }
}

const RETURNS: Schema = Schema { name: "returns", cells: ReturnsCells::DECLARED, ..BARE };

cells! {
    /// The growth of a tangent vector.
    struct LyapunovCells of Lyapunov {
        /// The vector is its states times 2 to this power.
        doublings: Total,
        /// `doublings` at the end of the transient.
        first_doublings: Total,
        /// The sum of the squares of the vector's states at the end of the transient.
        first_square: Real,
    }
}

const LYAPUNOV: Schema = Schema {
    name: "lyapunov",
    help: "The largest Lyapunov exponent",
    per: Per::Vector,
    cells: LyapunovCells::DECLARED,
    columns: &[column("", Scale::Rate)],
};

const SPECTRUM: Schema = Schema { name: "spectrum", help: "All Lyapunov exponents", ..BARE };

cells! {
    struct ExtentCells of Extent {
        largest: Real,
    }
}

const EXTENT: Schema = Schema { name: "extent", per: Per::State, cells: ExtentCells::DECLARED, ..BARE };

cells! {
    struct RestCells of Rest {
        /// The doublings of the first tangent vector when the states last moved.
        doublings: Total,
        /// 1 while the member is at rest.
        reached: Real,
        /// The time since the start at which the states last moved.
        moved_at: Real,
    }
}

const REST: Schema = Schema { name: "rest", cells: RestCells::DECLARED, ..BARE };

cells! {
    /// How things stood half way from the end of the transient to the end of the span.
    struct RegimeCells of Regime {
        /// The doublings of the first tangent vector.
        doublings: Total,
        /// `PeriodCells::farthest`.
        farthest: Real,
    }
}

const REGIME: Schema = Schema {
    name: "regime",
    help: "Steady, periodic, chaotic or undecided; with the period and the largest exponent",
    per: Per::Member,
    cells: RegimeCells::DECLARED,
    columns: &[column("regime", Scale::Word)],
};

const SENSITIVITY: Schema =
    Schema { name: "sensitivity", per: Per::Sensitivity, columns: &[column("", Scale::Sensitivity)], ..BARE };

cells! {
    /// Where a member stood when its present window of attempts began; see `Pace::window`.
    struct PaceCells of Pace {
        elapsed: Real,
        /// The attempts that the member had made.
        attempts: Count,
        /// The time that the window before had gained.
        gain: Real,
        /// Under Rosenbrock's method, the sum of the binary logarithms of the user's plain states. Otherwise it is 0.
        magnitudes: Real,
    }
}

const PACE: Schema = Schema { name: "pace", cells: PaceCells::DECLARED, ..BARE };

cells! {
    struct ReachCells of Reach {
        /// The coordinate's largest distance from the anchor.
        extent: Real,
        /// A state's largest size since the start. It is 1 for a logarithm and for a phase, and 0 for a phase that does not count.
        size: Real,
    }
}

const REACH: Schema = Schema { name: "reach", per: Per::Coordinate, cells: ReachCells::DECLARED, ..BARE };

const HIDDEN: Schema = Schema { name: "hidden", per: Per::HiddenEvent, cells: EventCells::DECLARED, ..BARE };

const OUTPUT: Schema = Schema { name: "output", per: Per::Output, columns: &[column("final", Scale::Output)], ..BARE };

impl Feature {
    /// Passes on the value of each column of the feature's set `set`, and NaN where there is none.
    #[inline]
    pub fn read(self, record: &Record, set: usize, each: &mut impl FnMut(f64)) {
        const NONE: f64 = f64::NAN;
        let values: &[f64] = match self {
            Self::State => &[record.final_value(set)],
            Self::Drift => &match record.drift(set) {
                Some(drift) => [drift.initial, drift.last, drift.max, drift.l2],
                None if record.failed() => [record.initial_invariant(set), NONE, NONE, NONE],
                None => [NONE; 4],
            },
            Self::Range => &record.range(set).map_or([NONE; 3], |range| [range.min, range.max, range.mean]),
            Self::Period => &record.period().map_or([NONE; 2], |period| [period.mean, period.spread.unwrap_or(NONE)]),
            Self::Clock => &[record.steps() as f64, record.rejected() as f64],
            Self::Logarithm => &[record.final_logarithm(set).unwrap_or(NONE)],
            Self::Event => &[record.event_count(set), record.first_time(self, set).unwrap_or(NONE)],
            Self::Extinction => &[record.first_time(self, set).unwrap_or(NONE)],
            Self::Survivors => &[record.survivors().map_or(NONE, |count| count as f64)],
            Self::Lyapunov => &[record.exponent(set).unwrap_or(NONE)],
            Self::Regime => &[record.regime().map_or(NONE, Regime::code)],
            Self::Sensitivity => &[record.sensitivity(set).unwrap_or(NONE)],
            Self::Output => &[record.output(set)],
            _ => &[],
        };
        for &value in values {
            each(value);
        }
    }
}
