//! Back ends turn batches of members into outcomes.
//!
//! The reference decides whether a member has failed. At a step that looks wrong (a small pivot, a
//! negative density, a huge state) a kernel leaves the member at its last good state, and the reference
//! takes over from there. So statuses mean the same everywhere, and kernels need no pivoting.

mod auto;
mod batch;
mod choice;
pub(crate) mod cpu;
mod cut;
pub(crate) mod gpu;
mod handover;
mod kept;
mod log;
mod passes;
pub(crate) mod reference;
mod saved;
mod stops;

pub(crate) use auto::Workload;
pub(crate) use batch::{Batch, KeptRecord};
pub use choice::Backend;
pub(crate) use choice::{DeviceTime, Placement, Request};
pub(crate) use log::{EventLog, LOG_BYTES, LOG_ROWS};
pub(crate) use passes::BestPass;
pub(crate) use saved::SavedStates;
pub(crate) use stops::{Allowance, Lane, Stops};

use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
    },
    method::Span,
    problem::{Precision, Problem, Progress},
};
use rayon::ThreadPool;
use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    time::{Duration, Instant},
};

/// A stretch of equal steps: the step that it ends at, and those within it after which the states are saved.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Leg<'a> {
    pub to: u32,
    pub saves: &'a [u32],
}

/// A fast path.
pub(crate) trait FastPath: Send {
    /// Takes each member that `is_for_kernel` from `batch.step` to the leg's end, starting it first
    /// if need be, or else marks it `HANDED_OVER`. The leg has saves only if this `saves_on_its_way`.
    fn advance(&mut self, batch: &mut Batch, leg: Leg, notes: &Notes) -> Result<()>;

    fn saves_on_its_way(&self) -> bool {
        false
    }

    /// Under step control, takes each member that `awaits_kernel` towards the batch's stops, starting it
    /// first if need be. It may mark a member `HANDED_OVER` or `STIFF`, and then leaves it.
    fn attempt(&mut self, batch: &mut Batch, stiff: bool, allowance: Allowance, notes: &Notes) -> Result<()>;

    /// The same back end for another `Problem::stage`, or for other equal steps that events cut.
    fn for_stage(&self, problem: Arc<Problem>, notes: &Notes) -> Result<Box<dyn FastPath>>;

    /// A second one on the same device, if two would keep it busier than one.
    fn sibling(&self) -> Option<Box<dyn FastPath>> {
        None
    }

    fn device_time(&self) -> Option<DeviceTime> {
        None
    }

    /// Compiles whatever the span needs, so that timings can leave it out.
    fn prepare(&mut self, _span: Span) -> Result<()> {
        Ok(())
    }
}

/// A problem placed on a back end.
pub(crate) struct Integrator {
    pub problem: Arc<Problem>,
    pub placement: Placement,
    pub pool: Arc<ThreadPool>,
    kernel: Option<Box<dyn FastPath>>,
    /// The kernels of other stages, by `Problem::stage`'s arguments. Each is made when a member first needs it.
    stages: BTreeMap<(bool, u16), Box<dyn FastPath>>,
    /// With events and equal steps, these do the work: one for each plan of steps.
    cuts: Vec<Self>,
    pub notes: Notes,
}

