//! A layer over the swept quantities: a heat map, a scatter, or a line for a single one.

use super::{
    axis::{Axis, extent, scientific},
    chart::{Mark, Panel, Point, palette},
    raster::{self, BLANK, EMPTY, FAILED, LEVELS, OUTLIER, Shade, ZERO},
};
use crate::{
    analysis::{
        maps::{Coordinate, Layer, Scale, Subject},
        outliers,
    },
    base::text::number,
    ensemble::Interval,
    problem::Regime,
};

/// A scatter of more cells than this is drawn as an image.
const DOTS: usize = 2000;
/// On a linear scale, an outlier is beyond a quartile by this many times the distance between the quartiles.
const LINEAR_OUTLIER: f64 = 100.0;

/// The axis of a coordinate, and the position of each cell's middle.
pub fn axis_of(coordinate: &Coordinate, room: f64) -> (Axis, Vec<f64>) {
    let cells = coordinate.cells as f64;
    let spaced = |interval: &Interval, inset: f64| {
        let [lo, hi] = [interval.lo, interval.hi].map(|end| if interval.log { end.abs().log10() } else { end });
        let width = (hi - lo) / (cells - 1.0 + 2.0 * inset).max(1.0);
        let ends = (lo - (0.5 - inset + room * cells) * width, hi + (0.5 - inset + room * cells) * width);
        let name =
            if interval.log && interval.lo < 0.0 { format!("−{}", coordinate.name) } else { coordinate.name.clone() };
        let axis = if interval.log { Axis::logarithmic(name, ends) } else { Axis::linear(name, ends) };
        (axis, (0..coordinate.cells).map(|cell| lo + (cell as f64 + inset) * width).collect())
    };
    match &coordinate.scale {
        Scale::Grid(interval) => spaced(interval, 0.0),
        Scale::Scattered(interval) => spaced(interval, 0.5),
        Scale::Listed(values) => {
            let names: Vec<String> = values
                .iter()
                .map(|&value| number(format!("{value:.5e}").parse().unwrap_or(value)).replace('-', "−"))
                .collect();
            (Axis::named(&coordinate.name, &names), (0..coordinate.cells).map(|cell| cell as f64).collect())
        }
    }
}

/// `failed` is the layer of that subject, and `name` says what the values are.
pub fn panel(name: &str, coordinates: &[Coordinate], layer: &Layer, failed: &Layer) -> Panel {
    let (least, most) = extent(layer.cells.iter().copied()).unwrap_or_default();
    let logarithmic = match layer.subject {
        Subject::Drift(_) => true,
        // A density's dips differ by their powers of ten.
        Subject::Min(_) => least > 0.0 && most > 1e3 * least,
        _ => false,
    };
    let title = name[..1].to_uppercase() + &name[1..];
    let positions: Vec<f64> =
        layer.cells.iter().map(|&value| if logarithmic { value.log10() } else { value }).collect();
    let mut runs: Vec<(f64, u64)> = positions.iter().filter(|x| x.is_finite()).map(|&x| (x, 1)).collect();
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    // On a linear scale, values that are all alike but for a few have no outliers: those few are the picture.
    let margin = |spread: f64| match logarithmic {
        true => outliers::DECADES,
        false => {
            if spread > 0.0 {
                LINEAR_OUTLIER * spread
            } else {
                f64::INFINITY
            }
        }
    };
    let (bulk, failed) = (outliers::bulk(&runs, margin), failed.cells.iter().map(|cell| !cell.is_nan()).collect());
    let without_value = match layer.subject {
        Subject::Extinction(_) | Subject::FirstExtinction | Subject::EventTime(_) => "not within the span",
        _ => "no value",
    };
    if layer.subject == Subject::Regime {
        return Cells { positions, bulk: Some((0.0, 3.0)), failed, logarithmic, without_value, are_counts: true }
            .regimes(coordinates);
    }
    let cells =
        Cells { positions, bulk, failed, logarithmic, without_value, are_counts: layer.subject == Subject::Survivors };
    match coordinates {
        [x, y] => cells.map(title, name, [x, y]),
        _ => cells.line(title, name, &coordinates[0]),
    }
}

