//! A batch that was under way at a checkpoint, in its stored form.
//!
//! The stored form differs from the batch in memory in two ways. With equal steps its frames come save by save, and not member
//! by member. And during a later pass of `--max-drift`, the members that run again stand in their own places, with their best
//! results so far in a list beside them.

use super::Setup;
use crate::{
    backend::{Batch, EventLog, KeptRecord, Retry, StoredProgress},
    base::packed,
    method::Saves,
    problem::{Problem, Progress},
};
use rayon::ThreadPool;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A batch without its inputs, which are made again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredBatch {
    /// The pass of `--max-drift` that was under way.
    #[serde(rename = "halvings")]
    pass: u16,
    /// The equal step that this pass had reached.
    step: u32,
    /// With equal steps, the saves that this pass had made. Under step control, those that it had room for.
    saves: Range<u64>,
    #[serde(with = "packed")]
    progress: Vec<StoredProgress>,
    #[serde(with = "packed")]
    cells: Vec<f64>,
    #[serde(with = "packed", rename = "device_words")]
    device_cells: Vec<u64>,
    #[serde(with = "packed")]
    frames: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    best_passes: Vec<BestPass>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    logs: Vec<EventLog>,
}

/// The best result so far of a member that runs again.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct BestPass {
    /// Its `member` is the member's place in the batch.
    record: KeptRecord,
    #[serde(with = "packed")]
    frames: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    log: Option<EventLog>,
}

impl BestPass {
    fn of(batch: &Batch, place: usize) -> Self {
        Self {
            record: KeptRecord::of(&batch.record(place)),
            frames: batch.frames_of(place).to_vec(),
            log: batch.logs.get(place).cloned(),
        }
    }

    fn place(&self) -> usize {
        self.record.member as usize
    }

    /// Puts the result back in its place.
    fn restore(self, batch: &mut Batch, saves: Option<&Saves>) {
        let place = self.place();
        let frames = self.frames.chunks_exact(batch.problem.frame_width());
        restore_member(batch, place, self.record.progress(), saves, frames);
        batch.cells_of_mut(place).copy_from_slice(self.record.cells());
        if let (Some(log), Some(best_log)) = (batch.logs.get_mut(place), self.log) {
            *log = best_log;
        }
    }
}

/// The first `count` frames of every member, save by save.
fn frames_by_save(batch: &Batch, count: usize) -> Vec<f64> {
    let width = batch.problem.frame_width();
    let mut frames = Vec::with_capacity(count * batch.len() * width);
    for save in 0..count {
        for place in 0..batch.len() {
            frames.extend_from_slice(&batch.frames_of(place)[save * width..][..width]);
        }
    }
    frames
}

impl StoredBatch {
    /// A batch, of which some members may be running again in `retry`.
    pub fn of(mut batch: Batch, retry: Option<Retry>, pool: &ThreadPool) -> Self {
        let mut best_passes = Vec::new();
        if let Some(retry) = &retry {
            for (retry_place, &place) in retry.places.iter().enumerate() {
                // A member that was resumed from format 1 has no earlier result.
                if batch.record(place).problem.pass < retry.batch.problem.pass {
                    best_passes.push(BestPass::of(&batch, place));
                }
                batch.copy_member(place, &retry.batch, retry_place);
            }
        }
        let under_way = retry.as_ref().map_or(&batch, |retry| &retry.batch);
        let pass = under_way.problem.pass;
        let step = under_way.step;
        let saves_made = under_way.progress.iter().map(|progress| progress.stops as usize).max().unwrap_or(0);
        let saves_made = saves_made.min(batch.saved.count());

        let first_save = batch.saved.saves.start;
        let progress = batch.records().map(|member| StoredProgress::of(&member, first_save as u32)).collect();
        let (saves, frames) = if batch.problem.stepping.equal_steps().is_some() {
            batch.complete_frames(pool);
            let saves_held = if retry.is_some() { batch.saved.count() } else { saves_made };
            (first_save..first_save + saves_made as u64, frames_by_save(&batch, saves_held))
        } else {
            (batch.saved.saves, batch.saved.frames)
        };
        let Batch { cells, device_cells, logs, .. } = batch;
        Self { pass, step, saves, progress, cells, device_cells, frames, best_passes, logs }
    }

    /// Brings a batch of the formats before 4 up to date.
    pub(super) fn upgrade(&mut self, problem: &Problem) {
        self.cells = problem.upgraded_records(&self.cells, 0);
        // On a device, each record follows a header of one cell.
        self.device_cells = problem.upgraded_records(&self.device_cells, 1);
        for best in &mut self.best_passes {
            best.record.upgrade(problem);
        }
    }

    pub fn members(&self) -> usize {
        self.progress.len()
    }

    /// How many frames of each member are stored.
    fn saves_held(&self, problem: &Problem) -> usize {
        self.frames.len() / (self.members() * problem.frame_width())
    }

