//! The figures of one trajectory.

use super::{
    axis::Axis,
    chart::{Figure, Mark, Panel, Point, palette},
    terminal::provenance,
};
use crate::store::Setup;

/// A trajectory's rows, each the time, the states and the drifts, thinned to what a picture shows.
pub struct Samples {
    rows: Vec<Vec<f64>>,
    seen: u64,
    stride: u64,
}

impl Default for Samples {
    fn default() -> Self {
        Self { rows: Vec::new(), seen: 0, stride: 1 }
    }
}

impl Samples {
    const MOST: usize = 20_002;
    /// States drawn against time; more could not be told apart.
    const STATES: usize = 14;

    pub fn add(&mut self, t: f64, frame: &[f64]) {
        if self.seen.is_multiple_of(self.stride) {
            self.rows.push([&[t], frame].concat());
        }
        self.seen += 1;
        if self.rows.len() == Self::MOST {
            self.rows = self.rows.drain(..).step_by(2).collect();
            self.stride *= 2;
        }
    }

    fn axis(&self, label: &str, columns: std::ops::Range<usize>) -> Axis {
        Axis::around(label, false, self.rows.iter().flat_map(|row| &row[columns.clone()]).copied())
    }

    pub fn figure(&self, setup: &Setup, invariants: &[&str]) -> Figure {
        Figure { panels: self.panels(&setup.model.states, invariants), footnote: provenance(setup, 1) }
    }

    /// The phase portrait, if there are two states; the states against time; and each invariant's drift.
    pub(super) fn panels(&self, names: &[String], invariants: &[&str]) -> Vec<(Panel, u32)> {
        let times = self.rows.iter().map(|row| row[0]);
        let (time, position) = Axis::time(super::axis::extent(times.clone()).unwrap_or((0.0, 1.0)), times);
        let over_time =
            |column: usize| Mark::Line(self.rows.iter().map(|row| (position(row[0]), row[column])).collect());
        let mut panels = Vec::new();
        if let [x, y, ..] = names {
            let (mut portrait, points) = (
                Panel::new("Phase portrait", self.axis(x, 1..2), self.axis(y, 2..3)),
                Vec::from_iter(self.rows.iter().map(|row| (row[1], row[2]))),
            );
            // Points far apart on the orbit would be joined by chords across it.
            let leap = |pair: &[Point]| {
                (portrait.x.share(pair[1].0) - portrait.x.share(pair[0].0))
                    .hypot(portrait.y.share(pair[1].1) - portrait.y.share(pair[0].1))
            };
            let sparse = points.windows(2).map(leap).sum::<f64>() > 0.15 * points.len() as f64;
            let start = Mark::Dots(points.iter().take(1).copied().collect(), 9);
            portrait.add(if sparse { Mark::Dots(points, 3) } else { Mark::Line(points) }, palette(0), None);
            portrait.add(start, palette(1), Some("start".to_owned()));
            panels.push((portrait, 800));
        }
        let shown = names.len().min(Self::STATES);
        let title = if shown < names.len() { format!("The first {shown} states") } else { "States".to_owned() };
        let mut states = Panel::new(title, time.clone(), self.axis("state", 1..1 + shown));
        (0..shown).for_each(|j| states.add(over_time(1 + j), palette(j), Some(names[j].to_owned())));
        panels.push((states, 560));
        for (invariant, column) in invariants.iter().zip(1 + names.len()..) {
            let y = self.axis(&format!("{invariant}(t) − {invariant}(start)"), column..column + 1);
            let notice = y.ticks.is_empty().then_some("It is undefined on this trajectory.");
            let mut panel = Panel::new(format!("Drift of {invariant}"), time.clone(), y).notice(notice);
            panel.add(over_time(column), palette(0), None);
            panels.push((panel, 480));
        }
        panels
    }
}
