//! The results of the cross-check: a verdict for each member, and the agreement of them all. Summaries store both.

use crate::base::{flags::VERIFY, message, text};
use serde::{Deserialize, Serialize};

/// The verdicts that an agreement keeps, which are few enough to list in a terminal.
const WORST_VERDICTS: usize = 5;

/// One member's comparison, told by the figure that comes nearest its bound, or goes farthest beyond it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// The member's index.
    pub member: u64,
    pub agrees: bool,
    /// The time of the comparison. For a chaotic member it is before the end.
    pub t: f64,
    pub chaotic: bool,
    /// The name of a column, or a description of a single step.
    pub figure: String,
    pub difference: f64,
    pub bound: f64,
    /// What differs, if that is more than the value of a number.
    pub mismatch: Option<String>,
}

impl Verdict {
    /// The share of its bound that the difference takes. A mismatch is worse than any difference.
    pub(super) fn severity(&self) -> f64 {
        if self.mismatch.is_some() { f64::INFINITY } else { share_of_bound(self.difference, self.bound) }
    }
}

/// The difference divided by its bound. It is 0 where there is no difference or no bound.
pub(super) fn share_of_bound(difference: f64, bound: f64) -> f64 {
    if difference == 0.0 || bound == f64::INFINITY { 0.0 } else { difference / bound }
}

/// How members computed on a fast back end agree with the reference.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Agreement {
    /// Whether every member compared is within its bound. [`Sweep::check`](crate::Sweep::check) also demands that
    /// the kernel finished at least one of them itself.
    pub passed: bool,
    /// How many members were compared.
    pub members: u64,
    /// How many members are beyond their bound.
    pub disagreeing: u64,
    /// How many members were too sensitive to compare at the end, and were compared earlier.
    pub chaotic: u64,
    /// How many members ran too long for the check's budget, and were compared over their beginning.
    #[serde(default)]
    pub shortened: u64,
    /// How many members the reference had integrated in the kernel's place.
    pub(crate) carried: u64,
    /// The largest difference in a state.
    pub(crate) max_state_difference: f64,
    /// The most severe verdicts, with the worst first.
    pub(crate) worst: Vec<Verdict>,
}

impl Agreement {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.members += other.members;
        self.disagreeing += other.disagreeing;
        self.chaotic += other.chaotic;
        self.shortened += other.shortened;
        self.carried += other.carried;
        self.passed = self.disagreeing == 0;
        self.max_state_difference = self.max_state_difference.max(other.max_state_difference);
        self.worst.extend_from_slice(&other.worst);
        self.worst.sort_by(|a, b| b.severity().total_cmp(&a.severity()).then(a.member.cmp(&b.member)));
        self.worst.truncate(WORST_VERDICTS);
    }

    /// Whether the reference was only held against itself.
    pub(crate) fn compared_nothing(&self) -> bool {
        self.carried == self.members
    }

    /// The cross-check's line in the terminal and in the report.
    pub(crate) fn sentence(&self) -> String {
        let members = text::count(self.members, "member");
        if self.compared_nothing() && self.disagreeing == 0 {
            return format!(
                "nothing was compared, since the reference had to finish each of the {members} for the kernel"
            );
        }
        let outcome = match self.disagreeing {
            0 => format!("the reference agrees on {members}"),
            some => format!("the reference DISAGREES on {some} of {members}"),
        };
        let chaotic = match self.chaotic {
            0 => String::new(),
            some => format!("; {some} too chaotic to compare at the end, and compared over a shorter span"),
        };
        let shortened = match self.shortened {
            0 => String::new(),
            some => {
                message::plain(&format!("; {some} compared only as far as the budget reaches, which {VERIFY} N raises"))
            }
        };
        format!("{outcome} (largest difference in a state {:.1e}){chaotic}{shortened}", self.max_state_difference)
    }
}
