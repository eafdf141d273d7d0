//! Brings the species' names into the form that `layout` expects: text that is no number, in the first column.

use super::{STUDIED_LINES, TextRow, greatest_width};
use crate::{
    base::{notes::Notes, warning::Guess},
    table::number::{are_row_numbers, is_number},
};
use std::ops::Range;

/// If the cell is a whole number, the name of a species that is known by that number, as the taxa of a microbiome
/// often are. A `#` in front keeps the name from being read as data.
pub fn numeric_name(cell: &str) -> Option<String> {
    let is_whole_number = !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    is_whole_number.then(|| format!("#{cell}"))
}

/// Turns whole numbers that name species into numeric names, in the header and in the first column. The numbers in the
/// first column are names if a header repeats them all. Otherwise only those among `known_species` are.
pub fn mark_numeric_names(rows: &mut [TextRow], known_species: &[String]) {
    for header in 0..rows.len().min(STUDIED_LINES) {
        if let Some(names) = names_repeated_by(&rows[header], &rows[header + 1..]) {
            mark_names(&mut rows[header..], &names);
            return;
        }
    }
    mark_names(rows, known_species);
}

/// The numeric names in the first column of the rows `below`, if `header` is a header and has every one of them.
fn names_repeated_by(header: &TextRow, below: &[TextRow]) -> Option<Vec<String>> {
    let next_row = below.first()?;
    let first_column = below.iter().map(TextRow::first_cell);

    // The corner is the header's cell above the first column.
    let lacks_corner = header.first_cell().is_empty() || header.width() < next_row.width();
    let first_column_can_be_names = if lacks_corner {
        // With no corner, pandas and R number both the rows and the columns of a matrix that has no names.
        !are_row_numbers(first_column.clone())
    } else {
        // With a number in the corner, the supposed header is just a row of data.
        !is_number(header.first_cell())
    };

    let names: Vec<String> = first_column.filter_map(numeric_name).collect();
    let names_in_header: Vec<String> = header.cells.iter().filter_map(|cell| numeric_name(cell)).collect();
    let header_repeats_names = !names.is_empty() && names.iter().all(|name| names_in_header.contains(name));
    (first_column_can_be_names && header_repeats_names).then_some(names)
}

/// Marks these numeric names in every cell of the first row, and in the first cell of the later rows.
fn mark_names(rows: &mut [TextRow], names: &[String]) {
    let mark = |cell: &mut String| {
        if let Some(name) = numeric_name(cell)
            && names.contains(&name)
        {
            *cell = name;
        }
    };
    let Some((header, below)) = rows.split_first_mut() else { return };
    for cell in &mut header.cells {
        mark(cell);
    }
    for row in below {
        // The only cell of a row is its value, and not its name.
        if row.width() > 1 {
            mark(&mut row.cells[0]);
        }
    }
}

/// Moves the first column of text to the front, as the rows' names, and removes any other column of text with a
/// warning. `data` says which of the rows hold the numbers.
pub fn move_names_to_front(rows: &mut [TextRow], data: Range<usize>, sheet_name: &str, notes: &Notes) {
    let width = greatest_width(&rows[data.clone()]);
    let text_columns: Vec<usize> = (0..width).filter(|&column| is_text_column(&rows[data.clone()], column)).collect();
    let Some((&name_column, dropped_columns)) = text_columns.split_first() else { return };

    if name_column == 0 {
        // R gives the row names no cell in the header. Removing a column would then remove the wrong name above it.
        let header = rows[..data.start].last();
        let header_is_short =
            header.is_some_and(|header| header.width() + 1 == width && !header.first_cell().is_empty());
        if dropped_columns.is_empty() || header_is_short {
            return;
        }
    }

    for column in dropped_columns {
        notes.warn(Guess::TextColumn(column + 1).at(sheet_name));
    }
    // A row of one cell is a title, and has no columns to move.
    for row in rows.iter_mut().filter(|row| row.width() > 1) {
        if row.width() < width {
            row.cells.resize(width, String::new());
        }
        for &column in dropped_columns.iter().rev() {
            row.cells.remove(column);
        }
        let name = row.cells.remove(name_column);
        row.cells.insert(0, name);
    }
}

/// Whether the column has some text and no number.
fn is_text_column(rows: &[TextRow], column: usize) -> bool {
    let cells = || rows.iter().filter_map(|row| row.cells.get(column));
    cells().any(|cell| !cell.is_empty()) && !cells().any(|cell| is_number(cell))
}
