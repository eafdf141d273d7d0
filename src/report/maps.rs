//! The panel of one layer. Against two swept quantities that is a heat map or coloured dots, and against one it is a line.

use super::{
    axis::{Axis, Tick},
    chart::{Bitmap, Panel, Plot, Point},
    colours::{self, BLANK, BLUE, EMPTY, FAILED, OUTLIER, Shade, TOP_SHADE, ZERO},
    numbers::{scientific, shortest_to_six_digits, with_minus_signs},
};
use crate::{
    analysis::{
        distribution::Extremes,
        maps::{Coordinate, Layer, MOST_DOTS, Measure, Spacing},
        outliers::{self, Counted, SortedCounts},
    },
    ensemble::Interval,
    problem::Regime,
};

/// On a linear scale, an outlier is beyond a quartile by more than this many times the distance between the quartiles.
/// On a scale that reached so far, the middle half of the values would share two or three shades.
const LINEAR_OUTLIER: f64 = 100.0;
const NO_VALUES: &str = "No member has a value.";

/// The axis of a coordinate.
pub struct TiledAxis {
    pub axis: Axis,
    /// The position of each tile's middle.
    pub middles: Vec<f64>,
}

impl TiledAxis {
    /// `room` is the share of the tiles' length that stays free at each end, so that dots clear the edges.
    pub fn new(coordinate: &Coordinate, room: f64) -> Self {
        match &coordinate.spacing {
            Spacing::Grid(interval) => Self::spaced(coordinate, interval, 0.0, room),
            Spacing::Scattered(interval) => Self::spaced(coordinate, interval, 0.5, room),
            Spacing::Listed(values) => {
                let names =
                    Vec::from_iter(values.iter().map(|&value| with_minus_signs(&shortest_to_six_digits(value))));
                let middles = (0..coordinate.tiles).map(|tile| tile as f64).collect();
                Self { axis: Axis::named(&coordinate.name, &names), middles }
            }
        }
    }

    /// `inset` is the distance, in tiles, from an end of the interval to the middle of the tile at that end.
    fn spaced(coordinate: &Coordinate, interval: &Interval, inset: f64, room: f64) -> Self {
        let position = |value: f64| if interval.log { value.abs().log10() } else { value };
        let start = position(interval.lo);
        let end = position(interval.hi);
        let tiles = coordinate.tiles as f64;
        let tile_width = (end - start) / (tiles - 1.0 + 2.0 * inset).max(1.0);
        let overhang = (0.5 - inset + room * tiles) * tile_width;
        let axis = if interval.log {
            // A logarithmic axis of negative values shows their sizes.
            let sign = if interval.lo < 0.0 { "−" } else { "" };
            Axis::logarithmic(format!("{sign}{}", coordinate.name), start - overhang, end + overhang)
        } else {
            Axis::linear(&coordinate.name, start - overhang, end + overhang)
        };
        let middles = (0..coordinate.tiles).map(|tile| start + (tile as f64 + inset) * tile_width).collect();
        Self { axis, middles }
    }

    /// The tiles in the order of rising positions. The user may have given the axis from high to low.
    fn rising_tiles(&self) -> Vec<usize> {
        let mut tiles: Vec<usize> = (0..self.middles.len()).collect();
        let is_rising = self.middles.first() <= self.middles.last();
        if !is_rising {
            tiles.reverse();
        }
        tiles
    }
}

/// The panel of a layer. `name` says what the layer's values are, and `failures` is the layer of `Measure::Failed`.
/// There must be one coordinate or two.
pub fn panel(name: &str, coordinates: &[Coordinate], layer: &Layer, failures: &Layer) -> Panel {
    let scaled = ScaledLayer::new(layer, failures);
    let title = name[..1].to_uppercase() + &name[1..];
    let shows_regimes = layer.measure == Measure::Regime;
    match coordinates {
        [x, y] if shows_regimes => scaled.regime_map(x, y),
        [x, y] => scaled.heat_map(title, name, x, y),
        _ if shows_regimes => scaled.regime_rows(&coordinates[0]),
        _ => scaled.line(title, name, &coordinates[0]),
    }
}

/// The extremes of the finite positions, outliers aside.
fn bulk_of(positions: &[f64], is_logarithmic: bool) -> Option<Extremes> {
    let margin = |quartile_distance: f64| {
        if is_logarithmic {
            outliers::DECADES
        } else if quartile_distance > 0.0 {
            LINEAR_OUTLIER * quartile_distance
        } else {
            // If all values are alike but for a few, those few are what the picture is to show.
            f64::INFINITY
        }
    };
    let finite = positions.iter().copied().filter(|position| position.is_finite());
    SortedCounts::new(finite.map(Counted::once)).bulk(margin)
}

fn shade_of_regime(regime: Regime) -> Shade {
    match regime {
        Regime::Steady => TOP_SHADE / 10,
        Regime::Periodic => TOP_SHADE / 2,
        Regime::Undecided => EMPTY,
        Regime::Chaotic => TOP_SHADE,
    }
}

