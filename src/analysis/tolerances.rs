//! Errors and cost as the tolerance of step control is tightened, in the norms of `converge`.

use super::{
    converge::{CLEARANCE, MeasuredError, Row, timed_run},
    taylor::Taylor,
};
use crate::{
    backend::{
        Integrator, Request,
        reference::{Exact, Trajectory},
    },
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
    },
    method::{Control, Method, Span},
    model::System,
    problem::{Controlled, Observe, Problem, Progress},
};
use std::sync::Arc;

/// The tolerance of the solution that stands for the exact one in a stiff system.
const STIFF_RTOL: f64 = 1e-14;

/// The solution that errors are measured against. Its Taylor series cannot follow a stiff system, where the
/// reference takes over with Rosenbrock's method.
enum Solution<'a> {
    Series(Taylor<'a>),
    Stiff { trajectory: Trajectory<'a, Exact>, control: Controlled, progress: Progress, cells: Vec<f64> },
}

impl<'a> Solution<'a> {
    fn on_reference(problem: &'a Problem, control: Controlled) -> Self {
        let trajectory = Trajectory::new(problem, control.span, &[], Exact);
        Self::Stiff { trajectory, control, progress: Progress::default(), cells: vec![0.0; problem.layout.width] }
    }

    fn at(&mut self, elapsed: f64, span: Span, state: &mut [f64]) -> Result<()> {
        match self {
            Self::Series(series) => return series.at(elapsed.copysign(span.length()), state),
            Self::Stiff { trajectory, control, progress, cells } => {
                while !trajectory.attempt(control, progress, cells, elapsed) {
                    if progress.has(Progress::FAILED) {
                        refuse!(
                            "the exact solution cannot be followed to t = {}. Shorten the span",
                            text::number(span.after(elapsed))
                        );
                    }
                }
                state.copy_from_slice(&cells[..state.len()]);
            }
        }
        Ok(())
    }
}

/// The L2 norm of the solution's error, and those of what one rounding does to it and to each invariant.
fn solution_norms(integrator: &mut Integrator, mut exact: Solution, span: Span) -> Result<(f64, Vec<f64>)> {
    let problem = integrator.problem.clone();
    let (system, mut earlier) = (&problem.system, 0.0);
    let (mut u, mut errors, mut sizes) = (system.start(&[]), 0.0, vec![0.0; 1 + system.invariants()]);
    integrator.each_step(span, Vec::new(), |elapsed, found| {
        exact.at(elapsed, span, &mut u)?;
        let h = elapsed - std::mem::replace(&mut earlier, elapsed);
        errors += h * u.iter().zip(found).map(|(exact, found)| (exact - found).powi(2)).sum::<f64>();
        sizes[0] += h * u.iter().map(|x| x * x).sum::<f64>();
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
        Problem::new(system.clone(), method, 1, Observe::default())?.under(Controlled { settings, span })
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
    let tight = Control { switches: true, ..Control::new(STIFF_RTOL, None, None, None, span.length())? };
    let (yardstick, control) = (problem(Method::taylor(20), tight)?, Controlled { settings: tight, span });
    let mut probe = Solution::on_reference(&yardstick, control);
    probe.at(control.duration(), span, &mut system.start(&[]))?;
    let is_stiff = matches!(probe, Solution::Stiff { progress, .. } if progress.has(Progress::STIFF));

    let mut rows: Vec<Row> = Vec::new();
    for (&method, settings) in
        methods.iter().flat_map(|method| (0..=decades).map(move |decade| (method, tightened(decade))))
    {
        let mut integrator = Integrator::new(Arc::new(problem(method, settings)?), request, notes)?;
        let (batch, seconds) = timed_run(&mut integrator, span)?;
        let exact = if is_stiff {
            Solution::on_reference(&yardstick, control)
        } else {
            Solution::Series(Taylor::new(system, &system.start(&[])))
        };
        let reached_end = !batch.progress[0].has(Progress::FAILED);
        let (solution, sizes) = reached_end.then(|| solution_norms(&mut integrator, exact, span)).transpose()?.unzip();
        let member = batch.record(&integrator.problem, 0, 0);
        let (steps, previous) = (member.steps() as f64, rows.last().filter(|row| row.method == method));
        let rounding = integrator.placement.precision.epsilon().max(if is_stiff { STIFF_RTOL } else { 0.0 })
            * (0.1 * steps.sqrt()).max(1.0);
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
