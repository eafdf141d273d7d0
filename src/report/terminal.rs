//! Results as text for a person.

use super::layout::{list, paragraph, table};
use crate::{
    analysis::{
        check::{Agreement, Comparison},
        distribution::{Distribution, quantile},
        maps::Subject,
        sketch::{Bin, Sketch},
        tally::METRICS,
    },
    base::{
        text::{self, number},
        warning,
    },
    method::Control,
    results::{InvariantSummary, Summary},
    store::{
        Finished, Setup,
        folder::{EVENTS, MEMBERS, REPORT, SUMMARY, TRAJECTORIES},
    },
};
use std::path::Path;

const BAR: usize = 36;
/// A terminal has no room for every bin of histogram.csv.
const BINS: usize = 10;

pub fn short(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), |value| if value == 0.0 { "0".to_owned() } else { format!("{value:.2e}") })
}

pub(super) fn strings<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(str::to_owned).to_vec()
}

/// The method, the span, and the equal steps or the tolerances.
fn method(Setup { method, span, control, transforms, .. }: &Setup) -> String {
    let steps = match control {
        None if span.steps == 0 => String::new(),
        None => format!(
            " in {} of {}",
            text::count(span.steps.into(), "step"),
            rounded(Some(span.equal_steps().dt().abs()))
        ),
        Some(Control { rtol, atol: None, .. }) => format!(" at rtol {rtol:e}"),
        Some(Control { rtol, atol: Some(atol), .. }) => format!(" at rtol {rtol:e} and atol {atol:e}"),
    };
    let on = if transforms.log_states { " on logarithms" } else { "" };
    let transient =
        transforms.transient.map(|time| format!(", after a transient of {}", number(time))).unwrap_or_default();
    format!("{method}{on}, t = {} to {}{steps}{transient}", number(span.t_start), number(span.t_end))
}

/// What a figure of these many members says about its run.
pub fn provenance(setup: &Setup, members: u64) -> String {
    let (name, members) = (text::excerpt(&setup.model.name), text::count(members, "member"));
    format!("{name}, {members}; {}; {}", method(setup), setup.placement.precision)
}

/// `counts` are the members with no survivor, with one, and so on.
fn survivors(counts: &[u64], threshold: f64) -> String {
    let present = counts.iter().enumerate().rev().filter(|(_, members)| **members > 0);
    let parts = Vec::from_iter(
        present.map(|(survivors, &members)| format!("{survivors} in {}", text::count(members, "member"))),
    );
    format!(
        "{} (extinct under {})",
        if parts.is_empty() { "every member failed".to_owned() } else { parts.join(", ") },
        number(threshold)
    )
}

/// What was run and how it ended, as pairs of a heading and a line.
pub fn facts(Finished { summary, setup, .. }: &Finished) -> Vec<(&'static str, String)> {
    let status = summary.status;
    let shard = setup.shard.map(|shard| format!(", shard {shard} of {}", setup.members)).unwrap_or_default();
    let others = [(status.can_stall, status.stalled, "stalled"), (status.can_stop, status.stopped, "stopped")];
    let others: String =
        others.iter().filter(|(can, ..)| *can).map(|(_, count, word)| format!(", {count} {word}")).collect();
    let mut facts = vec![
        ("model", text::excerpt(&setup.model.name)),
        (
            "members",
            format!(
                "{}{shard}: {} ok, {} diverged, {} negative{others}",
                summary.members, status.ok, status.diverged, status.negative
            ),
        ),
        ("method", method(setup)),
        ("back end", setup.placement.to_string()),
    ];
    if let Some(control) = summary.control {
        let steps = format!(
            "{:.1} a member and {} at most; {:.1} more were rejected",
            control.mean_steps, summary.steps, control.mean_rejected
        );
        let stiff = (control.stiff > 0)
            .then(|| ("stiff", format!("{} went on with rosenbrock", text::count(control.stiff, "member"))));
        facts.splice(3..3, [("steps", steps)].into_iter().chain(stiff));
    }
    facts.extend(setup.transforms.extinction.map(|threshold| ("survivors", survivors(&summary.survivors, threshold))));
    let regimes = Vec::from_iter(summary.regimes.iter().map(|(name, count)| format!("{count} {name}")));
    facts.extend((!regimes.is_empty()).then(|| ("regimes", regimes.join(", "))));
    facts.extend(summary.budget.map(|budget| {
        (
            "budget",
            format!(
                "{:e}: {} ran again with shorter steps, {} stayed over",
                budget.max_drift, budget.refined, budget.exceeded
            ),
        )
    }));
    facts.extend(summary.accuracy.as_ref().map(|accuracy| ("accuracy", accuracy.sentence())));
    facts.extend((summary.underflow > 0).then(|| {
        let members = text::count(summary.underflow, "member");
        ("underflow", format!("{members} had a state under {}", warning::smallest(setup.placement.range().least())))
    }));
    facts.extend(summary.verify.as_ref().map(|agreement| ("verified", agreement.sentence())));
    facts
}

