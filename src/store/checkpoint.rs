//! What an unfinished sweep needs to carry on.

use super::{
    Setup,
    batch::StoredBatch,
    folder::{CHECKPOINT, Folder},
    json,
};
use crate::{
    analysis::{audit::Suspects, tally::Tally},
    backend::KeptRecord,
    base::error::{Error, Result},
    problem::Problem,
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    format: u32,
    pub setup: Setup,
    /// The members before this one are in the tally and the files.
    pub next_member: u64,
    /// How much of each file is complete. Whatever follows is written again.
    pub members_bytes: u64,
    pub trajectories_bytes: u64,
    #[serde(default)]
    pub events_bytes: u64,
    pub tally: Tally,
    #[serde(rename = "witnesses")]
    pub samples: Vec<KeptRecord>,
    #[serde(default)]
    pub suspects: Suspects,
    /// The batch that starts at `next_member`, if it was under way.
    pub unfinished: Option<StoredBatch>,
}

impl Checkpoint {
    pub fn new(setup: &Setup, tally: Tally) -> Self {
        Self {
            format: setup.format(),
            setup: setup.clone(),
            next_member: setup.range().start,
            members_bytes: 0,
            trajectories_bytes: 0,
            events_bytes: 0,
            tally,
            samples: Vec::new(),
            suspects: Suspects::default(),
            unfinished: None,
        }
    }

    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        let path = folder.staged(CHECKPOINT);
        let mut found: Option<Self> = path.exists().then(|| json::read(&path)).transpose()?;
        found.iter_mut().for_each(|checkpoint| checkpoint.tally.upgrade());
        Ok(found)
    }

    /// Of `Setup::row_files`.
    pub fn lengths(&self) -> [u64; 3] {
        [self.members_bytes, self.trajectories_bytes, self.events_bytes]
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.stage(CHECKPOINT, &json::bytes(self, false)?)
    }

    /// Refuses a checkpoint that does not match its own files or the run.
    pub fn validate(&self, problem: &Problem, folder: &Folder) -> Result<()> {
        let damaged = |name: &str| {
            Error::run(format!(
                "cannot resume: {} is damaged or cut short. Start again with --force and without --resume",
                folder.staged(name).display()
            ))
        };
        for ((name, _), length) in self.setup.row_files().into_iter().zip(self.lengths()) {
            if std::fs::metadata(folder.staged(name)).map_or(0, |metadata| metadata.len()) < length {
                return Err(damaged(name));
            }
        }
        let (range, system) = (self.setup.range(), &problem.system);
        let sample_fits = |sample: &KeptRecord| range.contains(&sample.member) && sample.fits(problem);
        let valid = (range.start..=range.end).contains(&self.next_member)
            && self.tally.counts.members() == self.next_member - range.start
            && self.tally.fits(system.own_states(), system.invariants())
            && self.samples.iter().all(sample_fits)
            && self.suspects.fit(problem, &range)
            && self.unfinished.as_ref().is_none_or(|batch| {
                self.next_member + batch.members() as u64 <= range.end && batch.fits(problem, &self.setup)
            });
        if valid { Ok(()) } else { Err(damaged(CHECKPOINT)) }
    }
}
