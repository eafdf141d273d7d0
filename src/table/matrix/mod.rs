//! Reads a block of numbers, with whatever names stand around it. The tables are small, so they are held as strings
//! and rearranged freely.

mod layout;
mod names;

use super::{
    Delimiter,
    number::is_number,
    sheet::{Line, Sheet},
    split::split,
};
use crate::base::{
    error::{Result, refuse},
    notes::Notes,
    text,
};
use layout::MatrixLayout;
pub use names::numeric_name;
use std::cmp::Reverse;

/// The most columns, and the most rows after the first, that are read. It is far more than `limits::STATES`, so it only
/// stops a wrong file from being held in memory as strings.
pub const MOST_ROWS_OR_COLUMNS: usize = 1000;

/// How many lines at the top of a file are studied to find its delimiter or its header. The number is a judgement: it
/// reaches past a title of several lines, and keeps the search quick in a large file.
const STUDIED_LINES: usize = 20;

/// Rows of equally many numbers. A row or a column without a name has an empty one.
pub struct NamedMatrix {
    pub rows: Vec<Vec<f64>>,
    pub row_names: Vec<String>,
    pub column_names: Vec<String>,
}

/// A number for each species, such as the growth rates.
pub struct SpeciesValues {
    pub values: Vec<f64>,
    /// Where the values were found, in words for a message.
    pub origin: String,
}

/// A row of the file before its numbers are read. It has at least one cell.
struct TextRow {
    line: usize,
    cells: Vec<String>,
}

impl TextRow {
    fn first_cell(&self) -> &str {
        &self.cells[0]
    }

    fn width(&self) -> usize {
        self.cells.len()
    }
}

impl NamedMatrix {
    /// `known_species` are the names that another table has given, if any.
    pub fn read(sheet: &Sheet, known_species: &[String], notes: &Notes) -> Result<Self> {
        let delimiter = guess_delimiter(sheet);
        let mut rows = text_rows(sheet, delimiter)?;
        names::mark_numeric_names(&mut rows, known_species);
        let Some(data) = layout::data_rows(&rows) else {
            refuse!("{} has no rows of numbers. Give a row for each species", sheet.name);
        };
        names::move_names_to_front(&mut rows, data.clone(), &sheet.name, notes);

        let layout = MatrixLayout::new(&rows, data);
        let numbers = layout.read_numbers(sheet, delimiter)?;
        layout.report_skipped_text(&sheet.name, notes);
        Ok(Self { rows: numbers, row_names: layout.row_names(), column_names: layout.column_names() })
    }

    pub fn width(&self) -> usize {
        self.column_names.len()
    }

    /// The column in words, for a message.
    pub fn describe_column(&self, column: usize) -> String {
        match self.column_names[column].as_str() {
            "" => format!("column {} of the numbers", column + 1),
            name => format!("the column `{}`", text::excerpt(name)),
        }
    }

    pub fn remove_column(&mut self, column: usize) -> SpeciesValues {
        let origin = self.describe_column(column);
        self.column_names.remove(column);
        let values = self.rows.iter_mut().map(|row| row.remove(column)).collect();
        SpeciesValues { values, origin }
    }
}

/// The first lines of the file that are not comments.
pub fn studied_lines(sheet: &Sheet) -> impl Iterator<Item = Line<'_>> {
    sheet.lines(None).filter(|line| !line.is_comment()).take(STUDIED_LINES)
}

/// The delimiter that cuts the most numbers out of the first lines, and leaves the fewest other delimiters in cells.
pub fn guess_delimiter(sheet: &Sheet) -> Delimiter {
    let score = |delimiter: Delimiter| -> i64 {
        let cells = studied_lines(sheet).flat_map(|line| split(line.text, delimiter));
        cells.map(|cell| cell_score(&cell)).sum()
    };
    // Among equal scores `min_by_key` keeps the first, which is the preferred delimiter.
    let best = sheet.dialect.delimiters().iter().copied().min_by_key(|&delimiter| Reverse(score(delimiter)));
    best.unwrap_or(Delimiter::Comma)
}

/// What a cell adds to the score of the delimiter that made it.
fn cell_score(cell: &str) -> i64 {
    // Cutting `0,5;1,5` at its decimal commas makes numbers too, but leaves the true delimiter in the cell `5;1`. The
    // penalty is a judgement: one such cell outweighs the few numbers that the wrong cut makes at a row's ends.
    const LEFTOVER_DELIMITER_PENALTY: i64 = 4;
    if is_number(cell) {
        1
    } else if cell.contains([';', '\t', '|']) {
        -LEFTOVER_DELIMITER_PENALTY
    } else {
        0
    }
}

/// The rows that are neither comments nor empty, without the empty cells at their ends.
fn text_rows(sheet: &Sheet, delimiter: Delimiter) -> Result<Vec<TextRow>> {
    let mut rows = Vec::new();
    sheet.visit_rows(None, delimiter, |line, cells| {
        if rows.len() > MOST_ROWS_OR_COLUMNS || cells.len() > MOST_ROWS_OR_COLUMNS {
            refuse!(
                "{}: the table has over {MOST_ROWS_OR_COLUMNS} rows or columns, which no model can use. \
                 Check that it is the right file",
                sheet.row_location(line.number)
            );
        }
        if line.is_comment() {
            return Ok(());
        }
        let mut cells: Vec<String> = cells.iter().map(text::composed).collect();
        while cells.last().is_some_and(String::is_empty) {
            cells.pop();
        }
        if !cells.is_empty() {
            rows.push(TextRow { line: line.number, cells });
        }
        Ok(())
    })?;
    Ok(rows)
}

/// The number of cells in the longest row.
fn greatest_width(rows: &[TextRow]) -> usize {
    rows.iter().map(TextRow::width).max().unwrap_or(0)
}
