//! Errors and cost as the tolerance of step control is tightened, in the norms of `converge`.

use super::{
    converge::{CLEARANCE, MeasuredError, Row, timed_run},
    exact::{Solution, Yardstick},
};
use crate::{
    backend::{Integrator, Request},
    base::{
        error::{Result, refuse},
        notes::Notes,
    },
    method::{Control, Method, Span, Stepping},
    model::System,
    problem::{Problem, Progress, Tracking},
};
use std::sync::Arc;

/// The L2 norm of the solution's error, and those of what one rounding does to it and to each invariant.
fn solution_norms(integrator: &mut Integrator, mut exact: Solution) -> Result<(f64, Vec<f64>)> {
    let problem = integrator.problem.clone();
    let (system, mut earlier) = (&problem.system, 0.0);
    let (mut u, mut errors, mut sizes) = (system.start(&[]), 0.0, vec![0.0; 1 + system.invariants()]);
    integrator.each_step(Vec::new(), |elapsed, found| {
        exact.at(elapsed, &mut u)?;
        let h = elapsed - std::mem::replace(&mut earlier, elapsed);
        let own = &u[..system.own_states()];
        errors += h * own.iter().zip(found).map(|(exact, found)| (exact - found).powi(2)).sum::<f64>();
        sizes[0] += h * own.iter().map(|x| x * x).sum::<f64>();
        (0..system.invariants()).for_each(|index| sizes[1 + index] += h * system.round_off(index, &u, &[]).powi(2));
        Ok(())
    })?;
    Ok((errors.sqrt(), sizes.into_iter().map(f64::sqrt).collect()))
}

/// A row for each method and for each tolerance from that of `settings` to `decades` powers of ten under it.
pub fn study(
    system: &System,
    methods: &[Method],
    (settings, span): (Control, Span),
    decades: u32,
    request: &Request,
    notes: &Notes,
) -> Result<Vec<Row>> {
    let problem = |method: Method, settings: Control| {
        Problem::new(
            system.clone(),
            method,
            Stepping::controlled(settings, span),
            Tracking { monitor_every: 1, ..Tracking::default() },
        )
    };
    let tightened = |decade: u32| {
        // Through text, so that a tenth of 1e-5 is 1e-6.
        let scaled = |x: f64| format!("{:.12e}", x / 10f64.powf(decade.into())).parse().unwrap_or(0.0);
        Control { rtol: scaled(settings.rtol), atol: settings.atol.map(scaled), ..settings }
    };
    if span.length() == 0.0 {
        refuse!("the span is empty. Change --t-end");
    }
    request
        .precision
        .validate_tolerance(tightened(decades).rtol)
        .map_err(|error| error.and("Each of --halvings takes a tenth of it"))?;
    methods.iter().try_for_each(|&method| problem(method, settings).map(drop))?;
    let yardstick = Yardstick::new(system, span)?.for_any_stiffness()?;

    let mut rows: Vec<Row> = Vec::new();
    for (&method, settings) in
        methods.iter().flat_map(|method| (0..=decades).map(move |decade| (method, tightened(decade))))
    {
        let mut integrator = Integrator::new(Arc::new(problem(method, settings)?), request, notes)?;
        let (batch, seconds) = timed_run(&mut integrator, Stepping::controlled(settings, span))?;
        let exact = yardstick.solution(0.0);
        let reached_end = !batch.progress[0].has(Progress::FAILED);
        let (solution, sizes) = reached_end.then(|| solution_norms(&mut integrator, exact)).transpose()?.unzip();
        let member = batch.record(0);
        let (steps, previous) = (member.steps() as f64, rows.last().filter(|row| row.method == method));
        let rounding =
            integrator.placement.precision.epsilon().max(yardstick.tolerance()) * (0.1 * steps.sqrt()).max(1.0);
        let error = |place: usize, l2: Option<f64>| {
            let order =
                || Some((previous?.errors().nth(place)?.1.l2? / l2?).ln() / (steps / f64::from(previous?.steps)).ln());
            let round_off = l2.zip(sizes.as_ref()).is_some_and(|(l2, sizes)| l2 <= CLEARANCE * rounding * sizes[place]);
            MeasuredError { l2, order: order().filter(|order| order.is_finite()), round_off }
        };
        let drifts = (0..system.invariants()).map(|index| error(1 + index, member.drift(index).map(|drift| drift.l2)));
        let row = Row {
            method,
            dt: (member.t_final() - span.t_start) / steps.max(1.0),
            steps: steps as u32,
            rtol: Some(settings.rtol),
            rejected: Some(member.rejected()),
            status: member.status().name(),
            on_reference: member.progress.has(Progress::CARRIED),
            seconds,
            solution: error(0, solution),
            invariants: system.model.invariants().map(str::to_owned).zip(drifts).collect(),
        };
        rows.push(row);
        notes.progress(rows.len() as f64 / (methods.len() as f64 * f64::from(decades + 1)));
    }
    Ok(rows)
}
