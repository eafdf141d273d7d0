//! Events, before the model is bound. `file/events.rs` reads them, and `docs/events.md` gives their rules.

use super::expr::{Expr, Symbol};

#[derive(Debug, Clone)]
pub struct Event {
    /// The start of the names of the event's columns. It is empty for an event that `transform.rs` adds.
    pub name: String,
    pub when: When,
    /// All the new values are computed from the values before the event.
    pub set: Vec<Assignment>,
    /// Whether the member ends when the event fires.
    pub stop: bool,
    /// Whether each firing adds a row to events.csv.
    pub record: bool,
}

/// When an event fires. The expressions for times hold only numbers and parameters.
#[derive(Debug, Clone)]
pub enum When {
    /// At each of these times.
    At(Vec<Expr>),
    /// At regular times. Without `from` they begin at the start of the span, and without `until` they last to its end.
    Every { period: Expr, from: Option<Expr>, until: Option<Expr> },
    /// Each time that the inequality turns true.
    Condition(Inequality),
}

/// The condition of an event: `margin > 0`, or `margin >= 0` if it is `inclusive`.
#[derive(Debug, Clone)]
pub struct Inequality {
    pub margin: Expr,
    pub inclusive: bool,
    /// Whether the event fires at the start if the inequality already holds then.
    pub fires_at_start: bool,
    /// Whether the inequality is watched only after the transient.
    pub waits_for_transient: bool,
    /// Only the event of `--peaks` has this.
    pub fall: Option<Fall>,
}

/// Marks an inequality that says that a state falls. Its margin is the rate of the fall, less what the errors of the steps
/// could explain.
#[derive(Debug, Clone)]
pub struct Fall {
    pub state: usize,
    /// Within this distance below 0, the margin leaves open whether the state rises or falls.
    pub band: Expr,
}

impl Inequality {
    /// `margin > 0`, which is watched from the start and fires only when it turns true.
    pub fn positive(margin: Expr) -> Self {
        Self { margin, inclusive: false, fires_at_start: false, waits_for_transient: false, fall: None }
    }
}

/// A state or parameter that an event sets, with its new value.
#[derive(Debug, Clone)]
pub struct Assignment {
    pub target: Symbol,
    pub value: Expr,
}

impl Assignment {
    pub fn to_state(state: usize, value: Expr) -> Self {
        Self { target: Symbol::State(state), value }
    }
}

impl Event {
    /// An event that has no name and does nothing.
    pub fn unnamed(when: When) -> Self {
        Self { name: String::new(), when, set: Vec::new(), stop: false, record: false }
    }

    /// The expressions that say when the event fires.
    pub fn timing(&self) -> Vec<&Expr> {
        match &self.when {
            When::At(times) => times.iter().collect(),
            When::Every { period, from, until } => [period].into_iter().chain(from).chain(until).collect(),
            When::Condition(inequality) => vec![&inequality.margin],
        }
    }

    /// The expressions of the timing, and then those of the new values.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let values = self.set.iter().map(|assignment| &assignment.value);
        self.timing().into_iter().chain(values)
    }

    pub fn sets(&self, symbol: Symbol) -> bool {
        self.set.iter().any(|assignment| assignment.target == symbol)
    }
}
