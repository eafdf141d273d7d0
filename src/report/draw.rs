//! Draws a figure as SVG, with plotters.
//!
//! Lengths are in pixels, and y grows downward. plotters rounds to whole pixels, so a figure is drawn at twice its usual
//! size. The lengths were chosen for their looks, and no result depends on any of them.

use super::{
    axis::Axis,
    chart::{Bitmap, ColouredPlot, Figure, LegendEntry, Panel, Plot, Point},
    colours::{DARK_GREY, GRID_GREY, PALETTE, TOP_SHADE},
    layout,
    raster::{self, FONT, PixelArea, failure},
};
use crate::base::error::Result;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use std::sync::Once;

const FIGURE_WIDTH: u32 = 1400;

const TITLE_FONT: u32 = 34;
/// The size of the labels of axes, and of notices.
const LABEL_FONT: u32 = 32;
const TICK_FONT: u32 = 30;
const LEGEND_FONT: u32 = 28;
const FOOTNOTE_FONT: u32 = 27;
const GUIDE_FONT: u32 = 26;
/// The width of a typical character in the size `TICK_FONT`. Text is fitted by counting characters.
const CHARACTER_WIDTH: u32 = 15;
/// The width of a typical character in the size `LEGEND_FONT`.
const LEGEND_CHARACTER_WIDTH: u32 = 14;

const LEGEND_LINE_HEIGHT: u32 = 36;
const FOOTNOTE_LINE_HEIGHT: u32 = 30;
/// The characters in a line of the footnote.
const FOOTNOTE_CHARACTERS: usize = 108;
const TICK_LENGTH: i32 = 8;

type Surface<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;
/// The outcome of calls to plotters.
type Drawn<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
/// A pixel's x and y, as plotters takes them.
type Pixel = (i32, i32);

fn font(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().into()
}

/// The style of text whose left end is placed, at half its height.
fn left_aligned(size: u32) -> TextStyle<'static> {
    font(size).pos(Pos::new(HPos::Left, VPos::Center))
}

fn centred(size: u32) -> TextStyle<'static> {
    font(size).pos(Pos::new(HPos::Center, VPos::Center))
}

/// The text without control characters, and with its middle cut out if it is wider than `width`.
fn fitted(text: &str, width: u32) -> String {
    let characters: Vec<char> = text.chars().filter(|c| !c.is_control()).collect();
    let room = (width / CHARACTER_WIDTH) as usize;
    if characters.len() <= room {
        return characters.into_iter().collect();
    }
    let start = &characters[..room / 2];
    let end = &characters[characters.len() + 1 - room / 2..];
    start.iter().chain(&['…']).chain(end).collect()
}

/// A regular polygon.
struct MarkerShape {
    corners: u32,
    /// The angle of the first corner, in turns.
    first_corner: f64,
    radius: f64,
}

/// A circle, a square, two triangles and a diamond. The circle has a smaller radius, so that all look equally large.
const MARKER_SHAPES: [MarkerShape; 5] = [
    MarkerShape { corners: 16, first_corner: 0.0, radius: 10.0 },
    MarkerShape { corners: 4, first_corner: 0.125, radius: 13.0 },
    MarkerShape { corners: 3, first_corner: 0.75, radius: 13.0 },
    MarkerShape { corners: 3, first_corner: 0.25, radius: 13.0 },
    MarkerShape { corners: 4, first_corner: 0.0, radius: 13.0 },
];

/// The closed outline of a series' marker around a pixel. The shape changes each time that the colours run out.
fn marker(series: usize, (x, y): Pixel) -> Vec<Pixel> {
    let shape = &MARKER_SHAPES[series / PALETTE.len() % MARKER_SHAPES.len()];
    let corner = |k: u32| {
        let turns = shape.first_corner + f64::from(k) / f64::from(shape.corners);
        let (sin, cos) = (std::f64::consts::TAU * turns).sin_cos();
        (x + (shape.radius * cos).round() as i32, y + (shape.radius * sin).round() as i32)
    };
    (0..=shape.corners).map(corner).collect()
}

/// Where an entry of a legend starts, counted from the first entry.
struct LegendOffset {
    right: u32,
    down: u32,
}

