//! The path of a sweep's only member, for its report.

use crate::{
    backend::{Batch, Integrator},
    base::{error::Result, packed},
    kernel::cost::cost_of_step,
    method::{Control, Span},
    problem::{Controlled, Observe, Problem},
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
    pub fn of(problem: &Problem, span: Span, inputs: &[f64], steps: u64) -> Result<Self> {
        let system = &problem.system;
        let mut again = Problem::new(system.clone(), problem.method, 0, Observe::default())?;
        if let Some(Controlled { settings, .. }) = problem.control {
            let longest = settings.longest_step.unwrap_or(f64::MAX).min(2.0 * span.length().abs() / ROWS as f64);
            let settings =
                Control { longest_step: Some(longest), max_steps: settings.max_steps + ROWS as u32, ..settings };
            again = again.under(Controlled { settings, span })?;
        }
        let stride = steps.min(WORK / cost_of_step(&again)).div_ceil(ROWS / 2).max(1) as u32;
        let mut integrator = Integrator::for_pilot(again, Some(1))?;
        let (mut batch, start) = (Batch::new(&integrator.problem, span, 1, inputs.to_vec()), system.start(inputs));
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
            let is_done = if problem.control.is_some() {
                integrator.attempt(&mut batch, stride, None)?
            } else {
                let to = batch.step.saturating_add(stride).min(span.steps);
                integrator.advance(&mut batch, to).map(|()| to == span.steps)?
            };
            let member = batch.record(&integrator.problem, 0, 0);
            add(span.after(member.elapsed()), member.state());
            if is_done || member.ended_early() {
                break;
            }
        }
        Ok(Self(rows))
    }
}
