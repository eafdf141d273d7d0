//! Which of a member's columns the audit judges, and the relative error of each.
//!
//! `Errors::of_column` is the one place that says so. To audit a further column, give it an arm there and a name in
//! `Setup::audited_names`, and make sure that `Solver::new` observes it.

use crate::{
    analysis::compare::{ColumnPair, Outputs, line_up},
    model::System,
    problem::{Feature, Regime},
};

/// The error of a tangent vector's growth is relative to that growth's logarithm, or to this if it is more. An exponent
/// near 0 would otherwise have a large relative error, however right it is.
const LEAST_GROWTH: f64 = 10.0;

/// The relative error of one audited quantity.
#[derive(Debug, Clone, Copy)]
pub struct QuantityError {
    /// The quantity's position in `Setup::audited_names`.
    pub quantity: usize,
    pub error: f64,
}

/// A member's outputs beside its solution's, at one mark.
pub struct Errors<'a> {
    pub system: &'a System,
    pub found: &'a Outputs,
    pub exact: &'a Outputs,
    /// The scale of each of the user's own states.
    pub scales: &'a [f64],
}

impl Errors<'_> {
    /// The largest error. Of equal errors it is that of the first quantity.
    pub fn worst(&self) -> QuantityError {
        let mut worst = QuantityError { quantity: 0, error: 0.0 };
        for QuantityError { quantity, error } in line_up(self.found, self.exact).filter_map(|pair| self.of_column(pair))
        {
            // Findings are stored as JSON, which has no infinity.
            let error = error.min(f64::MAX);
            if error > worst.error || (error == worst.error && quantity < worst.quantity) {
                worst = QuantityError { quantity, error };
            }
        }
        worst
    }

    /// The error in one column, unless the column is not audited or one side has no value.
    fn of_column(&self, pair: ColumnPair) -> Option<QuantityError> {
        // The quantities are the states, the exponents, the names of `--sensitivity`, the period and the regime.
        let options = &self.system.model.options;
        let states = self.system.own_states();
        let first_exponent = states;
        let first_sensitivity = first_exponent + options.exponents;
        let period = first_sensitivity + options.asked.sensitivity.len();
        let regime = period + 1;

        let column = pair.column;
        let set = column.set;
        Some(match column.feature {
            Feature::State => {
                let error =
                    error_of_state(self.system, set, self.found.state[set], self.exact.state[set], self.scales[set]);
                QuantityError { quantity: set, error }
            }
            Feature::Lyapunov => QuantityError { quantity: first_exponent + set, error: self.of_exponent(set)? },
            Feature::Sensitivity => {
                QuantityError { quantity: first_sensitivity + set / states, error: self.of_sensitivity(set) }
            }
            Feature::Period if column.offset == 0 && pair.has_both_values() => {
                QuantityError { quantity: period, error: relative_error(pair.found, pair.expected, 0.0) }
            }
            Feature::Regime => {
                let contradicts = Regime::of_code(pair.found)?.contradicts(Regime::of_code(pair.expected)?);
                QuantityError { quantity: regime, error: if contradicts { 1.0 } else { 0.0 } }
            }
            // Ranges, drifts, the period's spread, and the counts and times of events are not audited. A logarithm is
            // audited as its state, and a count of steps is no result.
            _ => return None,
        })
    }

    /// An exponent is judged by its vector's growth since the start, which a mark within the transient has too.
    fn of_exponent(&self, vector: usize) -> Option<f64> {
        // The growth up to a stop at rest depends on the time of that stop, which differs from run to run.
        if self.system.model.options.asked.until_steady.is_some() {
            return None;
        }
        Some(relative_error(self.found.growths[vector]?, self.exact.growths[vector]?, LEAST_GROWTH))
    }

    /// A sensitivity is judged by its tangent, which has the units of the state and so can have the state's scale.
    fn of_sensitivity(&self, sensitivity: usize) -> f64 {
        let system = self.system;
        let in_tangent = system.tangent(system.model.options.vectors()).start + sensitivity;
        let scale = self.scales[sensitivity % system.own_states()].max(f64::MIN_POSITIVE);
        relative_error(self.found.state[in_tangent], self.exact.state[in_tangent], scale)
    }
}

/// The error relative to the exact value, or to `least_size` if that is more.
fn relative_error(found: f64, exact: f64, least_size: f64) -> f64 {
    (found - exact).abs() / exact.abs().max(least_size)
}

/// The error of one of the user's own states, as the back end has it. It is relative to the state's scale, or to the
/// value that was found if that is more. A logarithm's error is at most 1.
pub fn error_of_state(system: &System, state: usize, found: f64, exact: f64, scale: f64) -> f64 {
    let difference = (found - exact).abs();
    if difference == 0.0 {
        0.0
    } else if system.is_logged(state) {
        (difference / scale).min(1.0)
    } else {
        (difference / scale.max(found.abs())).min(f64::MAX)
    }
}

/// The most by which a Lyapunov exponent differs, if both sides have one.
pub fn exponent_difference(found: &Outputs, exact: &Outputs) -> Option<f64> {
    let exponents =
        line_up(found, exact).filter(|pair| pair.column.feature == Feature::Lyapunov && pair.has_both_values());
    exponents.map(|pair| pair.difference()).reduce(f64::max)
}
