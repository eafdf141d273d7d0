//! Later passes of `--max-drift`. Each is a fresh batch of the members that run again, with a finer problem.

use super::Batch;
use crate::method::Saves;
use std::sync::Arc;

/// Some members of a finished batch, which run again in a later pass.
#[derive(Debug, Clone)]
pub struct Retry {
    /// For each member of `batch`, its place in the finished batch.
    pub places: Vec<usize>,
    pub batch: Batch,
}

impl Batch {
    /// A fresh batch of the members at these places, for this pass. There is none if its steps would be too many.
    pub fn retry(&self, places: Vec<usize>, pass: u16, saves: Option<&Saves>) -> Option<Retry> {
        let problem = Arc::new(self.problem.in_pass(pass)?);
        let inputs = places.iter().flat_map(|&place| self.inputs_of(place)).copied().collect();
        let mut batch = Self::new(problem, places.len(), inputs);
        batch.logs = places.iter().filter_map(|&place| self.logs.get(place)).map(|log| log.emptied()).collect();
        if let Some(saves) = saves {
            batch.head_for_saves(saves, self.saved.saves.clone());
        }
        Some(Retry { places, batch })
    }

    /// Replaces all of the member at `place` by the member at `source_place` of another batch, which holds the same saves.
    pub fn copy_member(&mut self, place: usize, source: &Self, source_place: usize) {
        self.progress[place] = source.progress[source_place];
        self.cells_of_mut(place).copy_from_slice(source.cells_of(source_place));
        self.frames_of_mut(place).copy_from_slice(source.frames_of(source_place));
        if let Some(log) = source.logs.get(source_place) {
            self.logs[place] = log.clone();
        }
        if !source.device_cells.is_empty() {
            let width = source.device_cells.len() / source.len();
            self.device_cells.resize(self.len() * width, 0);
            let cells = &source.device_cells[source_place * width..][..width];
            self.device_cells[place * width..][..width].copy_from_slice(cells);
        }
        self.set_pass(place, source.record(source_place).problem.pass);
    }

    /// Says which pass the record at `place` comes from.
    pub fn set_pass(&mut self, place: usize, pass: u16) {
        if pass == self.record(place).problem.pass {
            return;
        }
        self.later_problems.resize(self.len(), None);
        if pass == self.problem.pass {
            self.later_problems[place] = None;
            return;
        }
        // Members of one pass share its problem. Those just before this one are the likeliest to have it.
        let known = self.later_problems[..place].iter().rev().flatten().find(|problem| problem.pass == pass);
        self.later_problems[place] = known.cloned().or_else(|| self.problem.in_pass(pass).map(Arc::new));
    }
}
