//! The CPU back end: members across SIMD lanes and threads.
//!
//! The whole step is recorded for the model at hand, so a user's file runs as fast as a built-in
//! one and pays for none of its zeros.

mod cells;
mod code;
mod compile;
mod engine;
mod methods;
mod portable;
mod recorder;
#[cfg(target_arch = "x86_64")]
mod registers;
mod self_test;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{Batch, FastPath};
use crate::{
    base::{
        error::{Error, Result},
        notes::Notes,
    },
    method::Span,
    problem::{Feature, LOCATING_STEPS, Problem, Progress},
};
use cells::returns;
use code::Slot;
use compile::Compiled;
use engine::{Frame, InstructionSet};
use rayon::{ThreadPool, prelude::*};
use std::{ops::Range, sync::Arc};

pub fn instruction_set() -> &'static str {
    InstructionSet::best().describe()
}

pub struct Cpu {
    problem: Arc<Problem>,
    pool: Arc<ThreadPool>,
    kind: InstructionSet,
    /// The step's length is compiled in, so there is one for each length met lately.
    compiled: Vec<(f64, Arc<Compiled>)>,
}

impl Cpu {
    pub fn new(problem: Arc<Problem>, pool: Arc<ThreadPool>) -> Self {
        Self { problem, pool, kind: InstructionSet::best(), compiled: Vec::new() }
    }

    fn compiled(&mut self, dt: f64) -> Result<Arc<Compiled>> {
        if let Some((_, compiled)) = self.compiled.iter().find(|(known, _)| *known == dt) {
            return Ok(compiled.clone());
        }
        let compiled = Compiled::new(&self.problem, dt, self.kind).map(Arc::new);
        let compiled = compiled
            .ok_or_else(|| Error::run("the system gave no memory for the model's code. Set DRIFTGRID_CPU=portable"))?;
        self.compiled.truncate(8);
        self.compiled.insert(0, (dt, compiled.clone()));
        Ok(compiled)
    }
}

impl FastPath for Cpu {
    fn prepare(&mut self, span: Span) -> Result<()> {
        self.compiled(span.dt()).map(drop)
    }

    fn advance(&mut self, batch: &mut Batch, to: u32, _: &Notes) -> Result<()> {
        let span = batch.span();
        let compiled = self.compiled(span.dt())?;
        let pass = Pass { problem: &self.problem, compiled: &compiled, steps: batch.step..to, total: span.steps };
        let (lanes, halvings) = (compiled.engine.lanes, batch.halvings);
        // Tasks small enough to share out evenly, and large enough to fill frames in a sparse pass.
        let task = lanes * (batch.len() / (lanes * 16 * self.pool.current_num_threads())).clamp(1, 32);
        let (inputs, input_width, record_width) = (&batch.inputs, batch.input_width, batch.record_width);
        let work = |(index, (progress, cells)): (usize, (&mut [Progress], &mut [f64]))| {
            let mut members: Vec<Lane> = (progress.iter_mut().zip(cells.chunks_mut(record_width)).zip(index * task..))
                .filter(|((progress, _), _)| progress.is_for_kernel(halvings))
                .map(|((progress, cells), member)| Lane {
                    inputs: &inputs[member * input_width..][..input_width],
                    progress,
                    cells,
                })
                .collect();
            let mut frame = compiled.engine.frame();
            members.chunks_mut(lanes).for_each(|members| pass.run(&mut frame, members));
        };
        if batch.progress.len() <= task {
            // Waking another thread would take longer than a step of `trace` does.
            work((0, (&mut batch.progress, &mut batch.cells)));
        } else {
            let tasks = batch.progress.par_chunks_mut(task).zip(batch.cells.par_chunks_mut(task * record_width));
            self.pool.install(|| tasks.enumerate().with_max_len(1).for_each(work));
        }
        Ok(())
    }
}

/// The member in a lane.
struct Lane<'a> {
    inputs: &'a [f64],
    progress: &'a mut Progress,
    cells: &'a mut [f64],
}

impl Lane<'_> {
    fn is_live(&self) -> bool {
        !self.progress.has(Progress::HANDED_OVER)
    }

    fn take_record(&mut self, frame: &mut Frame, lane: usize, steps: u32) {
        self.cells.iter_mut().zip(frame.column(0, lane)).for_each(|(cell, value)| *cell = *value);
        self.progress.steps = steps;
        self.progress.flags |= Progress::STARTED;
    }
}

