//! Finds which rows and columns of a file hold a matrix's numbers, and which hold its names.

use super::{TextRow, greatest_width};
use crate::{
    base::{error::Result, notes::Notes},
    table::{
        Delimiter,
        number::{NumberReader, are_row_numbers, counts_from, is_number},
        sheet::Sheet,
    },
};
use std::ops::Range;

/// The rows from the first to the last that looks like data, if any does.
pub fn data_rows(rows: &[TextRow]) -> Option<Range<usize>> {
    let first = rows.iter().position(looks_like_data)?;
    let last = rows.iter().rposition(looks_like_data)?;
    Some(first..last + 1)
}

/// Whether at least half of the row's cells are numbers, leaving aside a first cell that may be the row's name.
fn looks_like_data(row: &TextRow) -> bool {
    let cells = if row.width() > 1 { &row.cells[1..] } else { &row.cells[..] };
    let numbers = cells.iter().filter(|cell| is_number(cell)).count();
    2 * numbers >= cells.len()
}

/// What the first column of the rows of data holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FirstColumn {
    Names,
    /// The 0, 1, 2 of pandas, or the 1, 2, 3 of R.
    RowNumbers,
    Values,
}

impl FirstColumn {
    fn of(data: &[TextRow], header: Option<&TextRow>) -> Self {
        let cells = data.iter().map(TextRow::first_cell);
        let texts = cells.clone().filter(|cell| !is_number(cell)).count();
        let is_mostly_text = 2 * texts > data.len();
        let is_unnamed =
            header.is_some_and(|header| header.first_cell().is_empty() || header.width() + 1 == data[0].width());
        if is_mostly_text {
            Self::Names
        } else if is_unnamed && are_row_numbers(cells) {
            Self::RowNumbers
        } else {
            Self::Values
        }
    }
}

/// Where a matrix's numbers and names are among the rows of a file.
pub struct MatrixLayout<'a> {
    /// The rows of numbers. There is at least one.
    data: &'a [TextRow],
    /// The columns of the file that hold the numbers.
    value_columns: Range<usize>,
    first_column: FirstColumn,
    /// The rows that name the columns: the one just above the numbers, the one just below, or both in that order.
    name_rows: Vec<&'a TextRow>,
    /// Whether the row above the numbers counts the columns, and does not name them.
    has_column_numbers: bool,
    /// Whether any row is neither in `data` nor in `name_rows`.
    has_other_text: bool,
}

impl<'a> MatrixLayout<'a> {
    /// `apparent_data` is what [`data_rows`] found, which may still start with a row of column numbers.
    pub fn new(rows: &'a [TextRow], apparent_data: Range<usize>) -> Self {
        let has_column_numbers = starts_with_column_numbers(&rows[apparent_data.clone()]);
        let start = if has_column_numbers { apparent_data.start + 1 } else { apparent_data.start };
        let data = &rows[start..apparent_data.end];
        let header = rows[..start].last();
        let footer = rows.get(apparent_data.end);

        let first_column = FirstColumn::of(data, header);
        let first_value = if first_column == FirstColumn::Values { 0 } else { 1 };
        // Even rows without any value get one column, so that reading it reports the empty cell.
        let value_columns = first_value..greatest_width(data).max(first_value + 1);

        // A row of one cell is a title or a remark, unless there is only one column to name.
        let can_name_columns = |row: &&TextRow| row.width() > 1 || value_columns.len() == 1;
        let name_rows: Vec<&TextRow> = header.into_iter().chain(footer).filter(can_name_columns).collect();
        let has_other_text = rows.len() > data.len() + name_rows.len();
        Self { data, value_columns, first_column, name_rows, has_column_numbers, has_other_text }
    }

    pub fn read_numbers(&self, sheet: &Sheet, delimiter: Delimiter) -> Result<Vec<Vec<f64>>> {
        let mut numbers = NumberReader::new(&sheet.dialect);
        let mut matrix = Vec::new();
        for row in self.data {
            let mut values = Vec::new();
            for column in self.value_columns.clone() {
                let cell = row.cells.get(column).map_or("", String::as_str);
                values.push(numbers.read(cell, || sheet.cell_location(row.line, column))?);
            }
            matrix.push(values);
        }
        numbers.finish(delimiter, self.value_columns.end)?;
        Ok(matrix)
    }

    pub fn row_names(&self) -> Vec<String> {
        if self.first_column == FirstColumn::Names {
            self.data.iter().map(|row| row.first_cell().to_owned()).collect()
        } else {
            vec![String::new(); self.data.len()]
        }
    }

    /// Where a column has a name both above and below the numbers, the one below is taken.
    pub fn column_names(&self) -> Vec<String> {
        let mut names = vec![String::new(); self.value_columns.len()];
        for row in &self.name_rows {
            // As R writes a header, it has no cell above the rows' names.
            let has_only_value_columns = row.width() == names.len() && !row.first_cell().is_empty();
            let first_name = if has_only_value_columns { 0 } else { self.value_columns.start };
            for (name, cell) in names.iter_mut().zip(&row.cells[first_name..]) {
                let is_column_number = self.has_column_numbers && is_number(cell);
                if !cell.is_empty() && !is_column_number {
                    name.clone_from(cell);
                }
            }
        }
        names
    }

    pub fn report_skipped_text(&self, sheet_name: &str, notes: &Notes) {
        if self.has_other_text {
            let first_line = self.data[0].line;
            let last_line = self.data[self.data.len() - 1].line;
            notes.inform(format!(
                "{sheet_name}: the numbers are in rows {first_line} to {last_line}; other text around them was skipped"
            ));
        }
    }
}

/// Whether the first of these rows is a header that counts the columns, as programs write for columns without names.
fn starts_with_column_numbers(rows: &[TextRow]) -> bool {
    let Some((top, below)) = rows.split_first() else { return false };
    if below.is_empty() {
        return false;
    }
    let cells = top.cells.iter().map(String::as_str);
    let numbers: Vec<&str> = cells.skip_while(|cell| !is_number(cell)).take_while(|cell| is_number(cell)).collect();
    let count_from = |first: usize| counts_from(first, numbers.iter().copied());

    if top.first_cell().is_empty() {
        count_from(0) || count_from(1)
    } else {
        // Without an empty corner the row could be data. It is taken for the header of pandas, which counts from 0,
        // only if the rows below it are enough for a square matrix.
        count_from(0) && below.len() >= numbers.len()
    }
}
