//! The cross-check: a back end's results held against the reference's, member by member.

mod controlled;
mod equal;
mod sensitivity;

use super::sketch::{Sketch, Statistics};
use crate::{
    backend::{Batch, Integrator},
    base::{error::Result, text},
    method::Saves,
    problem::{Problem, Progress, Record, Scale, columns},
};
use indexmap::IndexMap;
use rayon::prelude::*;
use sensitivity::Outputs;
use serde::{Deserialize, Serialize};

const WORST: usize = 5;

/// One member's comparison, told by the figure that comes nearest its bound.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub member: u64,
    pub agrees: bool,
    /// The time of the comparison. For a chaotic member it is before the end.
    pub t: f64,
    pub chaotic: bool,
    pub figure: String,
    pub difference: f64,
    pub bound: f64,
    /// What differs, if it is more than a number.
    pub mismatch: Option<String>,
}

impl Verdict {
    fn severity(&self) -> f64 {
        if self.mismatch.is_some() { f64::INFINITY } else { share(self.difference, self.bound) }
    }
}

fn share(difference: f64, bound: f64) -> f64 {
    if difference == 0.0 || bound == f64::INFINITY { 0.0 } else { difference / bound }
}

/// How members computed on a fast back end agree with the reference.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Agreement {
    /// Whether every member compared is within its bound. [`Sweep::check`](crate::Sweep::check) also demands that
    /// the kernel finished at least one of them itself.
    pub passed: bool,
    /// How many were compared.
    pub members: u64,
    /// How many are beyond their bound.
    pub disagreeing: u64,
    /// How many were too sensitive to compare at the end, and were compared earlier.
    pub chaotic: u64,
    /// Members that the reference had integrated in the kernel's place.
    pub(crate) carried: u64,
    /// The largest difference in a state.
    pub(crate) max_state_difference: f64,
    pub(crate) worst: Vec<Verdict>,
}

impl Agreement {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.members += other.members;
        self.disagreeing += other.disagreeing;
        self.chaotic += other.chaotic;
        self.carried += other.carried;
        self.passed = self.disagreeing == 0;
        self.max_state_difference = self.max_state_difference.max(other.max_state_difference);
        self.worst.extend_from_slice(&other.worst);
        self.worst.sort_by(|a, b| b.severity().total_cmp(&a.severity()).then(a.member.cmp(&b.member)));
        self.worst.truncate(WORST);
    }

    /// Whether the reference was only held against itself.
    pub(crate) fn compared_nothing(&self) -> bool {
        self.carried == self.members
    }

    pub(crate) fn sentence(&self) -> String {
        let members = text::count(self.members, "member");
        if self.compared_nothing() && self.disagreeing == 0 {
            return format!(
                "nothing was compared, since the reference had to finish each of the {members} for the kernel"
            );
        }
        let verdict = match self.disagreeing {
            0 => format!("the reference agrees on {members}"),
            some => format!("the reference DISAGREES on {some} of {members}"),
        };
        let chaotic = match self.chaotic {
            0 => String::new(),
            some => format!("; {some} too chaotic to compare at the end, and compared over a shorter span"),
        };
        format!("{verdict} (largest difference in a state {:.1e}){chaotic}", self.max_state_difference)
    }
}

/// A comparison that is fed batch by batch.
pub struct Comparison {
    pub agreement: Agreement,
    /// An absolute bound that replaces the measured ones.
    tolerance: Option<f64>,
    names: Vec<String>,
    differences: Vec<Sketch>,
    /// The first verdicts, for a picture.
    pub verdicts: Vec<Verdict>,
}

/// What a member is held to.
struct Expectation {
    /// The time of the comparison, and whether that is before the end.
    t: f64,
    early: bool,
    found: Outputs,
    expected: Outputs,
    bounds: Vec<f64>,
    worst_step: Option<StepDifference>,
    /// For a comparison before the end, the reference's outputs at the end and their bounds. Averages are still held to these.
    at_end: Option<(Outputs, Vec<f64>)>,
}

/// How a state differs after a single step, which ended at `t`.
#[derive(Debug, Clone, Copy)]
struct StepDifference {
    t: f64,
    state: usize,
    difference: f64,
    bound: f64,
}

impl StepDifference {
    fn worse(self, other: Self) -> Self {
        if share(other.difference, other.bound) > share(self.difference, self.bound) { other } else { self }
    }
}

/// Works on members in parallel, unless the run is cancelled.
fn for_each_member<T: Send>(
    Integrator { pool, notes, .. }: &Integrator,
    members: &[Record],
    work: impl Fn(&Record) -> T + Sync,
) -> Result<Vec<T>> {
    pool.install(|| members.par_iter().map(|member| notes.stop_if_cancelled().map(|()| work(member))).collect())
}

