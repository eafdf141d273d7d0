//! What a figure consists of. All sizes in pixels, here and wherever figures are composed, were chosen for their looks.

use super::{axis::Axis, colours::Shade};
pub use crate::analysis::scatter::Point;
use plotters::style::RGBColor;

/// The height in pixels at which a panel's plotting area is about square.
const SQUARE_HEIGHT: u32 = 1140;

/// A rectangle, given by two opposite corners.
#[derive(Clone, Copy)]
pub struct Bar {
    pub foot: Point,
    pub top: Point,
}

impl Bar {
    /// A histogram's bar for `count` members.
    pub fn upright(left: f64, right: f64, count: f64) -> Self {
        Self { foot: Point::new(left, 0.0), top: Point::new(right, count) }
    }

    /// The same bar, but high enough to be seen beside a bar of the height `tallest`.
    pub fn visible_beside(mut self, tallest: f64) -> Self {
        self.top.y = self.top.y.max(tallest / 50.0);
        self
    }
}

/// Pixels that are stretched to fill a rectangle.
pub struct Bitmap {
    pub width: usize,
    /// The pixels row by row, the top row first.
    pub shades: Vec<Shade>,
    /// A bitmap that is finer than the screen is smoothed. A coarser one keeps the sharp edges of its pixels.
    pub is_smooth: bool,
}

/// Something that is drawn in a panel. Its points are positions on the panel's axes.
pub enum Plot {
    /// A line, which breaks at points that are not finite.
    Line(Vec<Point>),
    /// A thin, dashed line with a label at its start.
    Guide {
        start: Point,
        end: Point,
        label: String,
    },
    /// Discs with a radius in pixels.
    Dots {
        points: Vec<Point>,
        radius: u32,
    },
    /// The shape that stands for a series, filled or hollow.
    Markers {
        points: Vec<Point>,
        series: usize,
        is_filled: bool,
    },
    Crosses(Vec<Point>),
    /// A translucent polygon.
    Area(Vec<Point>),
    Bars(Vec<Bar>),
}

pub struct ColouredPlot {
    pub plot: Plot,
    pub colour: RGBColor,
}

pub struct LegendEntry {
    pub text: String,
    pub colour: RGBColor,
}

/// A pair of axes with a title, and all that is drawn between the axes.
pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// The height in pixels. A legend of more than one line adds to it.
    pub height: u32,
    /// Later plots cover earlier ones.
    pub plots: Vec<ColouredPlot>,
    /// A bitmap fills the whole plotting area. The plots show through its blank pixels.
    pub bitmap: Option<Bitmap>,
    pub legend: Vec<LegendEntry>,
    /// Whether the legend shows the markers of series 0, 1, 2 and so on, in place of patches of colour.
    pub has_markers: bool,
    /// The scale of the shades, which stands to the right of a map.
    pub colour_bar: Option<Axis>,
    /// A sentence across the middle, which says why there is nothing to draw.
    pub notice: Option<String>,
}

impl Panel {
    /// An empty panel that is about square.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            x,
            y,
            height: SQUARE_HEIGHT,
            plots: Vec::new(),
            bitmap: None,
            legend: Vec::new(),
            has_markers: false,
            colour_bar: None,
            notice: None,
        }
    }

    pub fn with_height(self, height: u32) -> Self {
        Self { height, ..self }
    }

    pub fn add(&mut self, plot: Plot, colour: RGBColor) {
        self.plots.push(ColouredPlot { plot, colour });
    }

    pub fn add_to_legend(&mut self, text: impl Into<String>, colour: RGBColor) {
        self.legend.push(LegendEntry { text: text.into(), colour });
    }

    /// Adds a plot, and an entry for the plot in the legend.
    pub fn add_named(&mut self, plot: Plot, colour: RGBColor, name: impl Into<String>) {
        self.add(plot, colour);
        self.add_to_legend(name, colour);
    }

    pub fn set_notice(&mut self, sentence: impl Into<String>) {
        self.notice = Some(sentence.into());
    }
}

pub struct Figure {
    /// The panels stand one above the other.
    pub panels: Vec<Panel>,
    /// The footnote says what was run, so that the figure can stand alone.
    pub footnote: String,
}
