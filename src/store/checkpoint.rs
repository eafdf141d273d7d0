//! What an unfinished sweep needs to carry on.

use super::{
    Setup,
    batch::StoredBatch,
    folder::{CHECKPOINT, EVENTS, Folder, MEMBERS, TRAJECTORIES},
    json,
};
use crate::{
    analysis::{audit::Suspects, tally::Tally},
    backend::KeptRecord,
    base::{
        error::{Error, Result},
        flags::{FORCE, RESUME},
    },
    problem::Problem,
};
use serde::{Deserialize, Serialize};

/// What checkpoint.json holds.
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    format: u32,
    pub setup: Setup,
    /// The index of the first member that is not yet in the tally and the files.
    pub next_member: u64,
    /// How much of members.csv is complete. A resumed run writes again whatever follows.
    pub members_bytes: u64,
    /// How much of trajectories.csv is complete.
    pub trajectories_bytes: u64,
    /// How much of events.csv is complete.
    #[serde(default)]
    pub events_bytes: u64,
    pub tally: Tally,
    /// The finished members that verification will compute again.
    #[serde(rename = "witnesses")]
    pub samples: Vec<KeptRecord>,
    /// The finished members that the audit may compute again.
    #[serde(default)]
    pub suspects: Suspects,
    /// The batch that starts at `next_member`, if it was under way.
    pub unfinished: Option<StoredBatch>,
}

/// The first format whose records have all the cells of clocks, of returns and of rest. Finished folders hold no records,
/// and do not need it.
const FORMAT_OF_RECORDS: u32 = 4;

fn format_for(setup: &Setup) -> u32 {
    let has_events = setup.has_events_besides_transient() || setup.transforms.transient.is_some();
    if setup.control.is_some() || has_events || setup.observe.returns { FORMAT_OF_RECORDS } else { setup.format() }
}

impl Checkpoint {
    pub fn new(setup: &Setup, tally: Tally) -> Self {
        Self {
            format: format_for(setup),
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

    /// The checkpoint of the folder's unfinished run, if there is such a run.
    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        let path = folder.staged(CHECKPOINT);
        if !path.exists() {
            return Ok(None);
        }
        let mut checkpoint: Self = json::read(&path)?;
        checkpoint.tally.upgrade();
        Ok(Some(checkpoint))
    }

    /// Brings the records of an earlier format up to date, for the `problem` of this checkpoint's run.
    pub fn upgrade_records(&mut self, problem: &Problem) {
        if self.format >= FORMAT_OF_RECORDS || format_for(&self.setup) < FORMAT_OF_RECORDS {
            return;
        }
        self.format = FORMAT_OF_RECORDS;
        for record in self.samples.iter_mut().chain(self.suspects.records_mut()) {
            record.upgrade(problem);
        }
        if let Some(batch) = &mut self.unfinished {
            batch.upgrade(problem);
        }
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.stage(CHECKPOINT, &json::compact(self)?)
    }

    /// Refuses a checkpoint that does not match its own files or the run.
    pub fn validate(&self, problem: &Problem, folder: &Folder) -> Result<()> {
        let damaged = |name: &str| {
            Error::run(format!(
                "cannot resume: {} is damaged or cut short. Start again with {FORCE} and without {RESUME}",
                folder.staged(name).display()
            ))
        };
        let row_files =
            [(MEMBERS, self.members_bytes), (TRAJECTORIES, self.trajectories_bytes), (EVENTS, self.events_bytes)];
        for (name, complete) in row_files {
            let length = std::fs::metadata(folder.staged(name)).map_or(0, |metadata| metadata.len());
            if length < complete {
                return Err(damaged(name));
            }
        }
        if self.fits(problem) { Ok(()) } else { Err(damaged(CHECKPOINT)) }
    }

    /// Whether each part of the checkpoint has the shape that the run indexes by.
    fn fits(&self, problem: &Problem) -> bool {
        let range = self.setup.range();
        if !(range.start..=range.end).contains(&self.next_member) {
            return false;
        }
        let sample_fits = |sample: &KeptRecord| range.contains(&sample.member) && sample.fits(problem);
        let batch_fits = |batch: &StoredBatch| {
            self.next_member + batch.members() as u64 <= range.end && batch.fits(problem, &self.setup)
        };
        self.tally.counts.members() == self.next_member - range.start
            && self.tally.fits(problem.system.own_states(), problem.system.invariants())
            && self.samples.iter().all(sample_fits)
            && self.suspects.fit(problem, &range)
            && self.unfinished.as_ref().is_none_or(batch_fits)
    }
}
