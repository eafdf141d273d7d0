//! The figures of `trace`, `converge` and `check`.

use super::{
    axis::Axis,
    chart::{Figure, Mark, Panel, Point, palette},
};
use crate::{
    analysis::{check::Verdict, converge::Row},
    base::text,
    model::Model,
};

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

    pub fn figure(&self, model: &Model) -> Figure {
        let (names, name): (Vec<&str>, _) = (model.states().collect(), text::excerpt(model.name()));
        let times = self.rows.iter().map(|row| row[0]);
        let (time, position) = Axis::time(super::axis::extent(times.clone()).unwrap_or((0.0, 1.0)), times);
        let over_time =
            |column: usize| Mark::Line(self.rows.iter().map(|row| (position(row[0]), row[column])).collect());
        let mut panels = Vec::new();
        if let [x, y, ..] = names[..] {
            let (mut portrait, points) = (
                Panel::new(format!("{name}: phase portrait"), self.axis(x, 1..2), self.axis(y, 2..3)),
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
        let title =
            if shown < names.len() { format!("{name}: the first {shown} states") } else { format!("{name}: states") };
        let mut states = Panel::new(title, time.clone(), self.axis("state", 1..1 + shown));
        (0..shown).for_each(|j| states.add(over_time(1 + j), palette(j), Some(names[j].to_owned())));
        panels.push((states, 560));
        for (invariant, column) in model.invariants().zip(1 + names.len()..) {
            let y = self.axis("H(t) − H(0)", column..column + 1);
            let notice = y.ticks.is_empty().then_some("It is undefined on this trajectory.");
            let mut panel = Panel::new(format!("Error of {invariant}"), time.clone(), y).notice(notice);
            panel.add(over_time(column), palette(0), None);
            panels.push((panel, 480));
        }
        Figure(panels)
    }
}

/// The least-squares slope.
fn slope(points: &[Point]) -> Option<f64> {
    let mean = |pick: fn(&Point) -> f64| points.iter().map(pick).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(|point| point.0), mean(|point| point.1));
    let moment = |pick: &dyn Fn(&Point) -> f64| points.iter().map(|point| (point.0 - x) * pick(point)).sum::<f64>();
    (points.len() > 1).then(|| moment(&|point| point.1 - y) / moment(&|point| point.0 - x))
}

pub fn converge(rows: &[Row]) -> Figure {
    type Abscissa = (&'static str, fn(&Row) -> f64);
    let panel = |index: usize, name: &str, (label, abscissa): Abscissa| {
        let point = |row: &Row| {
            row.errors().nth(index).and_then(|(_, error)| {
                Some(((abscissa(row).log10(), error.l2.filter(|&l2| l2 > 0.0)?.log10()), error.round_off))
            })
        };
        let x = Axis::around(label, true, rows.iter().map(|row| abscissa(row).log10()));
        let y = Axis::around("L2 error", true, rows.iter().filter_map(point).map(|(point, _)| point.1));
        let notice = y.ticks.is_empty().then_some("Every run failed, or has no error at all.");
        let mut panel = Panel::new(
            format!("L2 error of {}; rings are at round-off", if index == 0 { "the solution" } else { name }),
            x,
            y,
        )
        .notice(notice);
        for (series, rows) in rows.chunk_by(|a, b| a.method == b.method).enumerate() {
            let points = |wanted: &dyn Fn(bool) -> bool| {
                rows.iter()
                    .filter_map(point)
                    .filter(|(_, spoilt)| wanted(*spoilt))
                    .map(|(point, _)| point)
                    .collect::<Vec<Point>>()
            };
            let slope =
                slope(&points(&|spoilt| !spoilt)).map(|slope| format!(": slope {slope:.2}")).unwrap_or_default();
            panel.add(Mark::Line(points(&|_| true)), palette(series), Some(format!("{}{slope}", rows[0].method)));
            panel.add(Mark::Dots(points(&|spoilt| !spoilt), 8), palette(series), None);
            panel.add(Mark::Rings(points(&|spoilt| spoilt)), palette(series), None);
        }
        (panel, 800)
    };
    let controlled = rows.iter().any(|row| row.rtol.is_some());
    let effort: Abscissa = (if controlled { "rtol" } else { "step" }, |row| row.rtol.unwrap_or(row.dt.abs()));
    let errors =
        rows.iter().take(1).flat_map(Row::errors).enumerate().map(|(index, (name, _))| panel(index, name, effort));
    Figure(errors.chain(controlled.then(|| panel(0, "", ("seconds", |row| row.seconds)))).collect())
}

pub fn check(verdicts: &[Verdict]) -> Figure {
    let point = |verdict: &Verdict| (verdict.bound.log10(), verdict.difference.log10());
    let sizes = verdicts
        .iter()
        .map(point)
        .filter(|point| point.1.is_finite())
        .flat_map(|(x, y)| [x, y])
        .filter(|&size| size < 300.0);
    let y = Axis::around("difference from the reference", true, sizes);
    let x = Axis { label: "bound".to_owned(), ..y.clone() };
    let identical = verdicts.iter().filter(|verdict| verdict.difference == 0.0).count() as u64;
    let title = format!(
        "Each member's figure nearest its bound{}",
        if identical > 0 { format!(" ({identical} are identical)") } else { String::new() }
    );
    let (diagonal, empty) = (vec![(x.lo, y.lo), (x.hi, y.hi)], y.ticks.is_empty());
    let mut panel = Panel::new(title, x, y).notice(empty.then_some("No member differs by a number."));
    let of = |wanted: fn(&Verdict) -> bool| {
        verdicts
            .iter()
            .filter(|verdict| wanted(verdict))
            .map(point)
            .map(|(x, y)| (x.max(-400.0), y))
            .collect::<Vec<Point>>()
    };
    if !empty {
        panel.add(Mark::Line(diagonal), palette(6), Some("the bound".to_owned()));
        panel.add(
            Mark::Dots(of(|verdict| verdict.agrees && !verdict.chaotic), 5),
            palette(0),
            Some("agrees".to_owned()),
        );
        panel.add(
            Mark::Dots(of(|verdict| verdict.agrees && verdict.chaotic), 5),
            palette(2),
            Some("agrees over a shorter span".to_owned()),
        );
        panel.add(Mark::Crosses(of(|verdict| !verdict.agrees)), palette(1), Some("disagrees".to_owned()));
    }
    Figure(vec![(panel, 1100)])
}
