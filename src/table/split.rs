//! Cuts the text of a row into cells.
//!
//! The reader of the `csv` crate is too strict for this. It takes neither a run of blanks as a delimiter nor a blank
//! before a quotation, and after a stray quotation mark it reads on to the end of the file. Only the crate's
//! `StringRecord` is used, as a list of strings that can be refilled without allocating.

use super::Delimiter;
use csv::StringRecord;

/// Characters that pasted text carries around a cell, and that `char::is_whitespace` does not count: the zero-width
/// space and the byte-order mark.
const INVISIBLE: [char; 2] = ['\u{200b}', '\u{feff}'];

/// How the text of a row ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RowEnd {
    Complete,
    /// A quotation is still open, so the row may go on in the next line.
    InsideQuotation,
}

/// Refills `cells` with the row's cells, without the blanks and the quotation marks around them. A cell whose
/// quotation is never closed is left out.
pub fn split_into(row: &str, delimiter: Delimiter, cells: &mut StringRecord) -> RowEnd {
    let by_blanks = delimiter == Delimiter::Space;
    let character = delimiter.character();
    let ends_cell = |c: char| if by_blanks { c.is_whitespace() } else { c == character };
    // A tab is blank, but where it is the delimiter it must stay, or an empty cell would vanish.
    let is_padding = |c: char| (c.is_whitespace() || INVISIBLE.contains(&c)) && (by_blanks || c != character);

    cells.clear();
    let mut rest = row.trim_end_matches(is_padding);
    loop {
        rest = rest.trim_start_matches(is_padding);

        // A cell may start with a quotation, in which delimiters are text and `""` stands for one quotation mark.
        let mut quoted = String::new();
        while let Some(inside) = rest.strip_prefix('"') {
            let Some((part, after_part)) = inside.split_once('"') else { return RowEnd::InsideQuotation };
            quoted.push_str(part);
            if after_part.starts_with('"') {
                quoted.push('"');
            }
            rest = after_part;
        }

        // From here to the delimiter, a quotation mark is text, as in `5" nail`.
        let (unquoted, later_cells) = match rest.split_once(ends_cell) {
            Some((unquoted, later_cells)) => (unquoted, Some(later_cells)),
            None => (rest, None),
        };
        if quoted.is_empty() {
            cells.push_field(unquoted.trim_end_matches(is_padding));
        } else {
            quoted.push_str(unquoted);
            cells.push_field(quoted.trim());
        }

        match later_cells {
            Some(later_cells) => rest = later_cells,
            None => return RowEnd::Complete,
        }
    }
}

/// The row's cells as new strings, for the few rows that are studied before a table is read.
pub fn split(row: &str, delimiter: Delimiter) -> Vec<String> {
    let mut cells = StringRecord::new();
    split_into(row, delimiter, &mut cells);
    cells.iter().map(str::to_owned).collect()
}
