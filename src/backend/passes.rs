//! Further passes over a batch, for the members that are over a drift budget.

use super::{Batch, EventLog, KeptRecord, batch::new_id};
use crate::{
    base::packed,
    problem::{Problem, Progress, Record},
};
use serde::{Deserialize, Serialize};

/// A member's best result so far, while it runs again. Checkpoints store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BestPass {
    /// Its `member` is the place in the batch.
    record: KeptRecord,
    #[serde(with = "packed")]
    frames: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    log: Option<EventLog>,
}

impl BestPass {
    pub fn place(&self) -> usize {
        self.record.member as usize
    }

    pub fn fits(&self, problem: &Problem, members: usize, halvings: u16) -> bool {
        self.place() < members && self.record.fits(problem) && self.record.progress[0].halvings < halvings
    }

    pub fn record<'a>(&'a self, problem: &'a Problem, batch: &'a Batch) -> Record<'a> {
        let (progress, cells) = (self.record.progress[0], &self.record.cells[..]);
        Record { progress, cells, span: batch.span_at(progress.halvings), ..batch.record(problem, self.place(), 0) }
    }
}

impl Batch {
    /// The numbers in a member's saved frames.
    fn frames_of(&mut self, problem: &Problem, place: usize) -> impl Iterator<Item = &mut f64> {
        let (first, stride, count) = match problem.control {
            Some(_) => (place * self.stops.saves, 1, self.stops.saves),
            None => (place, self.len(), usize::MAX),
        };
        self.saved.frames.chunks_mut(problem.frame_width()).skip(first).step_by(stride).take(count).flatten()
    }

    /// Gives a member its earlier result back.
    pub fn restore_pass(&mut self, problem: &Problem, best: &BestPass) {
        self.progress[best.place()] = best.record.progress[0];
        self.progress[best.place()].flags |= Progress::RESTORED;
        self.cells_of_mut(best.place()).copy_from_slice(&best.record.cells);
        self.frames_of(problem, best.place()).zip(&best.frames).for_each(|(x, &kept)| *x = kept);
        self.logs.get_mut(best.place()).into_iter().zip(&best.log).for_each(|(log, kept)| log.restore(kept));
    }

    /// Starts a pass with half the step for these members. Returns whether there is such a pass.
    pub fn retry(&mut self, problem: &Problem, members: &[usize]) -> bool {
        if members.is_empty() || self.base.halved(u32::from(self.halvings) + 1).is_none() {
            return false;
        }
        (self.id, self.halvings, self.step) = (new_id(), self.halvings + 1, 0);
        // Under step control the saves stay open, and each member overwrites its own.
        self.saved.saves.end = self.stops.saves as u64;
        for &place in members {
            let frames = self.frames_of(problem, place).map(|x| *x).collect();
            let record = KeptRecord::of(&self.record(problem, place, place as u64));
            self.best_passes.push(BestPass { record, frames, log: self.logs.get(place).cloned() });
            self.progress[place] = Progress { halvings: self.halvings, ..Progress::default() };
        }
        true
    }
}
