//! Reads Lotka-Volterra tables that have a row for each parameter, as programs that fit such models write them.
//!
//! In an interaction, the source is the species that acts, and the target is the species that it acts on. The result
//! is a [`NamedMatrix`] with a row for each target, and a column for each source and for the growth rates.

use super::{
    Delimiter,
    matrix::{self, MOST_ROWS_OR_COLUMNS, NamedMatrix, numeric_name},
    number::NumberReader,
    sheet::{Line, Sheet},
    split::split,
};
use crate::base::{
    error::{Result, refuse},
    notes::Notes,
    text,
    warning::{Guess, Warning},
};
use csv::StringRecord;
use indexmap::{IndexMap, IndexSet};

/// The name of the matrix's column of growth rates, by which `community` then finds them.
const GROWTH_COLUMN: &str = "growth";

/// What the number in one row describes.
#[derive(Clone, Copy)]
enum Influence<'a> {
    Growth,
    /// The effect of this species.
    Species(&'a str),
    /// The effect of something that is no species, such as an antibiotic.
    Perturbation(&'a str),
}

/// The names of the row and the column in which a number belongs.
#[derive(PartialEq, Eq, Hash)]
struct MatrixKey {
    target: String,
    column: String,
}

/// Gathers a matrix's numbers one at a time. Rows and columns keep the order in which they were first named.
#[derive(Default)]
struct MatrixBuilder {
    species: IndexSet<String>,
    /// The columns that are no species: the growth rates, and any perturbations.
    other_columns: IndexSet<String>,
    values: IndexMap<MatrixKey, f64>,
}

impl MatrixBuilder {
    fn add(&mut self, target: &str, influence: Influence, value: f64, location: &str) -> Result<()> {
        let column = match influence {
            Influence::Growth => GROWTH_COLUMN,
            Influence::Species(name) | Influence::Perturbation(name) => name,
        };
        self.species.insert(target.to_owned());
        if let Influence::Species(_) = influence {
            self.species.insert(column.to_owned());
        } else {
            self.other_columns.insert(column.to_owned());
        }

        let key = MatrixKey { target: target.to_owned(), column: column.to_owned() };
        if self.values.insert(key, value).is_some() {
            refuse!(
                "{location}: the effect of `{}` on `{}` is given twice. Keep one row for each parameter",
                text::excerpt(column),
                text::excerpt(target)
            );
        }
        if self.species.len() + self.other_columns.len() > MOST_ROWS_OR_COLUMNS {
            refuse!(
                "{location}: the table names over {MOST_ROWS_OR_COLUMNS} species, which no model can have. \
                 Check that it is the right file"
            );
        }
        Ok(())
    }

    fn value(&self, target: &str, column: &str) -> Option<f64> {
        let key = MatrixKey { target: target.to_owned(), column: column.to_owned() };
        self.values.get(&key).copied()
    }

    /// An effect that had no row is 0. Growth rates must be given for all species or for none.
    fn finish(self, sheet_name: &str, notes: &Notes) -> Result<NamedMatrix> {
        if self.other_columns.contains(GROWTH_COLUMN)
            && let Some(target) = self.species.iter().find(|target| self.value(target, GROWTH_COLUMN).is_none())
        {
            refuse!("{sheet_name} has no growth rate for `{}`. Add its row", text::excerpt(target));
        }

        let row_names: Vec<String> = self.species.iter().cloned().collect();
        let column_names: Vec<String> = self.species.iter().chain(&self.other_columns).cloned().collect();
        let unlisted = row_names.len() * column_names.len() - self.values.len();
        if unlisted > 0 {
            let effects = text::count(unlisted as u64, "effect");
            notes.inform(format!("{sheet_name}: {effects} without a row were taken for 0"));
        }

        let mut rows = Vec::new();
        for target in &row_names {
            rows.push(column_names.iter().map(|column| self.value(target, column).unwrap_or(0.0)).collect());
        }
        Ok(NamedMatrix { rows, row_names, column_names })
    }
}

/// The header of a table of sources and targets, with the position of each column that is read.
struct PairHeader<'a> {
    line: Line<'a>,
    width: usize,
    source: usize,
    target: usize,
    value: usize,
    /// The column `type`, which tells growth rates, interactions and perturbations apart.
    kind: Option<usize>,
}

impl<'a> PairHeader<'a> {
    /// A column is known by one word of its name, so `source_taxon` is the source.
    fn parse(line: Line<'a>, delimiter: Delimiter) -> Option<Self> {
        let names: Vec<String> = split(line.text, delimiter).iter().map(|name| name.to_lowercase()).collect();
        let column_with =
            |wanted: &str| names.iter().position(|name| name.split(['_', ' ', '.']).any(|word| word == wanted));
        Some(Self {
            line,
            width: names.len(),
            source: column_with("source")?,
            target: column_with("target")?,
            value: column_with("value")?,
            kind: column_with("type"),
        })
    }

