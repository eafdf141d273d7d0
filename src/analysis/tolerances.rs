//! The convergence study under step control: errors, orders and cost as the tolerance is tightened.

use super::{
    exact::Yardstick,
    probe::{BackEndProbe, InputRows},
    study::{CLEARANCE, Responses, Row, accumulated_roundings, problem_of_run, squared_distance, time_runs},
};
use crate::{
    backend::{Integrator, Request},
    base::{
        error::{Result, refuse},
        flags::T_END,
        notes::Notes,
    },
    method::{Control, Method, Span, Stepping},
    model::System,
};
use std::sync::Arc;

/// A row for each method with the tolerances of `control`, and one more for each of `decades` times that they are
/// divided by ten.
pub fn study(
    system: &System,
    methods: &[Method],
    control: Control,
    span: Span,
    decades: u32,
    request: &Request,
    notes: &Notes,
) -> Result<Vec<Row>> {
    if span.length() == 0.0 {
        refuse!("the span is empty. Change {T_END}");
    }
    let tightest = tightened(control, decades).rtol;
    request
        .precision
        .validate_tolerance(tightest)
        .map_err(|error| error.and("Each of --halvings takes a tenth of it"))?;
    // A method that does not suit the system is refused before any work is done.
    for &method in methods {
        problem_of_run(system, method, Stepping::controlled(control, span))?;
    }
    let yardstick = Yardstick::new(system, span)?.for_any_stiffness()?;

    let mut rows: Vec<Row> = Vec::new();
    for &method in methods {
        for decade in 0..=decades {
            let problem = problem_of_run(system, method, Stepping::controlled(tightened(control, decade), span))?;
            let mut integrator = Integrator::new(Arc::new(problem), request, notes)?;
            let mut row = measure(&mut integrator, &yardstick)?;
            if let Some(previous) = rows.last()
                && previous.method == method
            {
                let growth_of_steps = f64::from(row.steps) / f64::from(previous.steps);
                row.measure_orders(previous, |fall_of_error| fall_of_error.ln() / growth_of_steps.ln());
            }
            rows.push(row);
            notes.progress(rows.len() as f64 / (methods.len() as f64 * f64::from(decades + 1)));
        }
    }
    Ok(rows)
}

/// The control with its tolerances divided by ten this many times.
fn tightened(control: Control, decades: u32) -> Control {
    // The quotient is rounded through text, so that a tenth of 1e-5 is the very number 1e-6.
    let divided = |tolerance: f64| format!("{:.12e}", tolerance / 10f64.powf(decades.into())).parse().unwrap_or(0.0);
    Control { rtol: divided(control.rtol), atol: control.atol.map(divided), ..control }
}

/// The row of the integrator's problem, without its orders.
fn measure(integrator: &mut Integrator, yardstick: &Yardstick) -> Result<Row> {
    let mut probe = BackEndProbe::new(integrator, &InputRows::one(&[]));
    let seconds = time_runs(&mut probe)?;
    let member = probe.record(0);
    let mut row = Row::of(&member, seconds);
    if member.failed() {
        return Ok(row);
    }
    let SolutionNorms { error, responses } = solution_norms(integrator, yardstick)?;
    let epsilon = integrator.placement.precision.epsilon().max(yardstick.tolerance());
    let round_off = epsilon * accumulated_roundings(row.steps);
    row.solution.l2 = Some(error);
    row.mark_round_off(&responses, |response| CLEARANCE * round_off * response);
    Ok(row)
}

struct SolutionNorms {
    /// The L2 error of the solution.
    error: f64,
    responses: Responses,
}

/// The norms from another run that halts after every step. The end of each step is weighted by the step's length.
fn solution_norms(integrator: &mut Integrator, yardstick: &Yardstick) -> Result<SolutionNorms> {
    let system = integrator.problem.system.clone();
    let mut exact = yardstick.solution();
    let mut squared_error = 0.0;
    let mut squares = Responses::zero(&system);
    let mut elapsed_before = 0.0;
    integrator.each_step(Vec::new(), |elapsed, found| {
        let length = elapsed - elapsed_before;
        elapsed_before = elapsed;
        let states = exact.at(elapsed)?;
        squared_error += length * squared_distance(&system, states, found);
        squares.solution += length * states[..system.own_states()].iter().map(|x| x * x).sum::<f64>();
        squares.add_invariants(&system, states, length);
        Ok(())
    })?;
    Ok(SolutionNorms { error: squared_error.sqrt(), responses: squares.into_norms(f64::sqrt) })
}
