//! Finds the header among the titles and comments at the top of a file, and with it the delimiter.

use crate::{
    base::{error::Error, text},
    model::Model,
    table::{
        Delimiter,
        number::is_number,
        sheet::{Line, Sheet},
        split::split,
    },
};
use std::cmp::Reverse;

/// How many lines, blank ones aside, may come before the header. Each line is split with every delimiter, so the
/// search is bounded to refuse a large file without a header quickly. `docs/limits.md` states the bound.
const LINES_ABOVE_HEADER: usize = 1000;

/// How many bytes of rows are studied, above the header and again below it. This bounds the work if lines are long.
pub const SEARCHED_BYTES: usize = 4_000_000;

/// How many cells are tried as misspelt names in the message for a missing header. Each is compared with all of the
/// model's names, so the bound keeps the refusal of a very wide table quick.
const SPELL_CHECKED_CELLS: usize = 100;

/// A line that could be the header, if it is split with this delimiter.
#[derive(Clone, Copy)]
pub struct HeaderCandidate<'a> {
    pub line: Line<'a>,
    pub delimiter: Delimiter,
    rating: HeaderRating,
}

/// How much a line looks like a header. Ratings compare by their fields in order, and the greater is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct HeaderRating {
    /// Whether the next row has a number below a known name.
    has_number_below: bool,
    /// How many of the cells are known names.
    known_names: usize,
}

/// The header is the first line that has a name that `is_known`, and a number below that name. A comment counts
/// only if no other line does, since NumPy writes its header as a comment. Failing both, the line with the most known
/// names is taken, so that reading its rows can say what is wrong with them.
pub fn find_header(sheet: &Sheet, is_known: impl Fn(&str) -> bool) -> Option<HeaderCandidate<'_>> {
    // The two further lines are the header itself and the row below it.
    let lines: Vec<Line> =
        sheet.guessed_rows(None).take_while(|line| line.start <= SEARCHED_BYTES).take(LINES_ABOVE_HEADER + 2).collect();

    let mut fallback: Option<HeaderCandidate> = None;
    for (position, &line) in lines.iter().enumerate() {
        let next_row = lines[position + 1..].iter().copied().find(|line| !line.is_comment());
        let candidates =
            sheet.dialect.delimiters().iter().filter_map(|&delimiter| rate(line, next_row, delimiter, &is_known));
        // Among equal ratings `min_by_key` keeps the first, which has the preferred delimiter.
        let Some(candidate) = candidates.min_by_key(|candidate| Reverse(candidate.rating)) else { continue };

        if candidate.rating.has_number_below && !line.is_comment() {
            return Some(candidate);
        }
        if fallback.is_none_or(|earlier| candidate.replaces(&earlier)) {
            fallback = Some(candidate);
        }
    }
    fallback
}

impl HeaderCandidate<'_> {
    /// Whether this line is a better fallback than an earlier one. Of two equal comments above the numbers, the nearer
    /// one is better.
    fn replaces(&self, earlier: &Self) -> bool {
        self.rating > earlier.rating || (self.rating == earlier.rating && self.rating.has_number_below)
    }
}

/// Returns `None` if the line cannot be the header with this delimiter.
fn rate<'a>(
    line: Line<'a>,
    next_row: Option<Line>,
    delimiter: Delimiter,
    is_known: impl Fn(&str) -> bool,
) -> Option<HeaderCandidate<'a>> {
    let names = split(line.without_comment_mark(), delimiter);
    let known_columns: Vec<usize> = (0..names.len()).filter(|&column| is_known(&names[column])).collect();
    if known_columns.is_empty() {
        return None;
    }

    let cells_below = next_row.map_or(Vec::new(), |row| split(row.text, delimiter));
    let is_number_at = |column: usize| cells_below.get(column).is_some_and(|cell| is_number(cell));
    // A row with one cell more than the header may start with a row name, which moves its values to the right.
    let may_be_shifted = cells_below.len() == names.len() + 1;
    let has_number_below =
        known_columns.iter().any(|&column| is_number_at(column) || (may_be_shifted && is_number_at(column + 1)));
    if line.is_comment() && !has_number_below {
        return None;
    }
    let rating = HeaderRating { has_number_below, known_names: known_columns.len() };
    Some(HeaderCandidate { line, delimiter, rating })
}

/// The error for a file in which no line names a state or a parameter. It shows the first row, as the likely header.
pub fn missing_header_error(sheet: &Sheet, model: &Model) -> Error {
    let Some(first_row) = sheet.guessed_rows(None).find(|row| !row.is_comment()) else {
        return Error::input(format!("{} is empty. Give a header row of names, and a row for each member", sheet.name));
    };
    let mut splits = sheet.dialect.delimiters().iter().map(|&delimiter| split(first_row.text, delimiter));
    let cells = splits.find(|cells| cells.len() > 1).unwrap_or_else(|| split(first_row.text, Delimiter::Comma));

    let model_names: Vec<&str> = model.symbols.keys().map(String::as_str).collect();
    let hint = cells.iter().take(SPELL_CHECKED_CELLS).find_map(|cell| {
        let nearest = text::nearest(cell, model_names.iter().copied())?;
        Some(format!(" `{}` may mean `{nearest}`.", text::excerpt(cell)))
    });
    Error::input(format!(
        "{}: no column is named after a state or parameter; this row has {}.{} Give a header row with names from {}",
        sheet.row_location(first_row.number),
        text::list(&cells),
        hint.unwrap_or_default(),
        text::list(&model_names)
    ))
}
