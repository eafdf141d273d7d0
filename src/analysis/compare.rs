//! Lines up the results of two records, column by column, as the schema lists them.
//!
//! The cross-check and the audit both compare in this way. What each makes of a pair of values depends on the column's
//! `Scale`: see `check/bounds.rs` and `audit/errors.rs`.

use crate::problem::{Feature, OutputColumn, Record, Regime, Status, schema::EventCells};

/// Where an oscillation dies away, round-off decides about its last peaks. So counts of peaks may differ by this many.
pub const DOUBTFUL_PEAKS: f64 = 2.0;

/// A member's results at one time. They outlive the record that they were read from.
#[derive(Debug, Clone)]
pub struct Outputs {
    pub status: Status,
    pub steps: u64,
    /// The time since the start.
    pub elapsed: f64,
    /// Whether `--until-steady` has stopped the member.
    pub stopped_at_rest: bool,
    /// Whether another right run must have taken just as many steps.
    steps_are_fixed: bool,
    /// The run's columns, in the order of `Layout::output_columns`.
    pub columns: Vec<OutputColumn>,
    /// The value in each column, or NaN where the member has none.
    pub values: Vec<f64>,
    /// All states as the back end has them: with the tangents, and with logarithms in place of logged densities.
    pub state: Vec<f64>,
    /// For each Lyapunov exponent, the logarithm of its vector's growth since the start.
    pub growths: Vec<Option<f64>>,
    /// The cells of each of the model's own events.
    pub events: Vec<EventCells>,
}

/// The values that two records have in one column. NaN stands for no value.
#[derive(Debug, Clone, Copy)]
pub struct ColumnPair {
    pub column: OutputColumn,
    /// The column's position among those of the record that was found.
    pub position: usize,
    pub found: f64,
    pub expected: f64,
}

impl Outputs {
    pub fn of(member: &Record) -> Self {
        let problem = member.problem;
        let status = member.status();
        let columns: Vec<OutputColumn> = problem.layout.output_columns().collect();
        let mut values = Vec::with_capacity(columns.len());
        member.outputs(|value| values.push(value));
        let vectors = 0..problem.system.model.options.exponents;
        // An event may end a member just before or just after the end of a step. The event's own time is compared
        // instead.
        let was_ended_by_events = matches!(status, Status::Stopped | Status::Stalled);
        Self {
            status,
            steps: member.steps(),
            elapsed: member.elapsed(),
            stopped_at_rest: member.stopped_at_rest(),
            steps_are_fixed: problem.stepping.equal_steps().is_some() && !was_ended_by_events,
            columns,
            values,
            state: member.state().to_vec(),
            growths: vectors.map(|vector| member.growth(vector).map(|growth| growth.since_start)).collect(),
            events: (0..problem.layout.sets(Feature::Event)).filter_map(|event| member.read(event)).collect(),
        }
    }

    /// Whether the two have the same *fate*: the same status, and with equal steps the same number of steps.
    pub fn has_fate_of(&self, other: &Self) -> bool {
        self.status == other.status && (self.steps == other.steps || !self.steps_are_fixed)
    }

    /// The value in a column, if the run has that column.
    fn value_in(&self, column: &OutputColumn) -> Option<f64> {
        let order = |column: &OutputColumn| (column.feature as usize, column.set, column.offset);
        let position = self.columns.binary_search_by_key(&order(column), order).ok()?;
        Some(self.values[position])
    }
}

/// A pair for each column that both runs have, in the schema's order. The runs have the same model, but may observe
/// different things.
pub fn line_up<'a>(found: &'a Outputs, expected: &'a Outputs) -> impl Iterator<Item = ColumnPair> + 'a {
    let columns = found.columns.iter().zip(&found.values).enumerate();
    columns.filter_map(|(position, (&column, &found))| {
        Some(ColumnPair { column, position, found, expected: expected.value_in(&column)? })
    })
}

impl ColumnPair {
    pub fn has_both_values(&self) -> bool {
        !self.found.is_nan() && !self.expected.is_nan()
    }

    /// The absolute difference, which is infinite if only one side has a value. An undecided regime agrees with
    /// anything.
    pub fn difference(&self) -> f64 {
        let undecided = Regime::Undecided.code();
        let is_undecided =
            self.column.feature == Feature::Regime && (self.found == undecided || self.expected == undecided);
        let has_no_value = self.found.is_nan() && self.expected.is_nan();
        if is_undecided || has_no_value {
            0.0
        } else if self.has_both_values() {
            (self.found - self.expected).abs()
        } else {
            f64::INFINITY
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Model,
        analysis::probe::ReferenceProbe,
        backend::reference::Exact,
        method::{EqualSteps, Method, Span, Stepping},
        model::System,
        problem::{Feature, Observe, Problem, Tracking},
    };

    fn outputs_at_end(system: System, observe: Observe) -> Outputs {
        let stepping = Stepping::Equal(EqualSteps { span: Span { t_start: 0.0, t_end: 20.0 }, count: 400 });
        let tracking = Tracking { observe, ..Tracking::default() };
        let problem = Problem::new(system, Method::default(), stepping, tracking).unwrap();
        let mut probe = ReferenceProbe::on_reference(&problem, &[], Exact);
        probe.run_to(stepping.end());
        Outputs::of(&probe.member())
    }

    #[test]
    fn runs_that_observe_different_things_are_lined_up_on_the_columns_that_both_have() {
        let system = System::new(&Model::open("predator-prey").unwrap(), &[], &[]).unwrap();
        let few = outputs_at_end(system.without_invariants(), Observe::of([Feature::Period]));
        let many = outputs_at_end(system, Observe::of([Feature::Range, Feature::Period]));
        let pairs: Vec<ColumnPair> = line_up(&many, &few).collect();
        let features: Vec<Feature> = pairs.iter().map(|pair| pair.column.feature).collect();
        assert_eq!(features, [Feature::State, Feature::State, Feature::Period, Feature::Period]);
        assert!(pairs.iter().all(|pair| pair.has_both_values() && pair.difference() == 0.0), "{pairs:?}");
    }
}
