//! The table and the figure of `converge`.

use super::{
    axis::Axis,
    chart::{Figure, Mark, Panel, Point, palette},
    layout::{self, paragraph},
    terminal::{short, strings},
};
use crate::{
    analysis::converge::Row,
    base::text::{self, number},
    method::{Corrector, Method, Span},
};
use std::collections::BTreeMap;

/// Successive slopes have settled if they differ by no more than this share.
const SETTLED: f64 = 0.08;

pub fn table(rows: &[Row]) -> String {
    let mut out = String::new();
    for rows in rows.chunk_by(|a, b| a.method == b.method) {
        let errors = rows[0].errors().map(|(name, _)| format!("{name} order "));
        let heads =
            if rows[0].rtol.is_some() { strings(["rtol", "steps", "rejected"]) } else { strings(["dt", "steps"]) };
        let mut cells = vec![heads.into_iter().chain(strings(["seconds"])).chain(errors).collect()];
        for row in rows {
            let errors = row.errors().map(|(_, error)| {
                let order = error.order.map_or("-".to_owned(), |order| format!("{order:.2}"));
                let size = if row.status == "ok" { short(error.l2) } else { row.status.to_owned() };
                format!("{size} {order:>5}{}", if error.round_off { "*" } else { " " })
            });
            let effort =
                [row.rtol.map_or(format!("{:.2e}", row.dt), |rtol| format!("{rtol:e}")), row.steps.to_string()];
            let cost = row.rejected.map(|count| count.to_string()).into_iter().chain([format!("{:.1e}", row.seconds)]);
            cells.push(effort.into_iter().chain(cost).chain(errors).collect());
        }
        out += &format!(
            "L2 errors of {}, of order {}\n{}\n",
            rows[0].method,
            rows[0].method.order(),
            layout::table(&cells, 1)
        );
    }
    if rows.iter().any(|row| row.errors().any(|(_, error)| error.round_off)) {
        out += "* The error is near round-off, which spoils the order.\n";
    }
    let exceeds = |row: &Row| {
        row.errors().any(|(_, error)| !error.round_off && error.order > Some(row.method.order() as f64 + 0.5))
    };
    if rows.iter().any(exceeds) {
        out += &paragraph(
            "Some measured orders are above the stated one, which is the least that the method guarantees. On a periodic orbit or in an invariant, the leading error often cancels, and the next one shows. Long steps can also make the error fall faster for a while; more --halvings tell the two apart.",
        );
    }
    out
}

/// The least-squares slope through the last points, as far back as their slopes agree. It takes three points.
fn settled_slope(points: &[Point]) -> Option<f64> {
    let slopes: Vec<f64> = points.windows(2).map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)).collect();
    let last = *slopes.last()?;
    let agreeing = slopes.iter().rev().take_while(|&slope| (slope - last).abs() <= SETTLED * last.abs()).count();
    let points = &points[points.len() - 1 - agreeing..];
    let mean = |pick: fn(&Point) -> f64| points.iter().map(pick).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(|point| point.0), mean(|point| point.1));
    let moment = |pick: &dyn Fn(&Point) -> f64| points.iter().map(|point| (point.0 - x) * pick(point)).sum::<f64>();
    (agreeing >= 2).then(|| moment(&|point| point.1 - y) / moment(&|point| point.0 - x))
}

fn label(method: Method) -> String {
    match method {
        Method::Cdc { corrections, nodes, corrector } => {
            format!("cdc S={corrections} n={nodes}{}", if corrector == Corrector::Linear { " linear" } else { "" })
        }
        Method::Sdc { corrections, nodes } => format!("sdc S={corrections} n={nodes}"),
        Method::Composition { order } | Method::Taylor { order } => format!("{} {order}", method.family()),
        Method::Kahan | Method::Rosenbrock => method.family().to_owned(),
    }
}

/// What the errors are drawn against, and the slope that a method should have then.
struct Abscissa {
    label: &'static str,
    of: fn(&Row) -> f64,
    slope: Option<fn(Method) -> usize>,
}

