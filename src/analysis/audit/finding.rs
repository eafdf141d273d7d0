//! What the audit found for one member. Tallies store findings, so their serialized names and shapes are part of a
//! format.

use serde::{Deserialize, Serialize, Serializer};

/// A relative error of more than this draws a warning: the third digit of a result may then be wrong.
pub const LARGE_ERROR: f64 = 1e-3;
/// A member is chaotic if its orbit magnifies an error more than this many times. No tolerance then gives its end.
pub const CHAOTIC: f64 = 1e8;
/// An ensemble with chaotic members has every degree of magnification. In such an ensemble, a member whose orbit
/// magnifies an error more than this many times counts as chaotic too.
pub const SENSITIVE: f64 = 100.0;

/// How a member compares with its solution at one time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Assessment {
    /// Both have values to compare.
    Error {
        /// The largest relative error.
        error: f64,
        /// The position in `Setup::audited_names` of the quantity that has this error.
        #[serde(rename = "state")]
        quantity: usize,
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
    /// Whether the steps gave a wrong answer.
    pub fn is_wrong(self) -> bool {
        match self {
            Self::Error { error, .. } => error > LARGE_ERROR,
            Self::FalseFailure | Self::MissedFailure => true,
            Self::TrueFailure | Self::Lost { .. } | Self::Unsettled => false,
        }
    }
}

/// An assessment at a time `t` before the end. It is stored as a pair.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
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
        (self.t, self.assessment).serialize(serializer)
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
}

impl Finding {
    /// The finding of a member that cannot have erred, because the span is empty.
    pub fn exact(member: u64) -> Self {
        Self {
            member,
            at_end: Assessment::Error { error: 0.0, quantity: 0 },
            magnification: 0.0,
            earlier: None,
            by_round_off: None,
            exponent_difference: None,
        }
    }

    /// Whether the member was compared earlier, and its orbit magnifies an error more than `limit` times.
    pub(super) fn is_chaotic_beyond(&self, limit: f64) -> bool {
        self.earlier.is_some() && self.magnification > limit
    }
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
        let assessment = Assessment::Error { error: 0.25, quantity: 1 };
        assert_eq!(finding.earlier, Some(EarlierAssessment { t: 1.5, assessment }));
        assert_eq!(serde_json::to_string(&finding).unwrap(), stored);
    }
}
