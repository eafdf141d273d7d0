//! The figure of `check`: each member's worst difference from the reference, against the bound on that difference.

use super::{
    axis::Axis,
    chart::{Figure, Panel, Plot, Point},
    colours::{BLUE, DARK_GREY, GREEN, VERMILION},
    terminal::provenance,
};
use crate::{
    analysis::check::{Comparison, Verdict},
    store::Setup,
};

const PANEL_HEIGHT: u32 = 1100;
const DOT_RADIUS: u32 = 5;
/// A larger logarithm is near the end of f64's range. It stands for a mismatch or no bound, and must not stretch the axes.
const LARGEST_POSITION: f64 = 300.0;
/// A bound of 0 has no logarithm. It gets this position, which is left of any f64's, and so is drawn on the left edge.
const POSITION_OF_ZERO: f64 = -400.0;

/// One logarithmic axis that holds all bounds and differences. Members that equal the reference are left out.
fn common_axis(verdicts: &[Verdict]) -> Axis {
    let differing = verdicts.iter().filter(|verdict| verdict.difference.log10().is_finite());
    let positions = differing.flat_map(|verdict| [verdict.bound.log10(), verdict.difference.log10()]);
    Axis::around_logarithms("difference from the reference", positions.filter(|&position| position < LARGEST_POSITION))
}

fn add_verdicts(panel: &mut Panel, verdicts: &[Verdict]) {
    let points = |is_wanted: fn(&Verdict) -> bool| {
        let point =
            |verdict: &Verdict| Point::new(verdict.bound.log10().max(POSITION_OF_ZERO), verdict.difference.log10());
        Vec::from_iter(verdicts.iter().filter(|verdict| is_wanted(verdict)).map(point))
    };
    let diagonal = vec![Point::new(panel.x.lo, panel.y.lo), Point::new(panel.x.hi, panel.y.hi)];
    let agreeing = points(|verdict| verdict.agrees && !verdict.chaotic);
    let chaotic = points(|verdict| verdict.agrees && verdict.chaotic);
    let disagreeing = points(|verdict| !verdict.agrees);
    panel.add_named(Plot::Line(diagonal), DARK_GREY, "the bound");
    panel.add_named(Plot::Dots { points: agreeing, radius: DOT_RADIUS }, BLUE, "agrees");
    panel.add_named(Plot::Dots { points: chaotic, radius: DOT_RADIUS }, GREEN, "agrees over a shorter span");
    panel.add_named(Plot::Crosses(disagreeing), VERMILION, "disagrees");
}

pub fn figure(setup: &Setup, comparison: &Comparison) -> Figure {
    let verdicts = &comparison.verdicts;
    let mut title = "Each member's worst difference".to_owned();
    let identical = verdicts.iter().filter(|verdict| verdict.difference == 0.0).count();
    if identical > 0 {
        title += &format!(" ({identical} are identical)");
    }
    let y = common_axis(verdicts);
    let x = Axis { label: "bound".to_owned(), ..y.clone() };
    let mut panel = Panel::new(title, x, y).with_height(PANEL_HEIGHT);
    if panel.y.is_bare() {
        panel.set_notice("Every member equals the reference.");
    } else {
        add_verdicts(&mut panel, verdicts);
    }
    Figure { panels: vec![panel], footnote: provenance(setup, comparison.agreement.members) }
}
