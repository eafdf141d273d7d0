//! The table and the figure of `converge`.

use super::{
    axis::Axis,
    chart::{ColouredPlot, Figure, Panel, Plot, Point},
    colours::{self, DARK_GREY},
    layout::{self, paragraph, row_of},
    numbers::{MISSING, short},
};
use crate::{
    analysis::converge::Row,
    base::text::{self, number},
    method::{Corrector, Method, Span},
};
use std::collections::BTreeMap;

/// Slopes have settled if they differ by no more than this share. That tells apart whole orders up to the twelfth.
const SETTLED: f64 = 0.08;
const PANEL_HEIGHT: u32 = 800;
/// A dashed line with the slope of theory runs this many decades below the errors that should have that slope.
const GUIDE_DROP: f64 = 0.4;
/// A panel reaches this many decades below the least error, which leaves room for a dashed line and its label.
const ROOM_BELOW: f64 = 0.7;

/// The rows of each method. A method's rows follow each other.
fn by_method(rows: &[Row]) -> impl Iterator<Item = &[Row]> {
    rows.chunk_by(|a, b| a.method == b.method)
}

fn table_header(row: &Row) -> Vec<String> {
    let mut header = if row.rtol.is_some() { row_of(["rtol", "steps", "rejected"]) } else { row_of(["dt", "steps"]) };
    header.push("seconds".to_owned());
    header.extend(row.errors().map(|(name, _)| format!("{name} order ")));
    header
}

fn table_row(row: &Row) -> Vec<String> {
    let setting = match row.rtol {
        Some(rtol) => format!("{rtol:e}"),
        None => format!("{:.2e}", row.dt),
    };
    let mut entries = vec![setting, row.steps.to_string()];
    if let Some(rejected) = row.rejected {
        entries.push(rejected.to_string());
    }
    entries.push(format!("{:.1e}", row.seconds));
    for (_, error) in row.errors() {
        let size = if row.status == "ok" { short(error.l2) } else { row.status.to_owned() };
        let order = error.order.map_or(MISSING.to_owned(), |order| format!("{order:.2}"));
        let footnote_mark = if error.round_off { "*" } else { " " };
        entries.push(format!("{size} {order:>5}{footnote_mark}"));
    }
    entries
}

/// Whether any measured order of the row rounds to more than the method's stated order.
fn exceeds_stated_order(row: &Row) -> bool {
    let limit = row.method.order() as f64 + 0.5;
    row.errors().any(|(_, error)| !error.round_off && error.order.is_some_and(|order| order > limit))
}

/// A table for each method, and the remarks that the tables need.
pub fn table(rows: &[Row]) -> String {
    let mut text = String::new();
    for rows in by_method(rows) {
        let method = rows[0].method;
        let mut entries = vec![table_header(&rows[0])];
        entries.extend(rows.iter().map(table_row));
        text += &format!("L2 errors of {method}, of order {}\n{}\n", method.order(), layout::table(&entries, 1));
    }
    if rows.iter().any(|row| row.errors().any(|(_, error)| error.round_off)) {
        text += "* The error is near round-off, which spoils the order.\n";
    }
    if rows.iter().any(exceeds_stated_order) {
        text += &paragraph(
            "Some measured orders are above the stated one, which is the least that the method guarantees. On a periodic orbit or in an invariant, the leading error often cancels, and the next one shows. Long steps can also make the error fall faster for a while; more --halvings tell the two apart.",
        );
    }
    text
}

fn least_squares_slope(points: &[Point]) -> f64 {
    let count = points.len() as f64;
    let mean_x = points.iter().map(|point| point.x).sum::<f64>() / count;
    let mean_y = points.iter().map(|point| point.y).sum::<f64>() / count;
    let covariance: f64 = points.iter().map(|point| (point.x - mean_x) * (point.y - mean_y)).sum();
    let variance: f64 = points.iter().map(|point| (point.x - mean_x) * (point.x - mean_x)).sum();
    covariance / variance
}

/// The slope through the last points, as far back as the slopes between neighbours agree. At least two slopes must agree.
fn settled_slope(points: &[Point]) -> Option<f64> {
    let slopes: Vec<f64> = points.windows(2).map(|pair| (pair[1].y - pair[0].y) / (pair[1].x - pair[0].x)).collect();
    let last = *slopes.last()?;
    let agreeing = slopes.iter().rev().take_while(|&slope| (slope - last).abs() <= SETTLED * last.abs()).count();
    (agreeing >= 2).then(|| least_squares_slope(&points[points.len() - 1 - agreeing..]))
}

fn legend_name(method: Method) -> String {
    match method {
        Method::Cdc { corrections, nodes, corrector } => {
            format!("cdc S={corrections} n={nodes}{}", if corrector == Corrector::Linear { " linear" } else { "" })
        }
        Method::Sdc { corrections, nodes } => format!("sdc S={corrections} n={nodes}"),
        Method::Composition { order } | Method::Taylor { order } => format!("{} {order}", method.family()),
        Method::Kahan | Method::Rosenbrock => method.family().to_owned(),
    }
}

/// What the errors are drawn against.
#[derive(Clone, Copy)]
enum Abscissa {
    Step,
    Tolerance,
    Seconds,
}

impl Abscissa {
    fn label(self) -> &'static str {
        match self {
            Self::Step => "step",
            Self::Tolerance => "rtol",
            Self::Seconds => "seconds",
        }
    }

    /// A row's position on the logarithmic axis.
    fn position(self, row: &Row) -> f64 {
        let value = match self {
            Self::Step => row.dt.abs(),
            Self::Tolerance => row.rtol.unwrap_or(f64::NAN),
            Self::Seconds => row.seconds,
        };
        value.log10()
    }

    /// The slope that theory gives a method's errors.
    fn expected_slope(self, method: Method) -> Option<usize> {
        match self {
            Self::Step => Some(method.order()),
            Self::Tolerance => Some(1),
            Self::Seconds => None,
        }
    }
}