/// A header, and a row for each invariant and metric.
pub fn statistics(summary: &Summary) -> Vec<Vec<String>> {
    if summary.members == 1 {
        let row = |(name, of): (&String, &InvariantSummary)| {
            [vec![name.clone()], [of.last, of.max, of.l2].map(|metric| short(metric.max)).to_vec()].concat()
        };
        let header = [strings(["|drift| of"]), strings(METRICS)].concat();
        return [header].into_iter().chain(summary.invariants.iter().map(row)).collect();
    }
    let mut rows = vec![strings(["invariant", "|drift|", "min", "median", "mean", "p99", "max", "worst"])];
    for (name, invariant) in &summary.invariants {
        for (metric, of) in METRICS.into_iter().zip([invariant.last, invariant.max, invariant.l2]) {
            let worst = of.worst_member.map_or("-".to_owned(), |member| member.to_string());
            rows.push(
                [
                    strings([name, metric]),
                    [of.min, of.median, of.mean, of.p99, of.max].map(short).to_vec(),
                    vec![worst],
                ]
                .concat(),
            );
        }
    }
    rows
}

/// A value to six digits.
fn rounded(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), |value| match value.abs() {
        0.0 | 1e-3..1e6 => number(format!("{value:.5e}").parse().unwrap_or(value)),
        _ => format!("{value:.5e}"),
    })
}

/// A header, and a row for each column of members.csv that was observed; and if `with_final`, for each final state.
pub fn results(Finished { summary, setup, tally }: &Finished, with_final: bool) -> Vec<Vec<String>> {
    let row = |distribution: &Distribution| {
        let state = distribution.subject.state().map_or("", |j| &setup.model.states[j]);
        let name = match distribution.subject {
            Subject::Final(_) => with_final.then(|| format!("{state}_final"))?,
            Subject::Min(_) => format!("{state}_min"),
            Subject::Max(_) => format!("{state}_max"),
            Subject::Mean(_) => format!("{state}_mean"),
            Subject::Period => "period".to_owned(),
            Subject::PeriodSpread => "period_spread".to_owned(),
            Subject::Extinction(_) => format!("{state}_extinct_t"),
            Subject::EventCount(event) => format!("{}_count", setup.model.events.get(event)?),
            Subject::EventTime(event) => format!("{}_t", setup.model.events.get(event)?),
            Subject::Exponent(k) => format!("lyapunov_{}", k + 1),
            Subject::Sensitivity(index) => {
                let (states, by) = (&setup.model.states, &setup.transforms.sensitivity);
                format!("d_{}_d_{}", states[index % states.len()], by.get(index / states.len())?)
            }
            Subject::Failed | Subject::Drift(_) | Subject::Regime | Subject::Survivors | Subject::FirstExtinction => {
                return None;
            }
        };
        let (least, most) = distribution.extent.map(|(least, most)| (Some(least), Some(most)))?;
        let values =
            if summary.members == 1 { vec![least] } else { vec![least, quantile(&distribution.sorted(), 0.5), most] };
        Some([name].into_iter().chain(values.into_iter().map(rounded)).collect())
    };
    let header =
        if summary.members == 1 { strings(["result", "value"]) } else { strings(["result", "min", "median", "max"]) };
    [header].into_iter().chain(tally.distributions.iter().filter_map(row)).collect()
}

fn histogram(name: &str, sketch: &Sketch, bins: usize) -> String {
    let bins = sketch.histogram(bins);
    let most = bins.iter().map(|bin| bin.count).max().unwrap_or(1);
    let (first, last) = (bins.iter().position(|bin| bin.count > 0), bins.iter().rposition(|bin| bin.count > 0));
    let line = |bin: &Bin| {
        let range = if bin.hi == 0.0 { "exactly 0".to_owned() } else { format!("{:.2e} to {:.2e}", bin.lo, bin.hi) };
        format!(
            "  {range:>22}  {:<BAR$}  {}\n",
            "#".repeat((bin.count * BAR as u64).div_ceil(most) as usize),
            bin.count
        )
    };
    paragraph(&format!("largest |drift| of {name}"))
        + &bins[first.unwrap_or(0)..=last.unwrap_or(0)].iter().map(line).collect::<String>()
}

