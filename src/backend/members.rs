//! A batch's members one by one, for threads to work on.

use super::{Batch, EventLog, Stops};
use crate::problem::{Problem, Progress};

/// One member's part of a batch.
pub struct MemberMut<'a> {
    pub inputs: &'a [f64],
    pub progress: &'a mut Progress,
    pub cells: &'a mut [f64],
    /// A frame for each save that the batch holds.
    pub frames: &'a mut [f64],
    pub log: Option<&'a mut EventLog>,
}

/// Consecutive members of a batch.
pub struct MembersMut<'a> {
    inputs: &'a [f64],
    progress: &'a mut [Progress],
    cells: &'a mut [f64],
    frames: &'a mut [f64],
    logs: &'a mut [EventLog],
    widths: Widths,
}

/// How many numbers one member has of each kind.
#[derive(Clone, Copy)]
struct Widths {
    inputs: usize,
    cells: usize,
    frames: usize,
}

/// A batch, taken apart into what its members share and what each has to itself.
pub struct OpenBatch<'a> {
    pub problem: &'a Problem,
    pub stops: &'a Stops,
    pub members: MembersMut<'a>,
}

impl Batch {
    pub fn open(&mut self) -> OpenBatch<'_> {
        let frames = self.frames_width();
        let Self { problem, stops, inputs, progress, cells, saved, logs, .. } = self;
        let widths = Widths { inputs: problem.system.input_width(), cells: problem.layout.width, frames };
        let members = MembersMut { inputs, progress, cells, frames: &mut saved.frames, logs, widths };
        OpenBatch { problem, stops, members }
    }
}

impl MembersMut<'_> {
    /// Splits off the first `count` members, or as many as are left, unless there are none.
    #[inline]
    pub fn split_off(&mut self, count: usize) -> Option<Self> {
        let count = count.min(self.progress.len());
        if count == 0 {
            return None;
        }
        Some(Self {
            inputs: self.inputs.split_off(..count * self.widths.inputs)?,
            progress: self.progress.split_off_mut(..count)?,
            cells: self.cells.split_off_mut(..count * self.widths.cells)?,
            frames: self.frames.split_off_mut(..count * self.widths.frames)?,
            logs: self.logs.split_off_mut(..count).unwrap_or_default(),
            widths: self.widths,
        })
    }

    /// The members in groups of `count`.
    pub fn in_groups(mut self, count: usize) -> Vec<Self> {
        std::iter::from_fn(|| self.split_off(count)).collect()
    }
}

impl<'a> Iterator for MembersMut<'a> {
    type Item = MemberMut<'a>;

    #[inline]
    fn next(&mut self) -> Option<MemberMut<'a>> {
        let Self { inputs, progress, cells, frames, logs, .. } = self.split_off(1)?;
        Some(MemberMut { inputs, progress: progress.first_mut()?, cells, frames, log: logs.first_mut() })
    }
}
