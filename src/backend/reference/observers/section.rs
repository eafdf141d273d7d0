//! The section by which periods are timed.
//!
//! The *anchor* is the state at the start, or at the end of the transient. The *section* is the plane through the anchor that
//! is normal to the motion there. Both are in the user's own states.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{Vector, difference, dot, scale},
    },
    method::control::FIRST_STEP,
    problem::{Feature, schema::AnchorCells},
};

pub struct Section {
    pub anchor: Vector,
    pub normal: Vector,
}

/// Where a state is in relation to the section.
pub struct Position {
    /// How far the state is beyond the section, times the length of the normal.
    pub side: f64,
    /// The squared distance from the anchor.
    pub distance: f64,
}

impl Section {
    pub fn position(&self, u: &[f64]) -> Position {
        let offset = difference(&u[..self.anchor.len()], &self.anchor);
        Position { side: dot(&self.normal, &offset), distance: dot(&offset, &offset) }
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    pub(super) fn section(&self, cells: &[f64]) -> Section {
        let layout = &self.problem.layout;
        let own = self.problem.system.own_states();
        // The record keeps a section only if its anchor may be a later state than the start.
        if !layout.has(Feature::Anchor) {
            return Section { anchor: Vector::from_slice(&self.start[..own]), normal: self.normal.clone() };
        }
        let parts = (0..own).map(|j| layout.read::<AnchorCells>(cells, j));
        let (anchor, normal) = parts.map(|part| (part.point, part.normal)).unzip();
        Section { anchor, normal }
    }

    /// Lays the section through `u`, if the record keeps a section.
    pub(super) fn anchor_at(&mut self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        if !layout.has(Feature::Anchor) {
            return;
        }
        // The normal has the length that a kernel gives it, so that records are alike on every back end.
        let normal = scale(self.problem.span().length() * FIRST_STEP, &self.field.f(u));
        for j in 0..layout.sets(Feature::Anchor) {
            layout.write(cells, j, AnchorCells { point: u[j], normal: normal[j] });
        }
    }
}
