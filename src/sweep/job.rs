//! A batch within a sweep: where it stands in the ensemble, and the states saved along its way.

use super::plan::RunContext;
use crate::{
    analysis::budget,
    backend::{Batch, Integrator, Member, Progress},
    base::{
        error::{Error, Result},
        packed,
    },
    problem::Problem,
};
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone)]
pub struct Job {
    /// The index of the first member.
    pub first: u64,
    pub batch: Batch,
    /// The saves that `frames` holds. Earlier ones have been written.
    pub saves: Range<u64>,
    /// For each save and each member, the states and then the drifts.
    frames: Vec<f64>,
}

/// An unfinished job as a checkpoint holds it. Its inputs are made again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredBatch {
    halvings: u16,
    step: u32,
    saves: Range<u64>,
    #[serde(with = "packed")]
    progress: Vec<Progress>,
    #[serde(with = "packed")]
    cells: Vec<f64>,
    #[serde(with = "packed")]
    device_words: Vec<u64>,
    #[serde(with = "packed")]
    frames: Vec<f64>,
}

fn frame_width(problem: &Problem) -> usize {
    problem.system.dimension() + problem.system.invariants()
}

impl Job {
    pub fn new(context: &RunContext, members: Range<u64>) -> Result<Self> {
        let batch = Batch::new(
            &context.problem,
            context.setup.span,
            (members.end - members.start) as usize,
            context.members.inputs(members.clone())?,
        );
        Ok(Self { first: members.start, batch, saves: 0..0, frames: Vec::new() })
    }

    pub fn restore(context: &RunContext, first: u64, stored: StoredBatch) -> Result<Self> {
        let StoredBatch { halvings, step, saves, progress, cells, device_words, frames } = stored;
        let (members, width) = (progress.len(), context.problem.layout().cells);
        let valid = members > 0
            && first + members as u64 <= context.setup.range().end
            && cells.len() == members * width
            && [0, members * (width + 1)].contains(&device_words.len())
            && saves
                .end
                .checked_sub(saves.start)
                .is_some_and(|count| frames.len() as u64 / (members * frame_width(&context.problem)) as u64 >= count)
            && context.setup.span.halved(halvings.into()).is_some_and(|span| step <= span.steps);
        if !valid {
            return Err(Error::run(
                "the checkpoint's unfinished batch is damaged. Start again with --force and without --resume",
            ));
        }
        let fresh = Self::new(context, first..first + members as u64)?;
        Ok(Self { batch: Batch { halvings, step, progress, cells, device_words, ..fresh.batch }, saves, frames, first })
    }

    pub fn into_stored(self) -> StoredBatch {
        let Batch { halvings, step, progress, cells, device_words, .. } = self.batch;
        StoredBatch { halvings, step, saves: self.saves, progress, cells, device_words, frames: self.frames }
    }

    /// The index of the member after the last.
    pub fn end(&self) -> u64 {
        self.first + self.batch.len() as u64
    }

    pub fn member<'a>(&'a self, problem: &'a Problem, place: usize) -> Member<'a> {
        Member::of(problem, &self.batch, place, self.first + place as u64)
    }

    /// A member's states and drifts at a save, unless it had failed by then.
    pub fn saved(&self, context: &RunContext, place: usize, save: u64) -> Option<&[f64]> {
        let (progress, width) = (self.batch.progress[place], frame_width(&context.problem));
        let reached = context.saves?.step(save) << progress.halvings <= progress.steps && self.saves.contains(&save);
        reached
            .then(|| &self.frames[((save - self.saves.start) as usize * self.batch.len() + place) * width..][..width])
    }

    /// Whether saves can be written before the job is done: no other member's rows come between
    /// them, and no second pass will replace them.
    pub fn streams(&self, context: &RunContext) -> bool {
        self.batch.len() == 1 && context.setup.max_drift.is_none()
    }

    pub fn saved_bytes(&self) -> usize {
        size_of_val(&self.frames[..])
    }

    pub fn forget_saves(&mut self) {
        self.saves.start = self.saves.end;
        self.frames.clear();
    }

    /// Advances by at most `steps`, and not past a save. Returns whether the job is done.
    pub fn advance(&mut self, context: &RunContext, integrator: &mut Integrator, steps: u32) -> Result<bool> {
        let (total, halvings) = (self.batch.span().steps, self.batch.halvings);
        let next_save = context
            .saves
            .filter(|saves| self.saves.end < saves.count())
            .map(|saves| saves.step(self.saves.end) << halvings);
        let to = self.batch.step.saturating_add(steps).min(next_save.unwrap_or(total));
        integrator.advance(&mut self.batch, to)?;
        if next_save == Some(to) {
            self.save(&context.problem);
        }
        let live =
            self.batch.progress.iter().any(|progress| progress.halvings == halvings && !progress.has(Progress::FAILED));
        if to < total && live {
            return Ok(false);
        }
        let wanting = |budget: f64| {
            let wants = |&place: &usize| {
                self.batch.progress[place].halvings == halvings
                    && budget::needs_retry(
                        &self.member(&context.problem, place),
                        budget,
                        context.setup.placement.precision,
                    )
            };
            (0..self.batch.len()).filter(wants).collect::<Vec<usize>>()
        };
        if context.setup.max_drift.map(wanting).is_some_and(|members| self.batch.retry(&members)) {
            self.saves.end = 0;
            return Ok(false);
        }
        // Members of an earlier pass may have come further than any of this one.
        self.saves.end =
            self.saves.start + (self.frames.len() / (self.batch.len() * frame_width(&context.problem))) as u64;
        Ok(true)
    }

    fn save(&mut self, problem: &Problem) {
        let (system, batch, width) = (&problem.system, &self.batch, frame_width(problem));
        let first = (self.saves.end - self.saves.start) as usize * batch.len() * width;
        self.frames.resize(self.frames.len().max(first + batch.len() * width), f64::NAN);
        self.saves.end += 1;
        let measured = batch.step == 0 || problem.measures(batch.step, batch.span().steps);
        for (place, frame) in self.frames[first..]
            .chunks_mut(width)
            .take(batch.len())
            .enumerate()
            .filter(|(place, _)| batch.progress[*place].halvings == batch.halvings)
        {
            let member = Member::of(problem, batch, place, 0);
            let (state, drifts) = frame.split_at_mut(system.dimension());
            state.copy_from_slice(member.state());
            for (index, drift) in drifts.iter_mut().enumerate() {
                let on_host = || {
                    system.invariant(index, state, member.inputs)
                        - system.invariant(index, &system.start(member.inputs), member.inputs)
                };
                *drift = member.drift_so_far(index).filter(|_| measured).map_or_else(on_host, |drift| drift.last);
            }
        }
    }
}
