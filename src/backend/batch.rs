//! A batch of members on its way through a back end.

use crate::{method::Span, problem::Problem};
use bytemuck::{Pod, Zeroable};
use std::sync::atomic::{AtomicU64, Ordering};

/// How far a member has come. Checkpoints store it, and `shaders/sweep.wgsl` shares the flags up to
/// `UNDERFLOW`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Progress {
    pub steps: u32,
    pub flags: u16,
    /// How often its step was halved to meet a drift budget.
    pub halvings: u16,
}

impl Progress {
    pub const STARTED: u16 = 1;
    /// The kernel has left it, at its last good state, to the reference.
    pub const HANDED_OVER: u16 = 2;
    /// A state came so near zero that f32 words lost digits.
    pub const UNDERFLOW: u16 = 4;
    /// The reference took steps for it in a kernel's place.
    pub const CARRIED: u16 = 8;
    pub const DIVERGED: u16 = 16;
    pub const NEGATIVE: u16 = 32;
    pub const FAILED: u16 = Self::DIVERGED | Self::NEGATIVE;

    pub fn has(self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    /// Whether a kernel is to advance it in the pass with this many halvings.
    pub fn is_for_kernel(self, halvings: u16) -> bool {
        self.halvings == halvings && !self.has(Self::HANDED_OVER | Self::FAILED)
    }
}

#[derive(Debug, Clone)]
pub struct Batch {
    /// Tells a device whether what it holds belongs to this batch and this pass.
    pub id: u64,
    /// The span before any halving.
    pub base: Span,
    /// Members with this many halvings take part in the present pass; the others are finished.
    pub halvings: u16,
    /// The step that the present pass has reached.
    pub step: u32,
    /// A row for each member: its varying initial values and coefficients.
    pub inputs: Vec<f64>,
    pub progress: Vec<Progress>,
    /// A record for each member, as `Layout` describes.
    pub cells: Vec<f64>,
    /// The GPU's own bits of the records. A pair of f32 does not always survive a trip through f64.
    pub device_words: Vec<u64>,
    pub input_width: usize,
    pub record_width: usize,
}

fn new_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Batch {
    pub fn new(problem: &Problem, span: Span, members: usize, inputs: Vec<f64>) -> Self {
        let record_width = problem.layout().cells;
        Self {
            id: new_id(),
            base: span,
            halvings: 0,
            step: 0,
            inputs,
            progress: vec![Progress::default(); members],
            cells: vec![0.0; members * record_width],
            device_words: Vec::new(),
            input_width: problem.system.width(),
            record_width,
        }
    }

    pub fn len(&self) -> usize {
        self.progress.len()
    }

    pub fn span_at(&self, halvings: u16) -> Span {
        // `retry` lets no member have more halvings than the limit on steps allows.
        self.base.halved(halvings.into()).unwrap_or(self.base)
    }

    /// The span of the present pass.
    pub fn span(&self) -> Span {
        self.span_at(self.halvings)
    }

    pub fn inputs_of(&self, member: usize) -> &[f64] {
        &self.inputs[member * self.input_width..][..self.input_width]
    }

    pub fn cells_of(&self, member: usize) -> &[f64] {
        &self.cells[member * self.record_width..][..self.record_width]
    }

    /// Starts a pass with half the step for these members. Returns whether there is such a pass.
    pub fn retry(&mut self, members: &[usize]) -> bool {
        if members.is_empty() || self.base.halved(u32::from(self.halvings) + 1).is_none() {
            return false;
        }
        (self.id, self.halvings, self.step) = (new_id(), self.halvings + 1, 0);
        for &member in members {
            self.progress[member] = Progress { halvings: self.halvings, ..Progress::default() };
        }
        true
    }
}
