//! The files of a finished sweep: writing the last of them, and reading them back.

use super::{
    folder::{Folder, HISTOGRAM, MEMBERS, SUMMARY, TALLY, TRAJECTORIES, UNFINISHED, read_json},
    pictures::report,
    rows::record,
    summary::{FORMAT, Summary},
};
use crate::{
    analysis::tally::{METRICS, Tally},
    base::{
        error::{Error, Result, refuse},
        limits,
        text::number,
    },
};
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, path::Path, time::Instant};

#[derive(Serialize, Deserialize)]
struct TallyFile<'a> {
    format: u32,
    tally: Cow<'a, Tally>,
}

pub fn json(value: &impl Serialize, pretty: bool) -> Result<Vec<u8>> {
    let bytes = if pretty { serde_json::to_vec_pretty(value) } else { serde_json::to_vec(value) };
    let mut bytes = bytes.map_err(|cause| Error::run(format!("cannot write JSON: {cause}")))?;
    bytes.push(b'\n');
    Ok(bytes)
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

/// Adds the remaining files to the rows that are staged, and publishes them all.
pub fn finish(folder: &Folder, summary: &mut Summary, tally: &mut Tally, with_report: bool) -> Result<()> {
    let started = Instant::now();
    if summary.setup.shard.is_none() {
        // Only a merge reads them.
        tally
            .invariants
            .iter_mut()
            .flat_map(|invariant| &mut invariant.metrics)
            .for_each(|sketch| sketch.forget_values());
    }
    let mut files = vec![
        (HISTOGRAM.to_owned(), histogram(summary, tally)),
        (TALLY.to_owned(), json(&TallyFile { format: FORMAT, tally: Cow::Borrowed(tally) }, false)?),
    ];
    if with_report {
        let drawing = Instant::now();
        files.extend(report::draw(summary, tally)?);
        summary.seconds.report = drawing.elapsed().as_secs_f64();
    }
    files.iter().try_for_each(|(name, bytes)| folder.stage(name, bytes))?;
    let streamed = [(MEMBERS, summary.setup.members_listed), (TRAJECTORIES, summary.setup.save_interval.is_some())];
    for (name, _) in streamed.into_iter().filter(|(_, written)| *written) {
        let metadata =
            std::fs::metadata(folder.staged(name)).map_err(|cause| Error::writing(&folder.staged(name), &cause))?;
        summary.bytes.insert(name.to_owned(), metadata.len());
    }
    summary.files = summary.bytes.keys().cloned().chain(files.into_iter().map(|(name, _)| name)).collect();
    summary.seconds.total += started.elapsed().as_secs_f64();
    folder.stage(SUMMARY, &json(summary, true)?)?;
    folder.publish()
}

pub fn read_summary(path: &Path) -> Result<Summary> {
    if !path.join(SUMMARY).exists() {
        match path.join(UNFINISHED).exists() {
            true => refuse!("{} is unfinished. Wait for its sweep, or run that again with --resume", path.display()),
            false => refuse!(
                "{} is no result folder: it has no {SUMMARY}. Give a folder that `driftgrid sweep --out` wrote",
                path.display()
            ),
        }
    }
    let summary: Summary = read_json(&path.join(SUMMARY), FORMAT)?;
    if !(1..=limits::BINS).contains(&summary.bins)
        || summary.setup.shard.is_some_and(|shard| shard.index >= shard.count)
    {
        refuse!("{} is damaged. Restore it, or run the sweep again", path.join(SUMMARY).display());
    }
    Ok(summary)
}

pub fn read(path: &Path) -> Result<(Summary, Tally)> {
    let summary = read_summary(path)?;
    let tally = read_json::<TallyFile>(&path.join(TALLY), FORMAT)?.tally.into_owned();
    if !tally.fits(summary.setup.model.states.len(), summary.invariants.len())
        || tally.counts.status.iter().sum::<u64>() != summary.members
    {
        refuse!(
            "{} does not belong to the {SUMMARY} beside it. Restore it, or run the sweep again",
            path.join(TALLY).display()
        );
    }
    Ok((summary, tally))
}

/// Draws the report of a finished folder, and returns the names of its files.
pub fn redraw(path: &Path) -> Result<Vec<String>> {
    read_summary(path)?;
    let folder = Folder::lock(path)?;
    let (mut summary, tally) = read(path)?;
    folder.refuse_foreign(&summary.files)?;
    let files = report::draw(&summary, &tally)?;
    let names: Vec<String> = files.iter().map(|(name, _)| name.clone()).collect();
    let new: Vec<String> = names.iter().filter(|name| !summary.files.contains(name)).cloned().collect();
    // They are listed first, so that none is ever there without being known as driftgrid's.
    if !new.is_empty() {
        summary.files.extend(new);
        folder.amend(SUMMARY, &json(&summary, true)?)?;
    }
    files.iter().try_for_each(|(name, bytes)| folder.amend(name, bytes))?;
    Ok(names)
}