/// The panel of the solution's error, for `index` 0, or of an invariant's.
fn panel(rows: &[Row], index: usize, name: &str, abscissa: &Abscissa) -> (Panel, u32) {
    let point = |row: &Row| {
        let (_, error) = row.errors().nth(index)?;
        Some((((abscissa.of)(row).log10(), error.l2.filter(|&l2| l2 > 0.0)?.log10()), error.round_off))
    };
    let x = Axis::around(abscissa.label, true, rows.iter().map(|row| (abscissa.of)(row).log10()));
    let heights = rows.iter().filter_map(point).flat_map(|((_, y), _)| [y, y - 0.7]);
    let y = Axis::around("L2 error", true, heights);
    let notice = y.ticks.is_empty().then_some("Every run failed, or has no error at all.");
    let mut panel =
        Panel::new(format!("L2 error of {}", if index == 0 { "the solution" } else { name }), x, y).notice(notice);
    panel.contents.has_markers = true;
    // For each slope, the ends of the lowest series that should have it.
    let mut guides: BTreeMap<usize, [Point; 2]> = BTreeMap::new();
    for (series, rows) in rows.chunk_by(|a, b| a.method == b.method).enumerate() {
        let points = |wanted: fn(bool) -> bool| {
            Vec::from_iter(rows.iter().filter_map(point).filter(|&(_, spoilt)| wanted(spoilt)).map(|(point, _)| point))
        };
        let (clear, method) = (points(|spoilt| !spoilt), rows[0].method);
        let slope = abscissa.slope.and(settled_slope(&clear)).map(|slope| format!(": slope {slope:.2}"));
        if let (Some(slope), &[first, .., last]) = (abscissa.slope, &clear[..]) {
            let lowest = guides.entry(slope(method)).or_insert([first, last]);
            *lowest = if first.1 < lowest[0].1 { [first, last] } else { *lowest };
        }
        panel.add(Mark::Line(points(|_| true)), palette(series), Some(label(method) + &slope.unwrap_or_default()));
        panel.add(Mark::Markers(clear, series, true), palette(series), None);
        panel.add(Mark::Markers(points(|spoilt| spoilt), series, false), palette(series), None);
    }
    for (slope, [first, last]) in guides {
        let foot = (last.0, last.1 - 0.4);
        let width = (first.0 - last.0).min((panel.y.hi - foot.1) / slope as f64);
        let guide = Mark::Guide([foot, (foot.0 + width, foot.1 + slope as f64 * width)], format!("slope {slope}"));
        panel.contents.marks.insert(0, (guide, palette(6)));
    }
    (panel, 800)
}

pub fn figure(rows: &[Row], model: &str, span: Span) -> Figure {
    let controlled = rows.iter().any(|row| row.rtol.is_some());
    let effort = match controlled {
        true => Abscissa { label: "rtol", of: |row| row.rtol.unwrap_or(f64::NAN), slope: Some(|_| 1) },
        false => Abscissa { label: "step", of: |row| row.dt.abs(), slope: Some(|method| method.order()) },
    };
    let names = rows.iter().take(1).flat_map(Row::errors).map(|(name, _)| name);
    let mut panels: Vec<(Panel, u32)> =
        names.enumerate().map(|(index, name)| panel(rows, index, name, &effort)).collect();
    panels.extend(
        controlled.then(|| panel(rows, 0, "", &Abscissa { label: "seconds", of: |row| row.seconds, slope: None })),
    );
    let footnote = format!(
        "{}, 1 member; t = {} to {}. S counts corrections, and n nodes. Hollow markers are at round-off. Dashed lines have the slopes of theory. A slope is fitted only where three or more points in a row agree on it.",
        text::excerpt(model),
        number(span.t_start),
        number(span.t_end)
    );
    Figure { panels, footnote }
}

#[test]
fn a_slope_is_fitted_only_where_it_has_settled() {
    assert_eq!(settled_slope(&[(0.0, 9.0), (-1.0, 0.0), (-2.0, -4.0), (-3.0, -8.0)]), Some(4.0));
    assert_eq!(settled_slope(&[(0.0, 9.0), (-1.0, 0.0), (-2.0, -4.0)]), None);
}
