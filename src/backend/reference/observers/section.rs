//! The section by which periods are timed.
//!
//! The *anchor* is the state at the start, or at the end of the transient. The *section* is the plane through the anchor that
//! is normal to the motion there. Each coordinate is measured in a unit of its own, which is how far it has moved from the anchor.

use crate::{
    backend::reference::{
        Rounding, Trajectory,
        linear::{Vector, difference, scale},
    },
    model::{Coordinate, CoordinateKind},
    problem::{
        Feature, Precision,
        long_run::LEAST_MOTION,
        schema::{AnchorCells, PeriodCells, ReachCells},
    },
};
use std::f64::consts::TAU;

pub struct Section {
    anchor: Vector,
    /// The signed time from the start to the anchor.
    anchor_time: f64,
    /// How each coordinate moves at the anchor.
    normal: Vector,
    /// The reciprocal of each coordinate's unit, or 0 if the coordinate does not count.
    weights: Vector,
    /// Whether the orbit is more than round-off about a point of rest.
    pub has_moved: bool,
}

/// Where a state is in relation to the section.
pub struct Position {
    /// How far the state is beyond the section, times the length of the normal.
    pub side: f64,
    /// The square of the *miss*, which is the largest distance of a coordinate from the anchor, in that coordinate's unit.
    pub miss: f64,
}

impl Section {
    /// How the side changes if the coordinates change by these amounts.
    fn along_normal(&self, changes: &[f64]) -> f64 {
        (0..changes.len()).map(|k| (self.weights[k] * self.normal[k]) * (self.weights[k] * changes[k])).sum()
    }
}

