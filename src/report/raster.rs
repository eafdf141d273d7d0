//! Pixels: bitmaps inside an SVG, and whole figures as PNG.

use super::{
    chart::Bitmap,
    colours::{self, BLANK, Shade},
};
use crate::base::{
    error::{Error, Result},
    flags::NO_REPORT,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use plotters::style::RGBColor;
use resvg::{tiny_skia, usvg};
use std::ops::Range;

/// The name of the font that is compiled in.
pub const FONT: &str = "DejaVu Sans";

/// The error for anything that goes wrong in drawing. No input should be able to cause it.
pub fn failure(cause: impl std::fmt::Display) -> Error {
    Error::run(format!("cannot draw a figure: {cause}. This is a fault in driftgrid; {NO_REPORT} avoids it"))
}

/// A rectangle of pixels, counted from the top left corner of the figure.
pub struct PixelArea {
    pub x: Range<i32>,
    pub y: Range<i32>,
}

impl PixelArea {
    pub fn middle_x(&self) -> i32 {
        (self.x.start + self.x.end) / 2
    }

    pub fn middle_y(&self) -> i32 {
        (self.y.start + self.y.end) / 2
    }
}

fn write_pixels(encoder: png::Encoder<&mut Vec<u8>>, pixels: &[u8]) -> Result<()> {
    let mut writer = encoder.write_header().map_err(failure)?;
    writer.write_image_data(pixels).map_err(failure)
}

/// A PNG whose palette holds the colours of all shades.
fn indexed_png(Bitmap { width, shades, .. }: &Bitmap) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, *width as u32, (shades.len() / width) as u32);
    encoder.set_color(png::ColorType::Indexed);
    let palette = (0..=Shade::MAX).map(colours::of_shade).flat_map(|RGBColor(r, g, b)| [r, g, b]);
    encoder.set_palette(Vec::from_iter(palette));
    if shades.contains(&BLANK) {
        let opacities = (0..=BLANK).map(|shade| if shade == BLANK { 0 } else { u8::MAX });
        encoder.set_trns(Vec::from_iter(opacities));
    }
    write_pixels(encoder, shades)?;
    Ok(bytes)
}

/// An SVG element that fills an area with a bitmap. An SVG rectangle for each pixel would take megabytes.
pub fn element(bitmap: &Bitmap, PixelArea { x, y }: &PixelArea) -> Result<String> {
    // The attribute serves resvg, and the style serves browsers.
    const SHARP_EDGES: &str = r#" image-rendering="optimizeSpeed" style="image-rendering:pixelated""#;

    let data = STANDARD.encode(indexed_png(bitmap)?);
    let area = format!(r#"x="{}" y="{}" width="{}" height="{}""#, x.start, y.start, x.len(), y.len());
    let rendering = if bitmap.is_smooth { "" } else { SHARP_EDGES };
    let style = format!(r#"preserveAspectRatio="none"{rendering}"#);
    Ok(format!(
        "<image xmlns:xlink=\"http://www.w3.org/1999/xlink\" {area} {style} xlink:href=\"data:image/png;base64,{data}\"/>\n"
    ))
}

/// Answers every request with the font that is compiled in.
struct EmbeddedFont;

impl usvg::FontResolver for EmbeddedFont {
    fn select_font(&self, _: &usvg::Font) -> Option<usvg::FontKey> {
        Some(usvg::FontKey(0))
    }

    fn select_fallback(&self, _: char, _: &usvg::Font, _: &[usvg::FontKey]) -> Option<usvg::FontKey> {
        None
    }

    fn load(&self, _: usvg::FontKey) -> Option<usvg::FontData> {
        Some(usvg::FontData::new(dejavu::sans::regular(), 0))
    }
}

/// Renders an SVG on white.
fn render(svg: &str) -> Result<tiny_skia::Pixmap> {
    let resolvers = usvg::Resolvers { font: &EmbeddedFont, ..usvg::Resolvers::default() };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers).map_err(failure)?;
    let size = tree.size().to_int_size();
    let mut pixels = tiny_skia::Pixmap::new(size.width(), size.height()).ok_or_else(|| failure("it has no area"))?;
    pixels.fill(tiny_skia::Color::WHITE);
    resvg::render(&tree, tiny_skia::Transform::identity(), &mut pixels.as_mut());
    Ok(pixels)
}

/// A figure's SVG as a PNG.
pub fn png(svg: &str) -> Result<Vec<u8>> {
    let pixels = render(svg)?;
    let (rgba, _) = pixels.data().as_chunks();
    let rgb: Vec<[u8; 3]> = rgba.iter().map(|&[r, g, b, _]| [r, g, b]).collect();

    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, pixels.width(), pixels.height());
    encoder.set_color(png::ColorType::Rgb);
    // Most pixels of a figure equal the pixel above them, so this one filter and a fast compression are enough.
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Up);
    write_pixels(encoder, rgb.as_flattened())?;
    Ok(bytes)
}
