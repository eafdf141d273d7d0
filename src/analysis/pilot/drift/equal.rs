//! The search for the method and the equal steps that meet a drift budget in the fewest operations.

use super::{Pilot, trials::MOST_STEPS};
use crate::{
    analysis::pilot::Choice,
    backend::Integrator,
    base::error::Result,
    kernel::cost::cost_of_step,
    method::{Corrector, Method},
};

/// The trials of one method. A drift that follows the method's order needs only a few.
const MOST_TRIALS: u32 = 24;
/// The steps change by at most this factor from one trial to the next, since the order says little about a very
/// different step.
const LARGEST_CHANGE: f64 = 4.0;
/// The next trial has this many times the steps that the order predicts, so that it meets the aim more often than not.
const OVERSHOOT: f64 = 1.02;
/// The search ends when the next trial would have more than this share of the steps that are known to do. Too little is
/// left to gain.
const CLOSE_ENOUGH: f64 = 0.94;
/// The first method starts with the usual steps divided by this. A trial with too few steps costs less than one with
/// too many.
const FIRST_DIVISOR: u32 = 16;

/// A choice that meets the aim, and the operations that it takes for each member.
#[derive(Clone, Copy)]
pub struct PricedChoice {
    pub choice: Choice,
    pub operations: u64,
}

/// The numbers of steps among which to search.
struct StepRange {
    fewest: u32,
    most: u32,
    /// The number to try first.
    first: u32,
}

/// The methods that the pilot chooses among. The likeliest come first, since the cheapest so far bounds the search of
/// the others.
fn candidates(is_quadratic: bool) -> Vec<Method> {
    let mut methods = vec![
        Method::sdc(7, 5),
        Method::sdc(7, 6),
        Method::sdc(9, 6),
        Method::sdc(5, 4),
        Method::sdc(3, 3),
        Method::sdc(1, 2),
    ];
    if is_quadratic {
        methods.extend([Method::composition(8), Method::composition(6)]);
    }
    methods.extend([Method::cdc(2, 7, Corrector::Linear), Method::Kahan]);
    methods
}

impl Pilot<'_> {
    /// The cheapest equal steps that meet the aim, with the `given` method or else with any. There are at least
    /// `fewest` steps.
    pub(super) fn cheapest_equal_steps(&mut self, given: Option<Method>, fewest: u32) -> Result<Option<PricedChoice>> {
        let methods = match given {
            Some(method) => vec![method],
            None => candidates(self.members.system.is_quadratic()),
        };
        let mut cheapest: Option<PricedChoice> = None;
        for method in methods {
            let mut integrator = self.integrator_for(method)?;
            let cost = cost_of_step(&integrator.problem);
            let range = match cheapest {
                None => StepRange { fewest, most: MOST_STEPS.max(fewest), first: self.usual.count / FIRST_DIVISOR },
                // A method that cannot beat the cheapest so far shows that in a single trial, with as many steps as
                // cost the same.
                Some(cheapest) => {
                    let most = (cheapest.operations / cost).min(MOST_STEPS.into()) as u32;
                    StepRange { fewest, most, first: most }
                }
            };
            if range.most >= fewest
                && let Some(steps) = self.search(&mut integrator, range)?
            {
                let operations = cost * u64::from(steps);
                cheapest = Some(PricedChoice { choice: self.equal_choice(method, steps), operations });
            }
        }
        Ok(cheapest)
    }

    /// Nearly the fewest steps in the range with which the integrator's method meets the aim.
    fn search(&mut self, integrator: &mut Integrator, range: StepRange) -> Result<Option<u32>> {
        let order = integrator.problem.method.order() as f64;
        let mut too_few = range.fewest - 1;
        let mut enough = None;
        let mut steps = range.first.clamp(range.fewest, range.most);
        for _ in 0..MOST_TRIALS {
            if steps > self.affordable_steps(&integrator.problem) {
                self.is_inconclusive = true;
                break;
            }
            let trial = self.try_equal_steps(integrator, steps)?;
            let more_cannot_help = steps == range.most || trial.is_round_off;
            if trial.drift <= self.aim() {
                enough = Some(steps);
            } else if enough.is_none() && more_cannot_help {
                break;
            } else {
                too_few = steps;
            }

            // Drift falls as the number of steps to the power of minus the order.
            let change = (trial.drift / self.aim()).powf(1.0 / order).clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
            let predicted = (f64::from(steps) * change * OVERSHOOT).ceil() as u32;
            // The next trial keeps clear of steps that are known to be too few, by about as much as `CLOSE_ENOUGH`
            // gives away.
            let clear_of_too_few = too_few.saturating_add(too_few / 16 + 1);
            steps = predicted.max(clear_of_too_few).min(range.most);
            if enough.is_some_and(|enough| f64::from(steps) > CLOSE_ENOUGH * f64::from(enough)) {
                break;
            }
        }
        Ok(enough)
    }
}
