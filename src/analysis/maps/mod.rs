//! Results laid out against the first two swept quantities, at the resolution of a picture.
//!
//! A `Canvas` cuts those quantities into tiles, and finds each member's tile. A `Layer` holds one `Measure` for each tile.
//! The stored formats call a tile a cell.

mod canvas;
mod measure;

pub use canvas::{Canvas, Coordinate, MOST_COORDINATES, MOST_DOTS, Spacing};
pub use measure::Measure;

use crate::{
    base::packed,
    problem::{Feature, Problem, Record},
};
use serde::{Deserialize, Serialize};

/// Only the first states, events and outputs get maps, so that the tally and the report of a large model stay small.
pub const MOST_MAPPED: usize = 6;

/// One map, as tallies store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Layer {
    #[serde(rename = "subject")]
    pub measure: Measure,
    /// For each tile the worst value among its members, or NaN if no member of the tile has a value.
    #[serde(rename = "cells", with = "packed")]
    pub tiles: Vec<f64>,
}

/// The events whose first times get a map: those that the model declares, and that fire on a condition.
fn mapped_events(problem: &Problem) -> impl Iterator<Item = usize> {
    let system = &problem.system;
    let peak = system.model.peak.map(|peak| peak.event);
    let is_mapped = move |&event: &usize| Some(event) != peak && system.events[event].trigger.condition().is_some();
    (0..problem.layout.sets(Feature::Event)).filter(is_mapped).take(MOST_MAPPED)
}

impl Layer {
    /// The empty layers of a sweep. The first is that of `Measure::Failed`.
    pub fn all(problem: &Problem, canvas: &Canvas) -> Vec<Self> {
        let invariants = problem.system.invariants();
        let states = problem.system.own_states().min(MOST_MAPPED);
        let mut measures = vec![Measure::Failed];
        measures.extend((0..invariants).map(Measure::Drift));
        if problem.observe.period {
            measures.push(Measure::Period);
        }
        if problem.observe.range {
            measures.extend((0..states).flat_map(Measure::range_of));
        }
        if problem.observe.regime {
            measures.push(Measure::Regime);
        }
        if problem.system.model.options.exponents > 0 {
            measures.push(Measure::Exponent(0));
        }
        if problem.layout.sets(Feature::Survivors) > 0 {
            measures.extend([Measure::Survivors, Measure::FirstExtinction]);
            measures.extend((0..states).map(Measure::Extinction));
        }
        measures.extend(mapped_events(problem).map(Measure::EventTime));
        if invariants == 0 {
            measures.extend((0..states).map(Measure::Final));
        }
        measures.extend((0..problem.layout.sets(Feature::Output).min(MOST_MAPPED)).map(Measure::Output));
        let tiles = canvas.coordinates.iter().map(|coordinate| coordinate.tiles).product();
        measures.into_iter().map(|measure| Self { measure, tiles: vec![f64::NAN; tiles] }).collect()
    }

    /// Enters pairs of a tile and a value. A value replaces the tile's value if it is worse, or if the tile has none.
    #[inline]
    fn enter(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let sign = if self.measure.is_worst_when_least() { -1.0 } else { 1.0 };
        for (tile, value) in entries {
            let known = &mut self.tiles[tile];
            let is_worse = sign * value > sign * *known;
            if is_worse || (known.is_nan() && !value.is_nan()) {
                *known = value;
            }
        }
    }

    /// Adds members. `tiles` has the tile of each member.
    pub fn add(&mut self, tiles: &[usize], members: &[Record]) {
        let measure = self.measure;
        self.enter(tiles.iter().zip(members).filter_map(|(&tile, member)| Some((tile, measure.of(member)?))));
    }

    pub fn merge(&mut self, other: &Self) {
        self.enter((0..self.tiles.len()).zip(other.tiles.iter().copied()));
    }
}