/// The errors of one method, as points on logarithmic axes.
#[derive(Default)]
struct ErrorSeries {
    all: Vec<Point>,
    above_round_off: Vec<Point>,
    at_round_off: Vec<Point>,
}

impl ErrorSeries {
    /// `which` is the error's position in `Row::errors`. A row that failed, or whose error is 0, has no point.
    fn new(rows: &[Row], which: usize, abscissa: Abscissa) -> Self {
        let mut series = Self::default();
        for row in rows {
            let Some((_, error)) = row.errors().nth(which) else { continue };
            let Some(size) = error.l2.filter(|&size| size > 0.0) else { continue };
            let point = Point::new(abscissa.position(row), size.log10());
            series.all.push(point);
            if error.round_off {
                series.at_round_off.push(point);
            } else {
                series.above_round_off.push(point);
            }
        }
        series
    }
}

/// The ends of a series, which a dashed line runs below. The last point has the shortest steps, and so is on the left.
#[derive(Clone, Copy)]
struct SeriesEnds {
    first: Point,
    last: Point,
}

/// A dashed line with the slope of theory. It starts below the series' last point, and ends no higher than `top`.
fn guide(slope: usize, series: SeriesEnds, top: f64) -> Plot {
    let start = Point::new(series.last.x, series.last.y - GUIDE_DROP);
    let width = (series.first.x - series.last.x).min((top - start.y) / slope as f64);
    let end = Point::new(start.x + width, start.y + slope as f64 * width);
    Plot::Guide { start, end, label: format!("slope {slope}") }
}

/// The panel of one error. `which` is the error's position in `Row::errors`, and `name` says what has that error.
fn panel(rows: &[Row], which: usize, name: &str, abscissa: Abscissa) -> Panel {
    let x = Axis::around_logarithms(abscissa.label(), rows.iter().map(|row| abscissa.position(row)));
    let points = ErrorSeries::new(rows, which, abscissa).all;
    let y = Axis::around_logarithms("L2 error", points.iter().flat_map(|point| [point.y, point.y - ROOM_BELOW]));
    let mut panel = Panel::new(format!("L2 error of {name}"), x, y).with_height(PANEL_HEIGHT);
    panel.has_markers = true;
    if panel.y.is_bare() {
        panel.set_notice("Every run failed, or has no error at all.");
    }

    // Each slope of theory gets one dashed line, below the lowest series that should have that slope.
    let mut lowest_by_slope: BTreeMap<usize, SeriesEnds> = BTreeMap::new();
    for (series, rows) in by_method(rows).enumerate() {
        let method = rows[0].method;
        let errors = ErrorSeries::new(rows, which, abscissa);
        let mut legend = legend_name(method);
        if let Some(expected) = abscissa.expected_slope(method) {
            if let Some(measured) = settled_slope(&errors.above_round_off) {
                legend += &format!(": slope {measured:.2}");
            }
            if let [first, .., last] = errors.above_round_off[..]
                && lowest_by_slope.get(&expected).is_none_or(|lowest| first.y < lowest.first.y)
            {
                lowest_by_slope.insert(expected, SeriesEnds { first, last });
            }
        }
        let colour = colours::of_series(series);
        panel.add_named(Plot::Line(errors.all), colour, legend);
        panel.add(Plot::Markers { points: errors.above_round_off, series, is_filled: true }, colour);
        panel.add(Plot::Markers { points: errors.at_round_off, series, is_filled: false }, colour);
    }
    for (slope, ends) in lowest_by_slope {
        // A dashed line comes first, so that it never covers a series.
        panel.plots.insert(0, ColouredPlot { plot: guide(slope, ends, panel.y.hi), colour: DARK_GREY });
    }
    panel
}

/// A panel for the solution's error and for each invariant's. Under step control, a last panel shows what accuracy costs.
pub fn figure(rows: &[Row], model: &str, span: Span) -> Figure {
    // The solution's error is the first of `Row::errors`.
    const SOLUTION: usize = 0;
    const SOLUTION_NAME: &str = "the solution";

    let is_controlled = rows.iter().any(|row| row.rtol.is_some());
    let abscissa = if is_controlled { Abscissa::Tolerance } else { Abscissa::Step };
    let mut panels = Vec::new();
    if let Some(first) = rows.first() {
        for (which, (name, _)) in first.errors().enumerate() {
            panels.push(panel(rows, which, if which == SOLUTION { SOLUTION_NAME } else { name }, abscissa));
        }
    }
    if is_controlled {
        panels.push(panel(rows, SOLUTION, SOLUTION_NAME, Abscissa::Seconds));
    }
    let footnote = format!(
        "{}, 1 member; t = {} to {}. S counts corrections, and n nodes. Hollow markers are at round-off. Dashed lines have the slopes of theory. A slope is fitted only where three or more points in a row agree on it.",
        text::excerpt(model),
        number(span.t_start),
        number(span.t_end)
    );
    Figure { panels, footnote }
}

#[test]
fn a_slope_is_fitted_only_where_it_has_settled() {
    let points = [Point::new(0.0, 9.0), Point::new(-1.0, 0.0), Point::new(-2.0, -4.0), Point::new(-3.0, -8.0)];
    assert_eq!(settled_slope(&points), Some(4.0));
    assert_eq!(settled_slope(&points[..3]), None);
}
