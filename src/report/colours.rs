//! The colours of lines and dots, and the shades of maps.

use plotters::style::RGBColor;

// The next six are Okabe and Ito's colours, which the colour-blind can tell apart.
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const VERMILION: RGBColor = RGBColor(213, 94, 0);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
const PURPLE: RGBColor = RGBColor(204, 121, 167);
const ORANGE: RGBColor = RGBColor(230, 159, 0);
pub const SKY_BLUE: RGBColor = RGBColor(86, 180, 233);

pub const DARK_GREY: RGBColor = RGBColor(60, 60, 60);
pub const GRID_GREY: RGBColor = RGBColor(228, 228, 228);
/// `BLUE` as it looks on white in a translucent `Plot::Area`.
pub const TRANSLUCENT_BLUE: RGBColor = RGBColor(191, 220, 236);

pub const PALETTE: [RGBColor; 7] = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY_BLUE, DARK_GREY];

/// The colour of a series. The colours repeat when they run out.
pub fn of_series(series: usize) -> RGBColor {
    PALETTE[series % PALETTE.len()]
}

/// A colour of a map, as an entry of a PNG's palette. The shades from 0 to `TOP_SHADE` run through viridis, which is
/// perceptually uniform. The five that remain have the meanings below.
pub type Shade = u8;
pub const TOP_SHADE: Shade = 250;
/// This shade is transparent. It stands where a picture of points has none.
pub const BLANK: Shade = 251;
/// The value is off the scale.
pub const OUTLIER: Shade = 252;
/// A member failed.
pub const FAILED: Shade = 253;
/// No member has a value.
pub const EMPTY: Shade = 254;
/// The value is 0, which a logarithmic scale cannot show.
pub const ZERO: Shade = 255;
/// The black of `ZERO` also draws the points of recorded events.
pub const INK: Shade = ZERO;

pub fn of_shade(shade: Shade) -> RGBColor {
    match shade {
        BLANK => RGBColor(255, 255, 255),
        OUTLIER => RGBColor(120, 225, 255),
        FAILED => RGBColor(230, 25, 75),
        EMPTY => RGBColor(225, 225, 225),
        ZERO => RGBColor(0, 0, 0),
        level => {
            let colour = colorous::VIRIDIS.eval_continuous(f64::from(level) / f64::from(TOP_SHADE));
            RGBColor(colour.r, colour.g, colour.b)
        }
    }
}