struct Cells {
    /// On the scale of the values' axis: NaN for no value, and minus infinity for a drift of 0.
    positions: Vec<f64>,
    /// The least and the most of them, outliers aside.
    bulk: Option<(f64, f64)>,
    failed: Vec<bool>,
    logarithmic: bool,
    /// What a cell without a value means.
    without_value: &'static str,
    are_counts: bool,
}

impl Cells {
    fn is_outlier(&self, position: f64) -> bool {
        position.is_finite() && self.bulk.is_some_and(|(lo, hi)| !(lo..=hi).contains(&position))
    }

    /// The axis of the values. Counts have ticks at whole numbers alone.
    fn ticked(&self, mut axis: Axis) -> Axis {
        if let Some((lo, hi)) = self.bulk.filter(|_| self.are_counts) {
            let counts = (lo as usize..=hi as usize).step_by(1 + (hi - lo) as usize / 12);
            axis.ticks = counts.map(|count| (count as f64, count.to_string())).collect();
        }
        axis
    }

    fn meaning(&self, shade: Shade) -> String {
        match shade {
            FAILED => "a member failed".to_owned(),
            ZERO => "exactly 0".to_owned(),
            OUTLIER => {
                let (lo, hi) =
                    extent(self.positions.iter().copied().filter(|&x| self.is_outlier(x))).unwrap_or_default();
                let [lo, hi] = [lo, hi].map(|x| scientific(if self.logarithmic { 10f64.powf(x) } else { x }, 1));
                if lo == hi { format!("off the scale: {hi}") } else { format!("off the scale: {lo} to {hi}") }
            }
            _ => self.without_value.to_owned(),
        }
    }

    /// A map in a colour for each regime, or for one swept quantity a row for each.
    fn regimes(mut self, coordinates: &[Coordinate]) -> Panel {
        const SHADES: [Shade; 4] = [LEVELS / 10, LEVELS / 2, EMPTY, LEVELS];
        let [x, y] = coordinates else {
            let mut panel = self.line("Regimes".to_owned(), "", &coordinates[0]);
            panel.y.ticks = Regime::ALL.map(|regime| (regime.code(), regime.name().to_owned())).to_vec();
            panel.contents.marks.retain(|(mark, _)| !matches!(mark, Mark::Line(_)));
            return panel;
        };
        let present = Regime::ALL.into_iter().filter(|regime| self.positions.contains(&regime.code()));
        let legend =
            Vec::from_iter(present.map(|regime| (regime.name().to_owned(), raster::colour(SHADES[regime as usize]))));
        let shade = |&code: &f64| Regime::of_code(code).map_or(BLANK, |regime| SHADES[regime as usize]);
        let shades = self
            .positions
            .iter()
            .zip(&self.failed)
            .map(|(code, &failed)| if failed { FAILED } else { shade(code) })
            .collect();
        self.without_value = "";
        let mut panel = self.painted("Regimes".to_owned(), [x, y], shades, BLANK);
        panel.contents.legend.retain(|(text, _)| !text.is_empty());
        panel.contents.legend.splice(0..0, legend);
        panel
    }

