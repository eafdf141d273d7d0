//! Errors, orders and cost as the step is halved, in the paper's L2 norms.

use super::exact::{Solution, Yardstick};
use crate::{
    backend::{Allowance, Batch, Integrator, Request},
    base::{
        error::{Result, refuse},
        limits,
        notes::Notes,
    },
    method::{EqualSteps, Method, Span, Stepping},
    model::System,
    problem::{Precision, Problem, Progress, Status, Tracking},
};
use indexmap::IndexMap;
use serde::Serialize;
use std::{sync::Arc, time::Instant};

/// An error under this many times its estimated round-off gives no dependable order.
pub(super) const CLEARANCE: f64 = 100.0;

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct MeasuredError {
    pub l2: Option<f64>,
    /// From the previous row's steps to this one's.
    pub order: Option<f64>,
    /// Whether the error is so near round-off that the order is spoilt.
    pub round_off: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct Row {
    pub method: Method,
    /// Under step control, the average.
    pub dt: f64,
    pub steps: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rtol: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rejected: Option<u64>,
    pub status: &'static str,
    /// Whether the reference finished the run in the kernel's place.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub on_reference: bool,
    /// Of the integration alone, with drift measured at every step.
    pub seconds: f64,
    pub solution: MeasuredError,
    pub invariants: IndexMap<String, MeasuredError>,
}

impl Row {
    pub fn errors(&self) -> impl Iterator<Item = (&str, &MeasuredError)> {
        [("solution", &self.solution)]
            .into_iter()
            .chain(self.invariants.iter().map(|(name, error)| (name.as_str(), error)))
    }
}

/// The L2 norms of what one rounding of the start does to the solution and to each invariant.
fn responses(system: &System, yardstick: &Yardstick, span: Span) -> Result<Vec<f64>> {
    const NUDGE: f64 = 1e-11;
    const SAMPLES: u32 = 200;
    let (mut exact, mut twin) = (yardstick.solution(0.0), yardstick.solution(NUDGE));
    let (mut u, mut v) = (system.start(&[]), system.start(&[]));
    let (length, mut squares) = (span.length().abs(), vec![0.0; 1 + system.invariants()]);
    for sample in 1..=SAMPLES {
        let elapsed = length * f64::from(sample) / f64::from(SAMPLES);
        exact.at(elapsed, &mut u)?;
        twin.at(elapsed, &mut v)?;
        squares[0] +=
            u[..system.own_states()].iter().zip(&v).map(|(u, v)| ((u - v) / NUDGE).powi(2) + u * u).sum::<f64>();
        (0..system.invariants()).for_each(|index| squares[1 + index] += system.round_off(index, &u, &[]).powi(2));
    }
    Ok(squares.into_iter().map(|sum| (sum * length / f64::from(SAMPLES)).sqrt()).collect())
}

/// The L2 error of the solution, by a second run that stops after every step.
fn solution_error(integrator: &mut Integrator, mut exact: Solution, steps: EqualSteps) -> Result<f64> {
    let problem = Arc::new(integrator.problem.with_stepping(Stepping::Equal(steps)));
    let (mut u, own) = (integrator.problem.system.start(&[]), integrator.problem.system.own_states());
    let (mut batch, mut squares) = (Batch::new(problem, 1, Vec::new()), 0.0);
    for step in 1..=steps.count {
        integrator.advance(&mut batch, Allowance::steps(1))?;
        exact.at(steps.dt().abs() * f64::from(step), &mut u)?;
        squares += u[..own].iter().zip(&batch.cells).map(|(exact, found)| (exact - found).powi(2)).sum::<f64>();
    }
    Ok((steps.dt().abs() * squares).sqrt())
}

/// Integrates the one member a few times. Returns its batch, and the seconds of the quickest run.
pub(super) fn timed_run(integrator: &mut Integrator, stepping: Stepping) -> Result<(Batch, f64)> {
    let problem = Arc::new(integrator.problem.with_stepping(stepping));
    integrator.prepare(&problem)?;
    let (began, mut seconds) = (Instant::now(), f64::INFINITY);
    loop {
        let started = Instant::now();
        let mut batch = Batch::new(problem.clone(), 1, Vec::new());
        integrator.finish(&mut batch)?;
        seconds = seconds.min(started.elapsed().as_secs_f64());
        if began.elapsed().as_millis() >= 10 {
            return Ok((batch, seconds));
        }
    }
}

/// A row for each method and for each of the steps from `span`'s to `halvings` halvings of it.
pub fn study(
    system: &System,
    methods: &[Method],
    steps: EqualSteps,
    halvings: u32,
    request: &Request,
    notes: &Notes,
) -> Result<Vec<Row>> {
    if steps.count == 0 || steps.halved(halvings).is_none() {
        refuse!(
            "the span must have from 1 to {} steps at every halving. Change --t-end, --dt or --halvings",
            limits::STEPS
        );
    }
    let problems: Vec<Problem> = methods
        .iter()
        .map(|&method| {
            Problem::new(
                system.clone(),
                method,
                Stepping::Equal(steps),
                Tracking { monitor_every: 1, ..Tracking::default() },
            )
        })
        .collect::<Result<_>>()?;
    let yardstick = Yardstick::new(system, steps.span)?;
    let responses = responses(system, &yardstick, steps.span)?;
    let mut rows: Vec<Row> = Vec::new();
    for problem in problems.into_iter().map(Arc::new) {
        let mut integrator = Integrator::new(problem.clone(), request, notes)?;
        let precision = integrator.placement.precision;
        let mut previous = vec![None; responses.len()];
        for steps in (0..=halvings).filter_map(|halvings| steps.halved(halvings)) {
            let (batch, seconds) = timed_run(&mut integrator, Stepping::Equal(steps))?;
            let member = batch.record(0);
            let solution = (member.status() == Status::Ok)
                .then(|| solution_error(&mut integrator, yardstick.solution(0.0), steps))
                .transpose()?;
            let norms: Vec<Option<f64>> = [solution]
                .into_iter()
                .chain((0..system.invariants()).map(|index| Some(member.drift(index)?.l2)))
                .collect();
            // Roundings add up like a random walk, except in f32, whose state is compensated.
            let roundings =
                if precision == Precision::F32 { 1.0 } else { 0.1 * f64::from(steps.count).sqrt() }.max(1.0);
            let mut errors = norms.iter().zip(&previous).zip(&responses).map(
                |((&l2, &previous), response): ((_, &Option<f64>), _)| MeasuredError {
                    l2,
                    order: previous
                        .zip(l2)
                        .map(|(previous, l2)| (previous / l2).log2())
                        .filter(|order| order.is_finite()),
                    round_off: l2.is_some_and(|l2| {
                        l2 <= CLEARANCE * response * roundings * precision.epsilon().max(yardstick.tolerance())
                    }),
                },
            );
            let solution = errors.next().unwrap_or_default();
            let invariants = system.model.invariants().map(str::to_owned).zip(errors).collect();
            rows.push(Row {
                method: problem.method,
                dt: steps.dt(),
                steps: steps.count,
                rtol: None,
                rejected: None,
                status: member.status().name(),
                on_reference: member.progress.has(Progress::CARRIED),
                seconds,
                solution,
                invariants,
            });
            notes.progress(rows.len() as f64 / (methods.len() as f64 * f64::from(halvings + 1)));
            previous = norms;
        }
    }
    Ok(rows)
}
