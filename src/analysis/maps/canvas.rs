//! Choosing the swept quantities that maps are drawn against, cutting them into tiles, and finding a member's tile.

use crate::{
    analysis::distribution::Extremes,
    ensemble::{Interval, Members, Points},
    model::Quantity,
    problem::Record,
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A map has one coordinate or two.
pub const MOST_COORDINATES: usize = 2;
/// The most tiles along a side of a map with two coordinates. A tile then has about four pixels, and a layer 512 kB.
const TILES_OF_SIDE: u64 = 256;
/// The most tiles of a map with one coordinate, which is about one for each pixel.
const TILES_OF_LINE: u64 = 1024;
/// Up to this many scattered members keep the full resolution and are drawn as dots. More dots would hide each other.
pub const MOST_DOTS: usize = 2000;
/// A map of scattered members has at least this many tiles along a side, lest its picture be too coarse to read.
const LEAST_SCATTERED_TILES: u64 = 32;

/// A swept quantity, cut into tiles.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Coordinate {
    pub name: String,
    #[serde(rename = "cells")]
    pub tiles: usize,
    #[serde(rename = "scale")]
    pub spacing: Spacing,
}

/// Which values the tiles of a coordinate stand for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Spacing {
    /// An evenly spaced axis of a grid. The interval runs from the first tile's value to the last tile's.
    Grid(Interval),
    /// An axis of listed values. These are the tiles' values, in rising order.
    Listed(Arc<[f64]>),
    /// Sampled values, or a table's column. The interval runs from the first tile's outer edge to the last tile's.
    Scattered(Interval),
}

impl Coordinate {
    pub fn is_scattered(&self) -> bool {
        matches!(self.spacing, Spacing::Scattered(_))
    }

    /// Whether a coordinate that was read from a file has tiles, and a value for each tile if it lists values.
    pub fn is_consistent(&self) -> bool {
        let lacks_values = matches!(&self.spacing, Spacing::Listed(values) if values.len() != self.tiles);
        self.tiles > 0 && !lacks_values
    }
}

/// How a member finds its tile along a coordinate.
enum Locator {
    /// On an axis of a grid, the tile follows from the member's index.
    Index {
        /// How much the index rises from one point of the axis to the next.
        stride: u64,
        points: u64,
        /// For listed values that are not in rising order, each point's position among the sorted values.
        ranks: Option<Vec<u64>>,
    },
    /// Otherwise the tile follows from where the member's value lies in the interval.
    Value { quantity: Quantity, interval: Interval },
}

impl Locator {
    #[inline]
    fn tile(&self, member: &Record, tiles: usize) -> usize {
        let tile = match self {
            Self::Index { stride, points, ranks } => {
                let point = member.index / stride % points;
                let rank = ranks.as_ref().map_or(point, |ranks| ranks[point as usize]);
                (rank * tiles as u64 / points) as usize
            }
            Self::Value { quantity, interval } => (interval.share(quantity.of(member.inputs)) * tiles as f64) as usize,
        };
        tile.min(tiles - 1)
    }
}

/// A quantity that differs among the members, before it is cut into tiles.
struct SweptQuantity {
    name: String,
    /// For listed values this still holds all of them.
    spacing: Spacing,
    locator: Locator,
}

/// The axes of the ensemble's grid that have more than one value.
fn grid_axes(members: &Members) -> Vec<SweptQuantity> {
    let mut axes = Vec::new();
    // The shape starts with the table's rows and the samples, and goes on with the grid's axes. The last varies fastest.
    let mut stride = members.grid_size();
    for (name, values) in &members.ensemble.grid {
        let points = values.count();
        stride /= points;
        let mut ranks = None;
        let spacing = match values {
            _ if points == 1 => continue,
            Points::Spaced { interval, .. } if interval.lo == interval.hi => continue,
            Points::Spaced { interval, .. } => Spacing::Grid(*interval),
            Points::Listed(values) if values.is_sorted_by(|a, b| a < b) => Spacing::Listed(values.clone()),
            Points::Listed(values) => {
                let mut sorted = values.to_vec();
                sorted.sort_by(f64::total_cmp);
                let rank = |value: &f64| sorted.partition_point(|other| other < value) as u64;
                ranks = Some(values.iter().map(rank).collect());
                Spacing::Listed(sorted.into())
            }
        };
        axes.push(SweptQuantity { name: name.clone(), spacing, locator: Locator::Index { stride, points, ranks } });
    }
    axes
}

