//! What a figure consists of, and its drawing with plotters.

use super::{
    axis::Axis,
    layout,
    raster::{self, FONT, LEVELS, Shade, failure},
};
use crate::base::error::{Error, Result, refuse};
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use std::{path::Path, sync::Once};

/// In pixels. plotters rounds to whole ones, so figures are drawn at twice their usual size.
const WIDTH: u32 = 1400;
const TEXT: u32 = 30;
const CHARACTER: u32 = 15;
const FOOTNOTE_CHARACTERS: usize = 108;

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

pub fn palette(index: usize) -> RGBColor {
    PALETTE[index % PALETTE.len()]
}

/// The corners of the marker of a series, around a pixel. The shape changes each time that the colours run out.
fn marker(series: usize, (x, y): (i32, i32)) -> Vec<(i32, i32)> {
    // A circle, a square, two triangles and a diamond: their corners, and the turn to the first.
    const SHAPES: [(u32, f64); 5] = [(16, 0.0), (4, 0.125), (3, 0.75), (3, 0.25), (4, 0.0)];
    let (corners, first) = SHAPES[series / PALETTE.len() % SHAPES.len()];
    let radius = if corners > 4 { 10.0 } else { 13.0 };
    let corner = |k: u32| {
        let (sin, cos) = (std::f64::consts::TAU * (first + f64::from(k) / f64::from(corners))).sin_cos();
        (x + (radius * cos).round() as i32, y + (radius * sin).round() as i32)
    };
    (0..=corners).map(corner).collect()
}

pub type Point = (f64, f64);

pub enum Mark {
    /// It breaks at points that are not finite.
    Line(Vec<Point>),
    /// A thin, dashed line with a label at its first end.
    Guide([Point; 2], String),
    Dots(Vec<Point>, u32),
    /// The shape of a series, filled or hollow.
    Markers(Vec<Point>, usize, bool),
    Crosses(Vec<Point>),
    /// A translucent polygon.
    Area(Vec<Point>),
    /// Rectangles by two corners.
    Bars(Vec<[Point; 2]>),
    /// Rows of this many shades, the top row first, over the whole panel.
    Image(usize, Vec<Shade>),
    /// Likewise, but finer than the screen, so that it is smoothed; and the other marks show through its blank parts.
    Picture(usize, Vec<Shade>),
}

#[derive(Default)]
pub struct Contents {
    pub marks: Vec<(Mark, RGBColor)>,
    pub legend: Vec<(String, RGBColor)>,
    /// Whether the legend shows the markers of series 0, 1, 2 and so on.
    pub has_markers: bool,
    pub colour_bar: Option<Axis>,
    /// Written across the middle, when there is nothing to draw.
    pub notice: Option<String>,
}

pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub contents: Contents,
}

impl Panel {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, contents: Contents::default() }
    }

    pub fn add(&mut self, mark: Mark, colour: RGBColor, legend: Option<String>) {
        self.contents.marks.push((mark, colour));
        self.contents.legend.extend(legend.map(|text| (text, colour)));
    }

    pub fn notice(mut self, text: Option<&str>) -> Self {
        self.contents.notice = text.map(str::to_owned);
        self
    }
}