    /// Whether what was read from a checkpoint can be a batch of this run.
    pub(super) fn fits(&self, problem: &Problem, setup: &Setup) -> bool {
        let members = self.members();
        let Some(stepping) = problem.stepping.in_pass(self.pass) else { return false };
        if members == 0 || self.saves.end < self.saves.start {
            return false;
        }
        let width = problem.layout.width;
        let has_records =
            self.cells.len() == members * width && [0, members * (width + 1)].contains(&self.device_cells.len());
        let has_logs = self.logs.len() == if setup.records_events { members } else { 0 };
        let run_saves = setup.saves().ok().flatten().map_or(0, |saves| saves.count());
        let has_saves =
            self.saves.end <= run_saves && self.saves_held(problem) as u64 >= self.saves.end - self.saves.start;
        let is_within_span = self.step <= stepping.equal_steps().map_or(0, |steps| steps.count);
        let is_earlier_result = |best: &BestPass| {
            best.place() < members && best.record.fits(problem) && best.record.progress().pass < self.pass
        };
        let has_passes = self.progress.iter().all(|progress| progress.pass <= self.pass)
            && self.progress.iter().any(|progress| progress.pass == self.pass)
            && self.best_passes.iter().all(is_earlier_result);
        let is_in_step = stepping.equal_steps().is_none() || self.is_in_step();
        has_records && has_logs && has_saves && is_within_span && has_passes && is_in_step
    }

    /// With equal steps, whether all members of the pass stand at its step, or have ended before.
    fn is_in_step(&self) -> bool {
        let mut of_pass = self.progress.iter().filter(|stored| stored.pass == self.pass);
        let has_begun = self.step > 0 || of_pass.clone().any(|stored| stored.flags & Progress::STARTED != 0);
        of_pass.all(|stored| {
            let progress = Progress { flags: stored.flags, ..Progress::default() };
            let has_ended = progress.has(Progress::ENDED) && stored.position <= self.step;
            progress.has(Progress::STARTED) == has_begun && (stored.position == self.step || has_ended)
        })
    }

    /// Puts the work so far into a fresh batch of the same members, and returns the pass that is under way if it is a later one.
    /// `streams_saves` says whether the batch holds only some of the run's saves at a time.
    pub fn restore(
        self,
        batch: &mut Batch,
        saves: Option<&Saves>,
        streams_saves: bool,
        pool: &ThreadPool,
    ) -> Option<Retry> {
        if let Some(saves) = saves {
            let wanted = self.saves.start..if streams_saves { self.saves.end } else { saves.count() };
            if wanted.is_empty() {
                // The job sends the batch on to its next saves, from this one on.
                batch.saved.saves = wanted;
            } else {
                batch.head_for_saves(saves, wanted);
            }
        }
        let problem = batch.problem.clone();
        for place in 0..self.members() {
            restore_member(batch, place, self.progress[place], saves, self.frames_of(place, &problem));
        }
        batch.step = self.step;
        batch.cells = self.cells;
        batch.device_cells = self.device_cells;
        batch.logs = self.logs;
        if self.pass == 0 {
            return None;
        }
        let retry = take_out_retry(batch, self.pass, saves)?;
        for best in self.best_passes {
            best.restore(batch, saves);
        }
        batch.complete_frames(pool);
        Some(retry)
    }

    /// The stored frames of the member at `place`.
    fn frames_of(&self, place: usize, problem: &Problem) -> impl Iterator<Item = &[f64]> {
        let width = problem.frame_width();
        let saves_held = self.saves_held(problem);
        let come_by_save = problem.stepping.equal_steps().is_some();
        (0..saves_held).map(move |save| {
            let frame = if come_by_save { save * self.members() + place } else { place * saves_held + save };
            &self.frames[frame * width..][..width]
        })
    }
}

/// Moves the members of this later pass into a batch of their own, and leaves failures in their places. A failure stands for no
/// earlier result, which is all that format 1 has: any result is better.
fn take_out_retry(batch: &mut Batch, pass: u16, saves: Option<&Saves>) -> Option<Retry> {
    let places = (0..batch.len()).filter(|&place| batch.record(place).problem.pass == pass).collect();
    let mut retry = batch.retry(places, pass, saves)?;
    retry.batch.step = batch.step;
    for (retry_place, &place) in retry.places.iter().enumerate() {
        retry.batch.copy_member(retry_place, batch, place);
        batch.progress[place].flags = Progress::DIVERGED;
    }
    Some(retry)
}

/// Gives the member at `place` its progress and its pass, and those of the stored `frames` that it has reached.
fn restore_member<'a>(
    batch: &mut Batch,
    place: usize,
    stored: StoredProgress,
    saves: Option<&Saves>,
    frames: impl Iterator<Item = &'a [f64]>,
) {
    batch.set_pass(place, stored.pass);
    let stepping = batch.record(place).problem.stepping;
    let held = batch.saved.saves.clone();
    let mut progress = Progress { flags: stored.flags, ..Progress::default() };
    if stepping.equal_steps().is_none() {
        progress.stops = stored.position.saturating_sub(held.start as u32);
    } else if progress.has(Progress::STARTED) {
        progress.steps = stored.position;
        let is_reached =
            |&save: &u64| saves.is_some_and(|saves| saves.stop(save, stored.pass).steps() <= progress.steps);
        let has_reached_end = batch.stops.are_final && progress.steps >= stepping.end().steps();
        progress.stops = held.take_while(is_reached).count() as u32 + u32::from(has_reached_end);
    }
    batch.progress[place] = progress;

    let width = batch.problem.frame_width();
    let own_frames = batch.frames_of_mut(place);
    own_frames.fill(f64::NAN);
    for (own, stored) in own_frames.chunks_exact_mut(width).zip(frames).take(progress.stops as usize) {
        own.copy_from_slice(stored);
    }
}
