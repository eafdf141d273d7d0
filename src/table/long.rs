//! Lotka-Volterra tables with a row for each parameter, as programs that fit them write.

use super::{
    matrix::{self, LARGEST, Matrix, numeric_name},
    number::Numbers,
    sheet::{Sheet, cells},
};
use crate::base::{
    error::{Result, refuse},
    notes::Notes,
    text,
    warning::{Guess, Warning},
};
use indexmap::{IndexMap, IndexSet};

/// The numbers met so far, by their target and their column.
#[derive(Default)]
struct Entries {
    species: IndexSet<String>,
    /// The columns that are no species: the growth rates, and any perturbations.
    others: IndexSet<String>,
    values: IndexMap<(String, String), f64>,
}

const GROWTH: &str = "growth";

impl Entries {
    fn add(&mut self, target: &str, column: &str, is_species: bool, value: f64, place: &str) -> Result<()> {
        self.species.insert(target.to_owned());
        if is_species { &mut self.species } else { &mut self.others }.insert(column.to_owned());
        if self.values.insert((target.to_owned(), column.to_owned()), value).is_some() {
            let [target, column] = [target, column].map(text::excerpt);
            refuse!("{place}: the effect of `{column}` on `{target}` is given twice. Keep one row for each parameter");
        }
        if self.species.len() + self.others.len() > LARGEST {
            refuse!(
                "{place}: the table names over {LARGEST} species, which no model can have. Check that it is the right file"
            );
        }
        Ok(())
    }

    fn into_matrix(self, name: &str, notes: &Notes) -> Result<Matrix> {
        let value = |target: &String, column: &String| self.values.get(&(target.clone(), column.clone())).copied();
        let lacks_rate = |target: &&String| self.others.contains(GROWTH) && value(target, &GROWTH.to_owned()).is_none();
        if let Some(target) = self.species.iter().find(lacks_rate) {
            refuse!("{name} has no growth rate for `{}`. Add its row", text::excerpt(target));
        }
        let column_names: Vec<String> = self.species.iter().chain(&self.others).cloned().collect();
        let unlisted = self.species.len() * column_names.len() - self.values.len();
        if unlisted > 0 {
            notes.inform(format!("{name}: {} without a row were taken for 0", text::count(unlisted as u64, "effect")));
        }
        let row = |target: &String| column_names.iter().map(|column| value(target, column).unwrap_or(0.0)).collect();
        Ok(Matrix {
            rows: self.species.iter().map(row).collect(),
            row_names: Vec::from_iter(self.species.clone()),
            column_names,
        })
    }
}

/// Reads a table that has columns for a source, a target and a value, if this is one.
pub fn read_pairs(sheet: &Sheet, notes: &Notes) -> Result<Option<Matrix>> {
    let delimiter = matrix::delimiter(sheet);
    let header = sheet.lines(None).filter(|line| line.comment().is_none()).take(20).find_map(|line| {
        let names: Vec<String> = cells(line.text, delimiter).iter().map(|name| name.to_lowercase()).collect();
        let column = |word: &str| names.iter().position(|name| name.split(['_', ' ', '.']).any(|part| part == word));
        Some((line, [column("source")?, column("target")?, column("value")?], column("type"), names.len()))
    });
    let Some((header, [source, target, value], kind, width)) = header else { return Ok(None) };
    let (mut entries, mut numbers) = (Entries::default(), Numbers::new(&sheet.dialect));
    sheet.rows(Some(header), delimiter, |line, cells| {
        if line.number == header.number || line.comment().is_some() {
            return Ok(());
        }
        // R's row names have no cell in the header.
        let (place, shift) = (sheet.place(line.number), usize::from(cells.len() == width + 1));
        let cell = |column: usize| cells.get(column + shift).unwrap_or_default();
        let name = |column: usize| {
            Some(cell(column))
                .filter(|name| !["", "NA"].contains(name))
                .map(|name| numeric_name(name).unwrap_or_else(|| text::composed(name)))
        };
        let value = numbers.read(cell(value), || format!("{place}, column {}", value + shift + 1))?;
        let kind = kind.map(|column| cell(column).to_lowercase());
        match (name(source), name(target), kind.as_deref()) {
            (_, Some(target), Some(kind)) if kind.contains(GROWTH) => {
                entries.add(&target, GROWTH, false, value, &place)
            }
            (None, Some(target), None) => entries.add(&target, GROWTH, false, value, &place),
            (Some(source), Some(target), kind) => {
                entries.add(&target, &source, kind.is_none_or(|kind| kind.contains("interaction")), value, &place)
            }
            _ => refuse!(
                "{place}: the row needs a target, and unless it is a growth rate a source. Fill them in, or remove it"
            ),
        }
    })?;
    numbers.finish(delimiter, width)?;
    notes.inform(format!("{}: each row is the effect of its source on its target", sheet.name));
    entries.into_matrix(&sheet.name, notes).map(Some)
}

/// If the table's rows are named `A` for a growth rate and `A*B` for an interaction, the matrix of their first numbers.
pub fn from_products(table: Matrix, name: &str, notes: &Notes) -> Result<Matrix> {
    let is_row = |part: &str| table.row_names.iter().any(|name| name == part);
    let factors =
        |name| str::split_once(name, '*').map(|(a, b)| (a.trim(), b.trim())).filter(|&(a, b)| is_row(a) && is_row(b));
    let Some(example) = table.row_names.iter().filter_map(|name| factors(name)).max_by_key(|(a, b)| a != b) else {
        return Ok(table);
    };
    let mut entries = Entries::default();
    for (row_name, row) in table.row_names.iter().zip(&table.rows) {
        let (target, column) = factors(row_name).unwrap_or((row_name, GROWTH));
        entries.add(target, column, column != GROWTH, row[0], name)?;
    }
    notes.warn(Warning::Import(Guess::Products { target: example.0.to_owned(), source: example.1.to_owned() }));
    entries.into_matrix(name, notes)
}