/// A layer whose values have been placed on a linear or a logarithmic scale.
struct ScaledLayer {
    measure: Measure,
    is_logarithmic: bool,
    /// Each tile's position on the scale. It is NaN for no value, and minus infinity for a drift of 0.
    positions: Vec<f64>,
    /// The extremes of the positions, outliers aside.
    bulk: Option<Extremes>,
    /// For each tile, whether any of its members failed.
    failed: Vec<bool>,
}

impl ScaledLayer {
    fn new(layer: &Layer, failures: &Layer) -> Self {
        let values = layer.tiles.iter().copied();
        let is_logarithmic = match layer.measure {
            Measure::Drift(_) => true,
            // A density's dips may differ by many powers of ten.
            Measure::Min(_) => Extremes::of(values.clone()).is_some_and(Extremes::need_logarithmic_axis),
            _ => false,
        };
        let positions: Vec<f64> = if is_logarithmic { values.map(f64::log10).collect() } else { values.collect() };
        let bulk = if layer.measure == Measure::Regime {
            Extremes::of(Regime::ALL.map(Regime::code))
        } else {
            bulk_of(&positions, is_logarithmic)
        };
        let failed = failures.tiles.iter().map(|value| !value.is_nan()).collect();
        Self { measure: layer.measure, is_logarithmic, positions, bulk, failed }
    }

    fn is_outlier(&self, position: f64) -> bool {
        position.is_finite() && self.bulk.is_some_and(|bulk| !(bulk.least..=bulk.most).contains(&position))
    }

    /// If the values are counts, moves the ticks of their axis to whole numbers.
    fn with_whole_ticks(&self, mut axis: Axis) -> Axis {
        // Counts have short labels, so more of them fit than on other axes.
        const MOST_TICKS: usize = 12;
        if self.measure == Measure::Survivors
            && let Some(Extremes { least, most }) = self.bulk
        {
            let counts = (least as usize..=most as usize).step_by(1 + (most - least) as usize / MOST_TICKS);
            axis.ticks = counts.map(|count| Tick { position: count as f64, text: count.to_string() }).collect();
        }
        axis
    }

    /// What the legend says of a shade that is not on the scale.
    fn meaning(&self, shade: Shade) -> String {
        match shade {
            FAILED => "a member failed".to_owned(),
            ZERO => "exactly 0".to_owned(),
            OUTLIER => format!("off the scale: {}", self.range_of_outliers()),
            _ if self.measure.is_time() => "not within the span".to_owned(),
            _ => "no value".to_owned(),
        }
    }

    fn range_of_outliers(&self) -> String {
        let outliers = self.positions.iter().copied().filter(|&position| self.is_outlier(position));
        let extremes = Extremes::of(outliers).unwrap_or_default();
        let value = |position: f64| if self.is_logarithmic { 10f64.powf(position) } else { position };
        let least = scientific(value(extremes.least), 1);
        let most = scientific(value(extremes.most), 1);
        if least == most { most } else { format!("{least} to {most}") }
    }

    /// The values against one coordinate. Zeros, outliers and failures stand at the lower or the upper edge.
    fn line(&self, title: String, name: &str, coordinate: &Coordinate) -> Panel {
        let TiledAxis { axis: x, middles } = TiledAxis::new(coordinate, 0.02);
        let ends = self.bulk.into_iter().flat_map(Extremes::both);
        let y = if self.is_logarithmic { Axis::around_logarithms(name, ends) } else { Axis::around(name, ends) };
        let y = self.with_whole_ticks(y);

        let mut points = Vec::new();
        let mut zeros = Vec::new();
        let mut outliers = Vec::new();
        let mut failures = Vec::new();
        for (tile, &middle) in middles.iter().enumerate() {
            let position = self.positions[tile];
            if self.is_outlier(position) {
                outliers.push(Point::new(middle, position.clamp(y.lo, y.hi)));
                // This point breaks the line.
                points.push(Point::new(middle, f64::NAN));
            } else {
                points.push(Point::new(middle, position));
            }
            if position == f64::NEG_INFINITY {
                zeros.push(Point::new(middle, y.lo));
            }
            if self.failed[tile] {
                failures.push(Point::new(middle, y.hi));
            }
        }

        let mut panel = Panel::new(title, x, y);
        if self.bulk.is_none() {
            panel.set_notice(if zeros.is_empty() { NO_VALUES } else { "All drift is exactly 0." });
        }
        if !coordinate.is_scattered() {
            panel.add(Plot::Line(points.clone()), BLUE);
        }
        // More than a hundred large dots in a row would touch, and hide the line.
        let is_crowded = !coordinate.is_scattered() && points.len() > 100;
        panel.add(Plot::Dots { points, radius: if is_crowded { 2 } else { 6 } }, BLUE);
        let mut add_special =
            |plot: Plot, shade: Shade| panel.add_named(plot, colours::of_shade(shade), self.meaning(shade));
        if !zeros.is_empty() {
            add_special(Plot::Dots { points: zeros, radius: 6 }, ZERO);
        }
        if !outliers.is_empty() {
            add_special(Plot::Dots { points: outliers, radius: 8 }, OUTLIER);
        }
        if !failures.is_empty() {
            add_special(Plot::Crosses(failures), FAILED);
        }
        panel
    }

