//! Shards into one result, equal to that of a single run. Memory holds two tallies and a buffer.

use super::{
    Finished, Setup,
    finished::{Draw, read_summary},
    folder::Folder,
};
use crate::{
    analysis::check::Agreement,
    base::{
        error::{Error, Result, refuse},
        notes::Notes,
        text,
        warning::Warning,
    },
    ensemble::Shard,
    results::Seconds,
};
use std::{
    collections::BTreeMap,
    fs::File,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
};

/// The folders in the order of their members, and the setup of the whole.
fn arrange(folders: &[PathBuf]) -> Result<(Vec<&Path>, Setup)> {
    let mut shards: BTreeMap<u64, &Path> = BTreeMap::new();
    let mut whole: Option<(&Path, Setup, u64)> = None;
    for folder in folders {
        let setup = read_summary(folder)?.1;
        let Some(shard) = setup.shard else {
            refuse!("{} is no shard: its sweep ran without --shard. Leave it out", folder.display())
        };
        let setup = Setup { shard: None, ..setup };
        let (first, expected, count) = whole.get_or_insert_with(|| (folder, setup.clone(), shard.count));
        let mut differences = expected.differences(&setup);
        differences
            .extend((shard.count != *count).then(|| format!("it is one of {} shards, not of {count}", shard.count)));
        if !differences.is_empty() {
            refuse!(
                "{} belongs to another sweep than {}: {}. Leave it out, or run it again as the others",
                folder.display(),
                first.display(),
                differences.join("; ")
            );
        }
        if let Some(earlier) = shards.insert(shard.index, folder) {
            refuse!("shard {shard} is repeated, in {} and in {}. Give it once", earlier.display(), folder.display());
        }
    }
    let Some((_, setup, count)) = whole else { refuse!("there is nothing to merge. Give the shards' folders") };
    let missing: Vec<String> = (0..count)
        .filter(|index| !shards.contains_key(index))
        .take(8)
        .map(|index| Shard { index, count }.to_string())
        .collect();
    if !missing.is_empty() {
        refuse!(
            "missing: {} of {count}, such as {}. Run each with --shard, and give its folder too",
            text::count(count - shards.len() as u64, "shard"),
            missing.join(", ")
        );
    }
    Ok((shards.into_values().collect(), setup))
}

/// Joins one CSV file of each shard under a single header.
fn concatenate(shards: &[(&Path, u64)], name: &str, out: &Folder) -> Result<()> {
    let mut stream = out.stream(name, 0, &[])?;
    for (index, &(shard, bytes)) in shards.iter().enumerate() {
        let path = shard.join(name);
        let unreadable = |cause: std::io::Error| Error::reading(&path, &cause);
        let file = File::open(&path).map_err(unreadable)?;
        if file.metadata().map_err(unreadable)?.len() != bytes {
            refuse!(
                "{} has changed since its sweep wrote it, or was not copied whole. Restore it, or run that shard again with --resume",
                path.display()
            );
        }
        let mut reader = BufReader::with_capacity(1 << 20, file);
        // A label's name may hold a quoted line end.
        let mut header = Vec::new();
        while reader.read_until(b'\n', &mut header).map_err(unreadable)? > 0
            && header.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
        {}
        if index == 0 {
            stream.write(&header)?;
        }
        while let chunk @ [_, ..] = reader.fill_buf().map_err(unreadable)? {
            let length = chunk.len();
            stream.write(chunk)?;
            reader.consume(length);
        }
    }
    stream.sync().map(drop)
}

pub fn merge(folders: &[PathBuf], out: &Path, force: bool, draw: Option<Draw>, notes: &Notes) -> Result<Finished> {
    let (shards, mut setup) = arrange(folders)?;
    if let Some(shard) = shards.iter().find(|shard| out.canonicalize().ok() == shard.canonicalize().ok()) {
        refuse!("--out is the shard {}. Choose another folder", shard.display());
    }
    let Finished { summary: first, mut tally, .. } = Finished::read(shards[0])?;
    let (mut agreement, mut seconds, mut devices, mut warnings) =
        (None::<Agreement>, Seconds::default(), Vec::new(), Vec::new());
    let names = setup.row_files().map(|(name, _)| name);
    let mut sizes: [Vec<(&Path, u64)>; 3] = Default::default();
    for (index, &shard) in shards.iter().enumerate() {
        let Finished { summary, tally: part, setup: own } = Finished::read(shard)?;
        setup.placement.flushes |= own.placement.flushes;
        if index > 0 {
            tally.merge(&part);
        }
        summary.verify.iter().for_each(|part| agreement.get_or_insert_default().merge(part));
        seconds = seconds.plus(&summary.seconds);
        sizes
            .iter_mut()
            .zip(names)
            .for_each(|(sizes, name)| sizes.extend(summary.bytes.get(name).map(|&bytes| (shard, bytes))));
        devices.extend((!devices.contains(&summary.device)).then(|| summary.device.clone()));
        // Warnings that count members are made again for the whole.
        let others = summary
            .warnings
            .len()
            .saturating_sub(summary.findings(&part, &setup.placement, setup.model.names(), &setup.transforms).len());
        for warning in summary.warnings.into_iter().take(others) {
            warnings.extend((!warnings.contains(&warning) && warnings.len() < 100).then_some(warning));
        }
    }
    warnings.into_iter().for_each(|words| notes.warn(Warning::Stored(words)));
    setup.placement.device = devices.join("; ");

    let folder = Folder::claim(out, force, false)?;
    folder.expect(sizes.iter().flatten().map(|&(_, bytes)| bytes as f64).sum())?;
    folder.begin()?;
    for (name, sizes) in names.into_iter().zip(&sizes).filter(|(_, sizes)| !sizes.is_empty()) {
        concatenate(sizes, name, &folder).inspect_err(|_| drop(folder.remove_staging()))?;
    }
    let mut whole =
        Finished::new(setup, first.invariants.keys().map(String::as_str), tally, agreement, seconds, first.bins, notes);
    whole.publish(&folder, draw)?;
    Ok(whole)
}