/// Breaks a legend into lines of the given width.
fn legend_offsets(legend: &[LegendEntry], width: u32) -> Vec<LegendOffset> {
    // This is the room for an entry's patch of colour, and for the gaps around the patch.
    const PATCH_ROOM: u32 = 48;

    let length = |entry: &LegendEntry| entry.text.chars().count() as u32;
    let longest = legend.iter().map(length).max().unwrap_or(0);
    let stands_in_columns = legend.len() > PALETTE.len();
    let mut offsets = Vec::new();
    let mut right = 0;
    let mut down = 0;
    for entry in legend {
        let characters = if stands_in_columns { longest } else { length(entry) };
        let entry_width = (PATCH_ROOM + characters * LEGEND_CHARACTER_WIDTH).min(width);
        if right + entry_width > width {
            right = 0;
            down += LEGEND_LINE_HEIGHT;
        }
        offsets.push(LegendOffset { right, down });
        right += entry_width;
    }
    offsets
}

/// A panel's height, with room for the second and later lines of its legend.
fn full_height(panel: &Panel) -> u32 {
    const TYPICAL_LEGEND_WIDTH: u32 = FIGURE_WIDTH - 250;
    panel.height + legend_offsets(&panel.legend, TYPICAL_LEGEND_WIDTH).last().map_or(0, |offset| offset.down)
}

fn coordinates(point: &Point) -> (f64, f64) {
    (point.x, point.y)
}

fn finite_coordinates(points: &[Point]) -> impl Iterator<Item = (f64, f64)> {
    points.iter().filter(|point| point.is_finite()).map(coordinates)
}

fn draw_plot(chart: &mut Chart, ColouredPlot { plot, colour }: &ColouredPlot) -> Drawn {
    match plot {
        Plot::Line(points) => {
            // A line of very many points is thinner, so that its turns stay apart.
            let style = colour.stroke_width(if points.len() > 2000 { 2 } else { 3 });
            let stretches = points.split(|point| !point.is_finite());
            let path = |stretch: &[Point]| PathElement::new(Vec::from_iter(stretch.iter().map(coordinates)), style);
            chart.draw_series(stretches.map(path))?;
        }
        Plot::Dots { points, radius } => {
            chart
                .draw_series(finite_coordinates(points).map(|centre| Circle::new(centre, *radius, colour.filled())))?;
        }
        Plot::Guide { start, end, label } => {
            const LABEL_OFFSET: Pixel = (8, 4);
            const DASH: u32 = 10;
            const GAP: u32 = 8;
            let style = font(GUIDE_FONT).color(colour).pos(Pos::new(HPos::Left, VPos::Top));
            chart
                .draw_series([EmptyElement::at(coordinates(start)) + Text::new(label.clone(), LABEL_OFFSET, style)])?;
            let ends = [coordinates(start), coordinates(end)];
            chart.draw_series(DashedLineSeries::new(ends, DASH, GAP, colour.stroke_width(2)))?;
        }
        Plot::Markers { points, series, is_filled } => {
            let outline = marker(*series, (0, 0));
            let fill = if *is_filled { *colour } else { WHITE };
            chart.draw_series(finite_coordinates(points).map(|centre| {
                EmptyElement::at(centre)
                    + Polygon::new(outline.clone(), fill.filled())
                    + PathElement::new(outline.clone(), colour.stroke_width(2))
            }))?;
        }
        Plot::Crosses(points) => {
            const ARM: i32 = 8;
            chart.draw_series(
                finite_coordinates(points).map(|centre| Cross::new(centre, ARM, colour.stroke_width(3))),
            )?;
        }
        Plot::Area(points) => {
            const OPACITY: f64 = 0.25;
            chart.draw_series([Polygon::new(Vec::from_iter(points.iter().map(coordinates)), colour.mix(OPACITY))])?;
        }
        Plot::Bars(bars) => {
            let corners = bars.iter().map(|bar| [coordinates(&bar.foot), coordinates(&bar.top)]);
            chart.draw_series(corners.map(|corners| Rectangle::new(corners, colour.filled())))?;
        }
    }
    Ok(())
}

/// Draws one panel on its strip of the figure.
struct PanelPainter<'a, 'b> {
    surface: &'a Surface<'b>,
    panel: &'a Panel,
    /// The margin to the left of the plotting area, which is the same in all panels of a figure.
    left: u32,
}

impl PanelPainter<'_, '_> {
    /// Draws the panel, and returns its bitmaps as SVG elements. Those are added to the finished SVG as text.
    fn draw(&self) -> Drawn<String> {
        let top = self.draw_heading()?;
        let plotting_area = self.draw_axes_and_plots(top)?;
        let mut images = String::new();
        if let Some(bitmap) = &self.panel.bitmap {
            images += &raster::element(bitmap, &plotting_area)?;
        }
        if let Some(sentence) = &self.panel.notice {
            let middle = (plotting_area.middle_x(), self.on_strip(plotting_area.middle_y()));
            self.surface.draw_text(&fitted(sentence, self.plotting_width()), &centred(LABEL_FONT), middle)?;
        }
        if let Some(scale) = &self.panel.colour_bar {
            images += &self.draw_colour_bar(scale, &plotting_area)?;
        }
        Ok(images)
    }