pub struct Figure {
    /// One above the other, each with its height.
    pub panels: Vec<(Panel, u32)>,
    /// Says what was run, so that the figure can stand alone.
    pub footnote: String,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn font(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().into()
}

/// Text cut in the middle to what fits in `pixels`.
fn fitted(text: &str, pixels: u32) -> String {
    let (characters, room): (Vec<char>, usize) =
        (text.chars().filter(|c| !c.is_control()).collect(), (pixels / CHARACTER) as usize);
    if characters.len() <= room {
        return characters.into_iter().collect();
    }
    characters[..room / 2].iter().chain(&['…']).chain(&characters[characters.len() + 1 - room / 2..]).collect()
}

/// Where each entry of a legend starts, in lines of `width` pixels.
fn legend_places(legend: &[(String, RGBColor)], width: u32) -> Vec<(i32, i32)> {
    let (mut x, mut line) = (0, 0);
    // Many entries stand in columns.
    let least = legend.iter().map(|(text, _)| text.chars().count()).max().filter(|_| legend.len() > PALETTE.len());
    let place = |(text, _): &(String, RGBColor)| {
        let length = 48 + (least.unwrap_or(text.chars().count()) as u32 * (CHARACTER - 1)).min(width - 48);
        if x + length > width {
            (x, line) = (0, line + 1);
        }
        x += length;
        ((x - length) as i32, 36 * line)
    };
    legend.iter().map(place).collect()
}

/// Draws a panel, and returns its images as SVG elements.
fn draw(area: &Area, panel: &Panel, left: u32) -> std::result::Result<String, Box<dyn std::error::Error>> {
    let Contents { marks, legend, has_markers, colour_bar, notice } = &panel.contents;
    let (height, right) = (area.dim_in_pixel().1, colour_bar.as_ref().map_or(70, |bar| 140 + CHARACTER * bar.widest()));
    let (inner, places) = (WIDTH - left - right, legend_places(legend, WIDTH - left - 20));
    let top = 70 + places.last().map_or(0, |&(_, y)| y as u32 + 40);
    let anchored = |size: u32, horizontal: HPos| font(size).pos(Pos::new(horizontal, VPos::Center));
    area.draw_text(&fitted(&panel.title, (WIDTH - left) * 8 / 9), &anchored(TEXT + 4, HPos::Left), (left as i32, 36))?;
    for (series, ((text, colour), (x, y))) in legend.iter().zip(places).enumerate() {
        let (x, y) = (x + left as i32, y + 80);
        let swatch = vec![(x, y - 9), (x + 22, y - 9), (x + 22, y + 9), (x, y + 9)];
        area.draw(&Polygon::new(if *has_markers { marker(series, (x + 11, y)) } else { swatch }, colour.filled()))?;
        area.draw_text(&fitted(text, WIDTH - left - 60), &anchored(TEXT - 2, HPos::Left), (x + 32, y))?;
    }

    let mut builder = ChartBuilder::on(area);
    builder
        .margin_top(top)
        .margin_right(right)
        .margin_left(14)
        .margin_bottom(12)
        .x_label_area_size(88)
        .y_label_area_size(left - 14);
    let mut chart = builder.build_cartesian_2d(panel.x.clone(), panel.y.clone())?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(fitted(&panel.x.label, inner)).y_desc(fitted(&panel.y.label, height.saturating_sub(top + 60).max(60)));
    mesh.label_style(font(TEXT))
        .axis_desc_style(font(TEXT + 2))
        .bold_line_style(RGBColor(228, 228, 228))
        .axis_style(BLACK.stroke_width(2));
    mesh.set_all_tick_mark_size(8).draw()?;
    let (xs, ys) = chart.plotting_area().get_pixel_range();
    let mut images = String::new();
    let finite = |point: &&Point| point.0.is_finite() && point.1.is_finite();
    for (mark, colour) in marks {
        match mark {
            Mark::Line(points) => chart.draw_series(
                points
                    .split(|point| !finite(&point))
                    .map(|run| PathElement::new(run, colour.stroke_width(if points.len() > 2000 { 2 } else { 3 }))),
            )?,
            Mark::Dots(points, size) => chart
                .draw_series(points.iter().filter(finite).map(|&point| Circle::new(point, *size, colour.filled())))?,
            Mark::Guide(ends, label) => {
                let style = font(TEXT - 4).color(colour).pos(Pos::new(HPos::Left, VPos::Top));
                chart.draw_series([EmptyElement::at(ends[0]) + Text::new(label.clone(), (8, 4), style)])?;
                chart.draw_series(DashedLineSeries::new(*ends, 10, 8, colour.stroke_width(2)))?
            }
            Mark::Markers(points, series, is_filled) => {
                chart.draw_series(points.iter().filter(finite).map(|&point| {
                    let (corners, fill) = (marker(*series, (0, 0)), if *is_filled { *colour } else { WHITE });
                    EmptyElement::at(point)
                        + Polygon::new(corners.clone(), fill.filled())
                        + PathElement::new(corners, colour.stroke_width(2))
                }))?
            }
            Mark::Crosses(points) => chart
                .draw_series(points.iter().filter(finite).map(|&point| Cross::new(point, 8, colour.stroke_width(3))))?,
            Mark::Area(points) => chart.draw_series([Polygon::new(&points[..], colour.mix(0.25))])?,
            Mark::Bars(bars) => {
                chart.draw_series(bars.iter().map(|&corners| Rectangle::new(corners, colour.filled())))?
            }
            Mark::Image(width, shades) | Mark::Picture(width, shades) => {
                images +=
                    &raster::element(*width, shades, (xs.clone(), ys.clone()), matches!(mark, Mark::Picture(..)))?;
                continue;
            }
        };
    }

    let origin = area.get_base_pixel().1;
    if let Some(text) = notice {
        area.draw_text(
            &fitted(text, inner),
            &anchored(TEXT + 2, HPos::Center),
            ((xs.start + xs.end) / 2, (ys.start + ys.end) / 2 - origin),
        )?;
    }
    if let Some(bar) = colour_bar {
        let x = xs.end + 30;
        images += &raster::element(1, &(0..=LEVELS).rev().collect::<Vec<_>>(), (x..x + 34, ys.clone()), false)?;
        for (position, text) in &bar.ticks {
            let y = ys.end - origin - (bar.share(*position) * ys.len() as f64) as i32;
            area.draw(&PathElement::new([(x + 34, y), (x + 42, y)], BLACK.stroke_width(2)))?;
            area.draw_text(text, &anchored(TEXT, HPos::Left), (x + 48, y))?;
        }
        let turned = anchored(TEXT + 2, HPos::Center).transform(FontTransform::Rotate270);
        area.draw_text(
            &fitted(&bar.label, ys.len() as u32),
            &turned,
            (WIDTH as i32 - 28, (ys.start + ys.end) / 2 - origin),
        )?;
    }
    Ok(images)
}

impl Figure {
    pub fn svg(&self) -> Result<String> {
        static FONTS: Once = Once::new();
        // Were the embedded font invalid, drawing would say so below.
        FONTS.call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
        let height_of = |(panel, height): &(Panel, u32)| {
            height + legend_places(&panel.contents.legend, WIDTH - 250).last().map_or(0, |&(_, y)| y as u32)
        };
        let footnote = layout::wrapped(&self.footnote.replace(char::is_control, " "), FOOTNOTE_CHARACTERS, "");
        let height = self.panels.iter().map(height_of).sum::<u32>() + 30 * footnote.lines().count() as u32 + 16;
        let left = self.panels.iter().map(|(panel, _)| 90 + CHARACTER * panel.y.widest().min(32)).max().unwrap_or(0);
        let (mut svg, mut images) = (String::new(), String::new());
        {
            let mut rest = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
            rest.fill(&WHITE).map_err(failure)?;
            for entry in &self.panels {
                let area;
                (area, rest) = rest.split_vertically(height_of(entry));
                images += &draw(&area, &entry.0, left).map_err(failure)?;
            }
            for (line, y) in footnote.lines().zip((4..).step_by(30)) {
                rest.draw_text(line, &font(TEXT - 3).color(&palette(6)), (20, y)).map_err(failure)?;
            }
            rest.present().map_err(failure)?;
        }
        let svg =
            svg.replace(&format!("font-family=\"{FONT}\""), &format!("font-family=\"{FONT}, Verdana, sans-serif\""));
        Ok(format!("{}{images}</svg>\n", svg.trim_end().trim_end_matches("</svg>")))
    }

    /// Refuses, before any computing, a path that a figure cannot be written to.
    pub fn validate(path: &Path) -> Result<()> {
        if !path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("svg") || extension.eq_ignore_ascii_case("png"))
        {
            refuse!("--plot {} names no format. End the name in .svg or .png", path.display());
        }
        Self::scratch(path).map(drop)
    }

    fn scratch(path: &Path) -> Result<tempfile::NamedTempFile> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Opened as any other file, so that it gets the user's usual permissions.
        tempfile::Builder::new()
            .make_in(folder, |path| std::fs::File::create_new(path))
            .map_err(|cause| Error::writing(path, &cause))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let svg = self.svg()?;
        let bytes = if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            raster::png(&svg)?
        } else {
            svg.into_bytes()
        };
        let scratch = Self::scratch(path)?;
        std::fs::write(scratch.path(), bytes)
            .and_then(|()| scratch.persist(path).map(drop).map_err(|failed| failed.error))
            .map_err(|cause| Error::writing(path, &cause))
    }
}
