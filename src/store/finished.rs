//! A finished sweep: writing the last of its files, and reading them back.

use super::{
    Setup,
    folder::{Folder, HISTOGRAM, SUMMARY, TALLY, UNFINISHED},
    json,
    rows::record,
};
use crate::{
    analysis::{
        audit::Accuracy,
        check::Agreement,
        tally::{METRICS, Tally},
    },
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
        text::number,
        warning::Warning,
    },
    problem::Regime,
    results::{BudgetOutcome, ControlSummary, InvariantSummary, LazyJson, Seconds, StatusCounts, Summary},
};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, path::Path, time::Instant};

/// All that is kept of a sweep besides its rows.
#[derive(Clone)]
pub struct Finished {
    pub summary: Summary,
    pub setup: Setup,
    pub tally: Tally,
}

/// Draws a report, and returns the names and the contents of its files.
pub type Draw = fn(&Finished) -> Result<Vec<(String, Vec<u8>)>>;

#[derive(Serialize, Deserialize)]
struct TallyFile<'a> {
    format: u32,
    tally: Cow<'a, Tally>,
}

fn histogram(summary: &Summary, tally: &Tally) -> Vec<u8> {
    let mut text = record(["invariant", "metric", "bin_lo", "bin_hi", "count"]);
    for (name, invariant) in summary.invariants.keys().zip(&tally.invariants) {
        for (metric, sketch) in METRICS.into_iter().zip(&invariant.metrics) {
            text.extend(
                sketch
                    .histogram(summary.bins)
                    .iter()
                    .flat_map(|bin| record([name, metric, &number(bin.lo), &number(bin.hi), &bin.count.to_string()])),
            );
        }
    }
    text
}

impl Finished {
    /// Warns, through `notes`, of what the tally shows.
    pub fn new<'a>(
        setup: Setup,
        names: impl Iterator<Item = &'a str>,
        tally: Tally,
        verify: Option<Agreement>,
        seconds: Seconds,
        bins: usize,
        notes: &Notes,
    ) -> Self {
        let (counts, [ok, diverged, negative]) = (&tally.counts, tally.counts.status);
        let invariants = names.zip(&tally.invariants).map(|(name, invariant)| {
            let ([last, max, l2], measured) =
                (invariant.metrics.each_ref().map(|sketch| sketch.statistics()), invariant.metrics[0].count);
            (
                name.to_owned(),
                InvariantSummary {
                    measured,
                    undefined: (ok + counts.stopped).saturating_sub(measured),
                    last,
                    max,
                    l2,
                    worst: invariant.worst.clone(),
                    dwarfed: invariant.dwarfed,
                },
            )
        });
        let mut summary = Summary {
            format: setup.format(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            members: counts.members(),
            status: StatusCounts {
                ok,
                diverged,
                negative,
                stalled: counts.controlled.stalled,
                stopped: counts.stopped,
                can_stall: setup.control.is_some() || setup.has_events(),
                can_stop: setup.has_events(),
            },
            backend: setup.placement.backend,
            device: setup.placement.device.clone(),
            precision: setup.placement.precision,
            steps: setup.control.map_or(setup.span.steps.into(), |_| counts.controlled.most_steps),
            control: setup.control.map(|control| ControlSummary {
                rtol: control.rtol,
                atol: control.atol,
                max_steps: control.max_steps.into(),
                mean_steps: counts.controlled.steps as f64 / counts.members().max(1) as f64,
                mean_rejected: counts.controlled.rejected as f64 / counts.members().max(1) as f64,
                stiff: counts.controlled.stiff,
            }),
            dt: setup.span.equal_steps().dt(),
            seconds,
            invariants: invariants.collect(),
            verify,
            accuracy: (setup.audit.is_some() || !tally.findings.is_empty())
                .then(|| Accuracy::of(&tally.findings, &setup.audited_names(), setup.span.t_start)),
            budget: setup.max_drift.map(|max_drift| BudgetOutcome {
                max_drift,
                refined: counts.refined,
                exceeded: counts.over_budget,
                at_round_off: (counts.over_budget > 0).then_some(counts.at_round_off),
            }),
            regimes: Regime::ALL
                .iter()
                .zip(counts.regimes)
                .filter(|_| setup.observe.regime)
                .map(|(regime, count)| (regime.name().to_owned(), count))
                .collect(),
            survivors: counts.survivors.clone(),
            on_reference: counts.carried,
            underflow: counts.underflow,
            warnings: Vec::new(),
            command: setup.sweep_command(),
            bins,
            files: Vec::new(),
            bytes: IndexMap::new(),
            setup: LazyJson::of(setup.clone()),
        };
        summary
            .findings(&tally, &setup.placement, setup.model.names(), &setup.transforms)
            .into_iter()
            .for_each(|warning| notes.warn(warning));
        summary.warnings = notes.warnings().iter().map(Warning::to_string).collect();
        Self { summary, setup, tally }
    }

    /// Adds the remaining files to the rows that are staged, and publishes them all.
    pub fn publish(&mut self, folder: &Folder, draw: Option<Draw>) -> Result<()> {
        let started = Instant::now();
        if self.setup.shard.is_none() {
            // Only a merge reads them.
            let sketches = self.tally.invariants.iter_mut().flat_map(|invariant| &mut invariant.metrics);
            sketches.for_each(|sketch| sketch.forget_values());
        }
        let tally = TallyFile { format: self.summary.format, tally: Cow::Borrowed(&self.tally) };
        let mut files = vec![
            (HISTOGRAM.to_owned(), histogram(&self.summary, &self.tally)),
            (TALLY.to_owned(), json::bytes(&tally, false)?),
        ];
        if let Some(draw) = draw {
            let drawing = Instant::now();
            files.extend(draw(self)?);
            self.summary.seconds.report = drawing.elapsed().as_secs_f64();
        }
        let Self { summary, setup, .. } = self;
        files.iter().try_for_each(|(name, bytes)| folder.stage(name, bytes))?;
        for (name, _) in setup.row_files().into_iter().filter(|(_, written)| *written) {
            let metadata =
                std::fs::metadata(folder.staged(name)).map_err(|cause| Error::writing(&folder.staged(name), &cause))?;
            summary.bytes.insert(name.to_owned(), metadata.len());
        }
        summary.files = summary.bytes.keys().cloned().chain(files.into_iter().map(|(name, _)| name)).collect();
        summary.seconds.total += started.elapsed().as_secs_f64();
        folder.stage(SUMMARY, &json::bytes(summary, true)?)?;
        folder.publish()
    }

    pub fn read(path: &Path) -> Result<Self> {
        let (summary, setup) = read_summary(path)?;
        let mut tally = json::read::<TallyFile>(&path.join(TALLY))?.tally.into_owned();
        tally.upgrade();
        if !tally.fits(setup.model.states.len(), summary.invariants.len()) || tally.counts.members() != summary.members
        {
            refuse!(
                "{} does not belong to the {SUMMARY} beside it. Restore it, or run the sweep again",
                path.join(TALLY).display()
            );
        }
        Ok(Self { summary, setup, tally })
    }
}

