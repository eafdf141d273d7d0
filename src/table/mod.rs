//! Tables as people save them. Each gives the clean file's result, or an error with row and column.

pub mod community;
mod dialect;
mod header;
pub mod import;
mod long;
pub mod matrix;
mod memory;
pub mod number;
pub mod sheet;
#[cfg(test)]
mod tests;

use crate::{
    base::{
        error::{Result, refuse},
        limits,
        notes::Notes,
        text,
        warning::Guess,
    },
    model::{Model, columns::Names, expr::Symbol},
};
pub use dialect::{Decimal, Delimiter, Dialect};
use header::{Header, Role};
pub use memory::Cells;
use number::Numbers;
use sha2::{Digest, Sha256};
use sheet::Sheet;
use std::path::Path;

/// Whether a row or a column of this name sums up the others.
fn sums_up(name: &str) -> bool {
    ["total", "totals", "grand total", "sum", "mean", "average"].contains(&name.to_lowercase().as_str())
}

/// A table of members.
pub struct Table {
    name: String,
    pub symbols: Vec<Symbol>,
    values: Vec<f64>,
    rows: usize,
    /// For each row, its line in the file, if there is one.
    lines: Vec<u32>,
    pub label_names: Vec<String>,
    /// All labels, end to end, and where each ends.
    labels: String,
    label_ends: Vec<u32>,
}

impl Table {
    /// `columns` are those of a members.csv, which is a table of members too.
    pub fn read(path: &Path, dialect: &Dialect, model: &Model, columns: &Names, notes: &Notes) -> Result<Self> {
        Self::from_sheet(&Sheet::open(path, dialect, notes)?, model, columns, notes)
    }

    pub fn from_sheet(sheet: &Sheet, model: &Model, columns: &Names, notes: &Notes) -> Result<Self> {
        let header = Header::find(sheet, model, columns, notes)?;
        let Header { names, roles, .. } = &header;
        let mut table = Self {
            name: sheet.name.clone(),
            symbols: roles
                .iter()
                .filter_map(|role| if let Role::Value(symbol) = role { Some(*symbol) } else { None })
                .collect(),
            values: Vec::new(),
            rows: 0,
            lines: Vec::new(),
            label_names: names
                .iter()
                .zip(roles)
                .filter(|(_, role)| **role == Role::Label)
                .map(|(name, _)| name.clone())
                .collect(),
            labels: String::new(),
            label_ends: Vec::new(),
        };
        let mut numbers = Numbers::new(&sheet.dialect);
        let mut comments = (0, 0);
        sheet.rows(Some(header.line), header.delimiter, |line, cells| {
            // In a first column of labels, `#3` is a label if the rest of the row is there.
            let whole_row = || roles[0] == Role::Label && !line.text.starts_with("# ") && header.fits(cells);
            if line.number == header.line.number {
                return Ok(());
            } else if line.comment().is_some() && !whole_row() {
                comments = (comments.0 + 1, if comments.0 == 0 { line.number } else { comments.1 });
                return Ok(());
            }
            for column in 0..cells.len().max(roles.len()) {
                let cell = cells.get(column).unwrap_or_default();
                let place = || match names.get(column).filter(|name| !name.is_empty()) {
                    Some(name) => format!("{}, column {} (`{}`)", sheet.place(line.number), column + 1, text::excerpt(name)),
                    None => format!("{}, column {}", sheet.place(line.number), column + 1),
                };
                match roles.get(column).unwrap_or(&Role::Unnamed) {
                    Role::Value(symbol) => {
                        let value = numbers.read(cell, place)?;
                        if let Symbol::State(_) = symbol {
                            model.validate_initial(model.name_of(*symbol), value).map_err(|error| error.at(place()))?;
                        }
                        table.values.push(value);
                    }
                    Role::Label => {
                        table.labels.push_str(cell);
                        table.label_ends.push(table.labels.len() as u32);
                    }
                    Role::Unnamed if !cell.is_empty() => {
                        refuse!("{}: `{}` stands under no name. Name the column, or quote a cell that holds the delimiter", place(), text::excerpt(cell));
                    }
                    Role::Ignored | Role::Unnamed => {}
                }
            }
            table.lines.push(line.number as u32);
            table.rows += 1;
            if table.values.len() + table.label_ends.len() > limits::TABLE_VALUES || table.labels.len() > limits::TABLE_LABEL_BYTES {
                let (cells, labels) = (limits::TABLE_VALUES, text::bytes(limits::TABLE_LABEL_BYTES as f64));
                refuse!("{}: the table passes the limit of {cells} cells or {labels} of labels here. Split it, or use --grid or --sample", sheet.place(line.number));
            }
            Ok(())
        })?;
        numbers.finish(header.delimiter, names.len())?;
        if table.lines.is_empty() {
            refuse!("{} has a header and no rows. Add a row for each member", sheet.name);
        }
        let last = table.rows() - 1;
        if let Some(label) = table.labels(last).find(|label| sums_up(label)) {
            notes.warn(Guess::SummingRow { label: label.to_owned() }.at(table.place(last)));
        }
        if comments.0 > 0 {
            notes.inform(format!(
                "{}: skipped {} under the header, from row {} on",
                sheet.name,
                text::count(comments.0, "comment"),
                comments.1
            ));
        }
        Ok(table)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.symbols.len()..][..self.symbols.len()]
    }

    pub fn labels(&self, row: usize) -> impl Iterator<Item = &str> {
        let start = |cell: usize| cell.checked_sub(1).map_or(0, |before| self.label_ends[before] as usize);
        (row * self.label_names.len()..(row + 1) * self.label_names.len())
            .map(move |cell| &self.labels[start(cell)..start(cell + 1)])
    }

    pub fn place(&self, row: usize) -> String {
        format!("{}, row {}", self.name, self.lines.get(row).map_or(row, |&line| line as usize))
    }

    /// A digest of all that results depend on, however the file spelt it.
    pub fn digest(&self) -> String {
        let mut digest = Sha256::new();
        for values in self.values.chunks(4096) {
            digest.update(Vec::from_iter(values.iter().map(|value| value.to_le_bytes())).as_flattened());
        }
        self.label_ends.iter().for_each(|end| digest.update(end.to_le_bytes()));
        self.label_names.iter().chain([&self.labels]).for_each(|text| digest.update([text.as_bytes(), b"\0"].concat()));
        digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}
