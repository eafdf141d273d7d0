//! What the audit's findings come to for a whole run, and how that is put to the user.

use super::finding::{Assessment, Finding, LARGE_ERROR, limit_of_chaos};
use crate::{
    backend::Placement,
    base::{
        flags::AUDIT,
        message,
        remedy::Steps,
        text::{count, list, three_digits},
        warning::Warning,
    },
};
use serde::{Deserialize, Serialize, Serializer};
use std::{collections::BTreeSet, ops::Not};

/// How right a run's answer is, by the members that were integrated again under tight step control.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accuracy {
    /// How many members were audited.
    pub members: u64,
    /// The largest relative error of any column or saved state, as a second run shows it. A contradicted regime
    /// counts as 1. A chaotic or unsettled member is compared before its end. It is `None` if no member could be compared.
    pub error: Option<f64>,
    /// The member that has that error.
    pub worst_member: Option<u64>,
    /// The name of the quantity that has that error.
    pub(crate) worst_state: Option<String>,
    /// Members whose end no tolerance can give. They were compared at their horizon.
    pub chaotic: u64,
    /// Members that failed though their solutions do not.
    pub false_failures: u64,
    /// Members that are `ok` though their solutions blow up or turn negative.
    pub missed_failures: u64,
    /// Members that lost a state to underflow that would have grown again.
    pub lost_species: u64,
    /// Members with a final state that round-off has decided.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub by_round_off: u64,
    /// Members on whose end the run and two tight runs all disagree.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub undetermined: u64,
    /// The states that end far below their earlier sizes, and whose own digits the audit does not vouch for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unvouched: Vec<String>,
    /// Members that ran out of the audit's budget. They were compared as far as the budget reached.
    pub unsettled: u64,
    /// The most by which a Lyapunov exponent differs from that of the second run. In chaos that is the scatter of an
    /// average.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exponent_difference: Option<f64>,
    /// The earliest time at which a chaotic or unsettled member was compared.
    pub(crate) compared_at: Option<f64>,
    /// The first member among `false_failures`.
    pub(crate) first_false_failure: Option<u64>,
    /// The first member among `missed_failures`.
    pub(crate) first_missed_failure: Option<u64>,
    /// The first member among `lost_species`.
    pub(crate) first_lost: Option<LostState>,
    /// The first member among `by_round_off`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) first_by_round_off: Option<LostState>,
    /// The first member among `undetermined`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) first_undetermined: Option<u64>,
    /// Whether `--log-states` cannot take the state of `first_lost`.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub(crate) lacks_logarithm: bool,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// A member, and the name of the state that it has lost to underflow or to round-off. Summaries store it as a pair.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "(u64, String)")]
pub(crate) struct LostState {
    member: u64,
    state: String,
}

impl From<(u64, String)> for LostState {
    fn from((member, state): (u64, String)) -> Self {
        Self { member, state }
    }
}

impl Serialize for LostState {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.member, &self.state).serialize(serializer)
    }
}

impl Accuracy {
    /// Sums up the findings of a run. `names` are `Setup::audited_names`, and `t_start` is the start of the span.
    pub(crate) fn of(findings: &[Finding], names: &[String], t_start: f64) -> Self {
        let limit_of_chaos = limit_of_chaos(findings);
        let mut accuracy = Self {
            members: findings.len() as u64,
            exponent_difference: findings.iter().filter_map(|finding| finding.exponent_difference).reduce(f64::max),
            ..Self::default()
        };
        let mut unvouched = BTreeSet::new();
        for finding in findings {
            let is_chaotic = finding.is_chaotic_beyond(limit_of_chaos);
            let is_unsettled = !is_chaotic && finding.at_end == Assessment::Unsettled;
            accuracy.chaotic += u64::from(is_chaotic);
            accuracy.unsettled += u64::from(is_unsettled);
            if let Some(state) = finding.by_round_off {
                accuracy.by_round_off += 1;
                let state = names.get(state).cloned().unwrap_or_default();
                accuracy.first_by_round_off.get_or_insert(LostState { member: finding.member, state });
            }
            if finding.is_undetermined {
                accuracy.undetermined += 1;
                accuracy.first_undetermined.get_or_insert(finding.member);
                continue;
            }
            match finding.counted_earlier(limit_of_chaos) {
                Some(earlier) => accuracy.note_comparison_at(earlier.t, t_start),
                None => unvouched.extend(&finding.unvouched),
            }
            for assessment in finding.assessments(limit_of_chaos) {
                accuracy.add(finding, assessment, names);
            }
        }
        accuracy.unvouched = unvouched.into_iter().filter_map(|state: usize| names.get(state).cloned()).collect();
        accuracy
    }

