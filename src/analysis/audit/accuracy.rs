//! What the audit found for each member, and what that comes to for the run.

use crate::{
    backend::Placement,
    base::{
        text::{count, number},
        warning::Warning,
    },
};
use serde::{Deserialize, Serialize};

/// An error over this draws a warning.
pub const LARGE_ERROR: f64 = 1e-3;
/// A member whose orbit magnifies an error more than this is chaotic: no tolerance gives its end.
pub const CHAOTIC: f64 = 1e8;
/// Among chaotic members, one that magnifies it more than this is taken for one of them.
pub const SENSITIVE: f64 = 100.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// The largest relative error, and the place among `Setup::audited_names` of what has it.
    Error { error: f64, state: usize },
    /// The member failed, and so does its solution.
    TrueFailure,
    /// The member failed, and its solution does not.
    FalseFailure,
    /// The member is `ok`, and its solution fails.
    MissedFailure,
    /// This state was lost to underflow, and would have grown again.
    Lost { state: usize },
    /// The audit's work ran out first.
    Unsettled,
}

impl Verdict {
    /// Whether the steps gave a wrong answer.
    pub fn is_wrong(self) -> bool {
        match self {
            Self::Error { error, .. } => error > LARGE_ERROR,
            _ => matches!(self, Self::FalseFailure | Self::MissedFailure),
        }
    }
}

/// One audited member. Tallies store these, and those of shards are simply joined.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub member: u64,
    /// At the end of the span.
    pub verdict: Verdict,
    /// The most that its orbit magnifies an error.
    pub magnification: f64,
    /// For a member that may be chaotic, or is unsettled, an earlier time and the verdict there.
    pub earlier: Option<(f64, Verdict)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exponent_difference: Option<f64>,
}

impl Finding {
    pub fn exact(member: u64) -> Self {
        Self {
            member,
            verdict: Verdict::Error { error: 0.0, state: 0 },
            magnification: 0.0,
            earlier: None,
            exponent_difference: None,
        }
    }
}

/// Whether members that failed were audited, and the solutions of all of them fail too.
pub fn confirms_failures(findings: &[Finding]) -> bool {
    let any = |verdict: Verdict| findings.iter().any(|finding| finding.verdict == verdict);
    any(Verdict::TrueFailure) && !any(Verdict::FalseFailure)
}

/// How right a run's answer is, by the members that were integrated again under tight step control.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accuracy {
    /// How many members were audited.
    pub members: u64,
    /// The largest error of a final state, relative to that state's scale. It is `None` if no member had a state
    /// to compare.
    pub error: Option<f64>,
    /// The member that has it.
    pub worst_member: Option<u64>,
    pub(crate) worst_state: Option<String>,
    /// Members whose end no tolerance can give. They were compared at their horizon.
    pub chaotic: u64,
    /// Members that failed though their solutions do not.
    pub false_failures: u64,
    /// Members that are `ok` though their solutions blow up or turn negative.
    pub missed_failures: u64,
    /// Members that lost a state to underflow that would have grown again.
    pub lost_species: u64,
    /// Members that ran out of the audit's budget. They were compared as far as it reached.
    pub unsettled: u64,
    /// The most by which a Lyapunov exponent differs from that of the second run. In chaos it is the scatter of an average.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exponent_difference: Option<f64>,
    /// The earliest time at which a chaotic or unsettled member was compared.
    pub(crate) compared_at: Option<f64>,
    /// The first member of each of the three kinds of fault, and the state that the last has lost.
    pub(crate) first_false_failure: Option<u64>,
    pub(crate) first_missed_failure: Option<u64>,
    pub(crate) first_lost: Option<(u64, String)>,
}

