//! A problem on a back end, and the host's one call to it: advance this batch towards its stops.

use super::{
    Backend, Batch, DeviceTime, Placement, Quota, Request,
    fast_path::{FastPaths, MemberGroup},
    handover::Reference,
    placing::{Placed, place, thread_pool},
};
use crate::{
    base::{error::Result, notes::Notes, pace::Pace},
    method::Stepping,
    problem::{Problem, Progress},
};
use rayon::ThreadPool;
use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

/// The steps of all members together in a first leg that is timed. Even the reference takes about that many in a second.
const FIRST_LEG: u64 = 1 << 16;
/// A smaller batch has a first leg as short as one of this size, since it leaves lanes empty and is no quicker.
const FEWEST_SIDE_BY_SIDE: u64 = 64;

/// How much one call of `Integrator::advance` may do. A member's numbers do not depend on it.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    /// Each member's equal steps; or under step control, its attempts.
    steps: u32,
    time: Option<Duration>,
}

impl Allowance {
    pub const UNLIMITED: Self = Self { steps: u32::MAX, time: None };

    /// This many equal steps for each member; or under step control, this many attempts.
    pub fn steps(steps: u32) -> Self {
        Self { steps, time: None }
    }

    /// About this long. Under step control each kernel may take that, and so may the reference.
    pub fn time(time: Duration) -> Self {
        Self { steps: u32::MAX, time: Some(time) }
    }

    fn starting_now(self) -> Quota {
        Quota { attempts: self.steps, deadline: self.time.map(|time| Instant::now() + time) }
    }
}

/// A problem placed on a back end. It also advances batches whose problem differs from its own only in the steps.
pub struct Integrator {
    pub problem: Arc<Problem>,
    pub placement: Placement,
    pub pool: Arc<ThreadPool>,
    pub notes: Notes,
    /// The reference back end has none.
    fast_paths: Option<FastPaths>,
    /// One for each pass of `--max-drift` that has taken a timed leg.
    leg_paces: BTreeMap<u16, LegPace>,
}

/// How many equal steps fit the allowed time, as measured on batches of one size.
struct LegPace {
    members: usize,
    steps: Pace,
}

impl Integrator {
    pub fn new(problem: Arc<Problem>, request: &Request, notes: &Notes) -> Result<Self> {
        let pool = thread_pool(request.threads)?;
        let Placed { placement, fast_path } = place(&problem, request, &pool, notes)?;
        let fast_paths = fast_path.map(|fast_path| FastPaths::new(&problem, fast_path));
        Ok(Self { problem, placement, pool, notes: notes.clone(), fast_paths, leg_paces: BTreeMap::new() })
    }

    /// For a probe. It runs on the CPU in f64, so that what it finds is the same wherever the sweep runs.
    pub fn on_cpu(problem: Problem, threads: Option<usize>) -> Result<Self> {
        let request = Request { backend: Backend::Cpu, threads, ..Request::default() };
        Self::new(Arc::new(problem), &request, &Notes::default())
    }

    /// A second integrator, which works on one batch on the host while the device works on this one's.
    pub fn sibling(&self) -> Option<Self> {
        let fast_path = self.fast_paths.as_ref()?.own().sibling()?;
        Some(Self {
            problem: self.problem.clone(),
            placement: self.placement.clone(),
            pool: self.pool.clone(),
            notes: self.notes.clone(),
            fast_paths: Some(FastPaths::new(&self.problem, fast_path)),
            leg_paces: BTreeMap::new(),
        })
    }

    /// Compiles the kernel of a problem, so that timings can leave that out.
    pub fn prepare(&mut self, problem: &Arc<Problem>) -> Result<()> {
        match &mut self.fast_paths {
            Some(fast_paths) => fast_paths.of(problem, MemberGroup::Usual, &self.notes)?.prepare(),
            None => Ok(()),
        }
    }

    pub fn device_time(&self) -> Option<DeviceTime> {
        self.fast_paths.as_ref()?.own().device_time()
    }

    /// Takes the batch's members towards its stops, and saves them on the way. Returns whether every member has now reached the
    /// last stop or has ended.
    pub fn advance(&mut self, batch: &mut Batch, allowance: Allowance) -> Result<bool> {
        debug_assert!(Arc::ptr_eq(&batch.problem.system, &self.problem.system));
        match batch.problem.stepping {
            Stepping::Equal(_) => self.take_leg(batch, allowance, Self::step_in_lockstep)?,
            Stepping::Cut(_) => self.take_leg(batch, allowance, Self::step_with_cuts)?,
            Stepping::Controlled(_) => self.make_attempts(batch, allowance)?,
        }
        let has_arrived = batch.has_arrived();
        if has_arrived {
            batch.complete_frames(&self.pool);
        }
        Ok(has_arrived)
    }

    /// Takes the batch's members to its last stop.
    pub fn finish(&mut self, batch: &mut Batch) -> Result<()> {
        while !self.advance(batch, Allowance::UNLIMITED)? {}
        Ok(())
    }

    /// Integrates this many members, with these rows of inputs, over the whole span of the integrator's own problem.
    pub fn run(&mut self, members: usize, inputs: Vec<f64>) -> Result<Batch> {
        let mut batch = Batch::new(self.problem.clone(), members, inputs);
        self.finish(&mut batch)?;
        Ok(batch)
    }

