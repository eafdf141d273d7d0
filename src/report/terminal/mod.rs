//! What `sweep`, `merge` and `check` print for a person.

mod facts;
mod tables;

pub use facts::{facts, provenance};
pub use tables::{results, statistics, verdicts};

use super::{
    layout::{Fact, list_facts, paragraph, row_of, table},
    numbers::short,
};
use crate::{
    analysis::{
        check::{Agreement, Comparison},
        sketch::Sketch,
        tally::Metric,
    },
    results::Summary,
    store::{
        Finished, Setup,
        folder::{EVENTS, MEMBERS, REPORT, SUMMARY, TRAJECTORIES},
    },
};
use std::path::Path;

/// The characters for the edges of a histogram's bin.
const RANGE_WIDTH: usize = 22;
/// The characters of a histogram's longest bar. The range, the bar and any count then fit in 80 columns.
const BAR_WIDTH: usize = 36;
/// The most bins of a histogram. A terminal has no room for every bin of histogram.csv.
const MOST_BINS: usize = 10;

/// The histogram of the largest drift of the invariant `name`. Empty bins at either end are left out.
fn histogram(name: &str, sketch: &Sketch, bins: usize) -> String {
    let bins = sketch.histogram(bins);
    let first = bins.iter().position(|bin| bin.count > 0).unwrap_or(0);
    let last = bins.iter().rposition(|bin| bin.count > 0).unwrap_or(0);
    let fullest = bins.iter().map(|bin| bin.count).fold(1, u64::max);
    let mut text = paragraph(&format!("largest |drift| of {name}"));
    for bin in &bins[first..=last] {
        let range = if bin.hi == 0.0 { "exactly 0".to_owned() } else { format!("{:.2e} to {:.2e}", bin.lo, bin.hi) };
        let bar = "#".repeat((bin.count * BAR_WIDTH as u64).div_ceil(fullest) as usize);
        text += &format!("  {range:>RANGE_WIDTH$}  {bar:<BAR_WIDTH$}  {}\n", bin.count);
    }
    text
}

/// Says where the results are.
fn whereabouts(summary: &Summary, folder: Option<&Path>) -> String {
    let Some(folder) = folder else {
        return paragraph("Nothing was saved. --out DIR keeps a row for each member, and a report.");
    };
    let mut files = vec![MEMBERS, TRAJECTORIES, EVENTS, REPORT];
    files.retain(|name| summary.files.iter().any(|file| file == name));
    files.push(SUMMARY);
    let with_final_slash = folder.join("");
    paragraph(&format!("The results are in {}: {}.", with_final_slash.display(), files.join(", ")))
}

/// The outcome of a sweep, which was saved in `folder` or not at all.
pub fn sweep(finished: &Finished, folder: Option<&Path>) -> String {
    format!("{}\n{}", sweep_tables(finished), whereabouts(&finished.summary, folder))
}

/// The outcome of a sweep, without a word on its files.
pub fn sweep_tables(finished: &Finished) -> String {
    let Finished { summary, tally, .. } = finished;
    let is_lone = summary.members == 1;
    let mut facts = facts(finished);
    let seconds = format!("{:.3} integrating, {:.3} in all", summary.seconds.integrate, summary.seconds.total);
    facts.push(Fact::new("seconds", seconds));
    let mut parts = vec![list_facts(&facts)];

    if summary.has_drift() {
        // A lone member's rows are named by the invariant, and other rows by the invariant and the metric.
        let keys = if is_lone { 1 } else { 2 };
        parts.push(table(&statistics(summary), keys));
    }
    if summary.members > 1 {
        for (name, invariant) in summary.invariants.keys().zip(&tally.invariants) {
            let sketch = invariant.sketch(Metric::Max);
            if sketch.count > 0 {
                parts.push(histogram(name, sketch, summary.bins.min(MOST_BINS)));
            }
        }
    }
    let with_final_states = is_lone || !summary.has_drift();
    let results = results(finished, with_final_states);
    let has_more_than_header = results.len() > 1;
    if has_more_than_header {
        parts.push(table(&results, 1));
    }
    if let Some(agreement) = &summary.verify
        && !agreement.passed
    {
        parts.push(worst_members(agreement));
    }
    parts.join("\n")
}

/// The table of verdicts. A mismatch is too long for the table, and is spelt out below it.
fn worst_members(agreement: &Agreement) -> String {
    let mut text = table(&tables::brief_verdicts(agreement), 2);
    for verdict in &agreement.worst {
        if let Some(mismatch) = &verdict.mismatch {
            text += &paragraph(&format!("member {}: {mismatch}", verdict.member));
        }
    }
    text
}

/// The statistics of each column's difference from the reference.
fn differences(comparison: &Comparison) -> String {
    let mut rows = vec![row_of(["|difference|", "median", "mean", "p99", "max"])];
    for (name, difference) in comparison.statistics() {
        let mut row = row_of([name]);
        row.extend([difference.median, difference.mean, difference.p99, difference.max].map(short));
        rows.push(row);
    }
    table(&rows, 1)
}

/// The outcome of `check`.
pub fn check(setup: &Setup, comparison: &Comparison) -> String {
    let agreement = &comparison.agreement;
    let facts = [Fact::new("method", facts::method(setup)), Fact::new("back end", setup.placement.to_string())];
    let conclusion = format!("{}: {}", if agreement.passed { "PASS" } else { "FAIL" }, agreement.sentence());
    [list_facts(&facts), differences(comparison), worst_members(agreement), paragraph(&conclusion)].join("\n")
}
