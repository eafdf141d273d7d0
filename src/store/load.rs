//! The CSV files of a finished folder, read back as arrays.

use super::{
    Finished,
    damage::{compare_length, damaged},
    folder::{EVENTS, MEMBERS, TRAJECTORIES},
    rows::{EVENT_KEYS, TRAJECTORY_KEYS},
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        memory,
    },
    model::columns::Names,
    results::{Arrays, Column, Columns, Trajectories},
    table::guard::unguarded,
};
use csv::{Reader, StringRecord};
use indexmap::IndexSet;
use std::{fs::File, ops::Range, path::Path};

/// What to do about files that do not fit in memory.
const REMEDY: &str = "Read the CSV files a part at a time";
const BYTES_PER_CELL: f64 = size_of::<f64>() as f64;

/// The number in a cell. An empty cell is NaN.
fn number(cell: &str) -> Option<f64> {
    if cell.is_empty() { Some(f64::NAN) } else { cell.parse().ok() }
}

/// What the cells of a column hold.
#[derive(Clone, Copy, PartialEq)]
enum ColumnContent {
    Indices,
    Numbers,
    /// Words of driftgrid's, such as a status, or the names of events.
    Words,
    /// The user's own text, which was guarded against spreadsheets when it was written. So was the column's name.
    Labels,
}

/// A column as far as it has been read.
enum GrowingColumn {
    Indices(Vec<u64>),
    Numbers(Vec<f64>),
    /// The distinct cells, and for each row the position of its cell among them.
    Text {
        distinct: IndexSet<String>,
        rows: Vec<u32>,
    },
}

impl GrowingColumn {
    fn new(content: ColumnContent) -> Self {
        match content {
            ColumnContent::Indices => Self::Indices(Vec::new()),
            ColumnContent::Numbers => Self::Numbers(Vec::new()),
            ColumnContent::Words | ColumnContent::Labels => Self::Text { distinct: IndexSet::new(), rows: Vec::new() },
        }
    }

    /// Returns `None` if the cell cannot be read.
    fn push(&mut self, cell: &str) -> Option<()> {
        match self {
            Self::Indices(indices) => indices.push(cell.parse().ok()?),
            Self::Numbers(numbers) => numbers.push(number(cell)?),
            Self::Text { distinct, rows } => {
                let position = distinct.get_index_of(cell).unwrap_or_else(|| {
                    distinct.insert(cell.to_owned());
                    distinct.len() - 1
                });
                rows.push(position as u32);
            }
        }
        Some(())
    }

    fn finish(self, content: ColumnContent) -> Column {
        match self {
            Self::Indices(indices) => Column::Indices(indices),
            Self::Numbers(numbers) => Column::Numbers(numbers),
            Self::Text { distinct, rows } if content == ColumnContent::Labels => {
                Column::Words(distinct.iter().map(|cell| unguarded(cell)).collect(), rows)
            }
            Self::Text { distinct, rows } => Column::Words(distinct.into_iter().collect(), rows),
        }
    }
}

struct CsvFile<'a> {
    path: &'a Path,
    reader: Reader<File>,
    header: Vec<String>,
    /// The row that was read last.
    row: StringRecord,
    /// The number of that row, where the header is row 1.
    row_number: usize,
}

impl<'a> CsvFile<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
        let mut reader = Reader::from_reader(file);
        let header = reader.headers().map_err(|cause| damaged(path, cause))?.iter().map(str::to_owned).collect();
        Ok(Self { path, reader, header, row: StringRecord::new(), row_number: 1 })
    }

    /// Reads the next row, and returns whether there was one. A row with more or fewer cells than the header is an error.
    fn advance(&mut self) -> Result<bool> {
        self.row_number += 1;
        self.reader.read_record(&mut self.row).map_err(|cause| damaged(self.path, cause))
    }

    fn bad_row(&self) -> Error {
        damaged(self.path, format!("row {} is not as it was written", self.row_number))
    }

    /// Reads all rows. `content_at` tells what the column at a position holds.
    fn columns(mut self, content_at: impl Fn(usize) -> ColumnContent) -> Result<Columns> {
        let contents: Vec<ColumnContent> = (0..self.header.len()).map(content_at).collect();
        let mut growing: Vec<GrowingColumn> = contents.iter().copied().map(GrowingColumn::new).collect();
        let mut rows = 0;
        while self.advance()? {
            memory::expect_growth(rows, self.row.len(), "rows", REMEDY)?;
            for (column, cell) in growing.iter_mut().zip(&self.row) {
                column.push(cell).ok_or_else(|| self.bad_row())?;
            }
            rows += 1;
        }
        let mut columns = Vec::new();
        for ((name, column), content) in self.header.into_iter().zip(growing).zip(contents) {
            let name = if content == ColumnContent::Labels { unguarded(&name) } else { name };
            columns.push((name, column.finish(content)));
        }
        Ok(columns)
    }
}

