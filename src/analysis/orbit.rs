//! The path of a sweep's only member, for its report.

use crate::{
    backend::{Allowance, Batch, Integrator},
    base::{error::Result, packed},
    kernel::cost::cost_of_step,
    method::{Control, Stepping},
    problem::{Problem, Tracking},
};
use serde::{Deserialize, Serialize};

/// The rows that it has at most. Under step control it has at least half as many.
const ROWS: u64 = 4000;
/// The operations that it may take: a fraction of a second's. Of a longer run it shows the beginning.
const WORK: u64 = 200_000_000;

/// Rows of the time, the states and the drifts. Tallies store it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Orbit(#[serde(with = "packed")] pub Vec<f64>);

impl Orbit {
    /// Runs a member with these inputs again, on the CPU. It took this many steps.
    pub fn of(problem: &Problem, inputs: &[f64], steps: u64) -> Result<Self> {
        let (system, span) = (&problem.system, problem.span());
        let mut stepping = problem.stepping;
        if let Some(control) = stepping.control() {
            let longest = control.longest_step.unwrap_or(f64::MAX).min(2.0 * span.duration() / ROWS as f64);
            let control =
                Control { longest_step: Some(longest), max_steps: control.max_steps + ROWS as u32, ..control };
            stepping = Stepping::controlled(control, span);
        }
        let again = Problem::new(system.clone(), problem.method, stepping, Tracking::default())?;
        let stride = steps.min(WORK / cost_of_step(&again)).div_ceil(ROWS / 2).max(1) as u32;
        let mut integrator = Integrator::for_pilot(again, Some(1))?;
        let (mut batch, start) = (Batch::new(integrator.problem.clone(), 1, inputs.to_vec()), system.start(inputs));
        let mut rows = Vec::new();
        let mut add = |t: f64, u: &[f64]| {
            let drift = |index: usize| system.invariant(index, u, inputs) - system.invariant(index, &start, inputs);
            rows.extend(
                [t].into_iter()
                    .chain(system.shown_states(u).iter().copied())
                    .chain((0..system.invariants()).map(drift)),
            );
        };
        add(span.t_start, &start);
        for _ in 1..ROWS {
            let is_done = integrator.advance(&mut batch, Allowance::steps(stride))?;
            let member = batch.record(0);
            add(span.after(member.elapsed()), member.state());
            if is_done || member.ended_early() {
                break;
            }
        }
        Ok(Self(rows))
    }
}
