//! Cuts a matrix down to its square of interactions.

use super::names::{match_names, reordered, same_name};
use crate::{
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::{Guess, Warning},
    },
    table::matrix::NamedMatrix,
};

/// Keeps one column for each row, in the order of the rows. Afterwards the rows and the columns have the same names.
pub fn cut_to_square(matrix: &mut NamedMatrix, notes: &Notes) -> Result<()> {
    if let Some(columns) = match_names(&matrix.row_names, &matrix.column_names) {
        warn_of_unused_columns(matrix, &columns, notes);
        for row in &mut matrix.rows {
            *row = reordered(row, &columns);
        }
    } else {
        match_by_position(matrix, notes)?;
    }
    matrix.column_names = matrix.row_names.clone();
    Ok(())
}

/// Takes column i for the species of row i, where the names cannot be matched. Refuses a matrix that contradicts this.
fn match_by_position(matrix: &mut NamedMatrix, notes: &Notes) -> Result<()> {
    if matrix.width() != matrix.rows.len() {
        refuse!(
            "the table has {} rows and {} columns of interactions, and must be square. \
             Name the columns as the rows, or remove the others",
            matrix.rows.len(),
            matrix.width()
        );
    }
    for (row, row_name) in matrix.row_names.iter().enumerate() {
        let mut columns = matrix.column_names.iter().enumerate();
        if columns.any(|(column, column_name)| column != row && same_name(row_name, column_name)) {
            refuse!(
                "`{}` has another place among the columns than among the rows, and not every name is in both. \
                 Use the same names for both",
                text::excerpt(row_name)
            );
        }
    }

    let rows_have_names = matrix.row_names.iter().any(|name| !name.is_empty());
    let columns_have_names = matrix.column_names.iter().any(|name| !name.is_empty());
    if !rows_have_names {
        matrix.row_names = matrix.column_names.clone();
    } else if columns_have_names {
        notes.warn(Warning::Import(Guess::ColumnsInOrderOfRows));
    }
    Ok(())
}

fn warn_of_unused_columns(matrix: &NamedMatrix, used_columns: &[usize], notes: &Notes) {
    let mut unused = Vec::new();
    for (column, name) in matrix.column_names.iter().enumerate() {
        if !used_columns.contains(&column) {
            unused.push(if name.is_empty() { "an unnamed column".to_owned() } else { name.clone() });
        }
    }
    if !unused.is_empty() {
        notes.warn(Warning::Import(Guess::UnusedColumns(unused)));
    }
}