    /// Turns a y that counts from the top of the figure into one that counts from the top of the panel's strip.
    fn on_strip(&self, y: i32) -> i32 {
        let (_, top_of_strip) = self.surface.get_base_pixel();
        y - top_of_strip
    }

    fn right_margin(&self) -> u32 {
        const PLAIN: u32 = 70;
        const WITH_COLOUR_BAR: u32 = 140;
        self.panel.colour_bar.as_ref().map_or(PLAIN, |scale| WITH_COLOUR_BAR + CHARACTER_WIDTH * scale.widest())
    }

    fn plotting_width(&self) -> u32 {
        FIGURE_WIDTH - self.left - self.right_margin()
    }

    /// Draws the title and the legend, and returns the height that they take.
    fn draw_heading(&self) -> Drawn<u32> {
        const TITLE_Y: i32 = 36;
        const TITLE_HEIGHT: u32 = 70;
        const LEGEND_Y: u32 = 80;
        const LAST_LINE_HEIGHT: u32 = 40;
        const LEGEND_RIGHT_MARGIN: u32 = 20;

        let width = FIGURE_WIDTH - self.left;
        // The title's characters are an eighth wider than those that `fitted` counts with.
        let title = fitted(&self.panel.title, width * 8 / 9);
        self.surface.draw_text(&title, &left_aligned(TITLE_FONT), (self.left as i32, TITLE_Y))?;
        let offsets = legend_offsets(&self.panel.legend, width - LEGEND_RIGHT_MARGIN);
        for (series, offset) in offsets.iter().enumerate() {
            self.draw_legend_entry(series, ((self.left + offset.right) as i32, (LEGEND_Y + offset.down) as i32))?;
        }
        Ok(TITLE_HEIGHT + offsets.last().map_or(0, |offset| offset.down + LAST_LINE_HEIGHT))
    }

    /// Draws an entry that starts at `x`, and whose middle is at the height `y`.
    fn draw_legend_entry(&self, series: usize, (x, y): Pixel) -> Drawn {
        const PATCH_WIDTH: i32 = 22;
        const PATCH_HEIGHT: i32 = 18;
        const TEXT_INDENT: i32 = 32;
        const ROOM_AROUND_TEXT: u32 = 60;

        let entry = &self.panel.legend[series];
        let outline = if self.panel.has_markers {
            marker(series, (x + PATCH_WIDTH / 2, y))
        } else {
            let right = x + PATCH_WIDTH;
            let top = y - PATCH_HEIGHT / 2;
            let bottom = y + PATCH_HEIGHT / 2;
            vec![(x, top), (right, top), (right, bottom), (x, bottom)]
        };
        self.surface.draw(&Polygon::new(outline, entry.colour.filled()))?;
        let text = fitted(&entry.text, FIGURE_WIDTH - self.left - ROOM_AROUND_TEXT);
        self.surface.draw_text(&text, &left_aligned(LEGEND_FONT), (x + TEXT_INDENT, y))?;
        Ok(())
    }

    /// Draws below a heading of the height `top`, and returns the plotting area.
    fn draw_axes_and_plots(&self, top: u32) -> Drawn<PixelArea> {
        const OUTER_LEFT: u32 = 14;
        const OUTER_BOTTOM: u32 = 12;
        const X_LABELS_HEIGHT: u32 = 88;
        const ROOM_AROUND_Y_LABEL: u32 = 60;
        const SHORTEST_Y_LABEL: u32 = 4 * CHARACTER_WIDTH;

        let panel = self.panel;
        let mut chart = ChartBuilder::on(self.surface)
            .margin_top(top)
            .margin_right(self.right_margin())
            .margin_left(OUTER_LEFT)
            .margin_bottom(OUTER_BOTTOM)
            .x_label_area_size(X_LABELS_HEIGHT)
            .y_label_area_size(self.left - OUTER_LEFT)
            .build_cartesian_2d(panel.x.clone(), panel.y.clone())?;
        let (_, height) = self.surface.dim_in_pixel();
        let room_for_y_label = height.saturating_sub(top + ROOM_AROUND_Y_LABEL).max(SHORTEST_Y_LABEL);
        chart
            .configure_mesh()
            .x_desc(fitted(&panel.x.label, self.plotting_width()))
            .y_desc(fitted(&panel.y.label, room_for_y_label))
            .label_style(font(TICK_FONT))
            .axis_desc_style(font(LABEL_FONT))
            .bold_line_style(GRID_GREY)
            .axis_style(BLACK.stroke_width(2))
            .set_all_tick_mark_size(TICK_LENGTH)
            .draw()?;
        for plot in &panel.plots {
            draw_plot(&mut chart, plot)?;
        }
        let (x, y) = chart.plotting_area().get_pixel_range();
        Ok(PixelArea { x, y })
    }

