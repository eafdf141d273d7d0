//! The CSV files of a finished folder, read back as arrays.

use super::{
    Finished,
    folder::{EVENTS, MEMBERS, TRAJECTORIES},
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        memory,
    },
    model::columns::Names,
    results::{Arrays, Column, Columns, Trajectories},
};
use csv::{Reader, StringRecord};
use indexmap::IndexSet;
use std::{fs::File, path::Path};

const REMEDY: &str = "Read the CSV files a part at a time";

fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("{} is damaged: {cause}. Restore it, or run the sweep again", path.display()))
}

fn number(cell: &str) -> Option<f64> {
    if cell.is_empty() { Some(f64::NAN) } else { cell.parse().ok() }
}

struct CsvFile<'a> {
    path: &'a Path,
    reader: Reader<File>,
    names: Vec<String>,
}

impl<'a> CsvFile<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let mut reader = Reader::from_reader(File::open(path).map_err(|cause| Error::reading(path, &cause))?);
        let names = reader.headers().map_err(|cause| damaged(path, cause))?.iter().map(str::to_owned).collect();
        Ok(Self { path, reader, names })
    }

    /// `take` returns `None` for a row that it cannot read.
    fn each_row(&mut self, mut take: impl FnMut(&StringRecord) -> Result<Option<()>>) -> Result<()> {
        let (mut row, mut count) = (StringRecord::new(), 1);
        while self.reader.read_record(&mut row).map_err(|cause| damaged(self.path, cause))? {
            count += 1;
            take(&row)?.ok_or_else(|| damaged(self.path, format!("row {count} is not as it was written")))?;
        }
        Ok(())
    }

    /// The first column holds members, and those at the places of `is_text` words.
    fn columns(mut self, is_text: impl Fn(usize) -> bool) -> Result<Columns> {
        let mut indices = Vec::new();
        let mut cells = vec![(Vec::new(), IndexSet::<String>::new(), Vec::new()); self.names.len().saturating_sub(1)];
        self.each_row(|row| {
            memory::expect_growth(indices.len(), row.len(), "rows", REMEDY)?;
            let mut take =
                || {
                    indices.push(row.get(0)?.parse().ok()?);
                    for ((place, cell), (numbers, words, codes)) in row.iter().enumerate().skip(1).zip(&mut cells) {
                        match is_text(place) {
                            true => codes
                                .push(words.get_index_of(cell).unwrap_or_else(|| words.insert_full(cell.to_owned()).0)
                                    as u32),
                            false => numbers.push(number(cell)?),
                        }
                    }
                    Some(())
                };
            Ok(take())
        })?;
        let column = |((numbers, words, codes), place): ((_, IndexSet<String>, _), usize)| match is_text(place) {
            true => Column::Words(words.into_iter().collect(), codes),
            false => Column::Numbers(numbers),
        };
        Ok(self
            .names
            .into_iter()
            .zip([Column::Indices(indices)].into_iter().chain(cells.into_iter().zip(1..).map(column)))
            .collect())
    }
}

fn members(path: &Path, Finished { setup, summary, .. }: &Finished, names: &Names) -> Result<Columns> {
    let file = CsvFile::open(path)?;
    memory::expect(8.0 * summary.members as f64 * file.names.len() as f64, "the members", REMEDY)?;
    let find = |wanted: &dyn Fn(&str) -> bool| file.names.iter().position(|name| wanted(name));
    let labels = 1..find(&|name| names.given.iter().any(|(_, given)| given == name)).unwrap_or(1);
    let status = find(&|name| name == "status");
    // A name of the user's may be `regime` too, and then the later column has an underscore added.
    let regime = file.names.iter().rposition(|name| setup.observe.regime && name.trim_end_matches('_') == "regime");
    file.columns(|place| labels.contains(&place) || [status, regime].contains(&Some(place)))
}

fn trajectories(path: &Path, Finished { setup, summary, .. }: &Finished) -> Result<Option<Trajectories>> {
    let Some(saves) = setup.saves()? else { return Ok(None) };
    let mut file = CsvFile::open(path)?;
    let (names, times) = (Vec::from_iter(file.names.iter().skip(2).cloned()), saves.count() as usize);
    memory::expect(8.0 * summary.members as f64 * times as f64 * names.len() as f64, "the trajectories", REMEDY)?;
    let (mut values, mut previous) = (vec![f64::NAN; summary.members as usize * times * names.len()], None);
    let mut take = |row: &StringRecord| {
        let member = row
            .get(0)?
            .parse::<u64>()
            .ok()?
            .checked_sub(setup.range().start)
            .filter(|&member| member < summary.members)?;
        let save = previous.filter(|&(same, _)| same == member).map_or(0, |(_, save)| save + 1);
        previous = Some((member, save)).filter(|_| save < times);
        let first = previous.map(|_| (member as usize * times + save) * names.len())?;
        values[first..]
            .iter_mut()
            .zip(row.iter().skip(2))
            .try_for_each(|(value, cell)| number(cell).map(|x| *value = x))
    };
    file.each_row(|row| Ok(take(row)))?;
    Ok(Some(Trajectories { times: (0..saves.count()).map(|save| saves.time(save) + 0.0).collect(), names, values }))
}

/// `names` are those of the run's model.
pub fn arrays(folder: &Path, finished: &Finished, names: &Names) -> Result<Arrays> {
    for (name, &written) in &finished.summary.bytes {
        let path = folder.join(name);
        if std::fs::metadata(&path).map_err(|cause| Error::reading(&path, &cause))?.len() != written {
            refuse!("{} has changed since its sweep wrote it. Restore it, or run the sweep again", path.display());
        }
    }
    let (setup, events) = (&finished.setup, folder.join(EVENTS));
    Ok(Arrays {
        members: if setup.members_listed { members(&folder.join(MEMBERS), finished, names)? } else { Vec::new() },
        trajectories: trajectories(&folder.join(TRAJECTORIES), finished)?,
        events: if setup.records_events { CsvFile::open(&events)?.columns(|place| place == 1)? } else { Vec::new() },
    })
}
