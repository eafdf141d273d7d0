//! The remedies that warnings name, where those depend on the run. `tests/suite/remedies.rs` tries each.

use super::{
    flags::{ATOL, BACKEND_CPU, DT, LOG_STATES, MAX_STEPS, METHOD, PRECISION_F64, RTOL, STEPS, T_END, TIGHT_RTOL},
    message,
};

/// A tighter tolerance aims at this relative error, which is a hundredth of what draws a warning.
const AIM: f64 = 1e-5;
/// No remedy names a tolerance below this. Round-off in f64 would take most of what a still tighter one gains.
const TIGHTEST: f64 = 1e-14;

/// How a run took its steps, which decides the remedy for a wrong answer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Steps {
    /// The tolerance, under step control.
    pub rtol: Option<f64>,
    pub has_atol: bool,
    /// Whether numbers have the range of f32.
    pub is_narrow: bool,
    /// The least tolerance that the run's precision takes.
    pub least_rtol: f64,
}

impl Steps {
    /// Why a kernel leaves a member to the reference, and what avoids that.
    pub(super) fn for_handover(self) -> String {
        let with_control = format!("give {TIGHT_RTOL}, and neither {METHOD} nor {STEPS}");
        match (self.rtol.is_some(), self.is_narrow) {
            (false, false) => format!("A step was too long for the kernel's linear solve. To avoid that, {with_control}"),
            (false, true) => format!(
                "A number left this precision's range, or a step was too long for the kernel's linear solve. To avoid that, use {}, and {with_control}",
                in_f64()
            ),
            (true, false) => {
                "A number came near the end of f64's range, or an angle grew too large. To avoid that, rescale the model".to_owned()
            }
            (true, true) => format!("This precision lacked the range or the digits. To avoid that, use {}", in_f64()),
        }
    }

    /// What takes this relative `error` away. A wrong status counts as an error of 1.
    pub(super) fn for_error(self, error: f64) -> String {
        let with_precision =
            |rtol: f64| if rtol < self.least_rtol { format!(", and use {}", in_f64()) } else { String::new() };
        let Some(rtol) = self.rtol else {
            return format!(
                "Give {TIGHT_RTOL}, and neither {METHOD} nor {STEPS}{}. Or give a shorter {DT}",
                with_precision(1e-10)
            );
        };
        if rtol <= TIGHTEST && !self.has_atol {
            return format!("No tolerance can do better, since the errors grow so fast. Give an earlier {T_END}");
        }
        let exponent = (rtol * AIM / error.min(1.0)).max(TIGHTEST.min(rtol)).log10().floor();
        let without_atol = if self.has_atol { format!(" and no {ATOL}") } else { String::new() };
        let tighter = message::with_value(RTOL, format_args!("1e{exponent}"));
        format!("Give {tighter}{without_atol}{}", with_precision(10f64.powf(exponent + 0.5)))
    }

    /// Why members stall if no state is known to keep their steps short, and what helps.
    pub(super) fn for_stall(self, has_events: bool) -> String {
        const PILED_UP: &str =
            "Events have piled up, as a ball's bounces do. End the member sooner, with an event that has `stop = true`";
        match (has_events, self.rtol) {
            (false, _) => format!("The steps ran out. Raise {MAX_STEPS}"),
            (true, Some(_)) => PILED_UP.to_owned(),
            (true, None) => {
                format!("{PILED_UP}. Or else the steps were so long that the states ran wild. {}", self.for_error(1.0))
            }
        }
    }

    /// `is_real` says whether the audit has found that the solution itself fails.
    pub(super) fn for_failure(self, is_real: bool) -> String {
        if is_real {
            "The solution itself blows up, turns negative or comes to where an equation has no value, so no shorter step will help. Check the equations and the parameters, or end the span sooner".to_owned()
        } else {
            format!("Unless the solution itself fails, the steps are to blame. {}", self.for_error(1.0))
        }
    }
}

fn in_f64() -> String {
    format!("{PRECISION_F64} or {BACKEND_CPU}")
}

/// `least` is the least size of a state in the run's precision.
pub(super) fn for_lost_species(least: f64, has_logarithm: bool) -> String {
    let in_any_precision = if has_logarithm {
        format!("Give {LOG_STATES}")
    } else {
        format!("This run cannot take {LOG_STATES} for that state. Give the state a small steady inflow in the model")
    };
    // The least size is near 1e-38 in the range of f32, and near 1e-301 in that of f64. Any size between tells them apart.
    let has_range_of_f32 = least > 1e-100;
    if has_range_of_f32 {
        format!("{in_any_precision}; or use {}, which reach 1e-301", in_f64())
    } else {
        in_any_precision
    }
}
