//! Audits the choice that meets a drift budget, and makes it finer while its states are wrong. A small drift does not
//! make them right.

use super::{Freedom, Pilot, controlled::tolerance, trials::MOST_STEPS};
use crate::{
    analysis::{
        audit::{LARGE_ERROR, LEAST_WORK},
        pilot::{Choice, audit_choice},
    },
    base::error::Result,
    method::{Control, Controlled, Stepping},
    problem::Tracking,
};

/// How often a choice may be refined. If it is still wrong then, the sweep's own audit warns of it.
const MOST_REFINEMENTS: u32 = 4;
/// Each audit may spend the search's work divided by this, so that all of them together cost less than the search.
const WORK_DIVISOR: u64 = 20;
/// The error that the pilot accepts. It leaves room below a warning, since the sweep's audit looks at worse members
/// than the pilot's.
const ACCEPTED_ERROR: f64 = LARGE_ERROR / 3.0;

/// A refinement tightens a tolerance by this many decades. Tighter tolerances cost Taylor's method little.
const DECADES_PER_REFINEMENT: f64 = 3.0;
/// Equal steps give way to step control at once if their error is more than this many times the accepted one.
const HOPELESS_EXCESS: f64 = 100.0;
/// Step control then has at least this many decades, as it usually has in place of the default step.
const DECADES_IN_PLACE_OF_EQUAL_STEPS: f64 = 10.0;

/// The factor on the number of equal steps if members failed falsely, and so there is no error to go by.
const FACTOR_AFTER_FAILURE: f64 = 8.0;
/// A smaller factor on the number of steps would waste a refinement.
const LEAST_FACTOR: f64 = 1.2;
/// No larger factor is taken, since a large error need not follow the method's order.
const LARGEST_FACTOR: f64 = 16.0;

impl Pilot<'_> {
    /// The choice itself if it passes the audit, and otherwise a finer one.
    pub(super) fn refine(&self, mut choice: Choice, freedom: Freedom) -> Result<Choice> {
        let work = (self.work / WORK_DIVISOR).max(LEAST_WORK);
        for refinements in 0..MOST_REFINEMENTS {
            let accuracy = audit_choice(self.members, choice, Tracking::default(), work, &self.notes)?.accuracy;
            let excess = accuracy.error.unwrap_or(0.0) / ACCEPTED_ERROR;
            if accuracy.is_accurate() && excess <= 1.0 {
                break;
            }
            let fails_falsely = accuracy.false_failures > 0;
            let equal_steps_look_hopeless = refinements > 0 || excess > HOPELESS_EXCESS || fails_falsely;
            choice = match choice.stepping {
                Stepping::Controlled(controlled) => tightened(controlled),
                _ if freedom.may_control && equal_steps_look_hopeless => self.step_control(freedom)?,
                Stepping::Equal(steps) | Stepping::Cut(steps) => {
                    let factor = if fails_falsely { FACTOR_AFTER_FAILURE } else { factor_for(excess, choice) };
                    let more_steps = (factor * f64::from(steps.count)).ceil().min(MOST_STEPS.into()) as u32;
                    self.equal_choice(choice.method, more_steps.max(steps.count))
                }
            };
        }
        Ok(choice)
    }

    /// Step control in place of equal steps whose states are wrong.
    fn step_control(&self, freedom: Freedom) -> Result<Choice> {
        let span = self.usual.span;
        let rtol = tolerance(self.decades_of_budget().max(DECADES_IN_PLACE_OF_EQUAL_STEPS));
        let control = Control::new(rtol, None, None, freedom.longest_step, span.length())?;
        Ok(Choice::taylor_under(control, span))
    }
}

fn tightened(Controlled { span, control }: Controlled) -> Choice {
    let decades = (DECADES_PER_REFINEMENT - control.rtol.log10()).round();
    Choice::taylor_under(Control { rtol: tolerance(decades), ..control }, span)
}

/// The factor on the number of steps that brings an error of `excess` times the accepted one down to half the accepted
/// one.
fn factor_for(excess: f64, choice: Choice) -> f64 {
    (2.0 * excess).powf(1.0 / choice.method.order() as f64).clamp(LEAST_FACTOR, LARGEST_FACTOR)
}
