//! What a user should know before trusting the numbers. Each warning is a value, and is put into words only here.
//!
//! A new warning needs a variant of [`Warning`] and an arm in `Warning::describe`, which gives its kind and its words.

use super::{
    flags::{AUDIT, DEVICE, ENCODING, FORCE, MAX_DRIFT, RESUME, RTOL, T_END, TRANSIENT, UNTIL_STEADY},
    message,
    remedy::{self, Steps},
    stall::Stall,
    text::{count, excerpt, list, number},
};
use serde::{Deserialize, Serialize};
use std::fmt;

/// What a warning is about. A program can act on the kind, whereas the words may change from release to release.
// summary.json stores these names, so a variant must never be renamed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// Something had to be guessed in reading a table.
    Guessed,
    /// A setting could not be followed to the letter, as when a time to save falls between two steps.
    SettingNotMet,
    /// The GPU failed and was tried again, or it may not be the device that was meant.
    Device,
    /// The equations do not conserve an invariant that the model declares.
    NotConserved,
    /// Members diverged or turned negative.
    Failed,
    /// Members ran out of steps, or their events piled up.
    Stalled,
    /// The slow reference back end took members over from a kernel.
    OnReference,
    /// States became too small for the precision, and no audit has found out whether that matters.
    Underflow,
    /// The audit found wrong numbers or wrong statuses.
    Inaccurate,
    /// Members with the status ok drifted by more than the size of an invariant.
    LargeDrift,
    /// Members drifted by more than the drift budget allows.
    OverBudget,
    /// Some results have no value, because an invariant is undefined or because what was watched for never happened.
    NoValue,
    /// The warning comes from a folder that stores no kinds, or a kind that only a later release knows.
    #[serde(other)]
    Unknown,
}

/// One warning, with the facts that its words need. A field `members` counts the members concerned, and a field `first`
/// is the lowest index among those members.
#[derive(Debug, Clone, PartialEq)]
pub enum Warning {
    /// A guess that was made in reading a table. The place is a file, or a row of one.
    Table {
        place: String,
        guess: Guess,
    },
    /// A guess that was made in importing a model.
    Import(Guess),
    /// The field does not conserve a declared invariant. The example is a member's index and its values.
    NotConserved {
        invariant: String,
        example: Option<(u64, Vec<String>)>,
    },
    SavesBetweenSteps {
        dt: f64,
    },
    F64Refused {
        reason: String,
    },
    DeviceRetried {
        reason: String,
    },
    /// An environment variable names the job's GPU, but that GPU cannot be identified among the adapters.
    CardUnknown {
        variable: &'static str,
    },
    ResumedOnAnotherDevice {
        earlier: String,
    },
    /// A resume has changed the settings of the checks, and that cannot reach the members before `first`.
    ChecksBeganLate {
        flags: Vec<String>,
        first: u64,
    },
    /// A resume has found its run finished, and without these settings.
    FinishedWithout {
        flags: Vec<String>,
    },
    MembersFailed {
        diverged: u64,
        negative: u64,
        first: u64,
        /// Whether the solutions themselves are known to fail.
        is_real: bool,
        /// Whether every member failed.
        all: bool,
        steps: Steps,
    },
    /// Members stalled under step control, and the cause is known for the first.
    Diagnosed {
        members: u64,
        first: Stall,
    },
    /// The same, for the one member of a trace.
    TraceDiagnosed(Stall),
    Stalled {
        members: u64,
        has_events: bool,
        steps: Steps,
    },
    /// The one member of a trace stalled.
    TraceStalled {
        t: f64,
        has_events: bool,
        steps: Steps,
    },
    /// The one member of a trace diverged or turned negative.
    TraceFailed {
        status: &'static str,
        t: f64,
        is_real: bool,
        steps: Steps,
    },
    FinishedOnReference {
        members: u64,
        steps: Steps,
    },
    /// The cross-check compared the reference with itself for these members.
    CheckedOnReference {
        members: u64,
        steps: Steps,
    },
    /// A row of `converge` that the reference computed.
    RowFromReference {
        row: String,
    },
    /// Members had a state less than `least`, and there was no audit to tell whether that matters.
    Underflow {
        members: u64,
        least: f64,
    },
    /// The audit's largest error, and the member and the state that have it.
    Inaccurate {
        error: f64,
        member: u64,
        state: String,
        steps: Steps,
    },
    /// Members failed, although the audit finds that their solutions do not.
    FalseFailures {
        members: u64,
        first: u64,
        steps: Steps,
    },
    /// Members are `ok`, although the audit finds that their solutions fail.
    MissedFailures {
        members: u64,
        first: u64,
        steps: Steps,
    },
    /// A state fell to less than `least` and became 0, although the audit finds that it would have grown again.
    LostSpecies {
        members: u64,
        first: u64,
        state: String,
        least: f64,
        /// Whether `--log-states` can take the state.
        has_logarithm: bool,
    },
    /// The run and two tight runs all disagree.
    Undetermined {
        members: u64,
        first: u64,
    },
    /// A state has become so small that it holds the round-off of the time when it was large.
    DecidedByRoundOff {
        members: u64,
        first: u64,
        state: String,
    },
    /// Members are `ok` with a drift that is larger than the invariant's terms. Member `worst` has the largest drift.
    InvariantDwarfed {
        members: u64,
        invariant: String,
        worst: u64,
        drift: f64,
    },
    OverBudget {
        members: u64,
        at_round_off: u64,
        max_drift: f64,
    },
    InvariantUndefined {
        members: u64,
        invariant: String,
        /// Whether no member has a value.
        all: bool,
    },
    /// No member has a spread of periods, which takes two returns. Unless some have `returned` once, no member has a
    /// period either.
    NoPeriod {
        returned: bool,
    },
    /// The events that fired in no member.
    NeverFired(Vec<String>),
    /// The states that died out in no member.
    NeverExtinct(Vec<String>),
    NeverSteady,
    NoExponent,
    /// A warning that a shard stored in its summary, and that a merge passes on.
    Stored {
        kind: WarningKind,
        words: String,
    },
}

