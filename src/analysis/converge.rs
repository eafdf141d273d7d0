//! The convergence study with equal steps: errors, orders and cost as the step is halved.

pub use super::study::Row;

use super::{
    exact::Yardstick,
    probe::{BackEndProbe, InputRows},
    study::{CLEARANCE, Responses, accumulated_roundings, problem_of_run, squared_distance, time_runs},
};
use crate::{
    backend::{Integrator, Request},
    base::{
        error::{Result, refuse},
        flags::{DT, T_END},
        limits,
        notes::Notes,
    },
    method::{EqualSteps, Method, Span, Stepping},
    model::System,
    problem::{Precision, Status},
};
use std::sync::Arc;

/// A row for each method with `steps`, and one more each time that the step is halved, as often as `--halvings` says.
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
            "the span must have from 1 to {} steps at every halving. Change {T_END}, {DT} or --halvings",
            limits::STEPS
        );
    }
    let all_steps: Vec<EqualSteps> = (0..=halvings).filter_map(|times| steps.halved(times)).collect();
    // A method that does not suit the system is refused before any work is done.
    let problems = methods.iter().map(|&method| problem_of_run(system, method, Stepping::Equal(steps)));
    let problems: Vec<_> = problems.collect::<Result<_>>()?;
    let yardstick = Yardstick::new(system, steps.span)?;
    let responses = responses(system, &yardstick, steps.span)?;

    let mut rows: Vec<Row> = Vec::new();
    for problem in problems {
        let mut integrator = Integrator::new(Arc::new(problem), request, notes)?;
        let precision = integrator.placement.precision;
        let epsilon = precision.epsilon().max(yardstick.tolerance());
        let first_row_of_method = rows.len();
        for &steps in &all_steps {
            let mut row = measure(&mut integrator, &yardstick, steps)?;
            if let Some(previous) = rows[first_row_of_method..].last() {
                row.measure_orders(previous, f64::log2);
            }
            // Roundings do not add up in f32, whose state is compensated.
            let roundings = if precision == Precision::F32 { 1.0 } else { accumulated_roundings(steps.count) };
            row.mark_round_off(&responses, |response| CLEARANCE * response * roundings * epsilon);
            rows.push(row);
            notes.progress(rows.len() as f64 / (methods.len() * all_steps.len()) as f64);
        }
    }
    Ok(rows)
}

/// The row of the integrator's method with these steps, without its orders.
fn measure(integrator: &mut Integrator, yardstick: &Yardstick, steps: EqualSteps) -> Result<Row> {
    let mut probe = BackEndProbe::with_stepping(integrator, Stepping::Equal(steps), &InputRows::one(&[]));
    let seconds = time_runs(&mut probe)?;
    let mut row = Row::of(&probe.record(0), seconds);
    if probe.record(0).status() == Status::Ok {
        row.solution.l2 = Some(solution_error(&mut probe, yardstick, steps)?);
    }
    Ok(row)
}

/// The L2 error of the solution, from another run of the probe that halts after every step.
fn solution_error(probe: &mut BackEndProbe, yardstick: &Yardstick, steps: EqualSteps) -> Result<f64> {
    let length = steps.dt().abs();
    let mut exact = yardstick.solution();
    let mut squares = 0.0;
    probe.restart();
    for step in 1..=steps.count {
        probe.advance(1)?;
        let member = probe.record(0);
        squares += squared_distance(&member.problem.system, exact.at(length * f64::from(step))?, member.state());
    }
    Ok((length * squares).sqrt())
}

/// The responses to one rounding. That of the solution has two parts: the rounding of each state itself, and what the
/// orbit has made of a rounding of the start. A nudged copy shows the second.
fn responses(system: &System, yardstick: &Yardstick, span: Span) -> Result<Responses> {
    /// The nudge is far more than round-off, and small enough to grow linearly.
    const NUDGE: f64 = 1e-11;
    /// The norms are needed only to their order of magnitude, so a few times stand for the span.
    const SAMPLES: u32 = 200;
    let mut exact = yardstick.solution();
    let mut nudged_copy = yardstick.nudged_solution(NUDGE);
    let mut squares = Responses::zero(system);
    for sample in 1..=SAMPLES {
        let elapsed = span.duration() * f64::from(sample) / f64::from(SAMPLES);
        let states = exact.at(elapsed)?;
        let nudged = nudged_copy.at(elapsed)?;
        let squared_response = |j: usize| ((states[j] - nudged[j]) / NUDGE).powi(2) + states[j] * states[j];
        squares.solution += (0..system.own_states()).map(squared_response).sum::<f64>();
        squares.add_invariants(system, states, 1.0);
    }
    Ok(squares.into_norms(|sum| (sum * span.duration() / f64::from(SAMPLES)).sqrt()))
}
