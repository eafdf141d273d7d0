//! Recorded events as a picture: a grid of tiles, with a bit for each tile that tells whether any point lies in it.
//!
//! The picture is small for any ensemble. The tiles' widths are powers of two, so that the grid can grow coarser without
//! splitting a tile. The pictures of shards therefore merge exactly.

use super::{distribution::Extremes, maps::Canvas};
use crate::{backend::LoggedEvent, base::packed, model::System, problem::Record};
use serde::{Deserialize, Serialize};

/// The tiles along each side, which is about one for each pixel of a figure. The points span at least half of them.
const SIDE: usize = 1024;
const WORD_BITS: usize = u64::BITS as usize;
const WORDS: usize = SIDE * SIDE / WORD_BITS;
/// A tile is no narrower than about 2^-20 of the values' size, so that points that differ by rounding stay together.
const FINEST_BITS: f64 = 20.0;
/// Smaller values count as this large, which keeps a tile's width well inside the range of f64.
const LEAST_SIZE: f64 = 1e-280;
/// Only the first recorded events get a Poincaré section, since each section adds 128 kB to the tally.
const MOST_SECTIONS: usize = 3;

/// What the two sides of a picture show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum View {
    /// A state at its peaks, against the member's tile along the first coordinate of the maps.
    Peaks { event: usize, state: usize },
    /// The state's final value in the members that have no peaks, against that same coordinate.
    WithoutPeaks { event: usize, state: usize },
    /// Two states at an event.
    Section { event: usize, states: [usize; 2] },
}

/// A point of a picture.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    pub fn is_finite(&self) -> bool {
        self.x.is_finite() && self.y.is_finite()
    }
}

/// The least rectangle that holds some points. It is stored as a pair.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[Extremes; 2]", into = "[Extremes; 2]")]
struct BoundingBox {
    x: Extremes,
    y: Extremes,
}

impl From<[Extremes; 2]> for BoundingBox {
    fn from([x, y]: [Extremes; 2]) -> Self {
        Self { x, y }
    }
}

impl From<BoundingBox> for [Extremes; 2] {
    fn from(bounds: BoundingBox) -> Self {
        [bounds.x, bounds.y]
    }
}

impl BoundingBox {
    fn of(points: &[Point]) -> Option<Self> {
        let x = Extremes::of(points.iter().map(|point| point.x))?;
        let y = Extremes::of(points.iter().map(|point| point.y))?;
        Some(Self { x, y })
    }

    fn joined(self, other: Self) -> Self {
        Self { x: self.x.joined(other.x), y: self.y.joined(other.y) }
    }
}

/// The tiles along one side. On the whole number line, tile k runs from `k * width` to `(k + 1) * width`.
#[derive(PartialEq)]
struct TiledSide {
    width: f64,
    /// The k of the side's first tile.
    first: f64,
}

impl TiledSide {
    /// The narrowest tiles of which `SIDE` span the extremes. Their width never shrinks as the extremes move apart.
    fn spanning(extremes: Extremes) -> Self {
        let Extremes { least, most } = extremes;
        let size = extremes.largest_size().max(LEAST_SIZE);
        let mut width = (size.log2().floor() - FINEST_BITS).exp2();
        while (most / width).floor() - (least / width).floor() >= SIDE as f64 {
            width *= 2.0;
        }
        Self { width, first: (least / width).floor() }
    }

    fn tile_of(&self, value: f64) -> usize {
        (((value / self.width).floor() - self.first) as usize).min(SIDE - 1)
    }

    fn middle_of(&self, tile: usize) -> f64 {
        self.width * (self.first + tile as f64 + 0.5)
    }
}

/// The tiles of a whole picture, numbered so that x varies slowest.
#[derive(PartialEq)]
struct Tiling {
    x: TiledSide,
    y: TiledSide,
}

impl Tiling {
    fn spanning(bounds: BoundingBox) -> Self {
        Self { x: TiledSide::spanning(bounds.x), y: TiledSide::spanning(bounds.y) }
    }

    fn tile_of(&self, point: Point) -> usize {
        self.x.tile_of(point.x) * SIDE + self.y.tile_of(point.y)
    }

    fn middle_of(&self, tile: usize) -> Point {
        Point::new(self.x.middle_of(tile / SIDE), self.y.middle_of(tile % SIDE))
    }
}

/// One picture, as tallies store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scatter {
    pub view: View,
    /// The bounds of the points, once there is a point. The tiling follows from these bounds.
    extent: Option<BoundingBox>,
    /// A bit for each tile. There are no bits until there is a point.
    #[serde(with = "packed")]
    bits: Vec<u64>,
}