/// The least size of a state in f64, as docs/precision.md states it.
const LEAST_IN_F64: f64 = 1e-301;

/// Prints `least`, the least size at which a precision keeps its digits, to one digit.
pub fn smallest(least: f64) -> String {
    format!("{:.0e}", least.max(LEAST_IN_F64))
}

/// A guess that was made in reading a table, and that the user should check.
#[derive(Debug, Clone, PartialEq)]
pub enum Guess {
    Windows1252,
    UnnamedFirstColumn,
    UnknownColumn {
        name: String,
        nearest: Option<String>,
    },
    MoreUnknownColumns(Vec<String>),
    /// A column of text, counted from 1, among the numbers of a matrix.
    TextColumn(usize),
    SummingRow {
        label: String,
    },
    /// The column of numbers, counted from 1, that was taken for the growth rates.
    GrowthColumn(usize),
    ColumnsInOrderOfRows,
    UnusedColumns(Vec<String>),
    /// Carrying capacities were found at this place in the table, and were not used.
    UnusedCapacities(String),
    NoSelfLimitation,
    /// How a row named `target*source` was read.
    Products {
        target: String,
        source: String,
    },
}

/// A warning as the user gets it.
struct Description {
    kind: WarningKind,
    words: String,
}

impl WarningKind {
    fn with(self, words: impl Into<String>) -> Description {
        Description { kind: self, words: words.into() }
    }
}

impl Warning {
    pub fn kind(&self) -> WarningKind {
        self.describe().kind
    }

    /// The words, with marks around the settings that they name.
    pub fn marked(&self) -> String {
        self.describe().words
    }

