//! A sweep from beginning to end.

use super::{
    Plan, Results, Sweep,
    collector::Collector,
    pipeline::{Interrupt, Pipeline},
    plan::RunContext,
    sink::Sink,
};
use crate::{
    analysis::{
        audit::{Finding, Suspects, audit},
        check::{Agreement, Comparison},
        conservation,
        maps::Canvas,
        orbit::Orbit,
        tally::Tally,
    },
    backend::{Backend, Batch, Integrator, KeptRecord},
    base::{
        error::{Error, ErrorKind, Result, refuse},
        limits,
        notes::Notes,
        text,
        warning::Warning,
    },
    ensemble::Members,
    report::page,
    results::{Arrays, Member, Seconds},
    store::{
        Finished,
        checkpoint::Checkpoint,
        finished::{damaged_file, read_summary},
        folder::Folder,
    },
};
use std::time::Instant;

/// Verified and audited members wait in memory and in checkpoints.
const MOST_VERIFIED: u64 = 10_000;

/// What a folder holds for a sweep that is about to run in it.
enum Found {
    Nothing,
    Unfinished(Box<Checkpoint>),
    Finished(Box<Finished>),
}

fn examine(folder: &Folder, sweep: &Sweep, context: &RunContext, notes: &Notes) -> Result<Found> {
    if !sweep.output.resume {
        return Ok(Found::Nothing);
    }
    let place = folder.path().display();
    if let Some(checkpoint) = Checkpoint::read(folder)? {
        let differences = checkpoint.setup.differences(&context.setup);
        if !differences.is_empty() {
            refuse!(
                "cannot resume the run in {place}: {}. Give the same settings as before, or start again with --force and without --resume",
                differences.join("; ")
            );
        }
        checkpoint.validate(&context.problem, folder)?;
        if checkpoint.setup.placement.device != context.setup.placement.device
            && context.setup.placement.backend == Backend::Gpu
        {
            notes.warn(Warning::ResumedOnAnotherDevice { earlier: checkpoint.setup.placement.device.clone() });
        }
        notes.inform(format!("resuming at member {}", checkpoint.next_member));
        return Ok(Found::Unfinished(Box::new(checkpoint)));
    }
    if !folder.is_finished() {
        return Ok(Found::Nothing);
    }
    let found = examine_finished(folder, context, notes);
    if sweep.output.force { found.or(Ok(Found::Nothing)) } else { found }
}

fn examine_finished(folder: &Folder, context: &RunContext, notes: &Notes) -> Result<Found> {
    let (place, (summary, setup)) = (folder.path().display(), read_summary(folder.path())?);
    let differences = setup.differences(&context.setup);
    if !differences.is_empty() {
        refuse!(
            "cannot resume: {place} holds another finished run, and {}. Choose another --out, or replace it with --force",
            differences.join("; ")
        );
    }
    if let Some(name) = damaged_file(folder.path(), &summary)? {
        notes.inform(format!("{name} in {place} is missing or cut short, so the sweep runs again"));
        return Ok(Found::Nothing);
    }
    folder.remove_staging()?;
    notes.inform(format!("the run in {place} is already finished"));
    Ok(Found::Finished(Box::new(Finished::read(folder.path())?)))
}

/// Says how large the files will be, and refuses them if they cannot fit.
fn announce(folder: &Folder, context: &RunContext, members_left: u64, notes: &Notes) -> Result<()> {
    let [members, trajectories] = context.rows()?.bytes_per_member().map(|bytes| bytes * members_left as f64);
    if let Some(saves) = &context.saves {
        notes.inform(format!(
            "trajectories.csv will have {} rows and take about {}",
            u128::from(saves.count()) * u128::from(members_left),
            text::bytes(trajectories)
        ));
    }
    folder
        .expect(members + trajectories)
        .map_err(|error| error.and("A longer --save-interval, or --no-members, takes less"))
}

fn verify(integrator: &mut Integrator, context: &RunContext, samples: &[KeptRecord]) -> Result<Option<Agreement>> {
    if samples.is_empty() {
        return Ok(None);
    }
    let (batch, indices) = Batch::of_kept(&context.problem, &context.members, samples)?;
    let mut comparison = Comparison::new(&context.problem, None);
    comparison.add(integrator, &batch, &indices, context.saves.as_ref())?;
    Ok(Some(comparison.agreement))
}

fn audit_suspects(
    integrator: &mut Integrator,
    RunContext { members, problem, setup, .. }: &RunContext,
    suspects: &Suspects,
    Tally { counts, .. }: &Tally,
    notes: &Notes,
) -> Result<Vec<Finding>> {
    let Some(settings) = setup.audit else { return Ok(Vec::new()) };
    let (batch, indices) = Batch::of_kept(problem, members, &suspects.choose(members.corners(), settings.members))?;
    let steps = counts.controlled.steps + u128::from(counts.members()) * u128::from(setup.span.steps);
    let work = settings.work(integrator, counts.members(), steps);
    audit(integrator, &batch, &indices, work, &notes.during("audit"))
}

/// Members that break an invariant are the worst ones, wherever they are in the ensemble.
fn warn_of_unconserved(context: &RunContext, tally: &Tally, notes: &Notes) -> Result<()> {
    let worst: Vec<u64> =
        tally.invariants.iter().flat_map(|invariant| &invariant.worst).map(|worst| worst.member).collect();
    let violations = conservation::violations(&context.members, &worst)?;
    violations
        .into_iter()
        .filter(|(index, _)| !context.unconserved.contains(index))
        .for_each(|(_, warning)| notes.warn(warning));
    Ok(())
}

