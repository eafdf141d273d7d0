//! Results as text for a person.

use crate::{
    analysis::{
        check::{Agreement, Comparison},
        converge::Row,
        tally::METRICS,
    },
    base::{
        text::{self, number},
        warning,
    },
    results::Summary,
    store::{Finished, Setup},
};

const BAR: u64 = 40;
/// A terminal has no room for every bin of histogram.csv.
const BINS: usize = 10;

/// Columns padded to their widths: the first `left` on the right, the others on the left.
pub fn table(rows: &[Vec<String>], left: usize) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
        if column < left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter()
        .map(|row| {
            row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
        })
        .collect()
}

pub fn short(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), |value| if value == 0.0 { "0".to_owned() } else { format!("{value:.2e}") })
}

fn strings<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(str::to_owned).to_vec()
}

/// The equal steps or the tolerances, to follow a method or a span.
pub fn stepping(setup: &Setup) -> String {
    let Some(control) = setup.control else { return format!(" in {}", text::count(setup.span.steps.into(), "step")) };
    format!(" at rtol {:e}{}", control.rtol, control.atol.map(|atol| format!(" and atol {atol:e}")).unwrap_or_default())
}

/// What was run and how it ended, as pairs of a heading and a line.
pub fn facts(Finished { summary, setup, .. }: &Finished) -> Vec<(&'static str, String)> {
    let status = summary.status;
    let shard = setup.shard.map(|shard| format!(", shard {shard} of {}", setup.members)).unwrap_or_default();
    let span = format!("t = {} to {}{}", number(setup.span.t_start), number(setup.span.t_end), stepping(setup));
    let stalled = setup.control.map(|_| format!(", {} stalled", status.stalled)).unwrap_or_default();
    let mut facts = vec![
        ("model", text::excerpt(&setup.model.name)),
        (
            "members",
            format!(
                "{}{shard}: {} ok, {} diverged, {} negative{stalled}",
                summary.members, status.ok, status.diverged, status.negative
            ),
        ),
        ("method", format!("{}, {span}", setup.method)),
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
    let mut rows = vec![strings(["invariant", "|drift|", "min", "median", "mean", "p99", "max", "worst member"])];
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

pub fn sweep(finished: &Finished) -> String {
    let Finished { summary, setup, tally } = finished;
    let mut facts = facts(finished);
    facts.push((
        "seconds",
        format!("{:.3} integrating, {:.3} in all", summary.seconds.integrate, summary.seconds.total),
    ));
    let mut out =
        table(&facts.into_iter().map(|(heading, line)| vec![heading.to_owned(), line]).collect::<Vec<_>>(), 2);
    if summary.invariants.is_empty() {
        let extents = setup
            .model
            .states
            .iter()
            .zip(&tally.final_extents)
            .map(|(name, extent)| vec![name.clone(), short(extent.map(|e| e.0)), short(extent.map(|e| e.1))]);
        out += &format!(
            "\nThe model declares no invariants.\n{}",
            table(&[strings(["final state", "min", "max"])].into_iter().chain(extents).collect::<Vec<_>>(), 1)
        );
    } else {
        out += &format!("\n{}", table(&statistics(summary), 2));
    }
    for (name, invariant) in
        summary.invariants.keys().zip(&tally.invariants).filter(|(_, invariant)| invariant.metrics[1].count > 0)
    {
        let bins = invariant.metrics[1].histogram(BINS.min(summary.bins));
        let (most, first, last) = (
            bins.iter().map(|bin| bin.count).max().unwrap_or(1),
            bins.iter().position(|bin| bin.count > 0),
            bins.iter().rposition(|bin| bin.count > 0),
        );
        out += &format!("\nlargest |drift| of {name}\n");
        for bin in &bins[first.unwrap_or(0)..=last.unwrap_or(0)] {
            let range =
                if bin.hi == 0.0 { "exactly 0".to_owned() } else { format!("{:.2e} to {:.2e}", bin.lo, bin.hi) };
            out += &format!(
                "  {range:>20}  {:<40}  {}\n",
                "#".repeat((bin.count * BAR).div_ceil(most) as usize),
                bin.count
            );
        }
    }
    out + &summary
        .verify
        .iter()
        .filter(|agreement| !agreement.passed)
        .map(|agreement| format!("\n{}", table(&verdicts(agreement), 2)))
        .collect::<String>()
}

/// A header, and a row for each of the members nearest their bounds.
pub fn verdicts(agreement: &Agreement) -> Vec<Vec<String>> {
    let rows = agreement.worst.iter().map(|verdict| {
        let remark =
            verdict.mismatch.clone().unwrap_or_else(|| if verdict.agrees { "agrees" } else { "DISAGREES" }.to_owned());
        vec![
            verdict.member.to_string(),
            verdict.figure.clone(),
            number(verdict.t),
            short(Some(verdict.difference)),
            short(Some(verdict.bound)),
            remark,
        ]
    });
    [strings(["worst members", "in", "at t", "difference", "bound", ""])].into_iter().chain(rows).collect()
}

pub fn check(comparison: &Comparison) -> String {
    let statistics = comparison
        .statistics()
        .into_iter()
        .map(|(name, of)| [vec![name.to_owned()], [of.median, of.mean, of.p99, of.max].map(short).to_vec()].concat());
    let statistics: Vec<Vec<String>> =
        [strings(["|difference|", "median", "mean", "p99", "max"])].into_iter().chain(statistics).collect();
    let agreement = &comparison.agreement;
    format!(
        "{}\n{}\n{}: {}\n",
        table(&statistics, 1),
        table(&verdicts(agreement), 2),
        if agreement.passed { "PASS" } else { "FAIL" },
        agreement.sentence()
    )
}

pub fn converge(rows: &[Row]) -> String {
    let mut out = String::new();
    for rows in rows.chunk_by(|a, b| a.method == b.method) {
        let errors = rows[0].errors().flat_map(|(name, _)| [format!("L2({name})"), "order ".to_owned()]);
        let heads = if rows[0].rtol.is_some() {
            strings(["rtol", "steps", "rejected", "seconds"])
        } else {
            strings(["dt", "steps", "seconds"])
        };
        let mut cells = vec![heads.into_iter().chain(errors).collect()];
        for row in rows {
            let errors = row.errors().flat_map(|(_, error)| {
                let order = error.order.map_or("-".to_owned(), |order| format!("{order:.2}"));
                [
                    if row.status == "ok" { short(error.l2) } else { row.status.to_owned() },
                    order + if error.round_off { "*" } else { " " },
                ]
            });
            let effort =
                [row.rtol.map_or(format!("{:.4e}", row.dt), |rtol| format!("{rtol:e}")), row.steps.to_string()];
            let cost = row.rejected.map(|count| count.to_string()).into_iter().chain([short(Some(row.seconds))]);
            cells.push(effort.into_iter().chain(cost).chain(errors).collect());
        }
        out += &format!("{}, of order {}\n{}\n", rows[0].method, rows[0].method.order(), table(&cells, 0));
    }
    if rows.iter().any(|row| row.errors().any(|(_, error)| error.round_off)) {
        out += "* The error is near round-off, which spoils the order.\n";
    }
    out
}