struct Pass<'a> {
    problem: &'a Problem,
    compiled: &'a Compiled,
    steps: Range<u32>,
    total: u32,
}

impl Pass<'_> {
    fn run(&self, frame: &mut Frame, members: &mut [Lane]) {
        let Compiled { engine, slots, .. } = self.compiled;
        self.load(frame, members);
        for step in self.steps.clone() {
            engine.run(&self.compiled.step, frame);
            let healthy = frame.slot(slots.health).iter().fold(true, |all, &health| all & (health >= 0.0));
            if !healthy && !self.hand_over(frame, members, step) {
                return;
            }
            engine.run(&self.compiled.observe, frame);
            if self.problem.observe.period && step > 0 {
                self.find_returns(frame, step);
            }
            if self.problem.measures(step + 1, self.total) {
                engine.run(&self.compiled.measure, frame);
            }
        }
        for (lane, member) in members.iter_mut().enumerate().filter(|(_, member)| member.is_live()) {
            member.take_record(frame, lane, self.steps.end);
        }
    }

    /// Spare lanes repeat a member, so that they hold numbers that cost no extra time.
    fn load(&self, frame: &mut Frame, members: &[Lane]) {
        let started = members[0].progress.has(Progress::STARTED);
        for (lane, member) in members.iter().cycle().take(frame.lanes).enumerate() {
            member
                .inputs
                .iter()
                .zip(frame.column(self.compiled.slots.inputs, lane))
                .for_each(|(input, value)| *value = *input);
            if started {
                member.cells.iter().zip(frame.column(0, lane)).for_each(|(cell, value)| *value = *cell);
            } else {
                self.problem
                    .system
                    .initial
                    .iter()
                    .zip(frame.column(0, lane))
                    .for_each(|(initial, value)| *value = initial.of(member.inputs));
            }
        }
        if !started {
            self.compiled.engine.run(&self.compiled.begin, frame);
        }
        self.compiled.engine.run(&self.compiled.enter, frame);
    }

    /// Leaves the members whose step went wrong to the reference, and fills their lanes with a
    /// healthy neighbour. Returns whether there is one.
    #[cold]
    fn hand_over(&self, frame: &mut Frame, members: &mut [Lane], step: u32) -> bool {
        let slots = self.compiled.slots;
        let healthy: Vec<bool> = frame.slot(slots.health).iter().map(|&health| health >= 0.0).collect();
        for (lane, member) in
            members.iter_mut().enumerate().filter(|(lane, member)| member.is_live() && !healthy[*lane])
        {
            member.take_record(frame, lane, step);
            let state = &mut member.cells[..self.problem.system.dimension()];
            state.iter_mut().zip(frame.column(slots.previous, lane)).for_each(|(cell, value)| *cell = *value);
            member.progress.flags |= Progress::HANDED_OVER;
        }
        let Some(neighbour) = members.iter().position(Lane::is_live) else { return false };
        for lane in (0..frame.lanes).filter(|&lane| !healthy[lane]) {
            (0..slots.end).for_each(|slot| frame.slot(slot)[lane] = frame.slot(slot)[neighbour]);
        }
        true
    }

    fn find_returns(&self, frame: &mut Frame, step: u32) {
        let slots = self.compiled.slots;
        let crossing = |frame: &mut Frame, lane: usize| {
            let (before, after) = (frame.slot(slots.sides)[lane], frame.slot(slots.sides + 1)[lane]);
            (before < 0.0 && after >= 0.0).then(|| before / (before - after))
        };
        if !(0..frame.lanes).any(|lane| crossing(frame, lane).is_some()) {
            return;
        }
        for lane in 0..frame.lanes {
            frame.slot(slots.fraction)[lane] = crossing(frame, lane).unwrap_or(1.0);
        }
        (0..LOCATING_STEPS).for_each(|_| self.compiled.engine.run(&self.compiled.locate, frame));
        let first = self.problem.layout.first(Feature::Period, 0) as Slot;
        for lane in 0..frame.lanes {
            if crossing(frame, lane).is_some() {
                let [fraction, distance, size] =
                    [slots.fraction, slots.distances, slots.distances + 1].map(|slot| frame.slot(slot)[lane]);
                let mut cells: [f64; returns::CELLS] =
                    std::array::from_fn(|cell| frame.slot(first + cell as Slot)[lane]);
                returns::enter(&mut cells, step, fraction, distance, size);
                cells.iter().zip(frame.column(first, lane)).for_each(|(cell, value)| *value = *cell);
            }
        }
    }
}