pub fn run(sweep: &Sweep, notes: &Notes, interrupt: &Interrupt, visit: &mut dyn FnMut(&Member)) -> Result<Results> {
    let (began, output) = (Instant::now(), &sweep.output);
    if !(1..=limits::BINS).contains(&output.bins) {
        refuse!("--bins is {}, and takes 1 to {}", output.bins, limits::BINS);
    }
    if output.resume && output.folder.is_none() {
        refuse!("--resume needs the folder of the run. Give --out too");
    }
    if sweep.verify.is_some_and(|members| members > MOST_VERIFIED) {
        refuse!("--verify takes at most {MOST_VERIFIED} members. `driftgrid check` compares any number");
    }
    if sweep.audit.is_some_and(|members| members > MOST_VERIFIED) {
        refuse!(
            "--audit takes at most {MOST_VERIFIED} members. For more, run the sweep again with --rtol 1e-13 and compare"
        );
    }
    let Plan { context, mut integrator } = Plan::new(sweep, notes)?;
    output.collects.then(|| Collector::expect_room(&context)).transpose()?;
    let (setup, range) = (&context.setup, context.setup.range());
    let folder = output.folder.as_deref().map(|path| Folder::claim(path, output.force, output.resume)).transpose()?;
    let canvas = Canvas::new(&context.members);
    let (mut state, resumed) = match folder
        .as_ref()
        .map_or(Ok(Found::Nothing), |folder| examine(folder, sweep, &context, notes))?
    {
        Found::Finished(results) => return Ok(Results::new(*results, Arrays::default(), &sweep.model)),
        Found::Unfinished(checkpoint) => (*checkpoint, true),
        Found::Nothing => (
            Checkpoint::new(setup, Tally::new(&context.problem, &context.members, &canvas, context.saves.as_ref())?),
            false,
        ),
    };
    let shard = setup.shard.map(|shard| format!(", as shard {shard} of {}", setup.members)).unwrap_or_default();
    notes.inform(format!("sweeping {}{shard}", text::count(range.end - range.start, "member")));
    if let Some(folder) = &folder {
        announce(folder, &context, range.end - state.next_member, notes)?;
        if !resumed {
            folder.begin()?;
        }
    } else if !(output.collects && output.report) {
        // No map will be drawn.
        state.tally.layers.clear();
    }

    let verified = match setup.placement.backend {
        Backend::Gpu => sweep.verify.unwrap_or(16),
        Backend::Reference => 0,
        _ => sweep.verify.unwrap_or(0),
    };
    let (first, unfinished, pool) = (state.next_member, state.unfinished.take(), integrator.pool.clone());
    let mut sink = Sink::new(
        &context,
        &canvas,
        &pool,
        folder.as_ref(),
        state,
        Members::spread(range, verified).collect(),
        output.checkpoint_every,
    )?;
    if !resumed {
        sink.checkpoint(None)?;
    }
    let setup_seconds = began.elapsed().as_secs_f64();
    let pipeline = Pipeline {
        context: &context,
        notes,
        interrupt,
        checkpoint_every: folder.as_ref().map(|_| output.checkpoint_every),
    };
    let resumable = |error: Error| match &folder {
        Some(folder) if error.kind() == ErrorKind::Run => error.and(format!(
            "The work so far is kept in {}; the same command with --resume carries on",
            folder.path().display()
        )),
        _ => error,
    };
    let outcome = pipeline.run(&mut integrator, first, unfinished, |delivery| sink.consume(delivery, visit));
    let caught_up = sink.catch_up();
    let busy = outcome.and_then(|busy| caught_up.map(|()| busy)).map_err(resumable)?;
    let (Checkpoint { mut tally, samples, suspects, .. }, arrays) = sink.finish();

    let (device, started) = (integrator.device_time(), Instant::now());
    let agreement = verify(&mut integrator, &context, &samples).map_err(resumable)?;
    warn_of_unconserved(&context, &tally, notes)?;
    let (verify, started) = (started.elapsed().as_secs_f64(), Instant::now());
    tally.findings = audit_suspects(&mut integrator, &context, &suspects, &tally, notes).map_err(resumable)?;
    let audit = started.elapsed().as_secs_f64();
    let shows_orbit = output.report && setup.members == 1 && context.problem.span().length() != 0.0;
    let mut lone_member = shows_orbit.then(|| context.members.inputs(0..1)).transpose()?;
    if let Some(inputs) = lone_member.take_if(|_| folder.is_some()) {
        let steps = tally.counts.controlled.most_steps + u64::from(setup.span.steps);
        tally.orbit = Some(Orbit::of(&context.problem, &inputs, steps)?);
    }
    let seconds = Seconds {
        setup: setup_seconds,
        inputs: busy.inputs,
        integrate: busy.integrate,
        device,
        output: busy.output,
        verify,
        audit,
        report: 0.0,
        total: began.elapsed().as_secs_f64(),
    };
    let mut finished =
        Finished::new(setup.clone(), sweep.model.invariants(), tally, agreement, seconds, output.bins, notes);
    if let Some(folder) = &folder {
        pool.install(|| finished.publish(folder, output.report.then_some(page::draw))).map_err(resumable)?;
    }
    let mut results = Results::new(finished, arrays, &sweep.model);
    results.lone_member = lone_member.map(|inputs| (context.problem.clone(), inputs));
    Ok(results)
}
