//! Which figures a sweep gets, in which order, and under which names.

mod drift;

use super::{
    axis::Axis,
    chart::{Figure, Panel},
    distributions::{self, FinalStates},
    maps,
    orbit::Samples,
    scatter,
    terminal::provenance,
};
use crate::{
    analysis::{
        maps::{Coordinate, Layer, Measure},
        orbit::Orbit,
        scatter::View,
        tally::{Metric, Tally},
    },
    base::text::{self, Unique},
    results::Summary,
    store::{Finished, Setup},
};

/// A file's name takes this many characters of a user's name, which keeps it well within the limits of file systems.
const NAME_CHARACTERS: usize = 60;
/// The height of each map in a figure of several.
const STACKED_MAP_HEIGHT: u32 = 640;
/// The height of each figure of a lone member.
const ORBIT_HEIGHT: u32 = 900;

/// A figure with what the report needs to show it.
pub struct NamedFigure {
    /// The heading that the figure stands under in the report.
    pub section: &'static str,
    /// The name of the figure's files, without the extension.
    pub stem: String,
    pub caption: String,
    pub figure: Figure,
}

/// All figures of a sweep, in the order of the report.
pub fn figures(Finished { summary, setup, tally }: &Finished) -> Vec<NamedFigure> {
    let mut gallery = Gallery {
        summary,
        setup,
        tally,
        coordinates: labelled_coordinates(setup, tally),
        stems: Unique::after(&[]),
        section: "",
        figures: Vec::new(),
    };
    if summary.members == 1 {
        gallery.add_orbit();
        gallery.add_long_run();
    } else {
        gallery.add_drifts();
        gallery.add_long_run();
        gallery.add_regimes();
        gallery.add_extinctions();
        gallery.add_events();
        gallery.add_periods_and_ranges();
        gallery.add_final_states();
    }
    gallery.figures
}

/// The swept quantities. A swept state is named as its initial value, such as `x(0)`.
fn labelled_coordinates(setup: &Setup, tally: &Tally) -> Vec<Coordinate> {
    let mut coordinates = tally.coordinates.clone();
    for coordinate in &mut coordinates {
        if setup.model.states.contains(&coordinate.name) {
            coordinate.name = format!("{}({})", coordinate.name, text::number(setup.span.t_start));
        }
    }
    coordinates
}

/// What a map's values are. `name` is that of the measure's invariant, state, event or output.
fn describe(measure: Measure, name: &str) -> String {
    match measure {
        Measure::Drift(_) => format!("largest |drift| of {name}"),
        Measure::Min(_) => format!("minimum of {name}"),
        Measure::Max(_) => format!("maximum of {name}"),
        Measure::Mean(_) => format!("time average of {name}"),
        Measure::Final(_) | Measure::Output(_) => format!("final {name}"),
        Measure::Survivors => "survivors".to_owned(),
        Measure::FirstExtinction => "time of the first extinction".to_owned(),
        Measure::Extinction(_) => format!("time of extinction of {name}"),
        Measure::EventTime(_) => format!("first time of {name}"),
        Measure::Exponent(_) => "largest Lyapunov exponent".to_owned(),
        Measure::Regime => "regime".to_owned(),
        Measure::Period => "period".to_owned(),
        // No map of these is asked for.
        Measure::Failed | Measure::PeriodSpread | Measure::EventCount(_) | Measure::Sensitivity(_) => {
            "value".to_owned()
        }
    }
}

/// Gathers the figures of a sweep.
struct Gallery<'a> {
    summary: &'a Summary,
    setup: &'a Setup,
    tally: &'a Tally,
    coordinates: Vec<Coordinate>,
    /// The stems that are taken. They are in lower case, since some file systems do not tell cases apart.
    stems: Unique,
    /// The heading for the figures that are added next.
    section: &'static str,
    figures: Vec<NamedFigure>,
}

