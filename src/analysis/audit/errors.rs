//! The relative error of each of a member's columns. It follows from the column's `Scale` alone, so a new column is audited
//! as soon as the schema has it.

use super::{LARGE_ERROR, scale::StateScale};
use crate::{
    analysis::compare::{ColumnPair, DOUBTFUL_PEAKS, Outputs, line_up},
    model::System,
    problem::{Feature, Regime, Scale},
};

/// The error of a tangent vector's growth is relative to that growth's logarithm, or to this if it is more. An exponent
/// near 0 would otherwise have a large relative error, however right it is.
const LEAST_GROWTH: f64 = 10.0;
/// Over a long span, an exponent is near 0 beside the rates of the motion. So each step of the solution counts as this much growth.
const GROWTH_PER_STEP: f64 = 0.01;
/// The error of a time is relative to the time since the start, or to this share of the member's whole time if that is more.
const LEAST_TIME: f64 = 1e-5;
/// The peaks have died away if this many of their usual intervals have passed since the latest.
const QUIET_INTERVALS: f64 = 2.0;
/// The amplitude of the last of such peaks is near the tolerance, which makes this share of them doubtful too.
const DOUBTFUL_SHARE: f64 = 0.05;
/// A state that ends far below its scale is vouched for if it has no larger error than this, relative to its own size.
const VOUCHED: f64 = 1e-6;

/// The largest relative error of a member.
#[derive(Debug, Clone, Default)]
pub struct WorstError {
    pub error: f64,
    /// The name of the state, or of the column, that has the error.
    pub name: String,
}

/// A member's outputs beside its solution's, at one mark.
pub struct Errors<'a> {
    pub system: &'a System,
    pub inputs: &'a [f64],
    /// The name of each of the columns that were found.
    pub names: &'a [String],
    pub found: &'a Outputs,
    pub exact: &'a Outputs,
    /// One for each of the user's own states.
    pub scales: &'a [StateScale],
}

