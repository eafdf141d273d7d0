//! What a user should know before trusting the numbers. Each warning is a value, and is put into
//! words only here.

use super::text::{count, excerpt, list, number};
use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Warning {
    /// A guess that was made in reading a table. The place is a file, or a row of one.
    Table {
        place: String,
        guess: Guess,
    },
    /// A guess that was made in importing a model.
    Import(Guess),
    /// The field does not conserve a declared invariant. The example is a member and its values.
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
    /// This variable names the job's GPU, which cannot be told among the adapters.
    CardUnknown {
        variable: &'static str,
    },
    ResumedOnAnotherDevice {
        earlier: String,
    },
    MembersFailed {
        diverged: u64,
        negative: u64,
        first: u64,
        /// Whether the solutions themselves are known to fail.
        is_real: bool,
        all: bool,
    },
    Stalled {
        members: u64,
        /// `None` with equal steps.
        max_steps: Option<u64>,
        has_events: bool,
    },
    /// The one member of a trace stalled.
    TraceStalled {
        t: f64,
        controlled: bool,
        has_events: bool,
    },
    /// Or it failed in another way.
    TraceFailed {
        status: &'static str,
        t: f64,
        is_real: bool,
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
    /// Without an audit it is not known whether this matters.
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
    FalseFailures {
        members: u64,
        first: u64,
        steps: Steps,
    },
    MissedFailures {
        members: u64,
        first: u64,
        steps: Steps,
    },
    LostSpecies {
        members: u64,
        first: u64,
        state: String,
        least: f64,
    },
    /// Members are `ok` with a drift that is larger than the invariant's terms. `worst` has the largest.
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
        all: bool,
    },
    /// No member has a period; or if some have `returned` once, a spread of periods.
    NoPeriod {
        returned: bool,
    },
    /// The events that fired in no member.
    NeverFired(Vec<String>),
    /// The states that died out in no member.
    NeverExtinct(Vec<String>),
    NeverSteady,
    NoExponent,
    /// The words of a warning that an earlier run stored.
    Stored(String),
}

/// How a run took its steps, which decides the remedy for a wrong answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Steps {
    pub controlled: bool,
    /// Whether numbers have the range of f32.
    pub is_narrow: bool,
    pub in_f32: bool,
}

impl Steps {
    /// Why a kernel leaves a member to the reference, and what avoids that.
    fn handover(self) -> &'static str {
        match (self.controlled, self.is_narrow) {
            (false, false) => {
                "A step was too long for the kernel's linear solve. To avoid that, give --rtol 1e-10 and no --method"
            }
            (false, true) => {
                "A number left this precision's range, or a step was too long for the kernel's linear solve. To avoid that, use --backend cpu or --precision f64, with --rtol 1e-10 and no --method"
            }
            (true, false) => "A number came near the end of f64's range. To avoid that, rescale the model",
            (true, true) => {
                "This precision lacked the range or the digits. To avoid that, use --backend cpu or --precision f64"
            }
        }
    }

    fn remedy(self) -> &'static str {
        match (self.controlled, self.in_f32) {
            (false, false) => "Give --rtol 1e-10 and no --method, or a shorter --dt",
            (false, true) => "Give --rtol 1e-10 and no --method, or a shorter --dt, and a finer --precision",
            (true, false) => "Lower --rtol, and --atol if it is given",
            (true, true) => "Lower --rtol, with a finer --precision",
        }
    }
}

/// The least size at which a precision keeps its digits, to one digit, and within the range of f64 as it is documented.
pub fn smallest(least: f64) -> String {
    format!("{:.0e}", least.max(1e-301))
}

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
    /// Where they were.
    UnusedCapacities(String),
    NoSelfLimitation,
    /// How a row named `target*source` was read.
    Products {
        target: String,
        source: String,
    },
}

fn after_stall(controlled: bool, has_events: bool) -> String {
    let for_control = "Raise --max-steps. If the system is stiff, leave out --method; if a state is so near 0 that it holds only rounding errors, give --atol";
    let for_events =
        "If events pile up, as a ball's bounces do, end the member sooner with an event that has `stop = true`";
    let remedies = [controlled.then_some(for_control), has_events.then_some(for_events)];
    Vec::from_iter(remedies.into_iter().flatten()).join(". ")
}