fn members(path: &Path, finished: &Finished, names: &Names) -> Result<Columns> {
    let file = CsvFile::open(path)?;
    let header = &file.header;
    memory::expect(BYTES_PER_CELL * finished.summary.members as f64 * header.len() as f64, "the members", REMEDY)?;

    // The labels stand between the member's index and its first input.
    let is_input = |name: &String| names.given.iter().any(|(_, given)| given == name);
    let labels = 1..header.iter().position(is_input).unwrap_or(1);
    let status = header.iter().position(|name| name == "status");
    let regime = if finished.setup.observe.regime {
        // A name of the user's may be `regime` too, and then the later column has an underscore added.
        header.iter().rposition(|name| name.trim_end_matches('_') == "regime")
    } else {
        None
    };
    file.columns(|position| match position {
        0 => ColumnContent::Indices,
        _ if labels.contains(&position) => ColumnContent::Labels,
        _ if Some(position) == status || Some(position) == regime => ColumnContent::Words,
        _ => ColumnContent::Numbers,
    })
}

fn events(path: &Path) -> Result<Columns> {
    CsvFile::open(path)?.columns(|position| match EVENT_KEYS.get(position).copied() {
        Some("member") => ColumnContent::Indices,
        Some("event") => ColumnContent::Words,
        _ => ColumnContent::Numbers,
    })
}

/// Puts the rows of trajectories.csv into their places. A member's rows follow each other in the order of the saves, and
/// end early if the member does.
struct TrajectoryReader {
    all: Trajectories,
    /// The indices of the folder's members.
    members: Range<u64>,
    /// The member of the previous row.
    current_member: Option<u64>,
    /// How many rows the current member has had.
    saves_read: usize,
}

impl TrajectoryReader {
    /// Returns `None` if the row cannot be read or has no place.
    fn take(&mut self, row: &StringRecord) -> Option<()> {
        let member: u64 = row.get(0)?.parse().ok()?;
        if self.current_member != Some(member) {
            self.current_member = Some(member);
            self.saves_read = 0;
        }
        let saves = self.all.times.len();
        if !self.members.contains(&member) || self.saves_read >= saves {
            return None;
        }
        let frame = (member - self.members.start) as usize * saves + self.saves_read;
        self.saves_read += 1;
        let values = &mut self.all.values[frame * self.all.names.len()..];
        for (value, cell) in values.iter_mut().zip(row.iter().skip(TRAJECTORY_KEYS.len())) {
            *value = number(cell)?;
        }
        Some(())
    }
}

fn trajectories(path: &Path, Finished { setup, summary, .. }: &Finished) -> Result<Option<Trajectories>> {
    let Some(saves) = setup.saves()? else { return Ok(None) };
    let mut file = CsvFile::open(path)?;
    let names: Vec<String> = file.header.iter().skip(TRAJECTORY_KEYS.len()).cloned().collect();
    let bytes = BYTES_PER_CELL * summary.members as f64 * saves.count() as f64 * names.len() as f64;
    memory::expect(bytes, "the trajectories", REMEDY)?;

    // Adding 0 turns -0 into 0, as the file has it.
    let times: Vec<f64> = (0..saves.count()).map(|save| saves.time(save) + 0.0).collect();
    let values = vec![f64::NAN; summary.members as usize * times.len() * names.len()];
    let first = setup.range().start;
    let mut reader = TrajectoryReader {
        all: Trajectories { times, names, values },
        members: first..first.saturating_add(summary.members),
        current_member: None,
        saves_read: 0,
    };
    while file.advance()? {
        reader.take(&file.row).ok_or_else(|| file.bad_row())?;
    }
    Ok(Some(reader.all))
}

/// Reads the rows of a finished folder. `names` are the columns of the run's model.
pub fn arrays(folder: &Path, finished: &Finished, names: &Names) -> Result<Arrays> {
    for (name, &written) in &finished.summary.bytes {
        let path = folder.join(name);
        if compare_length(&path, written)?.is_ne() {
            refuse!("{} has changed since its sweep wrote it. Restore it, or run the sweep again", path.display());
        }
    }
    let setup = &finished.setup;
    Ok(Arrays {
        members: if setup.members_listed { members(&folder.join(MEMBERS), finished, names)? } else { Vec::new() },
        trajectories: trajectories(&folder.join(TRAJECTORIES), finished)?,
        events: if setup.records_events { events(&folder.join(EVENTS))? } else { Vec::new() },
    })
}