impl Gallery<'_> {
    /// The name for a figure's files. `kind` must be among the `STEMS` of store/folder.rs, and `name` may be empty.
    fn new_stem(&mut self, kind: &str, name: &str) -> String {
        let mut stem = kind.to_owned();
        if !name.is_empty() {
            stem.push('-');
            stem.extend(name.chars().take(NAME_CHARACTERS).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }));
        }
        let unique = self.stems.name(stem.to_lowercase());
        let added_underscores = &unique[stem.len()..];
        stem + added_underscores
    }

    fn add(&mut self, kind: &str, name: &str, caption: impl Into<String>, panels: Vec<Panel>) {
        let stem = self.new_stem(kind, name);
        let figure = Figure { panels, footnote: provenance(self.setup, self.summary.members) };
        self.figures.push(NamedFigure { section: self.section, stem, caption: caption.into(), figure });
    }

    fn has_values(&self, measure: Measure) -> bool {
        self.tally.distribution(measure).is_some_and(|distribution| distribution.extent.is_some())
    }

    /// Why an invariant has no drift to show, if it has none.
    fn why_no_drift(&self) -> &'static str {
        if self.summary.members == 0 {
            "There are no members."
        } else if self.summary.status.not_failed() == 0 {
            "Every member failed."
        } else {
            "It is undefined for every member."
        }
    }

    fn map_panel(&self, layer: &Layer, failures: &Layer, name: &str) -> Panel {
        let quantity = describe(layer.measure, name);
        let panel = maps::panel(&quantity, &self.coordinates, layer, failures);
        if let Measure::Final(state) = layer.measure
            && let Some(sentence) = distributions::extinction(self.tally, state, name)
        {
            // Colours would suggest differences that mean nothing, so only the axes of the swept quantities stay.
            let y = if self.coordinates.len() == 2 { panel.y } else { Axis::bare(&quantity) };
            let mut blank = Panel::new(panel.title, panel.x, y);
            blank.set_notice(sentence);
            return blank;
        }
        panel
    }

    /// Adds a figure with a map of each measure, if anything is swept and the tally has layers of the measures.
    fn add_map(&mut self, kind: &str, name: &str, measures: &[Measure]) {
        // The first layer is always that of `Measure::Failed`.
        let Some(failures) = self.tally.layers.first() else { return };
        if self.coordinates.is_empty() {
            return;
        }
        let mut panels = Vec::new();
        for layer in self.tally.layers.iter().filter(|layer| measures.contains(&layer.measure)) {
            let panel = self.map_panel(layer, failures, name);
            panels.push(if measures.len() > 1 { panel.with_height(STACKED_MAP_HEIGHT) } else { panel });
        }
        if panels.is_empty() {
            return;
        }
        let swept: Vec<&str> = self.coordinates.iter().map(|coordinate| coordinate.name.as_str()).collect();
        let mut caption = format!("Over {}.", swept.join(" and "));
        if self.summary.members > failures.tiles.len() as u64 {
            caption += " Where members share a cell it shows the worst case: their largest value, or the smallest minimum, the fewest survivors, the earliest time and the least orderly regime.";
        }
        self.add(kind, name, caption, panels);
    }

    fn add_drifts(&mut self) {
        self.section = "Drift over the members";
        let Self { summary, setup, tally, .. } = *self;
        let why_empty = self.why_no_drift();
        for (invariant, name) in summary.invariants.keys().enumerate() {
            self.add_map("drift-map", name, &[Measure::Drift(invariant)]);

            let histogram =
                |metric| drift::histogram(name, &tally.invariants[invariant], metric, summary.bins, why_empty);
            let caption = format!("The drift of {name} over the members, in the bins of histogram.csv.");
            self.add("drift-histogram", name, caption, Metric::ALL.map(histogram).into());

            if !tally.snapshots.is_empty() {
                let panel = drift::against_time(name, invariant, &tally.snapshots, setup.span, why_empty);
                let caption =
                    format!("The drift of {name} at the saved times, over the members that had not failed by then.");
                self.add("drift-over-time", name, caption, vec![panel]);
            }
        }
    }

    /// Adds the bifurcation diagram and the Poincaré sections.
    fn add_long_run(&mut self) {
        self.section = "In the long run";
        let scatters = &self.tally.scatters;
        let model = &self.setup.model;
        for (position, picture) in scatters.iter().enumerate() {
            match picture.view {
                View::Peaks { state, .. } => {
                    let Some(without_peaks) = scatters.get(position + 1) else { continue };
                    let Some(coordinate) = self.coordinates.first() else { continue };
                    let panel = scatter::bifurcation(&model.states[state], coordinate, picture, without_peaks);
                    let caption = "A point for each peak in events.csv. A cycle has as many as it has loops.";
                    self.add("bifurcation-diagram", "", caption, vec![panel]);
                }
                // This picture was drawn together with the peaks.
                View::WithoutPeaks { .. } => {}
                View::Section { event, states: [across, up] } => {
                    let name = model.events.get(event).map_or("", String::as_str);
                    let panel = scatter::section(name, &model.states[across], &model.states[up], picture);
                    let caption = format!("A point for each row of {name} in events.csv.");
                    self.add("poincare-section", name, caption, vec![panel]);
                }
            }
        }
    }

    /// Adds the maps of the regime and of the largest exponent, which go on with the section of the long run.
    fn add_regimes(&mut self) {
        self.add_map("regime-map", "", &[Measure::Regime]);
        self.add_map("lyapunov-map", "", &[Measure::Exponent(0)]);
    }

    fn add_extinctions(&mut self) {
        self.section = "Extinctions";
        self.add_map("survivors-map", "", &[Measure::Survivors]);
        self.add_map("extinction-map", "", &[Measure::FirstExtinction]);
        for (state, name) in self.setup.model.states.iter().enumerate() {
            if self.has_values(Measure::Extinction(state)) {
                self.add_map("extinction-map", name, &[Measure::Extinction(state)]);
            }
        }
    }

    fn add_events(&mut self) {
        self.section = "Events";
        for (event, name) in self.setup.model.events.iter().enumerate() {
            if self.has_values(Measure::EventTime(event)) {
                self.add_map("event-map", name, &[Measure::EventTime(event)]);
            }
        }
    }

    fn add_periods_and_ranges(&mut self) {
        self.section = "Periods";
        self.add_map("period-map", "", &[Measure::Period]);
        self.section = "Ranges";
        for (state, name) in self.setup.model.states.iter().enumerate() {
            self.add_map("range-map", name, &Measure::range_of(state));
        }
    }

    fn add_final_states(&mut self) {
        /// Values that differ by less than this share of their size are the same, even after many steps in df64.
        const ROUND_OFF: f64 = 1e-11;
        self.section = "Final states";
        let states = &self.setup.model.states;
        if let Some(FinalStates { panels, sampled }) = distributions::final_states(self.tally, states) {
            self.add("final-states", "", "Where the members ended. Those that failed are left out.", panels);
            let leaves_members_out = sampled > 0 && (sampled as u64) < self.summary.status.not_failed();
            if leaves_members_out && let Some(added) = self.figures.last_mut() {
                added.figure.footnote += &format!(". Drawn from {sampled} members, spread over the ensemble");
            }
        }
        for (state, name) in states.iter().enumerate() {
            self.add_map("final-map", name, &[Measure::Final(state)]);
        }
        for (output, name) in self.setup.model.outputs.iter().enumerate() {
            // An output that only shows a forcing is the same for all members.
            let extent = self.tally.distribution(Measure::Output(output)).and_then(|distribution| distribution.extent);
            if extent.is_some_and(|extent| extent.most - extent.least > ROUND_OFF * extent.largest_size()) {
                self.add_map("final-map", name, &[Measure::Output(output)]);
            }
        }
    }

    /// Adds the figures of a sweep's only member.
    fn add_orbit(&mut self) {
        self.section = "The orbit";
        let Self { summary, setup, tally, .. } = *self;
        let Some(Orbit(rows)) = &tally.orbit else { return };
        let states = &setup.model.states;
        let mut samples = Samples::default();
        // A row holds the time, the states and the drifts.
        for row in rows.chunks_exact(1 + states.len() + summary.invariants.len()) {
            samples.add(row[0], &row[1..]);
        }

        let mut add = |kind: &str, name: &str, panel: Panel| {
            self.add(kind, name, "From a second run of the member, on the CPU.", vec![panel.with_height(ORBIT_HEIGHT)]);
        };
        if let Some(portrait) = samples.phase_portrait(states) {
            add("member-orbit", "", portrait);
        }
        add("member-states", "", samples.states_against_time(states));
        for (invariant, name) in summary.invariants.keys().enumerate() {
            add("drift-over-time", name, samples.drift_against_time(states.len() + invariant, name));
        }
    }
}
