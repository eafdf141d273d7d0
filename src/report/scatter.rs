//! Recorded events as figures: a bifurcation diagram, and a Poincaré section.

use super::{
    axis::Axis,
    chart::{Mark, Panel, Point, palette},
    maps::axis_of,
    raster::{self, BLANK, ZERO},
};
use crate::analysis::{maps::Coordinate, scatter::Scatter};

/// More points than this are drawn as an image,
const DOTS: usize = 2500;
/// of this many pixels across and down.
const PIXELS: [usize; 2] = [1200, 1000];

fn add_points(panel: &mut Panel, points: Vec<Point>) {
    if points.len() <= DOTS {
        return panel.add(Mark::Dots(points, 3), raster::colour(ZERO), None);
    }
    let ([width, height], mut shades) = (PIXELS, vec![BLANK; PIXELS[0] * PIXELS[1]]);
    let pixel = |share: f64, count: usize| ((share * count as f64 - 0.5) as usize).min(count - 2);
    for (x, y) in points {
        let first = pixel(1.0 - panel.y.share(y), height) * width + pixel(panel.x.share(x), width);
        [0, 1, width, width + 1].into_iter().for_each(|offset| shades[first + offset] = ZERO);
    }
    panel.add(Mark::Picture(width, shades), palette(0), None);
}

/// The peaks of the state `name` over a swept quantity, and its final value where it has none.
pub fn bifurcation(name: &str, coordinate: &Coordinate, [peaks, without]: [&Scatter; 2]) -> Panel {
    let (x, places) = axis_of(coordinate, 0.01);
    let [peaks, without] = [peaks, without].map(|scatter| {
        let place = |[cell, value]: [f64; 2]| Some((*places.get(cell as usize)?, value));
        Vec::from_iter(scatter.points().into_iter().filter_map(place))
    });
    let y = Axis::around(format!("local maxima of {name}"), false, peaks.iter().chain(&without).map(|point| point.1));
    let notice = y.ticks.is_empty().then_some("Every member failed.");
    let mut panel = Panel::new("Bifurcation diagram", x, y).notice(notice);
    add_points(&mut panel, peaks);
    if !without.is_empty() {
        let stride = without.len().div_ceil(DOTS);
        panel.add(
            Mark::Dots(without.into_iter().step_by(stride).collect(), 3),
            palette(0),
            Some(format!("final {name}, where it has no peaks")),
        );
    }
    panel
}

/// Two states, which have these `names`, at each firing of an event.
pub fn section(event: &str, names: [&str; 2], scatter: &Scatter) -> Panel {
    let points = scatter.points();
    let [x, y] = [0, 1].map(|side| Axis::around(names[side], false, points.iter().map(|point| point[side])));
    let mut panel = Panel::new(format!("Poincaré section at {event}"), x, y)
        .notice(points.is_empty().then_some("It was never recorded."));
    add_points(&mut panel, points.into_iter().map(Point::from).collect());
    panel
}
