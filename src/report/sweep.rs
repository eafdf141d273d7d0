//! The figures of a sweep.

use super::{
    axis::{Axis, scientific},
    chart::{Figure, Mark, Panel, Point, palette},
    distributions, maps,
    orbit::Samples,
    raster::{self, OUTLIER},
    scatter,
    terminal::provenance,
};
use crate::{
    analysis::{
        maps::{Coordinate, Layer, Subject},
        orbit::Orbit,
        scatter::View,
        sketch::{Bin, Sketch},
        tally::Tally,
    },
    base::text::{self, Unique},
    results::Summary,
    store::{Finished, Setup},
};

use plotters::style::RGBColor;

pub struct Named {
    /// The heading that it stands under in the report.
    pub section: &'static str,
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
    section: &'static str,
    figures: Vec<Named>,
}

pub fn figures(Finished { summary, setup, tally }: &Finished) -> Vec<Named> {
    let mut gallery = Gallery { summary, setup, tally, stems: Unique::after(&[]), section: "", figures: Vec::new() };
    if summary.members == 1 {
        gallery.orbit();
        gallery.scatters();
        return gallery.figures;
    }
    gallery.section = "Drift over the members";
    for (index, name) in summary.invariants.keys().enumerate() {
        gallery.map("drift-map", name, &[Subject::Drift(index)]);
        gallery.histograms(index, name);
        gallery.over_time(index, name);
    }
    gallery.scatters();
    gallery.map("regime-map", "", &[Subject::Regime]);
    gallery.map("lyapunov-map", "", &[Subject::Exponent(0)]);
    gallery.section = "Extinctions";
    gallery.map("survivors-map", "", &[Subject::Survivors]);
    gallery.map("extinction-map", "", &[Subject::FirstExtinction]);
    let has_values = |subject: Subject| tally.distribution(subject).is_some_and(|all| all.extent.is_some());
    for (j, name) in setup.model.states.iter().enumerate().filter(|&(j, _)| has_values(Subject::Extinction(j))) {
        gallery.map("extinction-map", name, &[Subject::Extinction(j)]);
    }
    gallery.section = "Events";
    for (k, name) in setup.model.events.iter().enumerate().filter(|&(k, _)| has_values(Subject::EventTime(k))) {
        gallery.map("event-map", name, &[Subject::EventTime(k)]);
    }
    gallery.section = "Periods";
    gallery.map("period-map", "", &[Subject::Period]);
    gallery.section = "Ranges";
    for (j, name) in setup.model.states.iter().enumerate() {
        gallery.map("range-map", name, &[Subject::Min(j), Subject::Max(j), Subject::Mean(j)]);
    }
    gallery.section = "Final states";
    gallery.final_states();
    for (j, name) in setup.model.states.iter().enumerate() {
        gallery.map("final-map", name, &[Subject::Final(j)]);
    }
    gallery.figures
}