impl Accuracy {
    /// `states` are `Setup::audited_names`, and `t_start` is the start of the span.
    pub(crate) fn of(findings: &[Finding], states: &[String], t_start: f64) -> Self {
        let exceeds = |finding: &Finding, limit: f64| finding.earlier.is_some() && finding.magnification > limit;
        let limit = if findings.iter().any(|finding| exceeds(finding, CHAOTIC)) { SENSITIVE } else { CHAOTIC };
        let mut all = Self { members: findings.len() as u64, ..Self::default() };
        all.exponent_difference = findings.iter().filter_map(|finding| finding.exponent_difference).reduce(f64::max);
        for finding @ &Finding { member, verdict, earlier, .. } in findings {
            let chaotic = exceeds(finding, limit);
            let unsettled = !chaotic && verdict == Verdict::Unsettled;
            (all.chaotic, all.unsettled) = (all.chaotic + u64::from(chaotic), all.unsettled + u64::from(unsettled));
            let earlier = earlier.filter(|_| chaotic || unsettled);
            let times = all.compared_at.into_iter().chain(earlier.map(|(t, _)| t));
            all.compared_at = times.min_by(|a, b| (a - t_start).abs().total_cmp(&(b - t_start).abs()));
            all.add(member, earlier.map_or(verdict, |(_, verdict)| verdict), states);
        }
        all
    }

    fn add(&mut self, member: u64, verdict: Verdict, states: &[String]) {
        let name = |state: usize| states.get(state).cloned().unwrap_or_default();
        match verdict {
            Verdict::Error { error, state } if self.error.is_none_or(|worst| error > worst) => {
                (self.error, self.worst_member, self.worst_state) = (Some(error), Some(member), Some(name(state)));
            }
            Verdict::FalseFailure => {
                self.false_failures += 1;
                self.first_false_failure.get_or_insert(member);
            }
            Verdict::MissedFailure => {
                self.missed_failures += 1;
                self.first_missed_failure.get_or_insert(member);
            }
            Verdict::Lost { state } => {
                self.lost_species += 1;
                self.first_lost.get_or_insert_with(|| (member, name(state)));
            }
            Verdict::Error { .. } | Verdict::TrueFailure | Verdict::Unsettled => {}
        }
    }

    /// Whether the steps were short enough for every member audited.
    pub(crate) fn is_accurate(&self) -> bool {
        self.error.is_none_or(|error| error <= LARGE_ERROR) && self.false_failures + self.missed_failures == 0
    }

    pub(crate) fn sentence(&self) -> String {
        let members = count(self.members, "member");
        let mut parts = vec![match self.error.zip(self.worst_member) {
            Some((0.0, _)) => format!("no error on {members} audited"),
            Some((error, _)) => format!("relative error {error:.1e} at most, on {members} audited"),
            None => format!("no final state to compare, on {members} audited"),
        }];
        let kinds = [
            (self.false_failures, "failed falsely"),
            (self.missed_failures, "should have failed"),
            (self.lost_species, "lost a species that returns"),
            (self.chaotic, "chaotic"),
            (self.unsettled, "beyond the audit's budget, which --audit N raises"),
        ];
        parts.extend(
            kinds.into_iter().filter(|&(members, _)| members > 0).map(|(members, kind)| format!("{members} {kind}")),
        );
        let rounded = |t: f64| format!("{t:.2e}").parse().map_or(String::new(), number);
        parts.join("; ")
            + &self.compared_at.map(|t| format!(", compared at t = {} or later", rounded(t))).unwrap_or_default()
            + &self
                .exponent_difference
                .map(|most| format!("; exponents differ by {most:.1e} at most"))
                .unwrap_or_default()
    }

    /// For a run that was placed so, under step control or not.
    pub(crate) fn warnings(&self, placement: &Placement, controlled: bool) -> Vec<Warning> {
        let steps = placement.steps(controlled);
        let worst =
            self.error.filter(|&error| error > LARGE_ERROR).zip(self.worst_member.zip(self.worst_state.clone()));
        let warnings = [
            worst.map(|(error, (member, state))| Warning::Inaccurate { error, member, state, steps }),
            self.first_false_failure.map(|first| Warning::FalseFailures { members: self.false_failures, first, steps }),
            self.first_missed_failure.map(|first| Warning::MissedFailures {
                members: self.missed_failures,
                first,
                steps,
            }),
            self.first_lost.clone().map(|(first, state)| Warning::LostSpecies {
                members: self.lost_species,
                first,
                state,
                least: placement.range().least(),
            }),
        ];
        warnings.into_iter().flatten().collect()
    }
}
