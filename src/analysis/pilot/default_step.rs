//! The pilot of a sweep for which nobody has chosen a step: whether the default one will do.

use super::{Choice, needs_logarithms, stiffness::stiff_members, try_out};
use crate::{
    analysis::audit::LEAST_WORK,
    base::{error::Result, limits, notes::Notes, text::number},
    ensemble::Members,
    kernel::cost::cost_of_step,
    method::{Control, EqualSteps, Method, Span, Stepping},
    problem::{Precision, Problem, Tracking},
};

/// The step where neither the user nor the model gives one.
pub const DEFAULT_DT: f64 = 0.01;
/// More default steps than this are absurd.
const MOST_STEPS: f64 = 1e7;
/// Each half of the pilot may take this share of the sweep's operations,
const SHARE_OF_RUN: f64 = 0.01;
/// where the sweep is taken to work on this many members at once. The choice must not depend on the machine.
const SIDE_BY_SIDE: f64 = 256.0;
/// The tolerance of step control: for stiff members, where Rosenbrock's method meets round-off soonest; for others;
/// and for orbits that are very long, or magnify an error more than `MAGNIFYING` times.
const TOLERANCES: [f64; 3] = [1e-8, 1e-10, 1e-13];
const MAGNIFYING: f64 = 1e3;

/// The default equal steps over this uncut span, unless they are absurdly many.
pub fn default_steps(span: Span) -> Option<EqualSteps> {
    EqualSteps::no_longer_than(DEFAULT_DT, span).ok().filter(|steps| f64::from(steps.count) <= MOST_STEPS)
}

/// What a sweep needs in place of the default step.
pub enum Need {
    Nothing,
    Control(Control),
    /// The default step is to be judged again with them.
    Logarithms,
}

/// Judges the default step over this uncut span.
pub fn judge(members: &Members, span: Span, precision: Precision, notes: &Notes) -> Result<Need> {
    let (steps, has_tangents) = (span.length().abs() / DEFAULT_DT, members.system.model.options.tangents() > 0);
    let (reason, magnification) = match default_steps(span) {
        default if (default.is_none() || has_tangents) && needs_logarithms(members, span, precision)? => {
            return Ok(Need::Logarithms);
        }
        // A pilot sees the beginning of a span, and these figures come from its end.
        _ if has_tangents => ("is not used for exponents, regimes, sensitivities or rest".to_owned(), 0.0),
        None => (format!("would take {steps:.0e} steps"), f64::INFINITY),
        Some(default) => {
            let (method, stepping) = (Method::default(), Stepping::Equal(default));
            let cost = cost_of_step(&Problem::new(members.system.clone(), method, stepping, Tracking::default())?);
            let run = cost as f64 * steps * (members.count as f64 / SIDE_BY_SIDE).max(1.0);
            let work = (LEAST_WORK / 2).max((SHARE_OF_RUN * run) as u64);
            let trial = try_out(members, Choice { method, stepping }, work, notes)?;
            let is_safe = trial.stays_in_range && trial.accuracy.is_accurate() && !precision.is_narrow();
            if !is_safe && needs_logarithms(members, span, precision)? {
                return Ok(Need::Logarithms);
            }
            let reason = match &trial.accuracy {
                accuracy if accuracy.is_accurate() => return Ok(Need::Nothing),
                accuracy if accuracy.false_failures > 0 => "would make members fail".to_owned(),
                accuracy if accuracy.missed_failures > 0 => "would step over a failure".to_owned(),
                accuracy => format!("would give a relative error of {:.0e}", accuracy.error.unwrap_or(0.0)),
            };
            (reason, trial.magnification)
        }
    };
    let max_steps = steps.clamp(MOST_STEPS, limits::CONTROLLED_STEPS.into()) as u64;
    let control = Control::new(TOLERANCES[0], None, Some(max_steps), None, span.length())?;
    let [stiff, _] = stiff_members(members, Method::taylor(Control::taylor_order(control.rtol)), control, span)?;
    let rtol = TOLERANCES[if stiff > 0 { 0 } else { 1 + usize::from(magnification > MAGNIFYING) }]
        .max(precision.least_tolerance());
    notes.inform(format!(
        "the default step of {} {reason}, so this runs under step control, with --rtol {rtol:e}",
        number(DEFAULT_DT)
    ));
    Ok(Need::Control(Control { rtol, ..control }))
}
