//! The header of a table of members: where it is, and what each of its columns is for.

pub mod locate;
mod roles;
mod spellings;

use super::{
    Delimiter,
    number::{are_row_numbers, is_number},
    sheet::{Line, Sheet},
    split::split,
};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
        notes::Notes,
        text,
    },
    model::{Model, columns::Names, expr::Symbol},
};
use csv::StringRecord;
use locate::{HeaderCandidate, SEARCHED_BYTES};
pub use roles::Role;
use roles::RoleFinder;
use spellings::{Meaning, Spellings};

/// How many rows below the header are studied to learn whether the first column numbers or names the rows. The number
/// is a judgement: enough that a column of data is unlikely to pass for row numbers, and too few to cost any time.
const STUDIED_ROWS: usize = 100;

pub struct Header<'a> {
    pub line: Line<'a>,
    pub delimiter: Delimiter,
    /// The name of each column. A column without a name has an empty one.
    pub names: Vec<String>,
    /// What each column is for.
    pub roles: Vec<Role>,
}

impl<'a> Header<'a> {
    /// `output_names` are the columns that the model's members.csv can have.
    pub fn find(sheet: &'a Sheet, model: &Model, output_names: &Names, notes: &Notes) -> Result<Self> {
        let spellings = Spellings::new(model, output_names);
        let Some(HeaderCandidate { line, delimiter, .. }) =
            locate::find_header(sheet, |name| spellings.meaning(name) != Meaning::Unknown)
        else {
            return Err(locate::missing_header_error(sheet, model));
        };
        check_text_above(sheet, line, delimiter, notes)?;

        let mut names = split(line.without_comment_mark(), delimiter);
        if names.len() > limits::TABLE_COLUMNS {
            refuse!(
                "{}: the header has more columns than the limit of {}. Give each member a row, not a column",
                sheet.row_location(line.number),
                limits::TABLE_COLUMNS
            );
        }
        let first_rows = first_rows(sheet, line, delimiter);
        if omits_first_column(sheet, line, delimiter, names.len(), &first_rows) {
            names.insert(0, String::new());
        }

        let finder = RoleFinder { sheet, header_line: line.number, model, output_names, spellings, first_rows, notes };
        let roles = finder.assign(&mut names)?;
        Ok(Self { line, delimiter, names, roles })
    }

    /// Whether this is the header of an earlier sweep's members.csv.
    pub fn is_of_results(&self) -> bool {
        roles::are_of_results(&self.names)
    }

    /// The states and parameters that the columns give, in order.
    pub fn symbols(&self) -> Vec<Symbol> {
        let symbol = |role: &Role| match role {
            Role::Value(symbol) => Some(*symbol),
            _ => None,
        };
        self.roles.iter().filter_map(symbol).collect()
    }

    pub fn label_names(&self) -> Vec<String> {
        let columns = self.names.iter().zip(&self.roles);
        columns.filter(|(_, role)| **role == Role::Label).map(|(name, _)| name.clone()).collect()
    }

    /// Whether a row has a number in every column that needs one.
    pub fn has_every_value(&self, cells: &StringRecord) -> bool {
        self.roles.iter().enumerate().all(|(column, role)| match role {
            Role::Value(_) => cells.get(column).is_some_and(is_number),
            _ => true,
        })
    }

    /// The start of a message about one cell, with its column's name if it has one.
    pub fn cell_location(&self, sheet: &Sheet, line: usize, column: usize) -> String {
        let location = sheet.cell_location(line, column);
        match self.names.get(column) {
            Some(name) if !name.is_empty() => format!("{location} (`{}`)", text::excerpt(name)),
            _ => location,
        }
    }
}

/// Notes that a title above the header is skipped. Refuses a row of numbers above it, which could be a lost member.
pub fn check_text_above(sheet: &Sheet, header: Line, delimiter: Delimiter, notes: &Notes) -> Result<()> {
    let rows_above = sheet.guessed_rows(None).take_while(|row| row.number < header.number);
    let mut has_title = false;
    for row in rows_above.filter(|row| !row.is_comment()) {
        if split(row.text, delimiter).iter().all(|cell| is_number(cell)) {
            refuse!(
                "{}: there are numbers above the header in row {}. Move them under it, or remove them",
                sheet.row_location(row.number),
                header.number
            );
        }
        has_title = true;
    }
    if has_title {
        notes.inform(format!("{}: the header is in row {}; the text above it was skipped", sheet.name, header.number));
    }
    Ok(())
}

/// The cells of the first rows below the header, without comments.
pub fn first_rows(sheet: &Sheet, header: Line, delimiter: Delimiter) -> Vec<Vec<String>> {
    sheet
        .guessed_rows(Some(header))
        .skip(1)
        .filter(|row| !row.is_comment())
        .take_while(|row| row.start <= header.start + SEARCHED_BYTES)
        .take(STUDIED_ROWS)
        .map(|row| split(row.text, delimiter))
        .collect()
}

/// Whether each row starts with a name or a number for which the header has no cell. R's `write.table` writes such
/// files, and so does pandas as aligned text. A wrong guess would shift every value by a column, so the header and the
/// rows must both look like the work of those programs.
pub fn omits_first_column(
    sheet: &Sheet,
    header: Line,
    delimiter: Delimiter,
    header_width: usize,
    first_rows: &[Vec<String>],
) -> bool {
    let header_is_like_r = header.starts_with_quotation();
    let header_is_like_pandas = delimiter == Delimiter::Space && header.text.starts_with(' ');

    // There are no `first_rows` if every row starts like a comment, as with the label `#1`. The rows are then not numbered.
    let first_cells = first_rows.iter().map(|row| row.first().map_or("", String::as_str));
    let rows_are_numbered = are_row_numbers(first_cells);
    let rows_are_named = sheet.guessed_rows(Some(header)).nth(1).is_some_and(|row| row.starts_with_quotation());

    // An empty last cell comes from a delimiter at the end of the line, and is no sign of another column.
    let has_extra_cell =
        |row: &Vec<String>| row.len() == header_width + 1 && row.last().is_some_and(|cell| !cell.is_empty());

    (header_is_like_r || header_is_like_pandas)
        && (rows_are_numbered || rows_are_named)
        && first_rows.iter().all(has_extra_cell)
}
