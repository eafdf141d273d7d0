//! Why a member has stalled, and what would get it through. `analysis/stall.rs` finds that out.

use super::{
    flags::{ATOL, MAX_STEPS, METHOD},
    message,
    text::{excerpt, number},
};
use serde::{Deserialize, Serialize};

/// Result folders and checkpoints store it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stall {
    pub member: u64,
    /// The time that the member had reached.
    pub t: f64,
    /// The name of the state whose error keeps the steps short, if it is an error that does.
    pub state: Option<String>,
    pub remedy: Remedy,
    /// The user's text of the switch that keeps firing, if one does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switch: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    Rosenbrock,
    Atol(f64),
    MaxSteps(u32),
    /// The member chatters at its switch.
    SmoothSwitch,
    /// No setting is known to help.
    EndSooner,
}

impl Stall {
    /// The words that follow those for the member, as in "member 3 stalled".
    pub fn in_words(&self) -> String {
        let cause = match (&self.switch, &self.state) {
            (Some(switch), _) => format!(", where `{switch}` switches very often"),
            (None, Some(state)) => format!(", where `{}` keeps its steps short", excerpt(state)),
            (None, None) => String::new(),
        };
        let remedy = match self.remedy {
            Remedy::Rosenbrock => format!("It is stiff there. Give {}", message::with_value(METHOD, "rosenbrock")),
            Remedy::Atol(atol) => format!(
                "That state is followed to digits that may not matter. If errors of this size do no harm, give {}",
                message::with_value(ATOL, format_args!("{atol:e}"))
            ),
            Remedy::MaxSteps(steps) => format!("To reach the end at that pace, give {}", message::with_value(MAX_STEPS, steps)),
            Remedy::SmoothSwitch => {
                "Filippov's rule for one switch does not decide the motion there. Put a steep tanh in its place, or end the span before that time".to_owned()
            }
            Remedy::EndSooner => {
                "Neither another method nor more steps would reach the end. Check the equations there, or end the span before that time".to_owned()
            }
        };
        format!("at t = {}{cause}. {remedy}", number(self.t))
    }
}
