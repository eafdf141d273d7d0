//! The pilot of a sweep for which nobody has chosen a step: whether the default step will do, and if not, which
//! tolerance takes its place.

use super::{AuditedChoice, Choice, audit_choice, needs_logarithms, stiffness::count_stiff_members};
use crate::{
    analysis::audit::{Accuracy, LEAST_WORK},
    base::{error::Result, flags::RTOL, limits, message, notes::Notes, text::number},
    ensemble::Members,
    kernel::cost::cost_of_step,
    method::{Control, EqualSteps, Method, Span, Stepping},
    problem::{Precision, Tracking},
};

/// The step where neither the user nor the model gives one.
pub const DEFAULT_DT: f64 = 0.01;
/// A span that takes more default steps than this is in other units than the default step suits.
const MOST_DEFAULT_STEPS: f64 = 1e7;
/// The pilot's run may take this share of the sweep's operations, and so may the audit of that run.
const SHARE_OF_RUN: f64 = 0.01;
/// The sweep is taken to work on this many members at once. The machine's true number must not be used, or the choice
/// would depend on it.
const SIDE_BY_SIDE: f64 = 256.0;

/// The tolerance that usually takes the default step's place.
const USUAL_RTOL: f64 = 1e-10;
/// The tolerance if some members are stiff. It is looser, since Rosenbrock's method meets round-off soonest.
const RTOL_IF_STIFF: f64 = 1e-8;
/// The tolerance if errors will grow, because the span is very long or an orbit magnifies them. It is the tightest that
/// df64 can meet.
const RTOL_IF_ERRORS_GROW: f64 = 1e-13;
/// Errors count as growing if an orbit magnifies them more than this many times, which the tighter tolerance just makes
/// up for.
const MAGNIFYING: f64 = 1e3;

/// What a sweep needs in place of the default step.
pub enum Need {
    Nothing,
    Control(Control),
    /// The sweep needs `--log-states`. The default step is then to be judged again.
    Logarithms,
}

/// Why the default step will not do.
struct Objection {
    /// The words that follow "the default step of 0.01".
    reason: String,
    errors_grow: bool,
}

/// The default steps over this span, unless they are too many.
pub fn default_steps(span: Span) -> Option<EqualSteps> {
    let steps = EqualSteps::no_longer_than(DEFAULT_DT, span).ok()?;
    (f64::from(steps.count) <= MOST_DEFAULT_STEPS).then_some(steps)
}

/// The span's length in default steps, however many those are.
fn length_in_steps(span: Span) -> f64 {
    span.duration() / DEFAULT_DT
}

/// Judges the default step over this span. If step control is to take its place, a note says why.
pub fn judge(members: &Members, span: Span, tracking: Tracking, precision: Precision, notes: &Notes) -> Result<Need> {
    // A pilot sees only the beginning of a long span, and what tangents give comes from its end.
    let has_tangents = members.system.model.options.tangents() > 0;
    let audited = match default_steps(span) {
        Some(steps) if !has_tangents => Some(audit_default_steps(members, steps, tracking, notes)?),
        _ => None,
    };

    // The pilot's own run is in f64, and shows nothing about a narrower range.
    let is_safe = |audited: &AuditedChoice| audited.stays_in_range && audited.accuracy.is_accurate();
    let is_known_to_stay_in_range = audited.as_ref().is_some_and(is_safe) && !precision.is_narrow();
    if !is_known_to_stay_in_range && needs_logarithms(members, span, precision)? {
        return Ok(Need::Logarithms);
    }

    let objection = match audited {
        Some(audited) if audited.accuracy.is_accurate() && audited.needs_reference => {
            Objection { reason: "would leave members to the slow reference".to_owned(), errors_grow: false }
        }
        Some(audited) if audited.accuracy.is_accurate() => return Ok(Need::Nothing),
        Some(audited) => {
            Objection { reason: describe_fault(&audited.accuracy), errors_grow: audited.magnification > MAGNIFYING }
        }
        None if has_tangents => Objection {
            reason: "is not used for exponents, regimes, sensitivities or rest".to_owned(),
            errors_grow: false,
        },
        None => Objection { reason: format!("would take {:.0e} steps", length_in_steps(span)), errors_grow: true },
    };
    let control = choose_control(members, span, precision, objection.errors_grow)?;
    notes.inform(format!(
        "the default step of {} {}, so this runs under step control, with {}",
        number(DEFAULT_DT),
        objection.reason,
        message::with_value(RTOL, format_args!("{:e}", control.rtol))
    ));
    Ok(Need::Control(control))
}

fn audit_default_steps(
    members: &Members,
    steps: EqualSteps,
    tracking: Tracking,
    notes: &Notes,
) -> Result<AuditedChoice> {
    let choice = Choice { method: Method::default(), stepping: Stepping::Equal(steps) };
    let cost = cost_of_step(&choice.problem(members)?);
    let turns = (members.count as f64 / SIDE_BY_SIDE).max(1.0);
    let work_of_sweep = cost as f64 * length_in_steps(steps.span) * turns;
    // The run and its audit together may always spend what the sweep's audit may.
    let work = (LEAST_WORK / 2).max((SHARE_OF_RUN * work_of_sweep) as u64);
    audit_choice(members, choice, tracking, work, notes)
}

fn describe_fault(accuracy: &Accuracy) -> String {
    if accuracy.false_failures > 0 {
        "would make members fail".to_owned()
    } else if accuracy.missed_failures > 0 {
        "would step over a failure".to_owned()
    } else {
        format!("would give a relative error of {:.0e}", accuracy.error.unwrap_or(0.0))
    }
}

/// The step control that takes the default step's place.
fn choose_control(members: &Members, span: Span, precision: Precision, errors_grow: bool) -> Result<Control> {
    // A member may take ten million steps, or as many as it would have taken default ones if that is more.
    let max_steps = length_in_steps(span).clamp(MOST_DEFAULT_STEPS, limits::CONTROLLED_STEPS.into()) as u64;
    let control = Control::new(RTOL_IF_STIFF, None, Some(max_steps), None, span.length())?;
    let taylor = Method::taylor(Control::taylor_order(control.rtol));
    let rtol = if count_stiff_members(members, taylor, control, span)?.stiff > 0 {
        RTOL_IF_STIFF
    } else if errors_grow {
        RTOL_IF_ERRORS_GROW
    } else {
        USUAL_RTOL
    };
    Ok(Control { rtol: rtol.max(precision.least_tolerance()), ..control })
}