/// Where the results are.
fn whereabouts(summary: &Summary, folder: Option<&Path>) -> String {
    let Some(folder) = folder else {
        return paragraph("Nothing was saved. --out DIR keeps a row for each member, and a report.");
    };
    let files = [MEMBERS, TRAJECTORIES, EVENTS, REPORT]
        .into_iter()
        .filter(|name| summary.files.iter().any(|file| file == name));
    paragraph(&format!(
        "The results are in {}: {}.",
        folder.join("").display(),
        files.chain([SUMMARY]).collect::<Vec<_>>().join(", ")
    ))
}

/// The outcome of a sweep, which was saved in `folder` or not at all.
pub fn sweep(finished: &Finished, folder: Option<&Path>) -> String {
    format!("{}\n{}", sweep_tables(finished), whereabouts(&finished.summary, folder))
}

pub fn sweep_tables(finished: &Finished) -> String {
    let (Finished { summary, tally, .. }, mut facts) = (finished, facts(finished));
    facts.push((
        "seconds",
        format!("{:.3} integrating, {:.3} in all", summary.seconds.integrate, summary.seconds.total),
    ));
    let mut parts = vec![list(&facts)];
    let has_drift = summary.invariants.values().any(|invariant| invariant.measured > 0);
    parts.extend(has_drift.then(|| table(&statistics(summary), if summary.members == 1 { 1 } else { 2 })));
    if summary.members > 1 {
        let sketches = summary.invariants.keys().zip(tally.invariants.iter().map(|invariant| &invariant.metrics[1]));
        let filled = sketches.filter(|(_, sketch)| sketch.count > 0);
        parts.extend(filled.map(|(name, sketch)| histogram(name, sketch, BINS.min(summary.bins))));
    }
    let results = results(finished, !has_drift || summary.members == 1);
    parts.extend((results.len() > 1).then(|| table(&results, 1)));
    parts.extend(summary.verify.iter().filter(|agreement| !agreement.passed).map(worst_members));
    parts.join("\n")
}

/// A header, and a row for each of the members nearest their bounds.
pub fn verdicts(agreement: &Agreement) -> Vec<Vec<String>> {
    let rows = agreement.worst.iter().map(|verdict| {
        let remark =
            verdict.mismatch.clone().unwrap_or_else(|| if verdict.agrees { "agrees" } else { "DISAGREES" }.to_owned());
        vec![
            verdict.member.to_string(),
            verdict.figure.clone(),
            rounded(Some(verdict.t)),
            short(Some(verdict.difference)),
            short(Some(verdict.bound)),
            remark,
        ]
    });
    [strings(["worst", "in", "at t", "difference", "bound", "verdict"])].into_iter().chain(rows).collect()
}

/// The verdicts, with the long ones under the table.
fn worst_members(agreement: &Agreement) -> String {
    let (mut rows, mut mismatches) = (verdicts(agreement), String::new());
    for (row, verdict) in rows[1..].iter_mut().zip(&agreement.worst) {
        if let Some(mismatch) = &verdict.mismatch {
            mismatches += &paragraph(&format!("member {}: {mismatch}", verdict.member));
            row[5] = "DISAGREES".to_owned();
        }
    }
    table(&rows, 2) + &mismatches
}

pub fn check(setup: &Setup, comparison: &Comparison) -> String {
    let statistics = comparison
        .statistics()
        .into_iter()
        .map(|(name, of)| [vec![name.to_owned()], [of.median, of.mean, of.p99, of.max].map(short).to_vec()].concat());
    let statistics: Vec<Vec<String>> =
        [strings(["|difference|", "median", "mean", "p99", "max"])].into_iter().chain(statistics).collect();
    let (agreement, facts) =
        (&comparison.agreement, [("method", method(setup)), ("back end", setup.placement.to_string())]);
    let verdict = format!("{}: {}", if agreement.passed { "PASS" } else { "FAIL" }, agreement.sentence());
    [list(&facts), table(&statistics, 1), worst_members(agreement), paragraph(&verdict)].join("\n")
}
