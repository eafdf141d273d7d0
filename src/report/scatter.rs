//! Recorded events as figures: a bifurcation diagram, and a Poincaré section.

use super::{
    axis::Axis,
    chart::{Bitmap, Panel, Plot, Point},
    colours::{self, BLANK, BLUE, INK},
    maps::TiledAxis,
};
use crate::analysis::{maps::Coordinate, scatter::Scatter};

/// More points than this are drawn as a bitmap, because each dot adds an element to the SVG.
const MOST_DOTS: usize = 2500;
const DOT_RADIUS: u32 = 3;
/// The bitmap's width is a little more than that of a panel's plotting area.
const BITMAP_WIDTH: usize = 1200;
/// The bitmap's height is about that of a square panel's plotting area.
const BITMAP_HEIGHT: usize = 1000;

/// A bitmap of the panel's plotting area, with a square of two by two pixels for each point.
fn bitmap(panel: &Panel, points: &[Point]) -> Bitmap {
    let first_of_two = |share: f64, pixels: usize| ((share * pixels as f64 - 0.5) as usize).min(pixels - 2);
    let mut shades = vec![BLANK; BITMAP_WIDTH * BITMAP_HEIGHT];
    for point in points {
        let top = first_of_two(1.0 - panel.y.share(point.y), BITMAP_HEIGHT);
        let left = first_of_two(panel.x.share(point.x), BITMAP_WIDTH);
        for row in [top, top + 1] {
            shades[row * BITMAP_WIDTH + left..][..2].fill(INK);
        }
    }
    Bitmap { width: BITMAP_WIDTH, shades, is_smooth: true }
}

fn add_points(panel: &mut Panel, points: Vec<Point>) {
    if points.len() <= MOST_DOTS {
        panel.add(Plot::Dots { points, radius: DOT_RADIUS }, colours::of_shade(INK));
    } else {
        panel.bitmap = Some(bitmap(panel, &points));
    }
}

/// The peaks of the state `name` against a swept quantity, and the state's final value in members without peaks.
pub fn bifurcation(name: &str, coordinate: &Coordinate, peaks: &Scatter, without_peaks: &Scatter) -> Panel {
    let TiledAxis { axis: x, middles } = TiledAxis::new(coordinate, 0.01);
    // The x of a stored point is the number of a tile of the coordinate.
    let on_axis = |point: Point| Some(Point::new(*middles.get(point.x as usize)?, point.y));
    let peaks: Vec<Point> = peaks.points().into_iter().filter_map(on_axis).collect();
    let finals: Vec<Point> = without_peaks.points().into_iter().filter_map(on_axis).collect();

    let y = Axis::around(format!("local maxima of {name}"), peaks.iter().chain(&finals).map(|point| point.y));
    let mut panel = Panel::new("Bifurcation diagram", x, y).with_height(1000);
    if panel.y.is_bare() {
        panel.set_notice("Every member failed.");
    }
    add_points(&mut panel, peaks);
    if !finals.is_empty() {
        let stride = finals.len().div_ceil(MOST_DOTS);
        let dots = Plot::Dots { points: finals.into_iter().step_by(stride).collect(), radius: DOT_RADIUS };
        panel.add_named(dots, BLUE, format!("final {name}, where it has no peaks"));
    }
    panel
}

/// Two states, which have these names, at each firing of an event.
pub fn section(event: &str, x_name: &str, y_name: &str, scatter: &Scatter) -> Panel {
    let points = scatter.points();
    let x = Axis::around(x_name, points.iter().map(|point| point.x));
    let y = Axis::around(y_name, points.iter().map(|point| point.y));
    let mut panel = Panel::new(format!("Poincaré section at {event}"), x, y);
    if points.is_empty() {
        panel.set_notice("It was never recorded.");
    }
    add_points(&mut panel, points);
    panel
}
