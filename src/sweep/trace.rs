//! One member's trajectory, as rows that are passed on while it is computed.

use super::{
    Interrupt, Plan, Sweep,
    choices::Choices,
    pipeline::{Delivery, Pipeline},
    plan::RunContext,
};
use crate::{
    analysis::audit::{Accuracy, audit, confirms_failures},
    backend::{Batch, Integrator},
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::Warning,
    },
    problem::{Feature, Problem, Progress, Record, Status, columns},
    store::rows::push_frame,
};

pub type Write<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Integrates the sweep's only member. `write` gets the CSV text, and `visit` each row's time, and its
/// states and drifts. There is a row for every step unless the sweep says when to save. Returns what was run.
pub fn trace(
    sweep: &Sweep,
    notes: &Notes,
    mut write: Option<Write>,
    mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
) -> Result<RunContext> {
    let choices = Choices::new(sweep, notes)?;
    if choices.members.count != 1 || sweep.max_drift.is_some() || sweep.shard.is_some() {
        refuse!(
            "a trace follows one member once, and takes no ensemble, --max-drift or --shard. Use a sweep with --save-interval"
        );
    }
    // An empty span has its one row at any interval.
    let step = choices.choice.stepping.equal_steps().map(|steps| if steps.count == 0 { 1.0 } else { steps.dt().abs() });
    let every_step = step.filter(|_| sweep.save_at.is_none());
    let sweep = Sweep { save_interval: sweep.save_interval.or(every_step), ..sweep.clone() };
    let Plan { context, mut integrator } = Plan::with(&sweep, choices, notes)?;
    let (rows, pool) = (context.rows()?, integrator.pool.clone());
    write.iter_mut().try_for_each(|write| write(&rows.trajectories_header(false)))?;
    let Some(saves) = &context.saves else {
        let batch = each_controlled_step(&context, &mut integrator, write, visit)?;
        return judge(&context, &mut integrator, &batch, notes).map(|()| context);
    };
    let pipeline = Pipeline { context: &context, notes, interrupt: &Interrupt::default(), checkpoint_every: None };
    let mut finished = None;
    let consume = |delivery: Delivery| {
        let (Delivery::Done(job) | Delivery::Underway { job, .. }) = &delivery;
        write.iter_mut().try_for_each(|write| rows.trajectories(&job.batch, None, &pool, write))?;
        let mut frames =
            job.batch.saved.saves.clone().filter_map(|save| Some((saves.time(save), job.batch.frame(0, save)?)));
        frames
            .try_for_each(|(t, frame)| visit(t, &context.problem.system.shown_frame(frame, job.batch.inputs_of(0))))?;
        if let Delivery::Done(job) = delivery {
            finished = Some(job.batch);
        }
        Ok(())
    };
    pipeline.run(&mut integrator, 0, None, consume)?;
    finished.map_or(Ok(()), |batch| judge(&context, &mut integrator, &batch, notes))?;
    Ok(context)
}

/// What `--observe` has added to a member's record, in words.
fn observed(member: &Record) -> String {
    let Problem { system, layout, .. } = member.problem;
    let (mut values, names) = (Vec::new(), columns(&system.model, layout).outputs);
    member.outputs(|value| values.push(value));
    let features = layout.shown_sets().flat_map(|(feature, _)| feature.schema().columns.iter().map(move |_| feature));
    let word = |((feature, name), value): ((Feature, String), f64)| match feature {
        Feature::Regime => Some(format!("{name} = {}", member.regime()?.name())),
        Feature::Range | Feature::Period | Feature::Lyapunov if value.is_finite() => {
            Some(format!("{name} = {}", text::number(value)))
        }
        Feature::Period => Some(format!("no {name}")),
        _ => None,
    };
    Vec::from_iter(features.zip(names).zip(values).filter_map(word)).join(", ")
}

/// Says how the member ended, and how right its rows are.
fn judge(
    RunContext { setup, .. }: &RunContext,
    integrator: &mut Integrator,
    batch: &Batch,
    notes: &Notes,
) -> Result<()> {
    let (member, controlled, placement) = (batch.record(0), setup.control.is_some(), &setup.placement);
    if member.progress.has(Progress::CARRIED) {
        notes.warn(Warning::FinishedOnReference { members: 1, steps: placement.steps(controlled) });
    }
    if setup.observe.chosen().next().is_some() {
        notes.inform(observed(&member));
    }
    let work = setup.audit.map(|settings| settings.work(integrator, 1, member.steps().into()));
    let findings = work.map(|work| audit(integrator, batch, &[0], work, &notes.during("audit"))).transpose()?;
    if member.status() == Status::Stopped {
        notes.inform(format!(
            "{} at t = {}",
            if member.is_at_rest() { "the member came to rest" } else { "an event stopped the member" },
            text::number(member.t_final())
        ));
    } else if member.status() == Status::Stalled {
        notes.warn(Warning::TraceStalled { t: member.t_final(), controlled, has_events: setup.has_events() });
    } else if member.failed() {
        let is_real = controlled || findings.as_deref().is_some_and(confirms_failures);
        notes.warn(Warning::TraceFailed { status: member.status().name(), t: member.t_final(), is_real });
    }
    if let Some(findings) = findings {
        let accuracy = Accuracy::of(&findings, &setup.audited_names(), setup.span.t_start);
        notes.inform(accuracy.sentence());
        accuracy.warnings(placement, controlled).into_iter().for_each(|warning| notes.warn(warning));
    } else if member.progress.has(Progress::UNDERFLOW) {
        notes.warn(Warning::Underflow { members: 1, least: placement.range().least() });
    }
    Ok(())
}

/// The times of these rows are not known ahead, so they are no saves.
fn each_controlled_step(
    context: &RunContext,
    integrator: &mut Integrator,
    mut write: Option<Write>,
    mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
) -> Result<Batch> {
    const WRITTEN_AT_ONCE: usize = 1 << 14;
    let (system, span, inputs) = (&context.problem.system, context.problem.span(), context.members.inputs(0..1)?);
    let (start, mut text) = (system.start(&inputs), Vec::new());
    let batch = integrator.each_step(inputs.clone(), |elapsed, state| {
        let drift = |index: usize| system.invariant(index, state, &inputs) - system.invariant(index, &start, &inputs);
        let frame: Vec<f64> = state.iter().copied().chain((0..system.invariants()).map(drift)).collect();
        let frame = system.shown_frame(&frame, &inputs);
        visit(span.after(elapsed), &frame)?;
        let Some(write) = &mut write else { return Ok(()) };
        push_frame(&mut text, None, span.after(elapsed), &frame);
        if text.len() < WRITTEN_AT_ONCE { Ok(()) } else { write(&std::mem::take(&mut text)) }
    })?;
    write.map_or(Ok(()), |write| write(&text)).map(|()| batch)
}
