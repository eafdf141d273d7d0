//! Step control for the methods that learn their error only after the step: Rosenbrock's, CDC and SDC.
//! Counterpart: `kernel/methods/planned.rs`.

use super::{
    proposal::{Estimate, Limits, Proposal},
    rough::{rough_exp, rough_log},
};
use crate::{
    backend::reference::{
        Rounding, Trajectory,
        dense::Dense,
        linear::{Pole, Vector, undefined},
        tolerances::{largest_ratio, worst_state},
    },
    method::{
        Control, Scheme,
        control::{AFTER_FAILURE, SAFETY, STEP_CHANGE},
    },
};

/// The factor on a step whose error was this many tolerances. It is `SAFETY` error^(-1/order), within `STEP_CHANGE`.
fn change_for(scheme: &Scheme, error: f64) -> f64 {
    let log_change = SAFETY.log2() - rough_log(error) / scheme.estimate_order() as f64;
    rough_exp(log_change.clamp(STEP_CHANGE.least, STEP_CHANGE.most))
}

impl<R: Rounding> Trajectory<'_, R> {
    /// Proposes the step that the previous attempt planned, and plans the next one from its error.
    pub fn propose_planned(&mut self, control: &Control, scheme: &Scheme, cells: &[f64], limits: &Limits) -> Proposal {
        let u = self.state(cells);
        let length = limits.suggested.min(limits.reach);
        let Estimate { next, errors, dense } = match self.estimate(scheme, control.rtol, &u, self.directed(length)) {
            Ok(estimate) => estimate,
            Err(Pole) => {
                Estimate { next: undefined(u.len()), errors: vec![undefined(u.len())], dense: Dense::unused() }
            }
        };

        let tolerances = self.above_round_off(scheme, &self.tolerances(control, cells), &u, length);
        let tolerances = self.widened(control, &tolerances, &next, length, cells);
        let ratio = |error: &Vector| largest_ratio(error, &tolerances);
        let worst_estimate = errors.iter().max_by(|a, b| ratio(a).total_cmp(&ratio(b)));
        let error = worst_estimate.map_or(0.0, ratio);
        self.limiting_state = worst_estimate.and_then(|estimate| worst_state(estimate, &tolerances));
        let by_error = length * change_for(scheme, error);
        let is_accurate = error < 1.0;
        let is_clipped = length == limits.reach;
        Proposal {
            length,
            next,
            is_accurate,
            // A step that was cut short says little about a longer one.
            after_success: if is_clipped { by_error.max(limits.suggested) } else { by_error },
            after_failure: if is_accurate { AFTER_FAILURE * length } else { by_error },
            is_stiff: false,
            dense,
            tolerances,
        }
    }
}