    /// Draws the ticks and the label of the colour bar, and returns the bar itself as an SVG element.
    fn draw_colour_bar(&self, scale: &Axis, plotting_area: &PixelArea) -> Drawn<String> {
        const GAP: i32 = 30;
        const BAR_WIDTH: i32 = 34;
        const TEXT_INDENT: i32 = 14;
        const LABEL_X: i32 = FIGURE_WIDTH as i32 - 28;

        let left = plotting_area.x.end + GAP;
        let right = left + BAR_WIDTH;
        let bar = PixelArea { x: left..right, y: plotting_area.y.clone() };
        for tick in &scale.ticks {
            let y = self.on_strip(bar.y.end) - (scale.share(tick.position) * bar.y.len() as f64) as i32;
            self.surface.draw(&PathElement::new([(right, y), (right + TICK_LENGTH, y)], BLACK.stroke_width(2)))?;
            self.surface.draw_text(&tick.text, &left_aligned(TICK_FONT), (right + TEXT_INDENT, y))?;
        }
        let upright = centred(LABEL_FONT).transform(FontTransform::Rotate270);
        let label = fitted(&scale.label, bar.y.len() as u32);
        self.surface.draw_text(&label, &upright, (LABEL_X, self.on_strip(bar.middle_y())))?;
        let all_shades = Bitmap { width: 1, shades: (0..=TOP_SHADE).rev().collect(), is_smooth: false };
        Ok(raster::element(&all_shades, &bar)?)
    }
}

fn draw_footnote(surface: &Surface, footnote: &str) -> Drawn {
    const LEFT: i32 = 20;
    const TOP: i32 = 4;
    for (number, line) in footnote.lines().enumerate() {
        let y = TOP + number as i32 * FOOTNOTE_LINE_HEIGHT as i32;
        surface.draw_text(line, &font(FOOTNOTE_FONT).color(&DARK_GREY), (LEFT, y))?;
    }
    Ok(())
}

impl Figure {
    /// The margin that holds the label of the upright axis and the widest of its tick labels, in every panel.
    fn left_margin(&self) -> u32 {
        const ROOM_FOR_LABEL: u32 = 90;
        const MOST_CHARACTERS: u32 = 32;
        let widest = self.panels.iter().map(|panel| panel.y.widest()).max().unwrap_or(0);
        ROOM_FOR_LABEL + CHARACTER_WIDTH * widest.min(MOST_CHARACTERS)
    }

    /// Writes all but the bitmaps to `svg`, and returns the bitmaps as SVG elements.
    fn draw(&self, svg: &mut String) -> Drawn<String> {
        const ROOM_AROUND_FOOTNOTE: u32 = 16;
        let footnote = layout::wrapped(&self.footnote.replace(char::is_control, " "), FOOTNOTE_CHARACTERS, "");
        let footnote_height = FOOTNOTE_LINE_HEIGHT * footnote.lines().count() as u32 + ROOM_AROUND_FOOTNOTE;
        let height = self.panels.iter().map(full_height).sum::<u32>() + footnote_height;
        let mut unused = SVGBackend::with_string(svg, (FIGURE_WIDTH, height)).into_drawing_area();
        unused.fill(&WHITE)?;

        let left = self.left_margin();
        let mut images = String::new();
        for panel in &self.panels {
            let (strip, below) = unused.split_vertically(full_height(panel));
            images += &PanelPainter { surface: &strip, panel, left }.draw()?;
            unused = below;
        }
        draw_footnote(&unused, &footnote)?;
        unused.present()?;
        Ok(images)
    }

    pub fn svg(&self) -> Result<String> {
        static FONTS: Once = Once::new();
        // If the embedded font were invalid, the drawing below would fail and say so.
        FONTS.call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));

        let mut svg = String::new();
        let images = self.draw(&mut svg).map_err(failure)?;
        // A viewer may lack the font. Verdana's characters are about as wide.
        let svg =
            svg.replace(&format!("font-family=\"{FONT}\""), &format!("font-family=\"{FONT}, Verdana, sans-serif\""));
        let unclosed = svg.trim_end().trim_end_matches("</svg>");
        Ok(format!("{unclosed}{images}</svg>\n"))
    }
}
