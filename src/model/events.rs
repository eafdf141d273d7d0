//! Events, before the model is bound. `file/events.rs` reads them, and `docs/events.md` gives their rules.

use super::{
    expr::{Expr, Symbol},
    timetable::Timetable,
};
use std::sync::Arc;

/// Some states, each with its new value. All the values are computed before any is stored.
pub type Updates = Vec<(usize, Expr)>;

#[derive(Debug, Clone)]
pub struct Event {
    /// The start of the names of the event's columns. A switch's event has the user's text for that switch here, and the other
    /// events that `transform.rs` adds have nothing.
    pub name: String,
    pub when: When,
    /// What each firing at a listed time is given first, for `set` to use.
    pub values: Vec<Column>,
    /// All the new values are computed from the values before the event.
    pub set: Vec<Assignment>,
    /// Whether the member ends when the event fires.
    pub stop: bool,
    /// Whether each firing adds a row to events.csv.
    pub record: bool,
    /// In a rewritten event, an expression that is 0 at the moment of firing, if tangents must follow that moment.
    pub moment: Option<Expr>,
}

/// A number for each of an event's listed times.
#[derive(Debug, Clone)]
pub struct Column {
    /// The state that takes the number. Until the event is rewritten, this is the k of `Symbol::listed_value`.
    pub state: usize,
    pub numbers: Arc<[f64]>,
}

/// What follows from any event, once that has set its own values.
#[derive(Debug, Clone)]
pub struct Consequence {
    /// The consequence follows only if this has changed in the firing so far. Without it, it always does.
    pub cause: Option<Expr>,
    pub set: Updates,
}

/// When an event fires. The expressions for times hold only numbers and parameters.
#[derive(Debug, Clone)]
pub enum When {
    /// At each of these times.
    At(Vec<Expr>),
    /// At each of these times, which are numbers and too many to look through at each firing.
    Listed(Arc<[f64]>),
    /// At the rows of a table. Only a rewritten event has this, in place of `Listed` or for a forcing.
    Table(Arc<Timetable>),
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
    /// Whether the inequality says that a switch stands wrongly. Its event ends that, and so is always armed.
    pub is_switch: bool,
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
        Self {
            margin,
            inclusive: false,
            fires_at_start: false,
            waits_for_transient: false,
            fall: None,
            is_switch: false,
        }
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
        Self {
            name: String::new(),
            when,
            values: Vec::new(),
            set: Vec::new(),
            stop: false,
            record: false,
            moment: None,
        }
    }

    /// The expressions that say when the event fires.
    pub fn timing(&self) -> Vec<&Expr> {
        match &self.when {
            When::At(times) => times.iter().collect(),
            When::Listed(_) | When::Table(_) => Vec::new(),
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
        let is_in_table =
            matches!(&self.when, When::Table(table) if table.states.iter().any(|&j| Symbol::State(j) == symbol));
        is_in_table || self.set.iter().any(|assignment| assignment.target == symbol)
    }
}
