//! The figures of one trajectory.

use super::{
    axis::{Axis, TimeAxis},
    chart::{Figure, Panel, Plot, Point},
    colours::{self, BLUE, VERMILION},
    terminal::provenance,
};
use crate::{analysis::distribution::Extremes, store::Setup};

/// When this many frames are kept, every other one is dropped. At least 10,000 remain, which is several to a pixel.
/// The number is even, so that the frames that remain and the frames that follow are evenly spaced.
const MOST_FRAMES: usize = 20_002;
/// The most states that are drawn against time. Each colour is then used twice, and more lines could not be told apart.
const MOST_STATES: usize = 14;
/// If neighbouring points of a phase portrait are on average more than this share of the panel apart, a line through them
/// would cut across the orbit. They are then drawn as dots.
const LONGEST_MEAN_CHORD: f64 = 0.15;

/// A trajectory, thinned to what a picture can show.
#[derive(Default)]
pub struct Samples {
    times: Vec<f64>,
    /// For each time, the states and then the drifts.
    frames: Vec<Vec<f64>>,
    /// How many frames have been offered.
    offered: u64,
    /// How often the frames have been thinned to half. One frame in 2^thinnings is kept.
    thinnings: u32,
}

fn keep_every_other<T>(items: &mut Vec<T>) {
    *items = items.drain(..).step_by(2).collect();
}

impl Samples {
    /// Offers the next frame.
    pub fn add(&mut self, t: f64, frame: &[f64]) {
        if self.offered.is_multiple_of(1 << self.thinnings) {
            self.times.push(t);
            self.frames.push(frame.to_vec());
        }
        self.offered += 1;
        if self.frames.len() == MOST_FRAMES {
            keep_every_other(&mut self.times);
            keep_every_other(&mut self.frames);
            self.thinnings += 1;
        }
    }

    /// The figure of `trace`: the phase portrait, the states against time, and each invariant's drift.
    pub fn figure(&self, setup: &Setup, invariants: &[&str]) -> Figure {
        let states = &setup.model.states;
        let mut panels = Vec::new();
        if let Some(portrait) = self.phase_portrait(states) {
            panels.push(portrait.with_height(800));
        }
        panels.push(self.states_against_time(states).with_height(560));
        for (invariant, name) in invariants.iter().enumerate() {
            panels.push(self.drift_against_time(states.len() + invariant, name).with_height(480));
        }
        Figure { panels, footnote: provenance(setup, 1) }
    }

    /// The number at one position of each frame.
    fn values(&self, position: usize) -> impl Iterator<Item = f64> {
        self.frames.iter().map(move |frame| frame[position])
    }

    fn time_axis(&self) -> TimeAxis {
        let span = Extremes::of(self.times.iter().copied()).unwrap_or(Extremes { least: 0.0, most: 1.0 });
        TimeAxis::new(span.least, span.most, &self.times)
    }

    fn line_against_time(&self, time: &TimeAxis, position: usize) -> Plot {
        let points = self.times.iter().zip(self.values(position));
        Plot::Line(points.map(|(&t, value)| Point::new(time.position(t), value)).collect())
    }

    /// The second state against the first. A model with one state has no phase portrait.
    pub(super) fn phase_portrait(&self, states: &[String]) -> Option<Panel> {
        let [first, second] = states.first_chunk()?;
        let x = Axis::around(first, self.values(0));
        let y = Axis::around(second, self.values(1));
        let points: Vec<Point> = self.frames.iter().map(|frame| Point::new(frame[0], frame[1])).collect();
        let chord = |pair: &[Point]| {
            let across = x.share(pair[1].x) - x.share(pair[0].x);
            let up = y.share(pair[1].y) - y.share(pair[0].y);
            across.hypot(up)
        };
        let is_sparse = points.windows(2).map(chord).sum::<f64>() > LONGEST_MEAN_CHORD * points.len() as f64;
        let start = Plot::Dots { points: points.iter().take(1).copied().collect(), radius: 9 };

        let mut panel = Panel::new("Phase portrait", x, y);
        panel.add(if is_sparse { Plot::Dots { points, radius: 3 } } else { Plot::Line(points) }, BLUE);
        panel.add_named(start, VERMILION, "start");
        Some(panel)
    }

    pub(super) fn states_against_time(&self, states: &[String]) -> Panel {
        let shown = states.len().min(MOST_STATES);
        let title = if shown < states.len() { format!("The first {shown} states") } else { "States".to_owned() };
        let time = self.time_axis();
        let y = Axis::around("state", self.frames.iter().flat_map(|frame| &frame[..shown]).copied());
        let mut panel = Panel::new(title, time.axis.clone(), y);
        for (state, name) in states[..shown].iter().enumerate() {
            panel.add_named(self.line_against_time(&time, state), colours::of_series(state), name);
        }
        panel
    }

    /// The drift of the invariant `name`, which is at this position of each frame.
    pub(super) fn drift_against_time(&self, position: usize, name: &str) -> Panel {
        let time = self.time_axis();
        let y = Axis::around(format!("{name}(t) − {name}(start)"), self.values(position));
        let mut panel = Panel::new(format!("Drift of {name}"), time.axis.clone(), y);
        if panel.y.is_bare() {
            panel.set_notice("It is undefined on this trajectory.");
        }
        panel.add(self.line_against_time(&time, position), BLUE);
        panel
    }
}