impl Errors<'_> {
    /// The largest error of all columns, and of the time at which the member ends.
    pub fn worst(&self) -> WorstError {
        let of_columns = self.worst_among(|_| true);
        let error = if self.stops_at_rest() { 0.0 } else { self.of_time(self.found.elapsed, self.exact.elapsed) };
        if error > of_columns.error { WorstError { error, name: "t_final".to_owned() } } else { of_columns }
    }

    /// The largest error of what a save holds.
    pub fn worst_saved(&self) -> WorstError {
        self.worst_among(|feature| matches!(feature, Feature::State | Feature::Sensitivity | Feature::Output))
    }

    /// Of equal errors, it is that of the first column.
    fn worst_among(&self, is_wanted: impl Fn(Feature) -> bool) -> WorstError {
        let mut largest = 0.0;
        let mut worst = None;
        for pair in line_up(self.found, self.exact).filter(|pair| is_wanted(pair.column.feature)) {
            // Findings are stored as JSON, which has no infinity.
            let error = self.of_column(pair).map_or(0.0, |error| error.min(f64::MAX));
            if error > largest || worst.is_none() {
                largest = error;
                worst = Some(pair);
            }
        }
        let name = |pair: ColumnPair| match pair.column.feature {
            Feature::State => self.system.model.states[pair.column.set].name.clone(),
            _ => self.names[pair.position].clone(),
        };
        WorstError { error: largest, name: worst.map(name).unwrap_or_default() }
    }

    /// The states whose errors are only relative to a size that they no longer have.
    pub fn unvouched_states(&self) -> Vec<usize> {
        let is_unvouched = |&j: &usize| self.scales[j].is_far_above_state() && self.by_recent_size(j) > VOUCHED;
        (0..self.scales.len()).filter(|&j| self.system.is_plain(j)).filter(is_unvouched).collect()
    }

    fn stops_at_rest(&self) -> bool {
        self.found.stopped_at_rest || self.exact.stopped_at_rest
    }

    /// Whether the column changes with the time of a stop at rest, which differs from run to run and is no result.
    fn depends_on_stop(&self, pair: ColumnPair) -> bool {
        let is_resting = |state: usize| self.system.coordinates.resting_states.contains(&state);
        match pair.column.feature {
            Feature::State | Feature::Sensitivity => !is_resting(pair.column.set % self.scales.len()),
            _ => pair.column.scale != Scale::Word,
        }
    }

    /// The error in one column, if there is anything to compare.
    fn of_column(&self, pair: ColumnPair) -> Option<f64> {
        if self.stops_at_rest() && self.depends_on_stop(pair) {
            return None;
        }
        let ColumnPair { column, found, expected, .. } = pair;
        match column.scale {
            // A drift is itself a measured error, and a count of steps is no result.
            Scale::Invariant | Scale::InvariantNorm | Scale::Steps => None,
            Scale::Time => {
                // What has not happened might have happened just after the end.
                let t_start = self.system.model.options.t_start;
                let elapsed =
                    |t: f64, outputs: &Outputs| if t.is_nan() { outputs.elapsed } else { (t - t_start).abs() };
                Some(self.of_time(elapsed(found, self.found), elapsed(expected, self.exact)))
            }
            // An exponent is judged by its vector's growth since the start, which a mark within the transient has too.
            Scale::Rate => {
                let least = LEAST_GROWTH.max(GROWTH_PER_STEP * self.exact.steps as f64);
                Some(relative_error(self.found.growths[column.set]?, self.exact.growths[column.set]?, least))
            }
            _ if !pair.has_both_values() => None,
            Scale::State if column.feature == Feature::State => Some(self.of_final_state(column.set)),
            Scale::State if self.system.is_logged(column.set) => {
                Some(relative_error(found, expected, f64::MIN_POSITIVE) / self.scales[column.set].scale)
            }
            Scale::State => Some(relative_error(found, expected, self.scales[column.set].scale)),
            Scale::FirstColumn => {
                Some(relative_error(found, expected, self.found.values[pair.position - column.offset]))
            }
            Scale::Unit => Some(relative_error(found, expected, 1.0)),
            Scale::Count => Some(((found - expected).abs() - self.doubtful_count(pair)).max(0.0) / expected.max(1.0)),
            Scale::Sensitivity => Some(self.of_sensitivity(column.set)),
            Scale::Output => {
                let scales: Vec<f64> = self.scales.iter().map(|state| state.scale).collect();
                Some(relative_error(
                    found,
                    expected,
                    self.system.scale_of_output(column.set, &self.exact.state, &scales, self.inputs),
                ))
            }
            Scale::Word => Some(Regime::of_code(found)?.contradicts(Regime::of_code(expected)?).into()),
        }
    }

    /// The error of a time since the start.
    fn of_time(&self, found: f64, exact: f64) -> f64 {
        relative_error(found, exact, LEAST_TIME * self.exact.elapsed)
    }

    fn by_recent_size(&self, state: usize) -> f64 {
        relative_error(self.found.state[state], self.exact.state[state], self.scales[state].recent_size)
    }

    /// A state that keeps its own digits is held to those, however far it has fallen.
    fn of_final_state(&self, state: usize) -> f64 {
        let StateScale { scale, .. } = self.scales[state];
        let by_scale = error_of_state(self.system, state, self.found.state[state], self.exact.state[state], scale);
        let by_recent_size = self.by_recent_size(state);
        if self.system.is_plain(state) && by_recent_size <= VOUCHED { by_scale.max(by_recent_size) } else { by_scale }
    }

    /// By how much two right runs may differ in a count.
    fn doubtful_count(&self, pair: ColumnPair) -> f64 {
        if pair.column.feature != Feature::Event {
            return 0.0;
        }
        let event = pair.column.set;
        let with_more = if pair.found > pair.expected { self.found } else { self.exact };
        let intervals_since_latest = |outputs: &Outputs| {
            let cells = outputs.events[event];
            (outputs.elapsed - cells.latest) * cells.count / cells.latest
        };
        let counts_peaks = self.system.model.peak.is_some_and(|peak| peak.event == event);
        if counts_peaks && intervals_since_latest(self.exact) > QUIET_INTERVALS {
            DOUBTFUL_PEAKS + DOUBTFUL_SHARE * pair.expected
        } else {
            // A firing at the very end may just as well come after it.
            (intervals_since_latest(with_more) < LARGE_ERROR).into()
        }
    }

    /// A sensitivity is judged by its tangent, which has the units of the state and so can have the state's scale.
    fn of_sensitivity(&self, sensitivity: usize) -> f64 {
        let system = self.system;
        let in_tangent = system.tangent(system.model.options.vectors()).start + sensitivity;
        let scale = self.scales[sensitivity % system.own_states()].scale;
        relative_error(self.found.state[in_tangent], self.exact.state[in_tangent], scale)
    }
}

/// The error relative to the exact value, or to `least_size` if that is more.
fn relative_error(found: f64, exact: f64, least_size: f64) -> f64 {
    if found == exact { 0.0 } else { (found - exact).abs() / exact.abs().max(least_size) }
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