pub fn read_summary(path: &Path) -> Result<(Summary, Setup)> {
    if !path.join(SUMMARY).exists() {
        match path.join(UNFINISHED).exists() {
            true => refuse!("{} is unfinished. Wait for its sweep, or run that again with --resume", path.display()),
            false => refuse!(
                "{} is no result folder: it has no {SUMMARY}. Give a folder that `driftgrid sweep --out` wrote",
                path.display()
            ),
        }
    }
    let summary: Summary = json::read(&path.join(SUMMARY))?;
    let setup = Setup::deserialize(&*summary.setup).map_err(|cause| json::damaged(&path.join(SUMMARY), cause))?;
    if !(1..=limits::BINS).contains(&summary.bins) || setup.shard.is_some_and(|shard| shard.index >= shard.count) {
        refuse!("{} is damaged. Restore it, or run the sweep again", path.join(SUMMARY).display());
    }
    Ok((summary, setup))
}

/// The first file of a finished result that is missing, cut short or unreadable. A file of rows that has grown is
/// the user's work, and is refused.
pub fn damaged_file(path: &Path, summary: &Summary) -> Result<Option<String>> {
    for (name, &written) in &summary.bytes {
        match std::fs::metadata(path.join(name)).ok().map(|metadata| metadata.len()) {
            Some(length) if length == written => {}
            Some(length) if length > written => refuse!(
                "{} has changed since its sweep wrote it. Restore it, or replace the result with --force",
                path.join(name).display()
            ),
            _ => return Ok(Some(name.clone())),
        }
    }
    Ok(Finished::read(path).is_err().then(|| TALLY.to_owned()))
}

/// Draws the report of a finished folder, and returns the names of its files.
pub fn redraw(path: &Path, draw: Draw) -> Result<Vec<String>> {
    read_summary(path)?;
    let folder = Folder::lock(path)?;
    let finished = Finished::read(path)?;
    folder.refuse_foreign(&finished.summary.files)?;
    let files = draw(&finished)?;
    let mut summary = finished.summary;
    let names: Vec<String> = files.iter().map(|(name, _)| name.clone()).collect();
    let new: Vec<String> = names.iter().filter(|name| !summary.files.contains(name)).cloned().collect();
    // They are listed first, so that none is ever there without being known as driftgrid's.
    if !new.is_empty() {
        summary.files.extend(new);
        folder.amend(SUMMARY, &json::bytes(&summary, true)?)?;
    }
    files.iter().try_for_each(|(name, bytes)| folder.amend(name, bytes))?;
    Ok(names)
}
