//! One member's trajectory, as rows that are passed on while it is computed.

use super::{
    DEFAULT_DT, Interrupt, Plan, Sweep,
    pipeline::{Delivery, Pipeline},
};
use crate::base::{error::Result, notes::Notes, warning::Warning};

/// Integrates the sweep's first member. `write` gets the CSV text, and `visit` each row's time, and its
/// states and drifts. There is a row for every step unless the sweep says when to save.
pub fn trace(
    sweep: &Sweep,
    notes: &Notes,
    mut write: impl FnMut(&[u8]) -> Result<()>,
    mut visit: impl FnMut(f64, &[f64]),
) -> Result<()> {
    let (span, dt) = sweep.usual_span(DEFAULT_DT)?;
    let every_step = if span.steps == 0 { dt } else { span.dt().abs() };
    let sweep = Sweep { save_interval: sweep.save_interval.or(Some(every_step)), ..sweep.clone() };
    let Plan { context, mut integrator } = Plan::new(&sweep, notes)?;
    let (rows, pool) = (context.rows()?, integrator.pool.clone());
    write(&rows.trajectories_header(false))?;
    let pipeline = Pipeline { context: &context, notes, interrupt: &Interrupt::default(), checkpoint_every: None };
    let consume = |delivery: Delivery| {
        let (Delivery::Done(job) | Delivery::Underway { job, .. }) = &delivery;
        rows.trajectories(&job.batch, None, &pool, &mut write)?;
        let frame = |save: u64| job.batch.frame(&context.problem, context.saves.as_ref()?, 0, save);
        job.batch.saved.saves.clone().filter_map(frame).for_each(|(t, frame)| visit(t, frame));
        let member = job.member(&context.problem, 0);
        if matches!(delivery, Delivery::Done(_)) && member.failed() {
            notes.warn(Warning::TraceFailed { status: member.status().name(), t: member.t_final() });
        }
        Ok(())
    };
    pipeline.run(&mut integrator, 0, None, consume).map(drop)
}