    fn line(&self, title: String, name: &str, coordinate: &Coordinate) -> Panel {
        let (x, places) = axis_of(coordinate, 0.02);
        let y = self.ticked(Axis::around(name, self.logarithmic, self.bulk.into_iter().flat_map(<[f64; 2]>::from)));
        let along = |height: f64, wanted: &dyn Fn(usize) -> bool| {
            (0..places.len()).filter(|&cell| wanted(cell)).map(|cell| (places[cell], height)).collect::<Vec<Point>>()
        };
        let (zeros, failures) =
            (along(y.lo, &|cell| self.positions[cell] == f64::NEG_INFINITY), along(y.hi, &|cell| self.failed[cell]));
        let outliers = places.iter().zip(&self.positions).filter(|&(_, &position)| self.is_outlier(position));
        let outliers: Vec<Point> = outliers.map(|(&place, position)| (place, position.clamp(y.lo, y.hi))).collect();
        let nothing = if zeros.is_empty() { "No member has a value." } else { "All drift is exactly 0." };
        let mut panel = Panel::new(title, x, y).notice(self.bulk.is_none().then_some(nothing));
        let points: Vec<Point> = places
            .iter()
            .zip(&self.positions)
            .map(|(&x, &y)| (x, if self.is_outlier(y) { f64::NAN } else { y }))
            .collect();
        if !matches!(coordinate.scale, Scale::Scattered(_)) {
            panel.add(Mark::Line(points.clone()), palette(0), None);
        }
        panel.add(
            Mark::Dots(
                points,
                if places.len() > 100 && !matches!(coordinate.scale, Scale::Scattered(_)) { 2 } else { 6 },
            ),
            palette(0),
            None,
        );
        if !zeros.is_empty() {
            panel.add(Mark::Dots(zeros, 6), raster::colour(ZERO), Some(self.meaning(ZERO)));
        }
        if !outliers.is_empty() {
            panel.add(Mark::Dots(outliers, 8), raster::colour(OUTLIER), Some(self.meaning(OUTLIER)));
        }
        if !failures.is_empty() {
            panel.add(Mark::Crosses(failures), raster::colour(FAILED), Some(self.meaning(FAILED)));
        }
        panel
    }

    fn map(&self, title: String, name: &str, coordinates: [&Coordinate; 2]) -> Panel {
        let bar = self.bulk.map(|ends| {
            if self.logarithmic { Axis::logarithmic(name, ends) } else { self.ticked(Axis::linear(name, ends)) }
        });
        let shade = |(&position, &failed): (&f64, &bool)| match &bar {
            _ if failed => FAILED,
            _ if self.is_outlier(position) => OUTLIER,
            Some(bar) if position.is_finite() => {
                (bar.share(position).clamp(0.0, 1.0) * f64::from(LEVELS)).round() as Shade
            }
            _ if position == f64::NEG_INFINITY => ZERO,
            _ => EMPTY,
        };
        let mut panel =
            self.painted(title, coordinates, self.positions.iter().zip(&self.failed).map(shade).collect(), EMPTY);
        panel.contents.colour_bar = bar;
        panel
    }

    /// Cells in these shades. A sparse scatter leaves out those that are `vacant`.
    fn painted(&self, title: String, coordinates: [&Coordinate; 2], shades: Vec<Shade>, vacant: Shade) -> Panel {
        let scattered = coordinates.iter().any(|coordinate| matches!(coordinate.scale, Scale::Scattered(_)));
        let as_dots = scattered && shades.iter().filter(|&&shade| shade != vacant).count() <= DOTS;
        let [(x, xs), (y, ys)] = coordinates.map(|coordinate| axis_of(coordinate, if as_dots { 0.03 } else { 0.0 }));
        let mut panel = Panel::new(title, x, y);
        if as_dots {
            for (cell, &shade) in shades.iter().enumerate().filter(|(_, shade)| **shade != vacant) {
                let point = vec![(xs[cell / ys.len()], ys[cell % ys.len()])];
                panel.add(
                    if shade == FAILED { Mark::Crosses(point) } else { Mark::Dots(point, 10) },
                    raster::colour(shade),
                    None,
                );
            }
            panel.contents.notice = panel.contents.marks.is_empty().then(|| "No member has a value.".to_owned());
        } else {
            // An axis may have been given from high to low.
            let rising =
                |places: &[f64], k: usize| if places[0] <= places[places.len() - 1] { k } else { places.len() - 1 - k };
            let rows = (0..ys.len()).rev().flat_map(|row| (0..xs.len()).map(move |column| (column, row)));
            panel.add(
                Mark::Image(
                    xs.len(),
                    rows.map(|(column, row)| shades[rising(&xs, column) * ys.len() + rising(&ys, row)]).collect(),
                ),
                palette(0),
                None,
            );
        }
        let special = [FAILED, OUTLIER, ZERO, EMPTY]
            .into_iter()
            .filter(|shade| shades.contains(shade) && !(as_dots && *shade == EMPTY));
        panel.contents.legend = special.map(|shade| (self.meaning(shade), raster::colour(shade))).collect();
        panel
    }
}