/// The table's columns and the sampled ranges that have more than one value.
fn scattered_quantities(members: &Members) -> Vec<SweptQuantity> {
    // The intervals are gathered in the order of `Members::free`.
    let mut intervals = Vec::new();
    if let Some(table) = &members.table {
        for column in 0..table.symbols.len() {
            let extremes = Extremes::of((0..table.rows()).map(|row| table.row(row)[column])).unwrap_or_default();
            intervals.push(Interval { lo: extremes.least, hi: extremes.most, log: extremes.need_logarithmic_axis() });
        }
    }
    intervals.extend(members.ensemble.ranges.iter().map(|(_, interval)| *interval));

    let mut quantities = Vec::new();
    for (&symbol, interval) in members.free.iter().zip(intervals) {
        if interval.lo != interval.hi {
            quantities.push(SweptQuantity {
                name: members.system.model.name_of(symbol).to_owned(),
                spacing: Spacing::Scattered(interval),
                locator: Locator::Value { quantity: members.system.quantity(symbol), interval },
            });
        }
    }
    quantities
}

/// The tiles along one coordinate. `is_only` tells whether the map has no other coordinate.
fn count_tiles(locator: &Locator, is_only: bool, members: u64) -> u64 {
    let most = if is_only { TILES_OF_LINE } else { TILES_OF_SIDE };
    match locator {
        Locator::Index { points, .. } => most.min(*points),
        Locator::Value { .. } if is_only || members <= MOST_DOTS as u64 => most,
        // Many scattered members are drawn tile by tile. About four members to a tile leave few gaps in the picture.
        Locator::Value { .. } => (members.isqrt() / 2).clamp(LEAST_SCATTERED_TILES, most),
    }
}

/// The tiles of a sweep's maps.
pub struct Canvas {
    pub coordinates: Vec<Coordinate>,
    /// A locator for each coordinate.
    locators: Vec<Locator>,
}

impl Canvas {
    /// Takes the first swept quantities for the coordinates, and the grid's axes before any others.
    pub fn new(members: &Members) -> Self {
        let mut swept = grid_axes(members);
        swept.extend(scattered_quantities(members));
        swept.truncate(MOST_COORDINATES);
        let is_only = swept.len() == 1;

        let mut canvas = Self { coordinates: Vec::new(), locators: Vec::new() };
        for SweptQuantity { name, mut spacing, locator } in swept {
            let tiles = count_tiles(&locator, is_only, members.count);
            if let Spacing::Listed(values) = &mut spacing {
                // A tile is named after the least of its values.
                let points = values.len() as u64;
                *values = (0..tiles).map(|tile| values[(tile * points).div_ceil(tiles) as usize]).collect();
            }
            canvas.coordinates.push(Coordinate { name, tiles: tiles as usize, spacing });
            canvas.locators.push(locator);
        }
        canvas
    }

    /// A member's tile among all tiles of a layer. The first coordinate varies slowest.
    #[inline]
    pub fn tile(&self, member: &Record) -> usize {
        let mut tile = 0;
        for (coordinate, locator) in self.coordinates.iter().zip(&self.locators) {
            tile = tile * coordinate.tiles + locator.tile(member, coordinate.tiles);
        }
        tile
    }

    /// A member's tile along the first coordinate alone.
    pub fn first_tile(&self, member: &Record) -> usize {
        self.tile(member) / self.coordinates.get(1).map_or(1, |second| second.tiles)
    }
}
