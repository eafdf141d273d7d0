//! What a member is held to, and the verdict that follows.

use super::{
    agreement::{Verdict, share_of_bound},
    single_steps::StepDifference,
};
use crate::{
    analysis::compare::{Outputs, line_up},
    base::text,
    method::Stop,
    problem::{Feature, Record},
};

/// The reference's outputs at some time, and how far a right kernel's may be from them.
pub struct Expected {
    pub outputs: Outputs,
    /// The bound on the absolute difference in each column.
    pub bounds: Vec<f64>,
}

impl Expected {
    /// The difference in each column.
    pub fn differences(&self, found: &Outputs) -> Vec<f64> {
        line_up(found, &self.outputs).map(|pair| pair.difference()).collect()
    }

    /// Whether `found` has the expected fate, and is within every bound.
    pub fn admits(&self, found: &Outputs) -> bool {
        let differences = self.differences(found);
        found.has_fate_of(&self.outputs)
            && differences.iter().zip(&self.bounds).all(|(difference, bound)| difference <= bound)
    }
}

/// All that is compared of one member.
pub struct Expectation {
    /// The time of the comparison.
    pub t: f64,
    /// The stop at that time, if the member is compared before the end.
    pub early_stop: Option<Stop>,
    /// Whether that is only for the budget's sake. Otherwise the member is chaotic.
    pub is_shortened: bool,
    /// The back end's outputs at that time.
    pub found: Outputs,
    pub expected: Expected,
    /// Under step control, the worst of the single steps that were compared.
    pub worst_step: Option<StepDifference>,
    /// For a chaotic member, what is expected at the end. Its Lyapunov exponents are averages, and are still held to
    /// that.
    pub at_end: Option<Expected>,
}

/// A difference that may tell a member's verdict in place of the columns at the time of the comparison.
struct FurtherFigure {
    name: String,
    t: f64,
    difference: f64,
    bound: f64,
}

impl Expectation {
    /// The verdict on `member`, which is the back end's record at the end. `names` are those of the columns.
    pub fn verdict(&self, member: &Record, names: &[String]) -> Verdict {
        let mut verdict = self.verdict_on_columns(member.index, names);
        let single_step = self.worst_step.map(|step| FurtherFigure {
            name: format!("one step of {}", member.problem.system.model.states[step.state].name),
            t: step.t,
            difference: step.difference,
            bound: step.bound,
        });
        for FurtherFigure { name, t, difference, bound } in
            single_step.into_iter().chain(self.exponents_at_end(member, names))
        {
            if share_of_bound(difference, bound) > verdict.severity() {
                verdict = Verdict { agrees: difference <= bound, t, figure: name, difference, bound, ..verdict };
            }
        }
        verdict
    }

    fn verdict_on_columns(&self, index: u64, names: &[String]) -> Verdict {
        let Expected { outputs: expected, bounds } = &self.expected;
        let differences = self.expected.differences(&self.found);
        let severity = |column: usize| share_of_bound(differences[column], bounds[column]);
        // `max_by` returns the last of equals, so the reversal makes that the first column.
        let worst = (0..differences.len()).rev().max_by(|&a, &b| severity(a).total_cmp(&severity(b))).unwrap_or(0);
        let mismatch = if !self.found.has_fate_of(expected) {
            Some(format!("{}, where the reference is {}", describe_fate(&self.found), describe_fate(expected)))
        } else if differences[worst].is_infinite() && severity(worst) > 0.0 {
            Some(format!("only one side has a value for {}", names[worst]))
        } else {
            None
        };
        Verdict {
            member: index,
            agrees: mismatch.is_none() && severity(worst) <= 1.0,
            t: self.t,
            chaotic: self.early_stop.is_some() && !self.is_shortened,
            figure: names[worst].clone(),
            // Verdicts are stored as JSON, which has no infinity.
            difference: differences[worst].min(f64::MAX),
            bound: bounds[worst].min(f64::MAX),
            mismatch,
        }
    }

    /// A chaotic member's exponents at the end, if the member and the reference have ended alike.
    fn exponents_at_end(&self, member: &Record, names: &[String]) -> Vec<FurtherFigure> {
        let mut figures = Vec::new();
        if let Some(at_end) = &self.at_end
            && at_end.outputs.status == member.status()
        {
            let found = Outputs::of(member);
            for (column, pair) in line_up(&found, &at_end.outputs).enumerate() {
                let difference = pair.difference();
                if pair.column.feature == Feature::Lyapunov && difference.is_finite() {
                    let name = names[column].clone();
                    figures.push(FurtherFigure { name, t: member.t_final(), difference, bound: at_end.bounds[column] });
                }
            }
        }
        figures
    }
}

fn describe_fate(outputs: &Outputs) -> String {
    format!("{} after {}", outputs.status.name(), text::count(outputs.steps, "step"))
}