    fn reference(&self) -> Reference<'_> {
        Reference { pool: &self.pool, assists: self.fast_paths.as_ref().map(|_| self.placement.precision) }
    }

    /// Takes a *leg* of equal steps: as many as the allowance has room for, after which all members stand at the same step.
    /// `step_to` takes them there.
    fn take_leg(
        &mut self,
        batch: &mut Batch,
        allowance: Allowance,
        step_to: fn(&mut Self, &mut Batch, u32) -> Result<()>,
    ) -> Result<()> {
        let steps_left = batch.stops.last().steps().saturating_sub(batch.step);
        let mut steps = allowance.steps.min(steps_left);
        if let Some(time) = allowance.time {
            steps = self.pace_for(batch, time).work().min(steps.into()) as u32;
        }
        let started = Instant::now();
        let to = batch.step + steps;
        step_to(self, batch, to)?;
        if let Some(time) = allowance.time {
            self.pace_for(batch, time).record(steps.into(), started.elapsed());
        }

        batch.step = to;
        // Back ends count the saves that they make. That leaves out stops that are no saves, and may count the leg's own end.
        let reached_by_most = batch.stops.count_reached(to);
        for progress in &mut batch.progress {
            let reached =
                if progress.steps == to { reached_by_most } else { batch.stops.count_reached(progress.steps) };
            progress.stops = reached as u32;
        }
        Ok(())
    }

    /// The pace of the batch's pass. It starts afresh with each new size of batch, since time does not grow in proportion to size.
    fn pace_for(&mut self, batch: &Batch, time: Duration) -> &mut Pace {
        let first_steps = (FIRST_LEG / FEWEST_SIDE_BY_SIDE.max(batch.len() as u64)).max(1);
        let fresh = || LegPace { members: batch.len(), steps: Pace::new(first_steps, time) };
        let pace = self.leg_paces.entry(batch.problem.pass).or_insert_with(fresh);
        if pace.members != batch.len() {
            *pace = fresh();
        }
        &mut pace.steps
    }

    fn step_in_lockstep(&mut self, batch: &mut Batch, to: u32) -> Result<()> {
        if let Some(fast_paths) = &mut self.fast_paths {
            fast_paths.of(&batch.problem, MemberGroup::Usual, &self.notes)?.take_steps(batch, to, &self.notes)?;
        }
        self.reference().take_steps(batch, to);
        Ok(())
    }

    /// Members go by attempts, through the saves of the leg to a stop at its end.
    fn step_with_cuts(&mut self, batch: &mut Batch, to: u32) -> Result<()> {
        let stops_of_leg = batch.stops.up_to(to);
        let all_stops = std::mem::replace(&mut batch.stops, stops_of_leg);
        // Members that have arrived already get a turn too, in which the reference recalls those whose invariants were lost.
        loop {
            self.make_attempts(batch, Allowance::UNLIMITED)?;
            if batch.has_arrived() {
                break;
            }
        }
        batch.stops = all_stops;
        for place in 0..batch.len() {
            batch.progress[place].steps = batch.record(place).steps() as u32;
        }
        // An event that ends a member at the end of a step keeps it from arriving at a save there.
        batch.save_standing_members();
        Ok(())
    }

    /// Gives the reference and each kernel one turn at their members.
    fn make_attempts(&mut self, batch: &mut Batch, allowance: Allowance) -> Result<()> {
        // Members move from the usual method to Rosenbrock's to the reference. Those take their turns in reverse, so that a member
        // that moves is not stepped twice.
        self.reference().make_attempts(batch, allowance.starting_now());
        let Some(fast_paths) = &mut self.fast_paths else { return Ok(()) };
        for group in [MemberGroup::Stiff, MemberGroup::Usual] {
            if batch.progress.iter().any(|&progress| group.has(progress, &batch.stops)) {
                let fast_path = fast_paths.of(&batch.problem, group, &self.notes)?;
                fast_path.make_attempts(batch, group, allowance.starting_now(), &self.notes)?;
            }
        }
        if batch.problem.system.invariants() > 0 {
            // With no attempts, the reference only recalls the finished members whose invariants a kernel has lost.
            self.reference().make_attempts(batch, Quota { attempts: 0, ..allowance.starting_now() });
        }
        Ok(())
    }

    /// Under step control, shows one member at its start, and after each of its steps and events. `visit` gets the time since the
    /// start, and the states. Returns the member's finished batch.
    pub fn each_step(&mut self, inputs: Vec<f64>, mut visit: impl FnMut(f64, &[f64]) -> Result<()>) -> Result<Batch> {
        visit(0.0, &self.problem.system.start(&inputs))?;
        let mut batch = Batch::new(self.problem.clone(), 1, inputs);
        let mut shown = Shown::default();
        loop {
            let is_done = self.advance(&mut batch, Allowance::steps(1))?;
            let member = batch.record(0);
            let elapsed = if is_done && !member.ended_early() { member.span().duration() } else { member.elapsed() };
            let has_moved = member.steps() != shown.steps || member.firings() != shown.firings;
            // A member that the reference starts again repeats its first steps.
            let is_repeat = elapsed < shown.elapsed || !member.progress.has(Progress::STARTED);
            if has_moved && !is_repeat {
                shown = Shown { steps: member.steps(), firings: member.firings(), elapsed };
                visit(elapsed, member.state())?;
            }
            if is_done {
                return Ok(batch);
            }
        }
    }
}

/// How far a member had come when `each_step` last showed it.
#[derive(Default)]
struct Shown {
    steps: u64,
    firings: f64,
    elapsed: f64,
}
