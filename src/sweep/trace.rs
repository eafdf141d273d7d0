//! One member's trajectory, as rows that are passed on while it is computed.

use super::{
    DEFAULT_DT, Interrupt, Plan, Sweep,
    pipeline::{Delivery, Pipeline},
    plan::RunContext,
};
use crate::{
    backend::{Batch, Integrator},
    base::{error::Result, notes::Notes, warning::Warning},
    problem::Progress,
    store::rows::push_frame,
};

/// Integrates the sweep's first member. `write` gets the CSV text, and `visit` each row's time, and its
/// states and drifts. There is a row for every step unless the sweep says when to save.
pub fn trace(
    sweep: &Sweep,
    notes: &Notes,
    mut write: impl FnMut(&[u8]) -> Result<()>,
    mut visit: impl FnMut(f64, &[f64]),
) -> Result<()> {
    let (span, dt) = sweep.usual_span(DEFAULT_DT)?;
    let every_step = if span.steps == 0 { dt } else { Some(span.dt().abs()) }
        .filter(|_| sweep.rtol.is_none() && sweep.save_at.is_none());
    let sweep = Sweep { save_interval: sweep.save_interval.or(every_step), ..sweep.clone() };
    let Plan { context, mut integrator } = Plan::new(&sweep, notes)?;
    let (rows, pool) = (context.rows()?, integrator.pool.clone());
    write(&rows.trajectories_header(false))?;
    let warn_if_failed = |batch: &Batch| {
        let member = batch.record(&context.problem, 0, 0);
        if member.progress.has(Progress::CARRIED) {
            notes.warn(Warning::FinishedOnReference { members: 1, controlled: context.problem.control.is_some() });
        }
        if member.failed() {
            notes.warn(Warning::TraceFailed {
                status: member.status().name(),
                t: member.t_final(),
                controlled: sweep.rtol.is_some(),
            });
        }
    };
    let Some(saves) = &context.saves else {
        return each_controlled_step(&context, &mut integrator, write, visit).map(|batch| warn_if_failed(&batch));
    };
    let pipeline = Pipeline { context: &context, notes, interrupt: &Interrupt::default(), checkpoint_every: None };
    let consume = |delivery: Delivery| {
        let (Delivery::Done(job) | Delivery::Underway { job, .. }) = &delivery;
        rows.trajectories(&job.batch, None, &pool, &mut write)?;
        let frames = job.batch.saved.saves.clone().filter_map(|save| job.batch.frame(&context.problem, saves, 0, save));
        frames.for_each(|(t, frame)| visit(t, frame));
        if matches!(delivery, Delivery::Done(_)) {
            warn_if_failed(&job.batch);
        }
        Ok(())
    };
    pipeline.run(&mut integrator, 0, None, consume).map(drop)
}

/// The times of these rows are not known ahead, so they are no saves.
fn each_controlled_step(
    context: &RunContext,
    integrator: &mut Integrator,
    mut write: impl FnMut(&[u8]) -> Result<()>,
    mut visit: impl FnMut(f64, &[f64]),
) -> Result<Batch> {
    const WRITTEN_AT_ONCE: usize = 1 << 14;
    let (system, span, inputs) = (&context.problem.system, context.setup.span, context.members.inputs(0..1)?);
    let (start, mut text) = (system.start(&inputs), Vec::new());
    let batch = integrator.each_step(span, inputs.clone(), |elapsed, state| {
        let drift = |index: usize| system.invariant(index, state, &inputs) - system.invariant(index, &start, &inputs);
        let frame: Vec<f64> = state.iter().copied().chain((0..system.invariants()).map(drift)).collect();
        visit(span.after(elapsed), &frame);
        push_frame(&mut text, None, span.after(elapsed), &frame);
        if text.len() < WRITTEN_AT_ONCE { Ok(()) } else { write(&std::mem::take(&mut text)) }
    })?;
    write(&text).map(|()| batch)
}
