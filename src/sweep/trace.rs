//! One member's trajectory, as rows that are passed on while it is computed.

use super::{
    Interrupt, Plan,
    choices::Choices,
    pipeline::{Delivery, Pipeline},
    plan::RunContext,
};
use crate::{
    analysis::{
        audit::{Accuracy, Finding, audit, confirms_failures},
        stall::diagnose,
    },
    backend::{Batch, Integrator},
    base::{
        error::{Result, refuse},
        flags::{MAX_DRIFT, SAVE_INTERVAL, SHARD},
        notes::Notes,
        text,
        warning::Warning,
    },
    method::{Saves, Stepping},
    problem::{Feature, Problem, Progress, Record, Status, columns},
    settings::Sweep,
    store::{Setup, rows::push_frame},
};

/// Rows under step control are written once they fill this many bytes. Fewer writes cost less, and make a reader wait longer.
const WRITTEN_AT_ONCE: usize = 1 << 14;

/// What takes the CSV text of a trace.
pub type Write<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Integrates the sweep's only member, and returns what was run. `write` gets the CSV text, and `visit` gets each row's time
/// and frame. There is a row for every step, unless the sweep says when to save.
pub fn trace(
    sweep: &Sweep,
    notes: &Notes,
    mut write: Option<Write>,
    visit: impl FnMut(f64, &[f64]) -> Result<()>,
) -> Result<RunContext> {
    let choices = Choices::new(sweep, notes)?;
    let unwanted = [
        (choices.members.count != 1, "ensemble"),
        (sweep.settings.max_drift.is_some(), MAX_DRIFT),
        (sweep.settings.shard.is_some(), SHARD),
    ];
    for (is_given, what) in unwanted {
        if is_given {
            refuse!("a trace follows one member once, and takes no {what}. Use a sweep with {SAVE_INTERVAL}");
        }
    }
    let mut sweep = sweep.clone();
    if !sweep.settings.has_saves() {
        sweep.settings.save_interval = interval_of_every_step(&choices.choice.stepping);
    }
    let Plan { context, mut integrator } = Plan::with(&sweep, choices, notes)?;
    let header = context.rows()?.trace_header();
    if let Some(write) = &mut write {
        write(&header)?;
    }
    let finished = match &context.saves {
        Some(saves) => each_save(&context, saves, &mut integrator, notes, write, visit)?,
        None => Some(each_controlled_step(&context, &mut integrator, write, visit)?),
    };
    if let Some(batch) = finished {
        judge(&context.setup, &mut integrator, &batch, notes)?;
    }
    Ok(context)
}

/// The interval that saves every equal step. Under step control there is none.
fn interval_of_every_step(stepping: &Stepping) -> Option<f64> {
    let steps = stepping.equal_steps()?;
    // An empty span has its one row at any interval.
    Some(if steps.count == 0 { 1.0 } else { steps.dt().abs() })
}

/// Passes on a row for each save, and returns the finished batch.
fn each_save(
    context: &RunContext,
    saves: &Saves,
    integrator: &mut Integrator,
    notes: &Notes,
    mut write: Option<Write>,
    mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
) -> Result<Option<Batch>> {
    let rows = context.rows()?;
    let pool = integrator.pool.clone();
    let mut finished = None;
    let consume = |delivery: Delivery| {
        let (Delivery::Done(job) | Delivery::Underway { job, .. }) = &delivery;
        let batch = &job.batch;
        if let Some(write) = &mut write {
            rows.trajectories(batch, None, &pool, write)?;
        }
        for save in batch.saved.saves.clone() {
            if let Some(frame) = batch.frame(0, save) {
                visit(saves.time(save), &context.problem.system.shown_frame(frame, batch.inputs_of(0)))?;
            }
        }
        if let Delivery::Done(job) = delivery {
            finished = Some(job.batch);
        }
        Ok(())
    };
    let pipeline = Pipeline { context, notes, interrupt: &Interrupt::default(), checkpoint_every: None };
    pipeline.run(integrator, 0, None, consume)?;
    Ok(finished)
}

