//! The figure of `check`.

use super::{
    axis::Axis,
    chart::{Figure, Mark, Panel, Point, palette},
    terminal::provenance,
};
use crate::{
    analysis::check::{Comparison, Verdict},
    store::Setup,
};

pub fn figure(setup: &Setup, Comparison { verdicts, agreement, .. }: &Comparison) -> Figure {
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
        "Each member's worst difference{}",
        if identical > 0 { format!(" ({identical} are identical)") } else { String::new() }
    );
    let (diagonal, empty) = (vec![(x.lo, y.lo), (x.hi, y.hi)], y.ticks.is_empty());
    let mut panel = Panel::new(title, x, y).notice(empty.then_some("Every member equals the reference."));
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
    Figure { panels: vec![(panel, 1100)], footnote: provenance(setup, agreement.members) }
}
