//! The path of a sweep's only member, for its report. The sweep has not kept the path, so a probe runs the member
//! again.

use super::probe::{self, BackEndProbe, InputRows};
use crate::{
    base::{error::Result, packed},
    kernel::cost::cost_of_step,
    method::{Control, Controlled, Stepping},
    model::System,
    problem::{Problem, Tracking},
};
use serde::{Deserialize, Serialize};

/// The most rows of an orbit. They are several to each pixel of a picture's width.
const MOST_ROWS: u32 = 4000;
/// The rows that an orbit aims at. The other half of `MOST_ROWS` is room for the steps that `with_enough_steps` adds.
const USUAL_ROWS: u32 = MOST_ROWS / 2;
/// The rows are spaced for a run of at most this many operations, which take a fraction of a second. An orbit shows the
/// beginning of a much longer run.
const WORK: u64 = 200_000_000;

/// Rows, one after another, each with the time, the user's states and the drifts. Tallies store it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Orbit(#[serde(with = "packed")] pub Vec<f64>);

impl Orbit {
    /// The orbit of the member with these inputs, which took this many steps in the sweep.
    pub fn of(problem: &Problem, inputs: &[f64], steps: u64) -> Result<Self> {
        let system = &problem.system;
        let span = problem.span();
        let stepping = with_enough_steps(problem.stepping);
        let again = Problem::new(system.clone(), problem.method, stepping, Tracking::default())?;
        let affordable_steps = steps.min(WORK / cost_of_step(&again));
        let steps_per_row = affordable_steps.div_ceil(USUAL_ROWS.into()).max(1) as u32;
        let mut integrator = probe::on_cpu(again)?;
        let mut probe = BackEndProbe::new(&mut integrator, &InputRows::one(inputs));

        let mut rows = OrbitRows::new(system, inputs);
        rows.add(span.t_start, &system.start(inputs));
        for _ in 1..MOST_ROWS {
            let is_done = probe.advance(steps_per_row)?;
            let member = probe.record(0);
            rows.add(span.after(member.elapsed()), member.state());
            if is_done {
                break;
            }
        }
        Ok(Self(rows.numbers))
    }
}

/// Step control may cross a smooth orbit in too few steps to draw it. This stepping takes at least `USUAL_ROWS`.
fn with_enough_steps(stepping: Stepping) -> Stepping {
    let Stepping::Controlled(Controlled { span, control }) = stepping else { return stepping };
    let longest_step = control.longest_step.unwrap_or(f64::MAX).min(span.duration() / f64::from(USUAL_ROWS));
    let max_steps = control.max_steps + MOST_ROWS;
    Stepping::controlled(Control { longest_step: Some(longest_step), max_steps, ..control }, span)
}

/// The rows of one member's orbit so far.
struct OrbitRows<'a> {
    system: &'a System,
    inputs: &'a [f64],
    initial_invariants: Vec<f64>,
    numbers: Vec<f64>,
}

impl<'a> OrbitRows<'a> {
    fn new(system: &'a System, inputs: &'a [f64]) -> Self {
        let start = system.start(inputs);
        let initial_invariants =
            (0..system.invariants()).map(|invariant| system.invariant(invariant, &start, inputs)).collect();
        Self { system, inputs, initial_invariants, numbers: Vec::new() }
    }

    fn add(&mut self, t: f64, states: &[f64]) {
        self.numbers.push(t);
        self.numbers.extend_from_slice(&self.system.shown_states(states));
        for (invariant, initial) in self.initial_invariants.iter().enumerate() {
            self.numbers.push(self.system.invariant(invariant, states, self.inputs) - initial);
        }
    }
}
