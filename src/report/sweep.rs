//! The figures of a sweep.

use super::{
    axis::{Axis, scientific},
    chart::{Figure, Mark, Panel, Point, palette},
    maps,
    raster::{self, OUTLIER},
};
use crate::{
    analysis::{
        maps::{Layer, Subject},
        sketch::{Bin, Sketch},
        tally::Tally,
    },
    base::text::{self, Unique},
    results::Summary,
    store::{Finished, Setup},
};

use plotters::style::RGBColor;

pub struct Named {
    /// The name of its files, without the extension.
    pub stem: String,
    pub caption: String,
    pub figure: Figure,
}

struct Gallery<'a> {
    summary: &'a Summary,
    setup: &'a Setup,
    tally: &'a Tally,
    /// In lower case, since some file systems do not tell cases apart.
    stems: Unique,
    figures: Vec<Named>,
}

pub fn figures(Finished { summary, setup, tally }: &Finished) -> Vec<Named> {
    let mut gallery = Gallery { summary, setup, tally, stems: Unique::after(&[]), figures: Vec::new() };
    for (index, name) in summary.invariants.keys().enumerate() {
        gallery.map("drift-map", name, &[Subject::Drift(index)]);
        gallery.histograms(index, name);
        gallery.over_time(index, name);
    }
    gallery.map("period-map", "", &[Subject::Period]);
    gallery.final_states();
    for (j, name) in setup.model.states.iter().enumerate() {
        gallery.map("range-map", name, &[Subject::Min(j), Subject::Max(j), Subject::Mean(j)]);
        gallery.map("final-map", name, &[Subject::Final(j)]);
    }
    gallery.figures
}