impl<R: Rounding> Trajectory<'_, R> {
    /// The time since the start at which the transient ended. It is 0 until then, and in a run without a transient.
    pub(super) fn end_of_transient(&self, cells: &[f64]) -> f64 {
        let layout = &self.problem.layout;
        layout.event_of(Feature::Transient).map_or(0.0, |event| layout.read_event(cells, event).first)
    }

    /// How much each coordinate changes if the states change by `change` in this signed `time`.
    fn changes_in_coordinates(&self, change: &[f64], time: f64) -> Vector {
        self.problem.system.coordinates.all.iter().map(|coordinate| self.change_in(coordinate, change, time)).collect()
    }

    /// The cells of each coordinate. A run that lacks them has the orbit's largest distance as every extent, and no forcing.
    fn reaches(&self, anchor: &[f64], cells: &[f64]) -> Vec<ReachCells> {
        let layout = &self.problem.layout;
        let coordinates = &self.problem.system.coordinates.all;
        if layout.has(Feature::Reach) {
            return (0..coordinates.len()).map(|k| layout.read(cells, k)).collect();
        }
        let extent = layout.read::<PeriodCells>(cells, 0).farthest.sqrt();
        let size = anchor.iter().fold(extent, |size, x| size.max(x.abs()));
        let reach = |coordinate: &Coordinate| {
            if coordinate.is_forcing() { ReachCells::default() } else { ReachCells { extent, size } }
        };
        coordinates.iter().map(reach).collect()
    }

    pub(super) fn section(&self, cells: &[f64]) -> Section {
        let layout = &self.problem.layout;
        let system = &self.problem.system;
        let own = system.own_states();
        // The record keeps a section only if its anchor may be a later state than the start.
        let (anchor, normal): (Vector, Vector) = if layout.has(Feature::Anchor) {
            (0..own).map(|j| layout.read::<AnchorCells>(cells, j)).map(|part| (part.point, part.normal)).unzip()
        } else {
            (Vector::from_slice(&self.start[..own]), self.normal.clone())
        };

        let reaches = self.reaches(&anchor, cells);
        let least = Precision::F64.smallest();
        let free = system.coordinates.all.iter().zip(&reaches).filter(|(coordinate, _)| !coordinate.is_forcing());
        let most_motion = free.map(|(_, reach)| reach.extent / reach.size.max(least)).fold(0.0, f64::max);
        let weight = |reach: &ReachCells| {
            let unit = reach.extent.max(LEAST_MOTION * most_motion * reach.size);
            if unit < least { 0.0 } else { 1.0 / unit }
        };
        Section {
            anchor,
            anchor_time: self.directed(self.end_of_transient(cells)),
            normal: self.changes_in_coordinates(&normal, self.problem.time_of_normal()),
            weights: reaches.iter().map(weight).collect(),
            has_moved: most_motion > self.problem.at_rest(Precision::F64).sqrt(),
        }
    }

    /// How far each coordinate is from the anchor. A phase is taken less whole turns.
    fn offsets(&self, section: &Section, u: &[f64], elapsed: f64) -> Vector {
        let change = difference(&u[..section.anchor.len()], &section.anchor);
        let mut offsets = self.changes_in_coordinates(&change, self.directed(elapsed) - section.anchor_time);
        for (offset, coordinate) in offsets.iter_mut().zip(&self.problem.system.coordinates.all) {
            if let CoordinateKind::Phase { .. } = coordinate.kind {
                *offset -= TAU * (*offset / TAU).round_ties_even();
            }
        }
        offsets
    }

    /// The position of the states `u`, at this time since the start.
    pub(super) fn position(&self, section: &Section, u: &[f64], elapsed: f64) -> Position {
        let offsets = self.offsets(section, u, elapsed);
        let misses = offsets.iter().zip(&section.weights).map(|(offset, weight)| (weight * offset).powi(2));
        Position { side: section.along_normal(&offsets), miss: misses.fold(0.0, f64::max) }
    }

    /// How fast the side changes with the time, where the field is `slope`.
    pub(super) fn rate_of_side(&self, section: &Section, slope: &[f64]) -> f64 {
        section.along_normal(&self.changes_in_coordinates(slope, 1.0))
    }

    /// Raises the extents and the sizes to those of `u`, and returns the section in the new units.
    pub(super) fn extended_section(&self, u: &[f64], elapsed: f64, cells: &mut [f64]) -> Section {
        let layout = &self.problem.layout;
        let system = &self.problem.system;
        let section = self.section(cells);
        let no_angles = (0..section.anchor.len()).filter(|&j| !system.coordinates.is_angle[j]);
        let distance: f64 = no_angles.map(|j| (u[j] - section.anchor[j]).powi(2)).sum();
        layout.update(cells, 0, |period: &mut PeriodCells| period.farthest = period.farthest.max(distance));

        let offsets = self.offsets(&section, u, elapsed);
        for (k, coordinate) in system.coordinates.all.iter().enumerate().take(layout.sets(Feature::Reach)) {
            layout.update(cells, k, |reach: &mut ReachCells| {
                let mut distance = offsets[k].abs();
                match coordinate.kind {
                    CoordinateKind::State(j) if system.is_plain(j) => reach.size = reach.size.max(u[j].abs()),
                    CoordinateKind::State(_) => {}
                    CoordinateKind::Phase { .. } => distance *= reach.size,
                }
                reach.extent = reach.extent.max(distance);
            });
        }
        self.section(cells)
    }

    /// Lays the section through `u`. The states' sizes count from the start.
    pub(super) fn anchor_at(&mut self, u: &[f64], cells: &mut [f64]) {
        let layout = &self.problem.layout;
        let system = &self.problem.system;
        for (k, coordinate) in system.coordinates.all.iter().enumerate().take(layout.sets(Feature::Reach)) {
            let size = match &coordinate.kind {
                CoordinateKind::State(j) if system.is_logged(*j) => 1.0,
                CoordinateKind::State(j) => layout.read::<ReachCells>(cells, k).size.max(u[*j].abs()),
                CoordinateKind::Phase { amplitude, .. } => f64::from(self.counts(amplitude, u)),
            };
            layout.write(cells, k, ReachCells { extent: 0.0, size });
        }
        let normal = scale(self.problem.time_of_normal(), &self.field.f(u));
        for j in 0..layout.sets(Feature::Anchor) {
            layout.write(cells, j, AnchorCells { point: u[j], normal: normal[j] });
        }
    }
}
