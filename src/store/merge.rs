//! Joins the folders of shards into one result, equal to that of a single run. The shards are read one at a time, so the
//! memory needed does not grow with their number.

use super::{
    Finished, Setup,
    damage::compare_length,
    finished::{Draw, read_summary},
    folder::{EarlierRun, FORCING, Folder},
};
use crate::{
    analysis::check::Agreement,
    base::{
        error::{Error, Result, refuse},
        flags::{OUT, RESUME, SHARD},
        notes::Notes,
        text,
        warning::{Warning, WarningKind},
    },
    ensemble::Shard,
    results::Seconds,
};
use indexmap::{IndexMap, IndexSet};
use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
};

/// A message names this many of the missing shards, which fill about a line.
const NAMED_MISSING: usize = 8;
/// The most warnings that are passed on from the shards. Thousands of shards may each have a warning in other words.
const MOST_WARNINGS: usize = 100;
/// Rows are copied this many bytes at a time, so that system calls are few.
const BUFFER_BYTES: usize = 1 << 20;

/// The sweep that the first folder is a shard of. Every other folder must be a shard of the same sweep.
struct ExpectedSweep<'a> {
    first_folder: &'a Path,
    setup: Setup,
    shards: u64,
}

impl ExpectedSweep<'_> {
    fn refuse_other_sweep(&self, folder: &Path, setup: &Setup, shard: Shard) -> Result<()> {
        let mut differences = self.setup.differences(setup);
        if shard.count != self.shards {
            differences.push(format!("it is one of {} shards, not of {}", shard.count, self.shards));
        }
        if !differences.is_empty() {
            refuse!(
                "{} belongs to another sweep than {}: {}. Leave it out, or run it again as the others",
                folder.display(),
                self.first_folder.display(),
                differences.join("; ")
            );
        }
        Ok(())
    }

    fn refuse_missing(&self, found: &BTreeMap<u64, &Path>) -> Result<()> {
        let count = self.shards;
        let missing = (0..count).filter(|index| !found.contains_key(index));
        let examples: Vec<String> =
            missing.take(NAMED_MISSING).map(|index| Shard { index, count }.to_string()).collect();
        if !examples.is_empty() {
            refuse!(
                "missing: {} of {count}, such as {}. Run each with {SHARD}, and give its folder too",
                text::count(count - found.len() as u64, "shard"),
                examples.join(", ")
            );
        }
        Ok(())
    }
}

/// Returns the folders in the order of their members, and the setup of the whole sweep. There is at least one folder.
fn arrange(folders: &[PathBuf]) -> Result<(Vec<&Path>, Setup)> {
    let mut by_index: BTreeMap<u64, &Path> = BTreeMap::new();
    let mut expected = None;
    for folder in folders {
        let (_, mut setup) = read_summary(folder)?;
        let Some(shard) = setup.shard.take() else {
            refuse!("{} is no shard: its sweep ran without {SHARD}. Leave it out", folder.display())
        };
        let expected = expected.get_or_insert_with(|| ExpectedSweep {
            first_folder: folder,
            setup: setup.clone(),
            shards: shard.count,
        });
        expected.refuse_other_sweep(folder, &setup, shard)?;
        if let Some(earlier) = by_index.insert(shard.index, folder) {
            refuse!("shard {shard} is repeated, in {} and in {}. Give it once", earlier.display(), folder.display());
        }
    }
    let Some(expected) = expected else { refuse!("there is nothing to merge. Give the shards' folders") };
    expected.refuse_missing(&by_index)?;
    Ok((by_index.into_values().collect(), expected.setup))
}

/// One shard's file of rows.
struct RowFile {
    path: PathBuf,
    /// The length that the shard's summary states.
    bytes: u64,
}

/// What the shards that have been read so far add up to, apart from their tallies.
#[derive(Default)]
struct Totals {
    agreement: Option<Agreement>,
    seconds: Seconds,
    devices: IndexSet<String>,
    /// Whether any shard's device flushes tiny numbers to zero.
    flushes: bool,
    /// The words and the kind of each distinct warning that is passed on.
    warnings: IndexMap<String, WarningKind>,
    /// For the name of each file of rows, the shards' files in order.
    row_files: IndexMap<&'static str, Vec<RowFile>>,
}

