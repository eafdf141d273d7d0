//! A sweep from beginning to end: make the plan, claim the folder, integrate the members, check them, and publish the result.

use super::{
    Plan, Results, closing,
    collector::Collector,
    pipeline::{Interrupt, Pipeline},
    plan::RunContext,
    results::LoneMember,
    resume::{self, Found},
    sink::Sink,
};
use crate::{
    analysis::{maps::Canvas, orbit::Orbit, tally::Tally},
    backend::{Backend, Integrator},
    base::{
        error::{Error, ErrorKind, Result, refuse},
        flags::{AUDIT, BINS, CHECK_COMMAND, NO_MEMBERS, OUT, RESUME, RTOL, SAVE_INTERVAL, THE_SAME_COMMAND, VERIFY},
        limits, message,
        notes::Notes,
        text,
    },
    ensemble::Members,
    report::page,
    results::{Arrays, Member, Seconds},
    settings::{Settings, Sweep},
    store::{
        Finished, Setup,
        checkpoint::Checkpoint,
        folder::{EarlierRun, Folder},
        rows::forcing_file,
    },
};
use std::time::Instant;

/// The most members that are verified, and the most that are audited. Their records wait in memory and in every checkpoint.
const MOST_CHECKED: u64 = 10_000;
/// The members of a GPU sweep that are verified by default, as `--help` says. Each takes a run on the slow reference.
const USUALLY_VERIFIED: u64 = 16;

/// Refuses bad values of the settings that only a whole sweep reads.
fn validate(settings: &Settings) -> Result<()> {
    if !(1..=limits::BINS).contains(&settings.bins) {
        refuse!("{BINS} is {}, and takes 1 to {}", settings.bins, limits::BINS);
    }
    if settings.resume && settings.out.is_none() {
        refuse!("{RESUME} needs the folder of the run. Give {OUT} too");
    }
    if settings.verify.is_some_and(|members| members > MOST_CHECKED) {
        refuse!("{VERIFY} takes at most {MOST_CHECKED} members. {CHECK_COMMAND} compares any number");
    }
    if settings.audit.is_some_and(|members| members > MOST_CHECKED) {
        refuse!(
            "{AUDIT} takes at most {MOST_CHECKED} members. For more, run the sweep again with {} and compare",
            message::with_value(RTOL, "1e-13")
        );
    }
    Ok(())
}

/// The indices of the members that the reference computes again.
fn members_to_verify(settings: &Settings, setup: &Setup) -> Vec<u64> {
    let count = match setup.placement.backend {
        Backend::Gpu => settings.verify.unwrap_or(USUALLY_VERIFIED),
        Backend::Reference => 0,
        _ => settings.verify.unwrap_or(0),
    };
    Members::spread(setup.range(), count).collect()
}

/// Runs the sweep. `visit` is shown each member that is integrated, unless the rows are collected.
pub fn run(sweep: &Sweep, notes: &Notes, interrupt: &Interrupt, visit: &mut dyn FnMut(&Member)) -> Result<Results> {
    let began = Instant::now();
    let settings = &sweep.settings;
    validate(settings)?;
    let Plan { context, mut integrator } = Plan::new(sweep, notes)?;
    if sweep.collects {
        Collector::expect_room(&context)?;
    }
    let to_verify = members_to_verify(settings, &context.setup);

    let mut folder = None;
    let mut checkpoint = None;
    if let Some(path) = &settings.out {
        let earlier_run = if settings.force || settings.resume { EarlierRun::Allow } else { EarlierRun::Refuse };
        let folder = folder.insert(Folder::claim(path, earlier_run)?);
        match resume::examine(folder, settings, &context, &to_verify, notes)? {
            Found::Finished(finished) => return Ok(Results::new(*finished, Arrays::default(), &sweep.model)),
            Found::Unfinished(found) => checkpoint = Some(*found),
            Found::Nothing => {}
        }
    }

    let run = Run { sweep, context: &context, folder: folder.as_ref(), notes, interrupt, began };
    let integrated = run.integrate(&mut integrator, checkpoint, to_verify, visit)?;
    run.finish(&mut integrator, integrated).map_err(|error| run.offering_resume(error))
}

/// What the stages of a run share.
struct Run<'a> {
    sweep: &'a Sweep,
    context: &'a RunContext,
    folder: Option<&'a Folder>,
    notes: &'a Notes,
    interrupt: &'a Interrupt,
    began: Instant,
}

/// A run whose members are all integrated and written.
struct Integrated {
    state: Checkpoint,
    arrays: Arrays,
    /// The times of the stages so far.
    seconds: Seconds,
}

