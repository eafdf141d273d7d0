//! The tables that both the terminal and the page show. A table is a list of rows, of which the first is the header.

use crate::{
    analysis::{
        check::{Agreement, Verdict},
        distribution::quantile,
        maps::Measure,
        tally::Metric,
    },
    model::columns,
    report::{
        layout::row_of,
        numbers::{MISSING, rounded, short},
    },
    results::Summary,
    store::{Finished, Setup},
};

/// The drifts of a sweep's only member, with a row for each invariant.
fn drifts_of_lone_member(summary: &Summary) -> Vec<Vec<String>> {
    let mut header = row_of(["|drift| of"]);
    header.extend(row_of(Metric::ALL.map(Metric::name)));
    let mut rows = vec![header];
    for (name, invariant) in &summary.invariants {
        let mut row = row_of([name]);
        row.extend(Metric::ALL.map(|metric| short(invariant.statistics(metric).max)));
        rows.push(row);
    }
    rows
}

/// The statistics of the drifts, with a row for each invariant and metric. A lone member gets a shorter table.
pub fn statistics(summary: &Summary) -> Vec<Vec<String>> {
    if summary.members == 1 {
        return drifts_of_lone_member(summary);
    }
    let mut rows = vec![row_of(["invariant", "|drift|", "min", "median", "mean", "p99", "max", "worst"])];
    for (name, invariant) in &summary.invariants {
        for metric in Metric::ALL {
            let drift = invariant.statistics(metric);
            let mut row = row_of([name, metric.name()]);
            row.extend([drift.min, drift.median, drift.mean, drift.p99, drift.max].map(short));
            row.push(drift.worst_member.map_or(MISSING.to_owned(), |member| member.to_string()));
            rows.push(row);
        }
    }
    rows
}

/// The column of members.csv that holds a measure, if the table of results has a row for that measure.
fn column_name(measure: Measure, setup: &Setup) -> Option<String> {
    let states = &setup.model.states;
    let events = &setup.model.events;
    Some(match measure {
        Measure::Final(state) => format!("{}_final", states[state]),
        Measure::Min(state) => format!("{}_min", states[state]),
        Measure::Max(state) => format!("{}_max", states[state]),
        Measure::Mean(state) => format!("{}_mean", states[state]),
        Measure::Period => "period".to_owned(),
        Measure::PeriodSpread => "period_spread".to_owned(),
        Measure::Extinction(state) => format!("{}_extinct_t", states[state]),
        Measure::EventCount(event) => format!("{}_count", events.get(event)?),
        Measure::EventTime(event) => format!("{}_t", events.get(event)?),
        Measure::Exponent(exponent) => columns::lyapunov(exponent),
        Measure::Sensitivity(which) => columns::sensitivities(states, &setup.transforms.sensitivity).nth(which)?,
        Measure::Output(output) => format!("{}_final", setup.model.outputs.get(output)?),
        Measure::Failed | Measure::Drift(_) | Measure::Regime | Measure::Survivors | Measure::FirstExtinction => {
            return None;
        }
    })
}

/// A row for each observed column of members.csv that has values, and for each final state if those are asked for.
pub fn results(Finished { summary, setup, tally }: &Finished, with_final_states: bool) -> Vec<Vec<String>> {
    let is_lone = summary.members == 1;
    let header = if is_lone { row_of(["result", "value"]) } else { row_of(["result", "min", "median", "max"]) };
    let mut rows = vec![header];
    for distribution in &tally.distributions {
        if matches!(distribution.measure, Measure::Final(_)) && !with_final_states {
            continue;
        }
        let Some(name) = column_name(distribution.measure, setup) else { continue };
        let Some(extremes) = distribution.extent else { continue };
        let mut row = vec![name, rounded(extremes.least)];
        if !is_lone {
            row.push(quantile(&distribution.sorted(), 0.5).map_or(MISSING.to_owned(), rounded));
            row.push(rounded(extremes.most));
        }
        rows.push(row);
    }
    rows
}

/// A row for each of the members nearest their bounds. `remark` gives the row's last entry.
fn verdicts_with(agreement: &Agreement, remark: impl Fn(&Verdict) -> String) -> Vec<Vec<String>> {
    let mut rows = vec![row_of(["worst", "in", "at t", "difference", "bound", "verdict"])];
    for verdict in &agreement.worst {
        rows.push(vec![
            verdict.member.to_string(),
            verdict.figure.clone(),
            rounded(verdict.t),
            short(Some(verdict.difference)),
            short(Some(verdict.bound)),
            remark(verdict),
        ]);
    }
    rows
}

fn in_one_word(verdict: &Verdict) -> String {
    let agrees = verdict.agrees && verdict.mismatch.is_none();
    if agrees { "agrees" } else { "DISAGREES" }.to_owned()
}

/// The members nearest their bounds, with any mismatch spelt out.
pub fn verdicts(agreement: &Agreement) -> Vec<Vec<String>> {
    verdicts_with(agreement, |verdict| verdict.mismatch.clone().unwrap_or_else(|| in_one_word(verdict)))
}

/// The members nearest their bounds, each judged in one word.
pub fn brief_verdicts(agreement: &Agreement) -> Vec<Vec<String>> {
    verdicts_with(agreement, in_one_word)
}