impl Totals {
    fn add(&mut self, folder: &Path, shard: &Finished) {
        let summary = &shard.summary;
        if let Some(agreement) = &summary.verify {
            self.agreement.get_or_insert_default().merge(agreement);
        }
        self.seconds = self.seconds.plus(&summary.seconds);
        self.devices.insert(summary.device.clone());
        self.flushes |= shard.setup.placement.flushes;
        for name in shard.setup.row_files() {
            if let Some(&bytes) = summary.bytes.get(name) {
                self.row_files.entry(name).or_default().push(RowFile { path: folder.join(name), bytes });
            }
        }
        // The closing warnings count members, so they are left out here and made again for the whole.
        let passed_on = summary.warnings.len().saturating_sub(shard.closing_warnings().len());
        for (words, kind) in summary.warnings.iter().zip(summary.warning_kinds()).take(passed_on) {
            self.add_warning(words, kind);
        }
    }

    fn add_warning(&mut self, words: &str, kind: WarningKind) {
        match self.warnings.get_mut(words) {
            // A shard of an earlier release stored the same words without their kind.
            Some(known) if *known == WarningKind::Unknown => *known = kind,
            Some(_) => {}
            None => {
                if self.warnings.len() < MOST_WARNINGS {
                    self.warnings.insert(words.to_owned(), kind);
                }
            }
        }
    }
}

/// Reads the header of a CSV file. A label's name may hold a line end in quotes, so the header goes on until its quotes
/// are balanced.
fn read_header(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    while reader.read_until(b'\n', &mut header)? > 0 {
        let quotes = header.iter().filter(|&&byte| byte == b'"').count();
        if quotes.is_multiple_of(2) {
            break;
        }
    }
    Ok(header)
}

/// Joins the shards' CSV files of one name under a single header.
fn concatenate(files: &[RowFile], name: &str, out: &Folder) -> Result<()> {
    let mut stream = out.stream(name, 0, &[])?;
    for (position, RowFile { path, bytes }) in files.iter().enumerate() {
        if compare_length(path, *bytes)?.is_ne() {
            refuse!(
                "{} has changed since its sweep wrote it, or was not copied whole. Restore it, or run that shard again with {RESUME}",
                path.display()
            );
        }
        let unreadable = |cause: io::Error| Error::reading(path, &cause);
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, File::open(path).map_err(unreadable)?);
        let header = read_header(&mut reader).map_err(unreadable)?;
        if position == 0 {
            stream.write(&header)?;
        }
        loop {
            let chunk = reader.fill_buf().map_err(unreadable)?;
            let length = chunk.len();
            if length == 0 {
                break;
            }
            stream.write(chunk)?;
            reader.consume(length);
        }
    }
    stream.sync()?;
    Ok(())
}

fn stage_rows(row_files: &IndexMap<&'static str, Vec<RowFile>>, folder: &Folder) -> Result<()> {
    folder.expect_room(row_files.values().flatten().map(|file| file.bytes as f64).sum())?;
    folder.begin()?;
    for (name, files) in row_files {
        if let Err(error) = concatenate(files, name, folder) {
            // A merge cannot be resumed, so the rows that were copied are of no use.
            drop(folder.remove_staging());
            return Err(error);
        }
    }
    Ok(())
}

/// Merges the shards in `folders`, which may come in any order, into the folder `out`.
pub fn merge(folders: &[PathBuf], out: &Path, force: bool, draw: Option<Draw>, notes: &Notes) -> Result<Finished> {
    let (shards, mut setup) = arrange(folders)?;
    if let Some(shard) = shards.iter().find(|shard| out.canonicalize().ok() == shard.canonicalize().ok()) {
        refuse!("{OUT} is the shard {}. Choose another folder", shard.display());
    }

    let mut totals = Totals::default();
    let first = Finished::read(shards[0])?;
    totals.add(shards[0], &first);
    let mut tally = first.tally;
    for folder in &shards[1..] {
        let shard = Finished::read(folder)?;
        totals.add(folder, &shard);
        tally.merge(&shard.tally);
    }
    for (words, kind) in totals.warnings {
        notes.warn(Warning::Stored { kind, words });
    }
    setup.placement.flushes = totals.flushes;
    setup.placement.device = Vec::from_iter(totals.devices).join("; ");

    let path = shards[0].join(FORCING);
    let read_forcing = |_| std::fs::read(&path).map_err(|cause| Error::reading(&path, &cause));
    let forcing = setup.model.forcing_sha256.as_ref().map(read_forcing).transpose()?;

    let folder = Folder::claim(out, if force { EarlierRun::Allow } else { EarlierRun::Refuse })?;
    stage_rows(&totals.row_files, &folder)?;
    let invariants = first.summary.invariants.keys().map(String::as_str);
    let bins = first.summary.bins;
    let mut whole = Finished::new(setup, invariants, tally, totals.agreement, totals.seconds, bins, notes);
    whole.publish(&folder, forcing, draw)?;
    Ok(whole)
}