impl Run<'_> {
    /// Adds to the error of a failed run that its work is not lost.
    fn offering_resume(&self, error: Error) -> Error {
        match self.folder {
            Some(folder) if error.kind() == ErrorKind::Run => error.and(format!(
                "The work so far is kept in {}; {THE_SAME_COMMAND} with {RESUME} carries on",
                folder.path().display()
            )),
            _ => error,
        }
    }

    /// The state of a run before its first member.
    fn empty_state(&self, canvas: &Canvas) -> Result<Checkpoint> {
        let RunContext { members, problem, setup, saves, .. } = self.context;
        let mut tally = Tally::new(problem, members, canvas, saves.as_ref())?;
        let may_draw_maps = self.folder.is_some() || (self.sweep.collects && !self.sweep.settings.no_report);
        if !may_draw_maps {
            tally.layers.clear();
        }
        Ok(Checkpoint::new(setup, tally))
    }

    /// Says how many members there are and how large the files will be, and refuses files that cannot fit.
    fn announce(&self, next_member: u64) -> Result<()> {
        let setup = &self.context.setup;
        let range = setup.range();
        let as_shard = setup.shard.map(|shard| format!(", as shard {shard} of {}", setup.members)).unwrap_or_default();
        self.notes.inform(format!("sweeping {}{as_shard}", text::count(range.end - range.start, "member")));

        let Some(folder) = self.folder else { return Ok(()) };
        let members_left = range.end - next_member;
        let of_member = self.context.rows()?.bytes_per_member();
        let members_bytes = of_member.in_members * members_left as f64;
        let trajectories_bytes = of_member.in_trajectories * members_left as f64;
        if let Some(saves) = &self.context.saves {
            let rows = u128::from(saves.count()) * u128::from(members_left);
            let size = text::bytes(trajectories_bytes);
            self.notes.inform(format!("trajectories.csv will have {rows} rows and take about {size}"));
        }
        folder
            .expect_room(members_bytes + trajectories_bytes)
            .map_err(|error| error.and(format!("A longer {SAVE_INTERVAL}, or {NO_MEMBERS}, takes less")))
    }

    /// Sends the members through the pipeline into the sink: those after the checkpoint if there is one, and else all.
    fn integrate(
        &self,
        integrator: &mut Integrator,
        checkpoint: Option<Checkpoint>,
        to_verify: Vec<u64>,
        visit: &mut dyn FnMut(&Member),
    ) -> Result<Integrated> {
        let Self { context, folder, notes, interrupt, .. } = *self;
        let canvas = Canvas::new(&context.members);
        let is_new = checkpoint.is_none();
        let mut state = match checkpoint {
            Some(checkpoint) => checkpoint,
            None => self.empty_state(&canvas)?,
        };
        let first_member = state.next_member;
        let unfinished_batch = state.unfinished.take();
        self.announce(first_member)?;
        if is_new && let Some(folder) = folder {
            folder.begin()?;
        }

        let checkpoint_every = self.sweep.settings.checkpoint_every;
        let pool = integrator.pool.clone();
        let mut sink = Sink::new(context, &canvas, &pool, folder, state, to_verify, checkpoint_every)?;
        if is_new {
            // From here on a resume finds the pilots' choices.
            sink.checkpoint(None)?;
        }
        let setup_seconds = self.began.elapsed().as_secs_f64();

        let pipeline = Pipeline { context, notes, interrupt, checkpoint_every: folder.and(Some(checkpoint_every)) };
        let outcome =
            pipeline.run(integrator, first_member, unfinished_batch, |delivery| sink.consume(delivery, visit));
        // The finished members go into a checkpoint even if the pipeline has failed.
        let caught_up = sink.catch_up();
        let busy = outcome.map_err(|error| self.offering_resume(error))?;
        caught_up.map_err(|error| self.offering_resume(error))?;

        let (state, arrays) = sink.finish();
        let seconds = Seconds {
            setup: setup_seconds,
            inputs: busy.inputs,
            integrate: busy.integrate,
            device: integrator.device_time(),
            output: busy.output,
            ..Seconds::default()
        };
        Ok(Integrated { state, arrays, seconds })
    }

    /// The member whose orbit a report shows, if the sweep has just one.
    fn lone_member(&self) -> Result<Option<LoneMember>> {
        let RunContext { members, problem, setup, .. } = self.context;
        if self.sweep.settings.no_report || setup.members != 1 || problem.span().length() == 0.0 {
            return Ok(None);
        }
        Ok(Some(LoneMember { problem: problem.clone(), inputs: members.inputs(0..1)? }))
    }

    /// Checks the results, sums them up, and publishes the folder.
    fn finish(&self, integrator: &mut Integrator, integrated: Integrated) -> Result<Results> {
        let Self { sweep, context, folder, notes, .. } = *self;
        let Integrated { state, arrays, mut seconds } = integrated;
        let mut tally = state.tally;

        let verifying = Instant::now();
        let agreement = closing::verify(integrator, context, &state.samples, &tally, sweep.settings.verify.is_some())?;
        closing::warn_of_unconserved(context, &tally, notes)?;
        seconds.verify = verifying.elapsed().as_secs_f64();

        let auditing = Instant::now();
        tally.findings = closing::audit(integrator, context, &state.suspects, &tally, notes)?;
        seconds.audit = auditing.elapsed().as_secs_f64();

        // A folder's report needs the orbit now. Results in memory follow the orbit only if they are asked for a report.
        let mut lone_member = self.lone_member()?;
        if folder.is_some()
            && let Some(member) = lone_member.take()
        {
            let steps = tally.counts.controlled.most_steps + u64::from(context.setup.span.steps);
            tally.orbit = Some(Orbit::of(&member.problem, &member.inputs, steps)?);
        }
        seconds.total = self.began.elapsed().as_secs_f64();

        let settings = &sweep.settings;
        let invariants = sweep.model.invariants();
        let mut finished =
            Finished::new(context.setup.clone(), invariants, tally, agreement, seconds, settings.bins, notes);
        if let Some(folder) = folder {
            let forcing = forcing_file(&sweep.model);
            integrator
                .pool
                .install(|| finished.publish(folder, forcing, (!settings.no_report).then_some(page::draw)))?;
        }
        let mut results = Results::new(finished, arrays, &sweep.model);
        results.lone_member = lone_member;
        Ok(results)
    }
}