    /// The regimes against one coordinate, as a row of dots for each regime.
    fn regime_rows(&self, coordinate: &Coordinate) -> Panel {
        let mut panel = self.line("Regimes".to_owned(), "", coordinate);
        panel.y.ticks =
            Regime::ALL.map(|regime| Tick { position: regime.code(), text: regime.name().to_owned() }).to_vec();
        panel.plots.retain(|coloured| !matches!(coloured.plot, Plot::Line(_)));
        panel
    }

    /// The regimes against two coordinates, in a colour for each regime.
    fn regime_map(&self, x: &Coordinate, y: &Coordinate) -> Panel {
        let shade = |(&code, &failed): (&f64, &bool)| {
            if failed { FAILED } else { Regime::of_code(code).map_or(BLANK, shade_of_regime) }
        };
        let shades: Vec<Shade> = self.positions.iter().zip(&self.failed).map(shade).collect();
        let mut panel = painted("Regimes".to_owned(), x, y, &shades, BLANK);
        for regime in Regime::ALL {
            if self.positions.contains(&regime.code()) {
                panel.add_to_legend(regime.name(), colours::of_shade(shade_of_regime(regime)));
            }
        }
        if shades.contains(&FAILED) {
            panel.add_to_legend(self.meaning(FAILED), colours::of_shade(FAILED));
        }
        panel
    }

    /// The values against two coordinates, in the shades of a colour bar.
    fn heat_map(&self, title: String, name: &str, x: &Coordinate, y: &Coordinate) -> Panel {
        let scale = self.bulk.map(|Extremes { least, most }| {
            if self.is_logarithmic {
                Axis::logarithmic(name, least, most)
            } else {
                self.with_whole_ticks(Axis::linear(name, least, most))
            }
        });
        let shade = |(&position, &failed): (&f64, &bool)| match &scale {
            _ if failed => FAILED,
            _ if self.is_outlier(position) => OUTLIER,
            Some(scale) if position.is_finite() => {
                (scale.share(position).clamp(0.0, 1.0) * f64::from(TOP_SHADE)).round() as Shade
            }
            _ if position == f64::NEG_INFINITY => ZERO,
            _ => EMPTY,
        };
        let shades: Vec<Shade> = self.positions.iter().zip(&self.failed).map(shade).collect();
        let mut panel = painted(title, x, y, &shades, EMPTY);
        panel.colour_bar = scale;
        for shade in [FAILED, OUTLIER, ZERO, EMPTY] {
            // Among dots, an empty tile is simply left out.
            let is_drawn = shade != EMPTY || panel.bitmap.is_some();
            if is_drawn && shades.contains(&shade) {
                panel.add_to_legend(self.meaning(shade), colours::of_shade(shade));
            }
        }
        panel
    }
}

/// A panel with a shade for each tile. Few scattered members are drawn as dots, and then `vacant` tiles are left out.
fn painted(title: String, x: &Coordinate, y: &Coordinate, shades: &[Shade], vacant: Shade) -> Panel {
    let is_scattered = x.is_scattered() || y.is_scattered();
    let filled = shades.iter().filter(|&&shade| shade != vacant).count();
    if is_scattered && filled <= MOST_DOTS {
        as_dots(title, x, y, shades, vacant)
    } else {
        as_bitmap(title, x, y, shades)
    }
}

fn as_dots(title: String, x: &Coordinate, y: &Coordinate, shades: &[Shade], vacant: Shade) -> Panel {
    const ROOM: f64 = 0.03;
    let across = TiledAxis::new(x, ROOM);
    let up = TiledAxis::new(y, ROOM);
    let mut panel = Panel::new(title, across.axis, up.axis);
    for (tile, &shade) in shades.iter().enumerate() {
        if shade != vacant {
            let points = vec![Point::new(across.middles[tile / y.tiles], up.middles[tile % y.tiles])];
            let plot = if shade == FAILED { Plot::Crosses(points) } else { Plot::Dots { points, radius: 10 } };
            panel.add(plot, colours::of_shade(shade));
        }
    }
    if panel.plots.is_empty() {
        panel.set_notice(NO_VALUES);
    }
    panel
}

fn as_bitmap(title: String, x: &Coordinate, y: &Coordinate, shades: &[Shade]) -> Panel {
    let across = TiledAxis::new(x, 0.0);
    let up = TiledAxis::new(y, 0.0);
    let left_to_right = across.rising_tiles();
    let mut pixels = Vec::with_capacity(shades.len());
    for row in up.rising_tiles().into_iter().rev() {
        pixels.extend(left_to_right.iter().map(|column| shades[column * y.tiles + row]));
    }
    let mut panel = Panel::new(title, across.axis, up.axis);
    panel.bitmap = Some(Bitmap { width: x.tiles, shades: pixels, is_smooth: false });
    panel
}
