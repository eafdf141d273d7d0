//! The panels of an invariant's drift over the members: its histograms, and its course in time.
//!
//! `why_empty` is, in each function, the sentence to show if no member has a drift.

use crate::{
    analysis::{
        sketch::Bin,
        tally::{DriftSnapshot, InvariantTally, Metric},
    },
    base::text,
    report::{
        axis::{Axis, TimeAxis},
        chart::{Bar, Panel, Plot, Point},
        colours::{self, BLUE, GREEN, OUTLIER, TRANSLUCENT_BLUE, VERMILION},
        numbers::scientific,
    },
    store::StoredSpan,
};

/// Three histograms of this height make a figure that is about square.
const HISTOGRAM_HEIGHT: u32 = 380;
/// With fewer snapshots than this, each is marked by a dot, so that a straight line between two does not pass for data.
const FEW_SNAPSHOTS: usize = 30;
const ALL_ZERO: &str = "All drift is exactly 0.";

/// Widens the panel to the right, beyond its ticks, and puts the outliers' bar there.
fn add_outliers(panel: &mut Panel, bin: &Bin) {
    let edge = panel.x.hi;
    // The bar is about as wide as the bars of a histogram with the default number of bins.
    let width = (panel.x.hi - panel.x.lo) / 25.0;
    panel.x.hi += 2.0 * width;
    let bar = Bar::upright(edge + 0.5 * width, edge + 1.5 * width, bin.count as f64).visible_beside(panel.y.hi);
    let legend = format!("{} off the scale, up to {}", text::count(bin.count, "member"), scientific(bin.hi, 1));
    panel.add_named(Plot::Bars(vec![bar]), colours::of_shade(OUTLIER), legend);
}

/// The histogram of one metric of the invariant `name`.
pub fn histogram(name: &str, invariant: &InvariantTally, metric: Metric, bins: usize, why_empty: &str) -> Panel {
    let (quantity, colour) = match metric {
        Metric::Final => ("final |drift|", BLUE),
        Metric::Max => ("largest |drift|", VERMILION),
        Metric::L2 => ("L2 norm of the drift", GREEN),
    };
    let mut bins = invariant.sketch(metric).histogram(bins);
    // The first bin counts the drifts of exactly 0, which a logarithmic axis cannot show.
    let zeros = bins.remove(0).count;
    bins.retain(|bin| bin.count > 0);

    let mut title = format!("{name}: {quantity}");
    if zeros > 0 {
        title += &format!(" ({} at exactly 0)", text::count(zeros, "member"));
    }
    let tallest = bins.iter().map(|bin| bin.count as f64).reduce(f64::max);
    let y = tallest.map_or(Axis::bare("members"), Axis::counts);
    let bar = |bin: &Bin| {
        let left = bin.lo.max(f64::MIN_POSITIVE).log10();
        Bar::upright(left, bin.hi.log10(), bin.count as f64).visible_beside(y.hi)
    };
    let bars: Vec<Bar> = bins.iter().filter(|bin| !bin.outliers).map(bar).collect();
    let x = Axis::around_logarithms(quantity, bars.iter().flat_map(|bar| [bar.foot.x, bar.top.x]));

    let mut panel = Panel::new(title, x, y).with_height(HISTOGRAM_HEIGHT);
    if bars.is_empty() {
        panel.set_notice(if zeros > 0 { ALL_ZERO } else { why_empty });
    }
    panel.add(Plot::Bars(bars), colour);
    if let Some(bin) = bins.iter().find(|bin| bin.outliers) {
        add_outliers(&mut panel, bin);
    }
    panel
}

/// Quantiles of the drift against time, with a point for each snapshot. A snapshot without members has NaN.
#[derive(Default)]
struct QuantileLines {
    p5: Vec<Point>,
    median: Vec<Point>,
    p95: Vec<Point>,
    largest: Vec<Point>,
}

impl QuantileLines {
    fn new(snapshots: &[DriftSnapshot], invariant: usize, time: &TimeAxis) -> Self {
        let mut lines = Self::default();
        for snapshot in snapshots {
            let quantiles = snapshot.drift[invariant].quantiles([0.05, 0.5, 0.95, 1.0]).unwrap_or([f64::NAN; 4]);
            let [p5, median, p95, largest] =
                quantiles.map(|drift| Point::new(time.position(snapshot.t), drift.log10()));
            lines.p5.push(p5);
            lines.median.push(median);
            lines.p95.push(p95);
            lines.largest.push(largest);
        }
        lines
    }

    fn heights(&self) -> impl Iterator<Item = f64> {
        [&self.p5, &self.median, &self.p95, &self.largest].into_iter().flatten().map(|point| point.y)
    }

    /// The outline of the band from 5% to 95%. A drift of 0 is raised to the height `floor`.
    fn band(&self, floor: f64) -> Vec<Point> {
        let outline = self.p5.iter().chain(self.p95.iter().rev());
        outline.filter(|point| !point.y.is_nan()).map(|point| Point::new(point.x, point.y.max(floor))).collect()
    }
}

/// The drift of an invariant, which has this name and this number, at the saved times.
pub fn against_time(
    name: &str,
    invariant: usize,
    snapshots: &[DriftSnapshot],
    span: StoredSpan,
    why_empty: &str,
) -> Panel {
    let times: Vec<f64> = snapshots.iter().map(|snapshot| snapshot.t).collect();
    let time = TimeAxis::new(span.t_start, span.t_end, &times);
    let lines = QuantileLines::new(snapshots, invariant, &time);
    let y = Axis::around_logarithms(format!("|drift| of {name}"), lines.heights());
    let mut panel = Panel::new(format!("{name}: drift against time"), time.axis, y);
    if panel.y.is_bare() {
        let was_measured = snapshots.iter().any(|snapshot| snapshot.drift[invariant].count > 0);
        panel.set_notice(if was_measured { ALL_ZERO } else { why_empty });
        return panel;
    }
    panel.add(Plot::Area(lines.band(panel.y.lo)), BLUE);
    panel.add_named(Plot::Line(lines.median.clone()), BLUE, "median");
    panel.add_to_legend("5% to 95% of members", TRANSLUCENT_BLUE);
    panel.add_named(Plot::Line(lines.largest.clone()), VERMILION, "largest");
    if snapshots.len() < FEW_SNAPSHOTS {
        panel.add(Plot::Dots { points: lines.median, radius: 5 }, BLUE);
        panel.add(Plot::Dots { points: lines.largest, radius: 5 }, VERMILION);
    }
    panel
}
