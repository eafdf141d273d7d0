//! Pixels: heat maps inside an SVG, and whole figures as PNG.

use crate::base::error::{Error, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use plotters::style::RGBColor;
use resvg::{tiny_skia, usvg};
use std::ops::Range;

pub const FONT: &str = "DejaVu Sans";

/// A colour of maps. Up to `LEVELS` they run through viridis, which is perceptually uniform.
pub type Shade = u8;
pub const LEVELS: Shade = 250;
/// Transparent, where a scatter has no point.
pub const BLANK: Shade = 251;
pub const OUTLIER: Shade = 252;
pub const FAILED: Shade = 253;
pub const EMPTY: Shade = 254;
pub const ZERO: Shade = 255;

pub fn colour(shade: Shade) -> RGBColor {
    match shade {
        BLANK => RGBColor(255, 255, 255),
        OUTLIER => RGBColor(120, 225, 255),
        FAILED => RGBColor(230, 25, 75),
        EMPTY => RGBColor(225, 225, 225),
        ZERO => RGBColor(0, 0, 0),
        level => {
            let colour = colorous::VIRIDIS.eval_continuous(f64::from(level) / f64::from(LEVELS));
            RGBColor(colour.r, colour.g, colour.b)
        }
    }
}

pub fn failure(cause: impl std::fmt::Display) -> Error {
    Error::run(format!("cannot draw a figure: {cause}. This is a fault in driftgrid; --no-report avoids it"))
}

fn encode(width: usize, data: &[u8], palette: Option<Vec<u8>>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let height = data.len() / width / if palette.is_some() { 1 } else { 3 };
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    if let Some(palette) = palette {
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(palette);
        if data.contains(&BLANK) {
            encoder.set_trns(Vec::from_iter((0..=BLANK).map(|shade| if shade == BLANK { 0 } else { u8::MAX })));
        }
    } else {
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        encoder.set_filter(png::Filter::Up);
    }
    encoder.write_header().and_then(|mut writer| writer.write_image_data(data)).map_err(failure)?;
    Ok(bytes)
}

/// An SVG element that fills a rectangle with rows of shades, the top row first. A rectangle for
/// each cell would take megabytes.
pub fn element(width: usize, shades: &[Shade], (x, y): (Range<i32>, Range<i32>), is_smooth: bool) -> Result<String> {
    let palette = (0..=u8::MAX).map(colour).flat_map(|RGBColor(r, g, b)| [r, g, b]).collect();
    let data = STANDARD.encode(encode(width, shades, Some(palette))?);
    let place = format!(r#"x="{}" y="{}" width="{}" height="{}""#, x.start, y.start, x.len(), y.len());
    let rendering =
        if is_smooth { "" } else { r#" image-rendering="optimizeSpeed" style="image-rendering:pixelated""# };
    let style = format!(r#"preserveAspectRatio="none"{rendering}"#);
    Ok(format!(
        "<image xmlns:xlink=\"http://www.w3.org/1999/xlink\" {place} {style} xlink:href=\"data:image/png;base64,{data}\"/>\n"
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

pub fn png(svg: &str) -> Result<Vec<u8>> {
    let resolvers = usvg::Resolvers { font: &EmbeddedFont, ..usvg::Resolvers::default() };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers).map_err(failure)?;
    let size = tree.size().to_int_size();
    let mut pixels = tiny_skia::Pixmap::new(size.width(), size.height()).ok_or_else(|| failure("it has no area"))?;
    pixels.fill(tiny_skia::Color::WHITE);
    resvg::render(&tree, tiny_skia::Transform::identity(), &mut pixels.as_mut());
    let rgb: Vec<[u8; 3]> = pixels.data().as_chunks().0.iter().map(|&[r, g, b, _]| [r, g, b]).collect();
    encode(size.width() as usize, rgb.as_flattened(), None)
}