    fn describe(&self) -> Description {
        let some = |members: &u64| count(*members, "member");
        match self {
            Self::Table { place, guess } => WarningKind::Guessed.with(format!("{place}: {guess}")),
            Self::Import(guess) => WarningKind::Guessed.with(guess.to_string()),
            Self::NotConserved { invariant, example } => {
                let whose = example.as_ref().map(|(member, values)| format!(" (member {member}, with {})", list(values)));
                WarningKind::NotConserved.with(format!(
                    "the invariant {invariant} is not conserved for these parameters{}, so its drift is no error of the method. Check its formula and the parameters",
                    whose.unwrap_or_default()
                ))
            }
            Self::SavesBetweenSteps { dt } => WarningKind::SettingNotMet.with(format!(
                "a time to save falls between two steps of {}, so the nearest steps are saved, with their true times in the column t. With {RTOL} the times are met exactly",
                number(*dt)
            )),
            Self::F64Refused { reason } => WarningKind::SettingNotMet.with(format!(
                "using df64, since f64 is refused: {reason}"
            )),
            Self::DeviceRetried { reason } => WarningKind::Device.with(format!(
                "the GPU failed: {reason}. Trying again with fewer members at a time, and fewer steps"
            )),
            Self::CardUnknown { variable } => WarningKind::Device.with(format!(
                "{variable} names this job's GPU, but driftgrid cannot tell which adapter that is, and may take another job's. Name it with {DEVICE}, or set CUDA_DEVICE_ORDER=PCI_BUS_ID"
            )),
            Self::ResumedOnAnotherDevice { earlier } => WarningKind::Device.with(format!(
                "the run began on {earlier}, whose round-off may differ from this device's"
            )),
            Self::ChecksBeganLate { flags, first } => WarningKind::SettingNotMet.with(format!(
                "the run began without {}, so that holds only from member {first} on. To have it for all members, start again with {FORCE} and without {RESUME}",
                flags.join(" and ")
            )),
            Self::FinishedWithout { flags } => WarningKind::SettingNotMet.with(format!(
                "the run finished without {}, and a resume leaves a finished run as it is. To change that, run it again with {FORCE} and without {RESUME}",
                flags.join(" and ")
            )),
            Self::MembersFailed { diverged, negative, first, is_real, all, steps } => WarningKind::Failed.with(format!(
                "{} failed ({diverged} diverged, {negative} negative; the first is member {first}){}. {}",
                some(&(diverged + negative)),
                if *all { ", so all columns of drift, range and period are empty" } else { "" },
                steps.for_failure(*is_real)
            )),
            Self::Diagnosed { members, first } => WarningKind::Stalled.with(format!(
                "{} stalled. Member {} did so {}",
                some(members),
                first.member,
                first.in_words()
            )),
            Self::TraceDiagnosed(stall) => WarningKind::Stalled.with(format!("the member stalled {}", stall.in_words())),
            Self::Stalled { members, has_events, steps } => {
                WarningKind::Stalled.with(format!("{} stalled. {}", some(members), steps.for_stall(*has_events)))
            }
            Self::TraceStalled { t, has_events, steps } => WarningKind::Stalled.with(format!(
                "the member stalled after t = {}. {}",
                number(*t),
                steps.for_stall(*has_events)
            )),
            Self::TraceFailed { status, t, is_real, steps } => WarningKind::Failed.with(format!(
                "the member failed ({status}) after t = {}. {}",
                number(*t),
                steps.for_failure(*is_real)
            )),
            Self::FinishedOnReference { members, steps } => WarningKind::OnReference.with(format!(
                "{} had to be finished on the slow reference back end, in f64. That costs time and no accuracy. {}",
                some(members),
                steps.for_handover()
            )),
            Self::CheckedOnReference { members, steps } => WarningKind::OnReference.with(format!(
                "the kernel left {} to the reference, so the check says less about the kernel. {}",
                some(members),
                steps.for_handover()
            )),
            Self::RowFromReference { row } => WarningKind::OnReference.with(format!(
                "the kernel left {row} to the reference back end, so that row shows the reference's errors and time, in f64"
            )),
            Self::Underflow { members, least } => WarningKind::Underflow.with(format!(
                "{} had a state under {}, where it loses digits and at last becomes 0. That matters only if it would grow again, which the audit finds out. Leave out {AUDIT}",
                some(members),
                smallest(*least)
            )),
            Self::Inaccurate { error, member, state, steps } => WarningKind::Inaccurate.with(format!(
                "the results are not accurate: the audit found a relative error of {error:.1e} in {}, in member {member}. {}",
                excerpt(state),
                steps.for_error(*error)
            )),
            Self::FalseFailures { members, first, steps } => WarningKind::Inaccurate.with(format!(
                "the audit found {} that failed only because of the steps (the first is member {first}). {}",
                some(members),
                steps.for_error(1.0)
            )),
            Self::MissedFailures { members, first, steps } => WarningKind::Inaccurate.with(format!(
                "the audit found {} with the status ok whose solution blows up or turns negative (the first is member {first}). {}",
                some(members),
                steps.for_error(1.0)
            )),
            Self::LostSpecies { members, first, state, least, has_logarithm } => WarningKind::Inaccurate.with(format!(
                "the audit found {} in which a state is lost to underflow and would have grown again: in member {first}, {} falls under {} and would have returned. The results after that are wrong. {}",
                some(members),
                excerpt(state),
                smallest(*least),
                remedy::for_lost_species(*least, *has_logarithm)
            )),
            Self::Undetermined { members, first } => WarningKind::Inaccurate.with(format!(
                "three runs of different kinds give three different ends for {} of those audited; the first is member {first}. Round-off grows there, or the solution is not unique, and no tolerance will help. Give an earlier {T_END}",
                some(members)
            )),
            Self::DecidedByRoundOff { members, first, state } => WarningKind::Inaccurate.with(format!(
                "round-off decides the final value of {state} in {} of those audited; the first is member {first}. The state has fallen so far that earlier rounding errors outweigh it, and no tolerance will help. If the equations conserve a sum of states, write one of those states as a definition from the others",
                some(members)
            )),
            Self::InvariantDwarfed { members, invariant, worst, drift } => WarningKind::LargeDrift.with(format!(
                "{} with the status ok drifted by more than the size of {invariant} itself; the worst is member {worst}, with {drift:.1e}. Such a member is about to blow up, or its steps are too long. Follow it with `driftgrid trace`",
                some(members)
            )),
            Self::OverBudget { members, at_round_off, max_drift } => WarningKind::OverBudget.with(format!(
                "{} stayed over {}, and the best run of each was kept. {}, so only a larger {MAX_DRIFT} can be met",
                some(members),
                message::with_value(MAX_DRIFT, format_args!("{max_drift:e}")),
                if at_round_off == members { "The drift is round-off" } else { "Shorter steps did not help enough, or only added round-off" }
            )),
            Self::InvariantUndefined { members, invariant, all } => WarningKind::NoValue.with(format!(
                "{} had no value for {invariant}, as happens with the logarithm of 0, so its columns of drift are empty {}",
                some(members),
                if *all { "throughout" } else { "in those rows" }
            )),
            Self::NoPeriod { returned: false } => WarningKind::NoValue.with(
                format!("the columns period and period_spread are empty, because no member's state returned at regular times. Lengthen the span, or give {TRANSIENT} to let the members reach their cycles"),
            ),
            Self::NoPeriod { returned: true } => WarningKind::NoValue.with(
                "the column period_spread is empty, because no member's state returned twice. Lengthen the span",
            ),
            Self::NeverFired(events) => WarningKind::NoValue.with(format!(
                "in no member did {} fire, so the column of its time is empty. A condition fires only when it turns true, and a time only if it is within the span",
                list(events)
            )),
            Self::NeverExtinct(states) => WarningKind::NoValue.with(format!(
                "in no member did {} die out, so the column of that time is empty",
                list(states)
            )),
            Self::NeverSteady => WarningKind::NoValue.with(
                format!("no member came to rest. If some should have, lengthen the span or raise {UNTIL_STEADY}, which must be well over what the errors of the steps leave"),
            ),
            Self::NoExponent => WarningKind::NoValue.with(
                "the columns of the exponents are empty: no member ran beyond the transient, or an event or a sliding motion has wiped out its tangent",
            ),
            Self::Stored { kind, words } => kind.with(words),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&message::plain(&self.marked()))
    }
}