impl Gallery<'_> {
    fn add(&mut self, kind: &str, name: &str, caption: String, panels: Vec<(Panel, u32)>) {
        let plain: String = name.chars().take(60).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        let stem = if plain.is_empty() { kind.to_owned() } else { format!("{kind}-{plain}") };
        let stem = stem.clone() + &self.stems.name(stem.to_lowercase())[stem.len()..];
        let figure = Figure { panels, footnote: provenance(self.setup, self.summary.members) };
        self.figures.push(Named { section: self.section, stem, caption, figure });
    }

    fn why_empty(&self) -> &'static str {
        match self.summary {
            Summary { members: 0, .. } => "There are no members.",
            summary if summary.status.not_failed() == 0 => "Every member failed.",
            _ => "It is undefined for every member.",
        }
    }

    /// The swept quantities, with a state's named as its initial value.
    fn coordinates(&self) -> Vec<Coordinate> {
        let mut coordinates = self.tally.coordinates.clone();
        for Coordinate { name, .. } in
            coordinates.iter_mut().filter(|swept| self.setup.model.states.contains(&swept.name))
        {
            *name = format!("{name}({})", text::number(self.setup.span.t_start));
        }
        coordinates
    }

    fn map(&mut self, kind: &str, name: &str, subjects: &[Subject]) {
        let (coordinates, layers) = (self.coordinates(), &self.tally.layers);
        let panel = |layer: &Layer| {
            let quantity = match layer.subject {
                Subject::Drift(_) => format!("largest |drift| of {name}"),
                Subject::Min(_) => format!("minimum of {name}"),
                Subject::Max(_) => format!("maximum of {name}"),
                Subject::Mean(_) => format!("time average of {name}"),
                Subject::Final(_) => format!("final {name}"),
                Subject::Survivors => "survivors".to_owned(),
                Subject::FirstExtinction => "time of the first extinction".to_owned(),
                Subject::Extinction(_) => format!("time of extinction of {name}"),
                Subject::EventTime(_) => format!("first time of {name}"),
                Subject::Exponent(_) => "largest Lyapunov exponent".to_owned(),
                Subject::Regime => "regime".to_owned(),
                _ => "period".to_owned(),
            };
            let mut panel = maps::panel(&quantity, &coordinates, layer, &layers[0]);
            if let Subject::Final(state) = layer.subject
                && let Some(sentence) = distributions::extinction(self.tally, state, name)
            {
                let y = if coordinates.len() == 2 { panel.y } else { Axis::bare(&quantity) };
                panel = Panel::new(panel.title, panel.x, y).notice(Some(&sentence));
            }
            (panel, if subjects.len() == 1 { 1140 } else { 640 })
        };
        let panels: Vec<_> = layers
            .iter()
            .filter(|layer| subjects.contains(&layer.subject) && !coordinates.is_empty())
            .map(panel)
            .collect();
        if !panels.is_empty() {
            let over: Vec<&str> = coordinates.iter().map(|coordinate| coordinate.name.as_str()).collect();
            let shared = if self.summary.members > layers[0].cells.len() as u64 {
                " Where members share a cell it shows the worst case: their largest value, or the smallest minimum, the fewest survivors, the earliest time and the least orderly regime."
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
        let y = most.map_or(Axis::bare("members"), Axis::counts);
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
            (self.histogram(name, quantity, &bins, palette(metric)), 380)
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
            vec![(panel, 1140)],
        );
    }

    fn scatters(&mut self) {
        let (scatters, model, coordinates) = (&self.tally.scatters, &self.setup.model, self.coordinates());
        self.section = "In the long run";
        for (place, scatter) in scatters.iter().enumerate() {
            match (scatter.view, scatters.get(place + 1).zip(coordinates.first())) {
                (View::Peaks { state, .. }, Some((without, coordinate))) => {
                    let panel = scatter::bifurcation(&model.states[state], coordinate, [scatter, without]);
                    let caption = "A point for each peak in events.csv. A cycle has as many as it has loops.";
                    self.add("bifurcation-diagram", "", caption.to_owned(), vec![(panel, 1000)]);
                }
                (View::Section { event, states }, _) => {
                    let name = model.events.get(event).map_or("", String::as_str);
                    let panel = scatter::section(name, states.map(|j| model.states[j].as_str()), scatter);
                    self.add(
                        "poincare-section",
                        name,
                        format!("A point for each row of {name} in events.csv."),
                        vec![(panel, 1140)],
                    );
                }
                _ => {}
            }
        }
    }

    fn final_states(&mut self) {
        let Some((panels, sampled)) = distributions::final_states(self.tally, &self.setup.model.states) else { return };
        let is_sample = sampled > 0 && (sampled as u64) < self.summary.status.not_failed();
        self.add("final-states", "", "Where the members ended. Those that failed are left out.".to_owned(), panels);
        if let Some(named) = self.figures.last_mut().filter(|_| is_sample) {
            named.figure.footnote += &format!(". Drawn from {sampled} members, spread over the ensemble");
        }
    }

    fn orbit(&mut self) {
        let Some(Orbit(rows)) = &self.tally.orbit else { return };
        let (names, invariants) =
            (&self.setup.model.states, Vec::from_iter(self.summary.invariants.keys().map(String::as_str)));
        let mut samples = Samples::default();
        rows.chunks_exact(1 + names.len() + invariants.len()).for_each(|row| samples.add(row[0], &row[1..]));
        let kinds = [("member-orbit", "")].into_iter().filter(|_| names.len() > 1).chain([("member-states", "")]);
        let kinds = kinds.chain(invariants.iter().map(|&name| ("drift-over-time", name)));
        self.section = "The orbit";
        for ((kind, name), (panel, _)) in kinds.zip(samples.panels(names, &invariants)) {
            self.add(kind, name, "From a second run of the member, on the CPU.".to_owned(), vec![(panel, 900)]);
        }
    }
}