/// The state that has the same value whenever an event fires, because the event's condition mentions no other state.
fn pinned_state(system: &System, event: usize) -> Option<usize> {
    let margin = &system.events[event].trigger.condition()?.margin;
    let mut watched = (0..system.own_states()).filter(|&j| margin.mentions(|symbol| symbol.state() == Some(j)));
    let first = watched.next()?;
    watched.next().is_none().then_some(first)
}

/// The two states that tell the most at an event, in the model's order. A model with one state has no such pair.
fn section_states(system: &System, event: usize) -> Option<[usize; 2]> {
    let mut states: Vec<usize> = (0..system.own_states()).collect();
    if let Some(pinned) = pinned_state(system, event) {
        // The pinned state is the last choice, and a state that alone gives the pinned state's rate is the last but one.
        states.sort_by_key(|&j| (j == pinned, system.field.dependencies(pinned) == [j]));
    }
    let &[a, b] = states.first_chunk()?;
    Some([a.min(b), a.max(b)])
}

impl Scatter {
    /// The empty pictures of a sweep. `View::WithoutPeaks` directly follows `View::Peaks`.
    pub fn all(system: &System, canvas: &Canvas) -> Vec<Self> {
        let model = &system.model;
        let mut views = Vec::new();
        if let Some(peak) = model.peak
            && !canvas.coordinates.is_empty()
        {
            views.push(View::Peaks { event: peak.event, state: peak.state });
            views.push(View::WithoutPeaks { event: peak.event, state: peak.state });
        }
        let is_peak = |event: usize| model.peak.is_some_and(|peak| peak.event == event);
        let recorded = (0..model.events.len()).filter(|&event| model.events[event].record && !is_peak(event));
        let section = |event: usize| Some(View::Section { event, states: section_states(system, event)? });
        views.extend(recorded.filter_map(section).take(MOST_SECTIONS));
        views.into_iter().map(|view| Self { view, extent: None, bits: Vec::new() }).collect()
    }

    /// The middle of each tile that holds a point.
    pub fn points(&self) -> Vec<Point> {
        let Some(tiling) = self.extent.map(Tiling::spanning) else { return Vec::new() };
        let is_filled = |tile: &usize| self.bits[tile / WORD_BITS] >> (tile % WORD_BITS) & 1 == 1;
        (0..WORD_BITS * self.bits.len()).filter(is_filled).map(|tile| tiling.middle_of(tile)).collect()
    }

    /// Enters points, each of which lies within `bounds` or shares a tile with a point that does.
    fn enter(&mut self, bounds: BoundingBox, mut points: Vec<Point>) {
        let earlier = self.extent.unwrap_or(bounds);
        let whole = earlier.joined(bounds);
        let tiling = Tiling::spanning(whole);
        if self.bits.len() != WORDS || tiling != Tiling::spanning(earlier) {
            // The earlier points are entered again, into the new tiles.
            points.extend(self.points());
            self.bits = vec![0; WORDS];
        }
        self.extent = Some(whole);
        for point in points {
            let tile = tiling.tile_of(point);
            self.bits[tile / WORD_BITS] |= 1 << (tile % WORD_BITS);
        }
    }

    /// Adds members, each with the rows of its log. The members are `finished`, except where the rows of a lone member are
    /// written as they come.
    pub fn add<'a>(
        &mut self,
        members: impl Iterator<Item = (Record<'a>, impl Iterator<Item = LoggedEvent<'a>>)>,
        canvas: &Canvas,
        finished: bool,
    ) {
        let mut points = Vec::new();
        for (member, log) in members {
            if member.failed() {
                continue;
            }
            let shown = |row: &LoggedEvent, state: usize| member.problem.system.shown(state, row.states[state]);
            match self.view {
                View::Peaks { event, state } => {
                    let x = canvas.first_tile(&member) as f64;
                    points.extend(log.filter(|row| row.event == event).map(|row| Point::new(x, shown(&row, state))));
                }
                View::WithoutPeaks { event, state } => {
                    if finished && member.event_count(event) == 0.0 {
                        points.push(Point::new(canvas.first_tile(&member) as f64, member.final_value(state)));
                    }
                }
                View::Section { event, states: [across, up] } => {
                    let rows = log.filter(|row| row.event == event);
                    points.extend(rows.map(|row| Point::new(shown(&row, across), shown(&row, up))));
                }
            }
        }
        points.retain(Point::is_finite);
        if let Some(bounds) = BoundingBox::of(&points) {
            self.enter(bounds, points);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if let Some(bounds) = other.extent {
            self.enter(bounds, other.points());
        }
    }

    /// Whether a picture that was read from a file shows only states that the model has.
    pub fn fits(&self, states: usize) -> bool {
        match self.view {
            View::Peaks { state, .. } | View::WithoutPeaks { state, .. } => state < states,
            View::Section { states: shown, .. } => shown.iter().all(|&j| j < states),
        }
    }
}