impl fmt::Display for Guess {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Windows1252 => format!("{}, or give {ENCODING}", super::text::ASSUMED_ENCODING),
            Self::UnnamedFirstColumn => "the first column has no name. It is carried into members.csv as `label`".to_owned(),
            Self::UnknownColumn { name, nearest } => format!(
                "the column `{}` is no state or parameter, so it is only copied to members.csv as a label{}",
                excerpt(name),
                nearest.as_ref().map(|nearest| format!(". The nearest name is `{nearest}`")).unwrap_or_default()
            ),
            Self::MoreUnknownColumns(names) => format!("these columns are only labels too: {}", list(names)),
            Self::TextColumn(column) => format!("column {column} holds text, and was left out"),
            Self::SummingRow { label } => format!("`{label}` runs as a member. Remove the row if it only sums up the others"),
            Self::GrowthColumn(column) => format!(
                "no column is named as the growth rates, so column {column} of the numbers was taken. If that is wrong, give --growth-column"
            ),
            Self::ColumnsInOrderOfRows => "the columns are not named as the rows, and were taken to be in the same order".to_owned(),
            Self::UnusedColumns(names) => format!("these columns are neither interactions nor growth rates, and were left out: {}", list(names)),
            Self::UnusedCapacities(place) => format!(
                "{place} was not used for carrying capacities, since the species already limit themselves by negative entries"
            ),
            Self::NoSelfLimitation => "each species has a positive effect on itself, and can grow without bound. If these are coefficients of competition, add a column K of carrying capacities".to_owned(),
            Self::Products { target, source } => {
                let target = excerpt(target);
                let source = excerpt(source);
                format!("the table has a row for each parameter, and their first numbers were taken. The row `{target}*{source}` was read as the effect of {source} on {target}; --transpose swaps them")
            }
        })
    }
}

impl Guess {
    /// The warning of this guess, which was made in a file or a row of one.
    pub fn at(self, place: impl Into<String>) -> Warning {
        Warning::Table { place: place.into(), guess: self }
    }
}