    /// Adds the number in one row below the header to the matrix.
    fn read_row(
        &self,
        sheet: &Sheet,
        line: usize,
        cells: &StringRecord,
        numbers: &mut NumberReader,
        builder: &mut MatrixBuilder,
    ) -> Result<()> {
        // R gives its row names no cell in the header, which moves the other cells one to the right.
        let shift = if cells.len() == self.width + 1 { 1 } else { 0 };
        let cell = |column: usize| cells.get(column + shift).unwrap_or_default();

        let value = numbers.read(cell(self.value), || sheet.cell_location(line, self.value + shift))?;
        let source = name_in(cell(self.source));
        let target = name_in(cell(self.target));
        let kind = self.kind.map(|column| cell(column).to_lowercase());
        let influence = Influence::of(source.as_deref(), kind.as_deref());

        let location = sheet.row_location(line);
        match (target, influence) {
            (Some(target), Some(influence)) => builder.add(&target, influence, value, &location),
            _ => refuse!(
                "{location}: the row needs a target, and unless it is a growth rate a source. \
                 Fill them in, or remove it"
            ),
        }
    }
}

impl<'a> Influence<'a> {
    /// `kind` is the row's `type` in lower case, if the table has that column. Returns `None` if the row needs a source
    /// and has none.
    fn of(source: Option<&'a str>, kind: Option<&str>) -> Option<Self> {
        match kind {
            None => Some(source.map_or(Self::Growth, Self::Species)),
            Some(kind) if kind.contains("growth") => Some(Self::Growth),
            Some(kind) if kind.contains("interaction") => source.map(Self::Species),
            Some(_) => source.map(Self::Perturbation),
        }
    }
}

/// The name of a source or a target, unless the cell is empty or has R's mark of a missing value.
fn name_in(cell: &str) -> Option<String> {
    if cell.is_empty() || cell == "NA" {
        return None;
    }
    Some(numeric_name(cell).unwrap_or_else(|| text::composed(cell)))
}

/// Reads a table that has columns for a source, a target and a value. Returns `None` if the table is of another kind.
pub fn read_pairs(sheet: &Sheet, notes: &Notes) -> Result<Option<NamedMatrix>> {
    let delimiter = matrix::guess_delimiter(sheet);
    let Some(header) = matrix::studied_lines(sheet).find_map(|line| PairHeader::parse(line, delimiter)) else {
        return Ok(None);
    };

    let mut builder = MatrixBuilder::default();
    let mut numbers = NumberReader::new(&sheet.dialect);
    sheet.visit_rows(Some(header.line), delimiter, |line, cells| {
        if line.number == header.line.number || line.is_comment() {
            return Ok(());
        }
        header.read_row(sheet, line.number, cells, &mut numbers, &mut builder)
    })?;
    numbers.finish(delimiter, header.width)?;

    notes.inform(format!("{}: each row is the effect of its source on its target", sheet.name));
    builder.finish(&sheet.name, notes).map(Some)
}

/// The two species in a row name of the form `target*source`.
struct SpeciesPair<'a> {
    target: &'a str,
    source: &'a str,
}

impl<'a> SpeciesPair<'a> {
    /// A name counts as a product only if each of its factors names a row too.
    fn parse(name: &'a str, row_names: &[String]) -> Option<Self> {
        let (target, source) = name.split_once('*')?;
        let pair = Self { target: target.trim(), source: source.trim() };
        let names_a_row = |factor: &str| row_names.iter().any(|name| name == factor);
        (names_a_row(pair.target) && names_a_row(pair.source)).then_some(pair)
    }
}

/// Rearranges a table whose rows are named `A` for a growth rate and `A*B` for the effect of B on A. Only the first
/// number of each row counts. A table without such products is returned as it is.
pub fn expand_products(table: NamedMatrix, sheet_name: &str, notes: &Notes) -> Result<NamedMatrix> {
    // The warning shows by an example which factor was taken for the source, so two different species are preferred.
    let pairs = table.row_names.iter().filter_map(|name| SpeciesPair::parse(name, &table.row_names));
    let Some(example) = pairs.max_by_key(|pair| pair.target != pair.source) else {
        return Ok(table);
    };

    let mut builder = MatrixBuilder::default();
    for (name, row) in table.row_names.iter().zip(&table.rows) {
        match SpeciesPair::parse(name, &table.row_names) {
            Some(pair) => builder.add(pair.target, Influence::Species(pair.source), row[0], sheet_name)?,
            None => builder.add(name, Influence::Growth, row[0], sheet_name)?,
        }
    }
    let guess = Guess::Products { target: example.target.to_owned(), source: example.source.to_owned() };
    notes.warn(Warning::Import(guess));
    builder.finish(sheet_name, notes)
}