fn after_failure(is_real: bool) -> &'static str {
    if is_real {
        "The solution itself blows up, turns negative or comes to where an equation has no value, so no shorter step will help. Check the equations and the parameters, or end the span sooner"
    } else {
        "Unless the solution itself blows up, a shorter step will help: lower --dt, or give --rtol"
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let some = |members: &u64| count(*members, "member");
        out.write_str(&match self {
            Self::Table { place, guess } => format!("{place}: {guess}"),
            Self::Import(guess) => guess.to_string(),
            Self::NotConserved { invariant, example } => {
                let whose = example.as_ref().map(|(member, values)| format!(" (member {member}, with {})", list(values)));
                format!(
                    "the invariant {invariant} is not conserved for these parameters{}, so its drift is no error of the method. Check its formula and the parameters",
                    whose.unwrap_or_default()
                )
            }
            Self::SavesBetweenSteps { dt } => format!(
                "a time to save falls between two steps of {}, so the nearest steps are saved, with their true times in the column t. With --rtol the times are met exactly",
                number(*dt)
            ),
            Self::F64Refused { reason } => format!("using df64, since f64 is refused: {reason}"),
            Self::DeviceRetried { reason } => format!("the GPU failed: {reason}. Trying again with fewer members at a time, and fewer steps"),
            Self::CardUnknown { variable } => format!(
                "{variable} names this job's GPU, but driftgrid cannot tell which adapter that is, and may take another job's. Name it with --device, or set CUDA_DEVICE_ORDER=PCI_BUS_ID"
            ),
            Self::ResumedOnAnotherDevice { earlier } => {
                format!("the run began on {earlier}, whose round-off may differ from this device's")
            }
            Self::MembersFailed { diverged, negative, first, is_real, all } => format!(
                "{} failed ({diverged} diverged, {negative} negative; the first is member {first}){}. {}",
                some(&(diverged + negative)),
                if *all { ", so all columns of drift, range and period are empty" } else { "" },
                after_failure(*is_real)
            ),
            Self::Stalled { members, max_steps, has_events } => {
                let causes = [
                    max_steps.map(|most| format!("each needed over {most} steps, or steps too short for f64")),
                    has_events.then(|| "events followed each other too closely".to_owned()),
                ];
                let causes = Vec::from_iter(causes.into_iter().flatten()).join(", or ");
                format!("{} stalled: {causes}. {}", some(members), after_stall(max_steps.is_some(), *has_events))
            }
            Self::TraceStalled { t, controlled, has_events } => {
                format!("the member stalled after t = {}. {}", number(*t), after_stall(*controlled, *has_events))
            }
            Self::TraceFailed { status, t, is_real } => {
                format!("the member failed ({status}) after t = {}. {}", number(*t), after_failure(*is_real))
            }
            Self::FinishedOnReference { members, steps } => format!(
                "{} had to be finished on the slow reference back end, in f64. That costs time and no accuracy. {}",
                some(members),
                steps.handover()
            ),
            Self::CheckedOnReference { members, steps } => format!(
                "the kernel left {} to the reference, so the check says less about the kernel. {}",
                some(members),
                steps.handover()
            ),
            Self::RowFromReference { row } => format!(
                "the kernel left {row} to the reference back end, so that row shows the reference's errors and time, in f64"
            ),
            Self::Underflow { members, least } => format!(
                "{} had a state under {}, where it loses digits and at last becomes 0. That matters only if it would grow again, which --audit finds out and --log-states prevents",
                some(members),
                smallest(*least)
            ),
            Self::Inaccurate { error, member, state, steps } => format!(
                "the results are not accurate: the audit found a relative error of {error:.1e} in {}, in member {member}. {}",
                excerpt(state),
                steps.remedy()
            ),
            Self::FalseFailures { members, first, steps } => format!(
                "the audit found {} that failed only because of the steps (the first is member {first}). {}",
                some(members),
                steps.remedy()
            ),
            Self::MissedFailures { members, first, steps } => format!(
                "the audit found {} with the status ok whose solution blows up or turns negative (the first is member {first}). {}",
                some(members),
                steps.remedy()
            ),
            Self::LostSpecies { members, first, state, least } => format!(
                "the audit found {} in which a state is lost to underflow and would have grown again: in member {first}, {} falls under {} and would have returned. The results after that are wrong. {}",
                some(members),
                excerpt(state),
                smallest(*least),
                if *least > 1e-100 { "Give --log-states; or use --precision f64 or --backend cpu, which reach 1e-301" } else { "Give --log-states" }
            ),
            Self::InvariantDwarfed { members, invariant, worst, drift } => format!(
                "{} with the status ok drifted by more than the size of {invariant} itself; the worst is member {worst}, with {drift:.1e}. Such a member is about to blow up, or its steps are too long. Follow it with `driftgrid trace`",
                some(members)
            ),
            Self::OverBudget { members, at_round_off, max_drift } => format!(
                "{} stayed over --max-drift {max_drift:e}, and the best run of each was kept. {}",
                some(members),
                if at_round_off == members {
                    "The drift is round-off, and more steps would only add to it. Allow more drift, or take fewer steps with --rtol"
                } else {
                    "Shorter steps did not help enough, or only added round-off. Allow more drift, or give --rtol"
                }
            ),
            Self::InvariantUndefined { members, invariant, all } => format!(
                "{} had no value for {invariant}, as happens with the logarithm of 0, so its columns of drift are empty {}",
                some(members),
                if *all { "throughout" } else { "in those rows" }
            ),
            Self::NoPeriod { returned: false } => "the columns period and period_spread are empty, because no member's state returned at regular times. Lengthen the span, or give --transient to let the members reach their cycles".to_owned(),
            Self::NoPeriod { returned: true } => "the column period_spread is empty, because no member's state returned twice. Lengthen the span".to_owned(),
            Self::NeverFired(events) => format!(
                "in no member did {} fire, so the column of its time is empty. A condition fires only when it turns true, and a time only if it is within the span",
                list(events)
            ),
            Self::NeverExtinct(states) => format!("in no member did {} die out, so the column of that time is empty", list(states)),
            Self::NeverSteady => "no member came to rest. If some should have, lengthen the span or raise --until-steady, which must be well over what the errors of the steps leave".to_owned(),
            Self::NoExponent => "the columns of the exponents are empty: no member ran beyond the transient, or an event has wiped out its tangent".to_owned(),
            Self::Stored(words) => words.clone(),
        })
    }
}

impl fmt::Display for Guess {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Windows1252 => format!("{}, or give --encoding", super::text::ASSUMED_ENCODING),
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
                let [target, source] = [target, source].map(|name| excerpt(name));
                format!("the table has a row for each parameter, and their first numbers were taken. The row `{target}*{source}` was read as the effect of {source} on {target}; --transpose swaps them")
            }
        })
    }
}

impl Guess {
    pub fn at(self, place: impl Into<String>) -> Warning {
        Warning::Table { place: place.into(), guess: self }
    }
}