impl Gallery<'_> {
    fn add(&mut self, kind: &str, name: &str, caption: String, panels: Vec<(Panel, u32)>) {
        let plain: String = name.chars().take(60).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        let stem = if plain.is_empty() { kind.to_owned() } else { format!("{kind}-{plain}") };
        let stem = stem.clone() + &self.stems.name(stem.to_lowercase())[stem.len()..];
        self.figures.push(Named { stem, caption, figure: Figure(panels) });
    }

    fn why_empty(&self) -> &'static str {
        match self.summary {
            Summary { members: 0, .. } => "There are no members.",
            summary if summary.status.ok == 0 => "Every member failed.",
            _ => "It is undefined for every member.",
        }
    }

    fn map(&mut self, kind: &str, name: &str, subjects: &[Subject]) {
        let Tally { coordinates, layers, .. } = self.tally;
        let panel = |layer: &Layer| {
            let quantity = match layer.subject {
                Subject::Drift(_) => format!("largest |drift| of {name}"),
                Subject::Min(_) => format!("minimum of {name}"),
                Subject::Max(_) => format!("maximum of {name}"),
                Subject::Mean(_) => format!("time average of {name}"),
                Subject::Final(_) => format!("final {name}"),
                Subject::Period | Subject::Failed => "period".to_owned(),
            };
            let title = format!("{}: {quantity}", text::excerpt(&self.setup.model.name));
            (
                maps::panel(title, &quantity, coordinates, layer, &layers[0]),
                if coordinates.len() == 2 && subjects.len() == 1 { 1100 } else { 760 },
            )
        };
        let panels: Vec<_> = layers
            .iter()
            .filter(|layer| subjects.contains(&layer.subject) && !coordinates.is_empty())
            .map(panel)
            .collect();
        if !panels.is_empty() {
            let over: Vec<&str> = coordinates.iter().map(|coordinate| coordinate.name.as_str()).collect();
            let shared = if self.summary.members > layers[0].cells.len() as u64 {
                " Where members share a cell it shows the worst case: their largest value, or the smallest minimum."
            } else {
                ""
            };
            self.add(kind, name, format!("Over {}.{shared}", over.join(" and ")), panels);
        }
    }

    fn histogram(&self, name: &str, quantity: &str, bins: &[Bin], colour: RGBColor) -> Panel {
        let filled = || bins[1..].iter().filter(|bin| bin.count > 0);
        let bar = |bin: &Bin| [(bin.lo.max(f64::MIN_POSITIVE).log10(), 0.0), (bin.hi.log10(), bin.count as f64)];
        let bars: Vec<[Point; 2]> = filled().filter(|bin| !bin.outliers).map(bar).collect();
        let zeros = (bins[0].count > 0).then(|| format!(" ({} at exactly 0)", text::count(bins[0].count, "member")));
        let mut x = Axis::around(quantity, true, bars.iter().flatten().map(|corner| corner.0));
        let most = filled().map(|bin| bin.count as f64).reduce(f64::max);
        let mut y = most.map_or(Axis::bare("members"), |most| Axis::linear("members", (0.0, (1.05 * most).max(5.0))));
        y.ticks = y.ticks.iter().step_by(y.ticks.len().div_ceil(5).max(1)).cloned().collect();
        // The outliers' bar stands beyond the ticks. No bar is too low to see.
        let (edge, width, lowest) = (x.hi, (x.hi - x.lo) / 25.0, y.hi / 50.0);
        let outliers = filled().find(|bin| bin.outliers);
        x.hi += outliers.map_or(0.0, |_| 2.0 * width);
        let visible = |[foot, top]: [Point; 2]| [foot, (top.0, top.1.max(lowest))];
        let notice =
            bars.is_empty().then(|| if bins[0].count > 0 { "All drift is exactly 0." } else { self.why_empty() });
        let mut panel = Panel::new(format!("{name}: {quantity}{}", zeros.unwrap_or_default()), x, y).notice(notice);
        panel.add(Mark::Bars(bars.into_iter().map(visible).collect()), colour, None);
        if let Some(bin) = outliers {
            let bar = visible([(edge + 0.5 * width, 0.0), (edge + 1.5 * width, bin.count as f64)]);
            let legend = format!("{} off the scale, up to {}", text::count(bin.count, "member"), scientific(bin.hi, 1));
            panel.add(Mark::Bars(vec![bar]), raster::colour(OUTLIER), Some(legend));
        }
        panel
    }

    fn histograms(&mut self, index: usize, name: &str) {
        let panel = |(metric, quantity): (usize, &str)| {
            let bins = self.tally.invariants[index].metrics[metric].histogram(self.summary.bins);
            (self.histogram(name, quantity, &bins, palette(metric)), 400)
        };
        let panels =
            ["final |drift|", "largest |drift|", "L2 norm of the drift"].into_iter().enumerate().map(panel).collect();
        let caption = format!("The drift of {name} over the members, in the bins of histogram.csv.");
        self.add("drift-histogram", name, caption, panels);
    }

    fn over_time(&mut self, index: usize, name: &str) {
        let snapshots = &self.tally.snapshots;
        if snapshots.is_empty() {
            return;
        }
        let levels =
            |sketch: &Sketch<5>| sketch.quantiles([0.05, 0.5, 0.95, 1.0]).unwrap_or([f64::NAN; 4]).map(f64::log10);
        let span = self.setup.span;
        let (time, position) = Axis::time((span.t_start, span.t_end), snapshots.iter().map(|snapshot| snapshot.t));
        let levels: Vec<(f64, [f64; 4])> =
            snapshots.iter().map(|snapshot| (position(snapshot.t), levels(&snapshot.drift[index]))).collect();
        let line = |k: usize| levels.iter().map(move |(t, levels)| (*t, levels[k]));
        let y = Axis::around(format!("|drift| of {name}"), true, levels.iter().flat_map(|(_, levels)| *levels));
        let measured = snapshots.iter().any(|snapshot| snapshot.drift[index].count > 0);
        let notice = y.ticks.is_empty().then(|| if measured { "All drift is exactly 0." } else { self.why_empty() });
        let band = line(0)
            .chain(line(2).rev())
            .filter(|point| !point.1.is_nan())
            .map(|(t, level)| (t, level.max(y.lo)))
            .collect();
        let mut panel = Panel::new(format!("{name}: drift against time"), time, y).notice(notice);
        if notice.is_none() {
            panel.add(Mark::Area(band), palette(0), None);
            panel.add(Mark::Line(line(1).collect()), palette(0), Some("median".to_owned()));
            panel.contents.legend.push(("5% to 95% of members".to_owned(), RGBColor(191, 220, 236)));
            panel.add(Mark::Line(line(3).collect()), palette(1), Some("largest".to_owned()));
            [(1, 0), (3, 1)]
                .into_iter()
                .filter(|_| levels.len() < 30)
                .for_each(|(k, colour)| panel.add(Mark::Dots(line(k).collect(), 5), palette(colour), None));
        }
        self.add(
            "drift-over-time",
            name,
            format!("The drift of {name} at the saved times, over the members that had not failed by then."),
            vec![(panel, 860)],
        );
    }

    fn final_states(&mut self) {
        let extents = &self.tally.final_extents;
        if extents.is_empty() {
            return;
        }
        let ends: Vec<[Point; 2]> = extents
            .iter()
            .zip(0..)
            .filter_map(|(extent, j)| extent.map(|(lo, hi)| [(lo, -f64::from(j)), (hi, -f64::from(j))]))
            .collect();
        let names =
            self.setup.model.states.iter().zip(0..).map(|(name, j)| (-f64::from(j), name.chars().take(30).collect()));
        let y = Axis { label: String::new(), lo: 0.5 - extents.len() as f64, hi: 0.5, ticks: names.collect() };
        let x = Axis::around("final value", false, ends.iter().flatten().map(|point| point.0));
        let mut panel = Panel::new("Final states, from the least to the most", x, y)
            .notice(ends.is_empty().then(|| self.why_empty()));
        for pair in ends {
            panel.add(Mark::Line(pair.to_vec()), palette(0), None);
            panel.add(Mark::Dots(pair.to_vec(), 8), palette(0), None);
        }
        self.add(
            "final-states",
            "",
            "The model declares no invariants, so this shows where its members ended.".to_owned(),
            vec![(panel, 300 + 36 * extents.len() as u32)],
        );
    }
}