/// Passes on a row for each step that the member chooses, and returns the finished batch. The times of these rows are not
/// known ahead, so they cannot be saves.
fn each_controlled_step(
    context: &RunContext,
    integrator: &mut Integrator,
    mut write: Option<Write>,
    mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
) -> Result<Batch> {
    let system = &context.problem.system;
    let span = context.problem.span();
    let inputs = context.members.inputs(0..1)?;
    let start = system.start(&inputs);
    let mut unwritten = Vec::new();
    let batch = integrator.each_step(inputs.clone(), |elapsed, state| {
        let t = span.after(elapsed);
        let drift =
            |invariant| system.invariant(invariant, state, &inputs) - system.invariant(invariant, &start, &inputs);
        let frame: Vec<f64> = state.iter().copied().chain((0..system.invariants()).map(drift)).collect();
        let frame = system.shown_frame(&frame, &inputs);
        visit(t, &frame)?;
        if let Some(write) = &mut write {
            push_frame(&mut unwritten, None, t, &frame);
            if unwritten.len() >= WRITTEN_AT_ONCE {
                write(&unwritten)?;
                unwritten.clear();
            }
        }
        Ok(())
    })?;
    if let Some(write) = write {
        write(&unwritten)?;
    }
    Ok(batch)
}

/// What `--observe` has added to a member's record, in words.
fn observed(member: &Record) -> String {
    let Problem { system, layout, .. } = member.problem;
    let names = columns(&system.model, layout).outputs;
    let mut values = Vec::new();
    member.outputs(|value| values.push(value));
    let feature_of_each_column =
        layout.shown_sets().flat_map(|(feature, _)| std::iter::repeat_n(feature, feature.schema().columns.len()));

    let mut parts = Vec::new();
    for ((feature, name), value) in feature_of_each_column.zip(names).zip(values) {
        match feature {
            Feature::Regime => parts.extend(member.regime().map(|regime| format!("{name} = {}", regime.name()))),
            Feature::Range | Feature::Period | Feature::Lyapunov if value.is_finite() => {
                parts.push(format!("{name} = {}", text::number(value)));
            }
            Feature::Period => parts.push(format!("no {name}")),
            _ => {}
        }
    }
    parts.join(", ")
}

/// Says why the member ended before the span did, if it did. `findings` are the audit's, if there was one.
fn report_early_end(setup: &Setup, member: &Record, findings: Option<&[Finding]>, notes: &Notes) {
    let t = member.t_final();
    let steps = setup.placement.steps(setup.control);
    match member.status() {
        Status::Stopped => {
            let cause = if member.is_at_rest() { "the member came to rest" } else { "an event stopped the member" };
            notes.inform(format!("{cause} at t = {}", text::number(t)));
        }
        Status::Stalled => {
            let undiagnosed = Warning::TraceStalled { t, has_events: setup.has_events_besides_transient(), steps };
            notes.warn(diagnose(member).map_or(undiagnosed, Warning::TraceDiagnosed));
        }
        status if member.failed() => {
            let is_real = findings.is_some_and(confirms_failures);
            notes.warn(Warning::TraceFailed { status: status.name(), t, is_real, steps });
        }
        _ => {}
    }
}

/// Says how the member ended, and how accurate its rows are.
fn judge(setup: &Setup, integrator: &mut Integrator, batch: &Batch, notes: &Notes) -> Result<()> {
    let member = batch.record(0);
    let placement = &setup.placement;
    let steps = placement.steps(setup.control);
    if member.progress.has(Progress::CARRIED) {
        notes.warn(Warning::FinishedOnReference { members: 1, steps });
    }
    if setup.observe.chosen().next().is_some() {
        notes.inform(observed(&member));
    }
    if let Some(Err(doubt)) = member.verdict() {
        notes.inform(doubt.note(1));
    }
    let mut findings = None;
    if let Some(settings) = setup.audit {
        let work = settings.work(integrator, 1, member.steps().into());
        findings = Some(audit(integrator, batch, &[0], setup.saves()?.as_ref(), work, &notes.during("audit"))?);
    }
    report_early_end(setup, &member, findings.as_deref(), notes);
    if let Some(findings) = findings {
        let accuracy = Accuracy::of(&findings, &setup.audited_names(), setup.span.t_start);
        notes.inform(accuracy.marked_sentence());
        for warning in accuracy.warnings(placement, steps) {
            notes.warn(warning);
        }
    } else if member.progress.has(Progress::UNDERFLOW) {
        notes.warn(Warning::Underflow { members: 1, least: placement.range().least() });
    }
    Ok(())
}
