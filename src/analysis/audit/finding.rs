//! What the audit found for one member. Tallies store findings, so their serialized names and shapes are part of a
//! format.

use super::errors::WorstError;
use serde::{Deserialize, Serialize, Serializer};
use std::ops::Not;

/// A relative error of more than this draws a warning: the third digit of a result may then be wrong.
pub const LARGE_ERROR: f64 = 1e-3;
/// A member is chaotic if its orbit magnifies an error more than this many times. No tolerance then gives its end.
pub const CHAOTIC: f64 = 1e8;
/// An ensemble with chaotic members has every degree of magnification. In such an ensemble, a member whose orbit
/// magnifies an error more than this many times counts as chaotic too.
pub const SENSITIVE: f64 = 100.0;

/// How a member compares with its solution at one time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Assessment {
    /// Both have values to compare.
    Error {
        /// The largest relative error.
        error: f64,
        /// In a finding without a `name`, the position in `Setup::audited_names` of what has this error.
        #[serde(rename = "state")]
        quantity: usize,
        /// The name of what has this error. Earlier releases did not store it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        name: Option<String>,
    },
    /// The member failed, and so does its solution.
    TrueFailure,
    /// The member failed, and its solution does not.
    FalseFailure,
    /// The member is `ok`, and its solution fails.
    MissedFailure,
    /// This state was lost to underflow, and would have grown again.
    Lost { state: usize },
    /// The audit's work ran out before the solution got this far.
    Unsettled,
}

impl Assessment {
    pub(super) fn of(WorstError { error, name }: WorstError) -> Self {
        Self::Error { error, quantity: 0, name: Some(name) }
    }

    /// Whether the steps gave a wrong answer.
    pub fn is_wrong(&self) -> bool {
        match *self {
            Self::Error { error, .. } => error > LARGE_ERROR,
            Self::FalseFailure | Self::MissedFailure => true,
            Self::TrueFailure | Self::Lost { .. } | Self::Unsettled => false,
        }
    }
}

/// An assessment at a time `t` before the end. It is stored as a pair.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "(f64, Assessment)")]
pub struct EarlierAssessment {
    pub t: f64,
    pub assessment: Assessment,
}

impl From<(f64, Assessment)> for EarlierAssessment {
    fn from((t, assessment): (f64, Assessment)) -> Self {
        Self { t, assessment }
    }
}

impl Serialize for EarlierAssessment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.t, &self.assessment).serialize(serializer)
    }
}

/// One audited member. The findings of shards are merged by joining their lists.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// The member's index.
    pub member: u64,
    #[serde(rename = "verdict")]
    pub at_end: Assessment,
    /// The most that the member's orbit magnifies an error.
    pub magnification: f64,
    /// Only a member that may be chaotic, or is unsettled, has this.
    pub earlier: Option<EarlierAssessment>,
    /// The most by which a Lyapunov exponent differs from the solution's at the end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exponent_difference: Option<f64>,
    /// A state whose final value round-off has decided.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by_round_off: Option<usize>,
    /// The worst of the states that were compared on the way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_the_way: Option<Assessment>,
    /// The states whose errors are only relative to a size that they no longer have.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unvouched: Vec<usize>,
    /// Whether the second run and the third disagree with the member, and with each other too.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub is_undetermined: bool,
    /// Whether the member has lost a state that `--log-states` cannot take.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub lacks_logarithm: bool,
}

impl Finding {
    /// A finding that has only an assessment at the end.
    pub fn new(member: u64, at_end: Assessment) -> Self {
        Self {
            member,
            at_end,
            magnification: 0.0,
            earlier: None,
            exponent_difference: None,
            by_round_off: None,
            on_the_way: None,
            unvouched: Vec::new(),
            is_undetermined: false,
            lacks_logarithm: false,
        }
    }

    /// The earlier assessment, if it counts in place of that at the end. `limit` is the run's `limit_of_chaos`.
    pub(super) fn counted_earlier(&self, limit: f64) -> Option<&EarlierAssessment> {
        self.earlier.as_ref().filter(|_| self.is_chaotic_beyond(limit) || self.at_end == Assessment::Unsettled)
    }

    /// The assessments that count.
    pub(super) fn assessments(&self, limit: f64) -> impl Iterator<Item = &Assessment> {
        let last = self.counted_earlier(limit).map_or(&self.at_end, |earlier| &earlier.assessment);
        std::iter::once(last).chain(&self.on_the_way)
    }

    /// Whether the member was compared earlier, and its orbit magnifies an error more than `limit` times.
    pub(super) fn is_chaotic_beyond(&self, limit: f64) -> bool {
        self.earlier.is_some() && self.magnification > limit
    }
}

/// The magnification beyond which a member of a run with these findings counts as chaotic.
pub(super) fn limit_of_chaos(findings: &[Finding]) -> f64 {
    if findings.iter().any(|finding| finding.is_chaotic_beyond(CHAOTIC)) { SENSITIVE } else { CHAOTIC }
}

/// Whether the audit confirmed at least one member's failure, and showed none to be false.
pub fn confirms_failures(findings: &[Finding]) -> bool {
    let has = |assessment: Assessment| findings.iter().any(|finding| finding.at_end == assessment);
    has(Assessment::TrueFailure) && !has(Assessment::FalseFailure)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_finding_keeps_its_stored_form() {
        let stored = r#"{"member":3,"verdict":"unsettled","magnification":2.0,"earlier":[1.5,{"error":{"error":0.25,"state":1}}]}"#;
        let finding: Finding = serde_json::from_str(stored).unwrap();
        let assessment = Assessment::Error { error: 0.25, quantity: 1, name: None };
        assert_eq!(finding.earlier, Some(EarlierAssessment { t: 1.5, assessment }));
        assert_eq!(serde_json::to_string(&finding).unwrap(), stored);
    }
}
