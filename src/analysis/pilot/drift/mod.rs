//! The pilot of `--max-drift`: the cheapest method and steps that meet the budget and pass the audit.
//!
//! 1. `equal` searches each method's number of equal steps.
//! 2. `controlled` looks for a tolerance at which step control is much cheaper still.
//! 3. `refine` audits the choice, and makes it finer while the states are wrong.
//!
//! The first two make their runs through `trials`, which bounds their work.

mod controlled;
mod equal;
mod refine;
mod trials;

use super::Choice;
use crate::{
    analysis::{
        budget::{Budget, PILOT_MEMBERS},
        probe::InputRows,
    },
    base::{
        error::{Result, refuse},
        flags::{MAX_DRIFT, RTOL},
        message,
        notes::Notes,
        text,
    },
    ensemble::Members,
    kernel::cost::{LANES, cost_of_step},
    method::{EqualSteps, Method, Stepping},
};

/// The pilot aims at this share of the budget, since it sees few members. A smaller share would cost every member
/// steps, and a larger one would make more members run again.
const AIM: f64 = 0.7;
/// Step control is chosen only where it takes this many times fewer operations. Equal steps keep the lanes of a GPU
/// together, and are what a drift is most easily read against.
const CONTROL_GAIN: u64 = 4;
/// The operations that the search may always spend, which take about two seconds.
const LEAST_SEARCH: u64 = 3_000_000_000;
/// The search may spend as much as this many runs of its members with the usual steps, if that is more.
const USUAL_RUNS: u64 = 20;
/// The most steps of the run that shows whether drift depends on the step at all. They are few, so that the run is
/// cheap and coarse.
const COARSE_STEPS: u32 = 2000;

pub struct Pilot<'a> {
    members: &'a Members,
    /// The members that the pilot runs.
    inputs: InputRows,
    budget: Budget,
    /// The steps that the user would have had without a budget.
    usual: EqualSteps,
    monitor_every: u32,
    threads: Option<usize>,
    notes: Notes,
    /// The operations that the search may spend.
    work: u64,
    spent: u64,
    /// For each member, whether it fails however short the step. This is found out when a member first fails.
    doomed: Option<Vec<bool>>,
    /// The equal steps that have had the least drift so far.
    closest: Option<Closest>,
    /// Whether the search ran out of work or met underflow. Finding nothing then proves nothing.
    is_inconclusive: bool,
}

#[derive(Clone, Copy)]
struct Closest {
    drift: f64,
    choice: Choice,
}

/// What the user has left the pilot to choose from.
#[derive(Clone, Copy)]
struct Freedom {
    /// The method that the user gave, if any.
    method: Option<Method>,
    longest_step: Option<f64>,
    may_control: bool,
}

impl<'a> Pilot<'a> {
    pub fn new(
        members: &'a Members,
        budget: Budget,
        usual: EqualSteps,
        monitor_every: u32,
        threads: Option<usize>,
        notes: &Notes,
    ) -> Result<Self> {
        let inputs = InputRows::of(members, &members.representatives(PILOT_MEMBERS))?;
        let usual_choice = Choice { method: Method::default(), stepping: Stepping::Equal(usual) };
        let usual_run = cost_of_step(&usual_choice.problem(members)?) * u64::from(usual.count) * turns_of(&inputs);
        Ok(Self {
            members,
            inputs,
            budget,
            usual,
            monitor_every,
            threads,
            notes: notes.clone(),
            work: LEAST_SEARCH.max(usual_run.saturating_mul(USUAL_RUNS)),
            spent: 0,
            doomed: None,
            closest: None,
            is_inconclusive: false,
        })
    }

    /// Chooses, and says so in a note. No step is longer than `longest_step`. The choice may be step control only if
    /// `may_control`, and if the user gave no `method`.
    pub fn choose(&mut self, method: Option<Method>, longest_step: Option<f64>, may_control: bool) -> Result<Choice> {
        let freedom = Freedom { method, longest_step, may_control: may_control && method.is_none() };
        let by_drift = self.choose_by_drift(freedom);
        // The line of progress must end even if the search has failed.
        self.notes.progress(1.0);
        let choice = self.refine(by_drift?, freedom)?;

        let members = text::count(self.inputs.count() as u64, "member");
        let setting = match choice.stepping {
            Stepping::Equal(steps) | Stepping::Cut(steps) => {
                format!("{} with {}", choice.method, text::count(steps.count.into(), "step"))
            }
            Stepping::Controlled(controlled) => format!(
                "step control with {}",
                message::with_value(RTOL, format_args!("{:e}", controlled.control.rtol))
            ),
        };
        self.notes.inform(format!("a pilot on {members} chose {setting}"));
        Ok(choice)
    }

    /// The cheapest choice that meets the budget. If the search was inconclusive, it is the choice that came closest.
    fn choose_by_drift(&mut self, freedom: Freedom) -> Result<Choice> {
        let usual = self.equal_choice(freedom.method.unwrap_or_default(), self.usual.count);
        if !self.drift_depends_on_step()? {
            self.notes.inform(format!("{MAX_DRIFT} cannot guide the step: the members tried either fail or keep their invariants to round-off at any step. The audit judges the step instead"));
            return Ok(usual);
        }
        // That coarse run is no candidate.
        self.closest = None;

        let fewest_steps = if freedom.longest_step.is_some() { self.usual.count } else { 1 };
        let cheapest = self.cheapest_equal_steps(freedom.method, fewest_steps)?;
        if freedom.may_control {
            // Step control gets at least a quarter of the work, whatever the equal steps have spent.
            self.spent = self.spent.min(self.work - self.work / 4);
            let most_operations = cheapest.map_or(u64::MAX, |cheapest| cheapest.operations / CONTROL_GAIN);
            if let Some(control) = self.cheap_control(freedom.longest_step, most_operations)? {
                return Ok(Choice::taylor_under(control, self.usual.span));
            }
        }
        match cheapest {
            Some(cheapest) => Ok(cheapest.choice),
            None if self.is_inconclusive => Ok(self.closest.map_or(usual, |closest| closest.choice)),
            None => refuse!(
                "no step meets {}: round-off grows to more than that over this span. Allow more drift, or use a method of higher order",
                message::with_value(MAX_DRIFT, format_args!("{:e}", self.budget.max_drift))
            ),
        }
    }

    /// Whether even Kahan's method with few steps drifts by more than round-off. A linear invariant, for one, holds at
    /// any step.
    fn drift_depends_on_step(&mut self) -> Result<bool> {
        if self.usual.count == 0 {
            return Ok(false);
        }
        let mut kahan = self.integrator_for(Method::Kahan)?;
        let trial = self.try_equal_steps(&mut kahan, self.usual.count.min(COARSE_STEPS))?;
        Ok(!trial.is_round_off)
    }

    /// The drift that the pilot aims at.
    fn aim(&self) -> f64 {
        AIM * self.budget.max_drift
    }

    /// The span in this many equal steps.
    fn equal_steps(&self, count: u32) -> Stepping {
        Stepping::Equal(EqualSteps { count, ..self.usual })
    }

    fn equal_choice(&self, method: Method, steps: u32) -> Choice {
        Choice { method, stepping: self.equal_steps(steps) }
    }
}

/// How often a kernel must run to give each of these members one step.
fn turns_of(members: &InputRows) -> u64 {
    (members.count() as u64).div_ceil(LANES)
}
