//! What an unfinished sweep needs to carry on.

use super::folder::{CHECKPOINT, Folder, MEMBERS, TRAJECTORIES, read_json};
use crate::{
    analysis::tally::Tally,
    base::error::{Error, Result},
    sweep::{RunContext, Setup, StoredBatch, VerificationSample},
};
use serde::{Deserialize, Serialize};

/// The version of checkpoints.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    format: u32,
    pub setup: Setup,
    /// The members before this one are in the tally and the files.
    pub next_member: u64,
    /// How much of each file is valid. Whatever follows is written again.
    pub members_bytes: u64,
    pub trajectories_bytes: u64,
    pub tally: Tally,
    #[serde(rename = "witnesses")]
    pub samples: Vec<VerificationSample>,
    /// The batch that starts at `next_member`, if it was under way.
    pub unfinished: Option<StoredBatch>,
}

impl Checkpoint {
    pub fn new(setup: &Setup, tally: Tally) -> Self {
        Self {
            format: FORMAT,
            setup: setup.clone(),
            next_member: setup.range().start,
            members_bytes: 0,
            trajectories_bytes: 0,
            tally,
            samples: Vec::new(),
            unfinished: None,
        }
    }

    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        let path = folder.staged(CHECKPOINT);
        path.exists().then(|| read_json(&path, FORMAT)).transpose()
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.stage(CHECKPOINT, &super::results::json(self, false)?)
    }

    /// Refuses a checkpoint that does not match its own files or the run.
    pub fn validate(&self, context: &RunContext, folder: &Folder) -> Result<()> {
        let damaged = |name: &str| {
            Error::run(format!(
                "cannot resume: {} is damaged or cut short. Start again with --force and without --resume",
                folder.staged(name).display()
            ))
        };
        for (name, length) in [(MEMBERS, self.members_bytes), (TRAJECTORIES, self.trajectories_bytes)] {
            if std::fs::metadata(folder.staged(name)).map_or(0, |metadata| metadata.len()) < length {
                return Err(damaged(name));
            }
        }
        let (range, system) = (context.setup.range(), &context.problem.system);
        let sample_fits = |sample: &VerificationSample| {
            range.contains(&sample.member)
                && sample.progress.len() == 1
                && sample.cells.len() == context.problem.layout().cells
        };
        let valid = (range.start..=range.end).contains(&self.next_member)
            && self.tally.counts.status.iter().sum::<u64>() == self.next_member - range.start
            && self.tally.fits(system.dimension(), system.invariants())
            && self.samples.iter().all(sample_fits);
        if valid { Ok(()) } else { Err(damaged(CHECKPOINT)) }
    }
}