impl Comparison {
    pub fn new(problem: &Problem, tolerance: Option<f64>) -> Self {
        let names = columns(&problem.system.model, &problem.layout).outputs;
        let agreement = Agreement { passed: true, ..Agreement::default() };
        Self { agreement, tolerance, differences: vec![Sketch::default(); names.len()], names, verdicts: Vec::new() }
    }

    pub fn statistics(&self) -> IndexMap<&str, Statistics> {
        self.names.iter().map(String::as_str).zip(self.differences.iter().map(Sketch::statistics)).collect()
    }

    /// Compares a finished batch, whose members have these indices in the ensemble and made these saves.
    pub fn add(
        &mut self,
        integrator: &mut Integrator,
        batch: &Batch,
        indices: &[u64],
        saves: Option<&Saves>,
    ) -> Result<()> {
        let members: Vec<Record> =
            indices.iter().enumerate().map(|(place, &index)| batch.member(place, index)).collect();
        let stepping = batch.problem.stepping;
        let expectations = if stepping.control().is_some() {
            let at_saves = saves.iter().flat_map(|saves| (0..saves.count()).map(|save| saves.stop(save, 0)));
            let stops = Vec::from_iter(at_saves.chain([stepping.end()]));
            controlled::expectations(integrator, &members, &stops, self.tolerance)?
        } else {
            equal::expectations(integrator, &members, self.tolerance)?
        };
        members.iter().zip(&expectations).for_each(|(member, expectation)| self.judge(member, expectation));
        Ok(())
    }

    fn judge(
        &mut self,
        member: &Record,
        Expectation { t, early, found, expected, bounds, worst_step, at_end }: &Expectation,
    ) {
        let differences: Vec<f64> = found.differences(expected).collect();
        let severity = |figure: usize| share(differences[figure], bounds[figure]);
        let worst = (0..differences.len()).rev().max_by(|&a, &b| severity(a).total_cmp(&severity(b))).unwrap_or(0);
        let fate =
            |outputs: &Outputs| format!("{} after {}", outputs.status.name(), text::count(outputs.steps, "step"));
        let mismatch = if found.same_fate(expected) {
            (differences[worst].is_infinite() && severity(worst) > 0.0)
                .then(|| format!("only one side has a value for {}", self.names[worst]))
        } else {
            Some(format!("{}, where the reference is {}", fate(found), fate(expected)))
        };
        let mut verdict = Verdict {
            member: member.index,
            agrees: mismatch.is_none() && severity(worst) <= 1.0,
            t: *t,
            chaotic: *early,
            figure: self.names[worst].clone(),
            difference: differences[worst].min(f64::MAX),
            bound: bounds[worst].min(f64::MAX),
            mismatch,
        };
        if let Some(StepDifference { t, state, difference, bound }) =
            worst_step.filter(|step| share(step.difference, step.bound) > verdict.severity())
        {
            let figure = format!("one step of {}", member.problem.system.model.states[state].name);
            verdict = Verdict { agrees: difference <= bound, t, figure, difference, bound, ..verdict };
        }
        if let Some((expected, bounds)) = at_end.as_ref().filter(|(expected, _)| expected.status == member.status()) {
            let (found, scales) = (Outputs::of(member), member.problem.layout.output_columns());
            let all = found.differences(expected).zip(bounds).zip(&self.names).zip(scales);
            for (((difference, &bound), name), _) in all.filter(|(_, column)| column.scale == Scale::Rate) {
                if difference.is_finite() && share(difference, bound) > verdict.severity() {
                    let (t, figure) = (member.t_final(), name.clone());
                    verdict = Verdict { agrees: difference <= bound, t, figure, difference, bound, ..verdict };
                }
            }
        }
        for ((sketch, &difference), value) in self.differences.iter_mut().zip(&differences).zip(&found.values) {
            if difference.is_finite() && !value.is_nan() {
                sketch.add(difference, member.index);
            }
        }
        if self.verdicts.len() < 4096 {
            self.verdicts.push(verdict.clone());
        }
        self.agreement.merge(&Agreement {
            passed: verdict.agrees,
            members: 1,
            disagreeing: u64::from(!verdict.agrees),
            chaotic: u64::from(verdict.chaotic),
            carried: u64::from(member.progress.has(Progress::CARRIED)),
            max_state_difference: differences[..member.problem.system.own_states()]
                .iter()
                .fold(0.0, |most, x| x.max(most))
                .min(f64::MAX),
            worst: vec![verdict],
        });
    }
}