    /// Keeps the time that is nearest the start, whichever way the span goes.
    fn note_comparison_at(&mut self, t: f64, t_start: f64) {
        if self.compared_at.is_none_or(|earliest| (t - t_start).abs() < (earliest - t_start).abs()) {
            self.compared_at = Some(t);
        }
    }

    fn add(&mut self, finding: &Finding, assessment: &Assessment, names: &[String]) {
        let member = finding.member;
        let name_of = |quantity: usize| names.get(quantity).cloned().unwrap_or_default();
        match *assessment {
            Assessment::Error { error, quantity, ref name } if self.error.is_none_or(|worst| error > worst) => {
                self.error = Some(error);
                self.worst_member = Some(member);
                self.worst_state = Some(name.clone().unwrap_or_else(|| name_of(quantity)));
            }
            Assessment::FalseFailure => {
                self.false_failures += 1;
                self.first_false_failure.get_or_insert(member);
            }
            Assessment::MissedFailure => {
                self.missed_failures += 1;
                self.first_missed_failure.get_or_insert(member);
            }
            Assessment::Lost { state } => {
                self.lost_species += 1;
                if self.first_lost.is_none() {
                    self.first_lost = Some(LostState { member, state: name_of(state) });
                    self.lacks_logarithm = finding.lacks_logarithm;
                }
            }
            Assessment::Error { .. } | Assessment::TrueFailure | Assessment::Unsettled => {}
        }
    }

    /// Whether the steps were short enough for every member audited.
    pub(crate) fn is_accurate(&self) -> bool {
        self.error.is_none_or(|error| error <= LARGE_ERROR) && self.false_failures == 0 && self.missed_failures == 0
    }

    /// The audit's line in the terminal and in the report.
    pub(crate) fn sentence(&self) -> String {
        message::plain(&self.marked_sentence())
    }

    /// The audit's line, for a note.
    pub(crate) fn marked_sentence(&self) -> String {
        let members = count(self.members, "member");
        let mut sentence = match (self.error, self.worst_member) {
            (Some(0.0), Some(_)) => format!("no difference from a second run, on {members} audited"),
            (Some(error), Some(_)) => {
                format!("relative difference {error:.1e} at most from a second run, on {members} audited")
            }
            _ => format!("no final state to compare, on {members} audited"),
        };
        for (members, kind) in [
            (self.false_failures, "failed falsely"),
            (self.missed_failures, "should have failed"),
            (self.lost_species, "lost a species that returns"),
            (self.by_round_off, "decided by round-off"),
            (self.undetermined, "undetermined"),
            (self.chaotic, "chaotic"),
            (self.unsettled, &format!("beyond the audit's budget, which {AUDIT} N raises")),
        ] {
            if members > 0 {
                sentence += &format!("; {members} {kind}");
            }
        }
        if let Some(t) = self.compared_at {
            sentence += &format!(", compared at t = {} or later", three_digits(t));
        }
        if let Some(difference) = self.exponent_difference {
            sentence += &format!("; exponents differ by {difference:.1e} at most");
        }
        if !self.unvouched.is_empty() {
            sentence += &format!("; the small final digits of {} are not vouched for", list(&self.unvouched));
        }
        sentence
    }

    /// The warnings of a run with this placement and these steps.
    pub(crate) fn warnings(&self, placement: &Placement, steps: Steps) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(error) = self.error
            && error > LARGE_ERROR
            && let Some(member) = self.worst_member
            && let Some(state) = self.worst_state.clone()
        {
            warnings.push(Warning::Inaccurate { error, member, state, steps });
        }
        if let Some(first) = self.first_false_failure {
            warnings.push(Warning::FalseFailures { members: self.false_failures, first, steps });
        }
        if let Some(first) = self.first_missed_failure {
            warnings.push(Warning::MissedFailures { members: self.missed_failures, first, steps });
        }
        if let Some(LostState { member: first, state }) = self.first_lost.clone() {
            let least = placement.range().least();
            warnings.push(Warning::LostSpecies {
                members: self.lost_species,
                first,
                state,
                least,
                has_logarithm: !self.lacks_logarithm,
            });
        }
        if let Some(LostState { member: first, state }) = self.first_by_round_off.clone() {
            warnings.push(Warning::DecidedByRoundOff { members: self.by_round_off, first, state });
        }
        if let Some(first) = self.first_undetermined {
            warnings.push(Warning::Undetermined { members: self.undetermined, first });
        }
        warnings
    }
}