pub(crate) fn thread_pool(threads: Option<usize>) -> Result<Arc<ThreadPool>> {
    if threads.is_some_and(|threads| !(1..=limits::THREADS).contains(&threads)) {
        refuse!("--threads takes 1 to {}", limits::THREADS);
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map(Arc::new).map_err(|cause| Error::run(format!("cannot start threads: {cause}. Lower --threads")))
}

impl Integrator {
    pub fn new(problem: Arc<Problem>, request: &Request, notes: &Notes) -> Result<Self> {
        if let Some(cut) = problem.cut_at_events(problem.grid) {
            let cut = Self::new(Arc::new(cut), request, notes)?;
            let whole = cut.with_kernel(None);
            return Ok(Self { problem, cuts: vec![cut], ..whole });
        }
        let pool = thread_pool(request.threads)?;
        problem.control.map(|control| control.validate(request.precision)).transpose()?;
        let insists = request.backend == Backend::Gpu || request.device.is_some();
        let gpu = match request.backend {
            Backend::Auto | Backend::Gpu if insists => Some(gpu::Gpu::new(&problem, request, &pool, notes)?),
            Backend::Auto => gpu::Gpu::new(&problem, request, &pool, notes)
                .inspect_err(|reason| notes.inform(format!("using the cpu back end, in f64: {reason}")))
                .ok(),
            backend if insists || request.precision.is_narrow() => {
                refuse!(
                    "the {backend} back end has f64 alone and no devices. Leave out --precision and --device, or use --backend gpu"
                )
            }
            _ => None,
        };
        let on_host =
            |backend, device: String| Placement { backend, device, precision: Precision::F64, flushes: false };
        let (placement, kernel): (_, Option<Box<dyn FastPath>>) = match gpu {
            Some(gpu) => (gpu.placement(), Some(Box::new(gpu))),
            None if request.backend == Backend::Reference => {
                (on_host(Backend::Reference, "scalar code".to_owned()), None)
            }
            None => {
                let cpu = cpu::Cpu::new(problem.clone(), pool.clone());
                (on_host(Backend::Cpu, cpu::instruction_set().to_owned()), Some(Box::new(cpu)))
            }
        };
        Ok(Self { problem, placement, pool, kernel, stages: BTreeMap::new(), cuts: Vec::new(), notes: notes.clone() })
    }

    fn with_kernel(&self, kernel: Option<Box<dyn FastPath>>) -> Self {
        let Self { problem, placement, pool, notes, .. } = self;
        let (problem, placement, pool, notes) = (problem.clone(), placement.clone(), pool.clone(), notes.clone());
        Self { problem, placement, pool, kernel, stages: BTreeMap::new(), cuts: Vec::new(), notes }
    }

    /// On the CPU in f64, so that what a pilot finds is the same wherever the sweep runs.
    pub fn for_pilot(problem: Problem, threads: Option<usize>) -> Result<Self> {
        Self::new(
            Arc::new(problem),
            &Request { backend: Backend::Cpu, threads, ..Request::default() },
            &Notes::default(),
        )
    }

    pub fn prepare(&mut self, span: Span) -> Result<()> {
        if let Some(cut) = self.cut_for(span)? {
            return cut.prepare(Span { steps: 0, ..span });
        }
        self.kernel.as_mut().map_or(Ok(()), |kernel| kernel.prepare(span))
    }

    /// A second integrator, which works on one batch on the host while the device works on this one's.
    pub fn sibling(&self) -> Option<Self> {
        match self.cuts.first() {
            Some(cut) => Some(Self { cuts: vec![cut.sibling()?], ..self.with_kernel(None) }),
            None => Some(self.with_kernel(Some(self.kernel.as_ref()?.sibling()?))),
        }
    }

    pub fn device_time(&self) -> Option<DeviceTime> {
        self.cuts.first().unwrap_or(self).kernel.as_ref()?.device_time()
    }

    /// The precision of the kernel that the reference assists, if there is one.
    fn assisted(&self) -> Option<Precision> {
        self.kernel.as_ref().map(|_| self.placement.precision)
    }

    /// Takes the batch's present pass to the step `to`.
    pub fn advance(&mut self, batch: &mut Batch, to: u32) -> Result<()> {
        if let Some(cut) = self.cut_for(batch.span())? {
            return cut.advance_cut(batch, to);
        }
        if let Some(kernel) = &mut self.kernel {
            kernel.advance(batch, Leg { to, saves: &[] }, &self.notes)?;
        }
        self.catch_up(batch, to);
        Ok(())
    }

    /// Takes the reference's members there.
    fn catch_up(&self, batch: &mut Batch, to: u32) {
        handover::advance(&self.problem, batch, to, self.assisted(), &self.pool);
        batch.step = to;
    }

    /// Takes the batch's present pass over a leg, and saves its states on the way.
    pub fn advance_saving(&mut self, batch: &mut Batch, leg @ Leg { to, saves }: Leg) -> Result<()> {
        batch.reserve_saves(&self.problem, saves.len());
        // The start is saved before any step, by the host.
        let kernel =
            self.kernel.as_mut().filter(|kernel| kernel.saves_on_its_way() && saves.first() != Some(&batch.step));
        let is_saved = kernel.map(|kernel| kernel.advance(batch, leg, &self.notes)).transpose()?.is_some();
        let has_stragglers = batch.progress.iter().any(|progress| progress.has(Progress::HANDED_OVER));
        // At the span's end the reference may yet take over a member whose invariant the kernel has lost.
        let stops = saves.iter().copied().enumerate().filter(|&(_, step)| !is_saved || has_stragglers || step == to);
        let last = (saves.last() != Some(&to)).then_some((None, to));
        for (save, step) in stops.map(|(ahead, step)| (Some(ahead), step)).chain(last) {
            if is_saved {
                self.catch_up(batch, step)
            } else {
                self.advance(batch, step)?
            }
            save.inspect(|&ahead| batch.save(&self.problem, ahead, is_saved));
        }
        batch.saved.saves.end += saves.len() as u64;
        Ok(())
    }

    /// Under step control, takes the batch's present pass towards its stops. Each kernel, and the reference,
    /// may take `time`. Returns whether every member has reached the last stop or has ended.
    pub fn attempt(&mut self, batch: &mut Batch, attempts: u32, time: Option<Duration>) -> Result<bool> {
        let allowance = || Allowance { attempts, deadline: time.map(|time| Instant::now() + time) };
        let assisted = self.assisted();
        let reference = |batch: &mut Batch, attempts: u32| {
            handover::attempt(&self.problem, batch, Allowance { attempts, ..allowance() }, assisted, &self.pool);
        };
        // Against the way that members move on, so that none has two turns.
        reference(batch, attempts);
        if let Some(first) = &mut self.kernel {
            for stiff in [true, false] {
                if !batch.progress.iter().any(|&progress| batch.awaits_kernel(progress, stiff)) {
                    continue;
                }
                let kernel = match self.stages.entry((stiff, batch.halvings)) {
                    _ if !stiff && (batch.halvings == 0 || self.problem.has_equal_steps()) => &mut *first,
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        let stage = Arc::new(self.problem.stage(stiff, batch.halvings));
                        new.insert(first.for_stage(stage, &self.notes)?)
                    }
                };
                kernel.attempt(batch, stiff, allowance(), &self.notes)?;
            }
            // This only calls back the members whose invariants a kernel has lost.
            if self.problem.system.invariants() > 0 {
                reference(batch, 0);
            }
        }
        Ok(!batch.progress.iter().any(|&progress| batch.is_under_way(progress)))
    }

    /// Under step control, takes the batch's members to its last stop.
    pub fn finish(&mut self, batch: &mut Batch) -> Result<()> {
        while !self.attempt(batch, u32::MAX, None)? {}
        Ok(())
    }

    /// Under step control, shows one member at its start and after each of its steps and events, and returns its batch.
    pub fn each_step(
        &mut self,
        span: Span,
        inputs: Vec<f64>,
        mut visit: impl FnMut(f64, &[f64]) -> Result<()>,
    ) -> Result<Batch> {
        visit(0.0, &self.problem.system.start(&inputs))?;
        let (mut batch, mut shown) = (Batch::new(&self.problem, span, 1, inputs), ((0, 0.0), 0.0));
        loop {
            let done = self.attempt(&mut batch, 1, None)?;
            let member = batch.record(&self.problem, 0, 0);
            let elapsed = if done && !member.ended_early() { span.length().abs() } else { member.elapsed() };
            // A member that the reference starts again repeats its first steps.
            let moves = (member.steps(), member.firings());
            if moves != shown.0 && elapsed >= shown.1 && member.progress.has(Progress::STARTED) {
                shown = (moves, elapsed);
                visit(elapsed, member.state())?;
            }
            if done {
                return Ok(batch);
            }
        }
    }

    /// Integrates members with these rows of inputs over the whole span.
    pub fn run(&mut self, span: Span, members: usize, inputs: Vec<f64>) -> Result<Batch> {
        let mut batch = Batch::new(&self.problem, span, members, inputs);
        if self.problem.control.is_some() {
            self.finish(&mut batch)?
        } else {
            self.advance(&mut batch, span.steps)?
        }
        Ok(batch)
    }
}
