//! The decoded text of a table, and its lines and rows. A row is one line, unless a quoted cell holds line ends.

use super::{
    Delimiter, Dialect,
    split::{RowEnd, split_into},
};
use crate::base::{
    error::{Result, refuse},
    flags::ENCODING,
    limits,
    notes::Notes,
    text,
    warning::Guess,
};
use csv::StringRecord;
use std::path::Path;

/// The most bytes in a row of several lines. A longer row is taken for the work of a stray quotation mark. The size is
/// a judgement: it holds pages of remarks, and bounds the work of splitting the row again for each line that joins it.
const MULTILINE_ROW_BYTES: usize = 1 << 16;

/// The most lines that count as one row while the delimiter is still unknown. The number is a judgement: it is enough
/// for a header with wrapped names, and keeps a stray quotation mark in a title from swallowing much of the table.
const GUESSED_ROW_LINES: usize = 5;

/// What starts a comment in shells, Python and R, in C, and in MATLAB.
const COMMENT_MARKS: [&str; 3] = ["#", "//", "%"];

/// How a spreadsheet's error values start. The last is what it shows for a number that is too wide for its column.
const SPREADSHEET_ERRORS: [&str; 8] = ["#N/A", "#DIV/0", "#VALUE", "#REF", "#NUM", "#NAME", "#NULL", "####"];

/// A table's file as text, with `\n` for every line end.
pub struct Sheet {
    /// What messages call the file.
    pub name: String,
    text: String,
    pub dialect: Dialect,
}

/// A line that is not blank, or several lines that a quoted cell joins into one row.
#[derive(Debug, Clone, Copy)]
pub struct Line<'a> {
    /// The number of the first line, counted from 1 as editors and spreadsheets do.
    pub number: usize,
    /// The offset of the first byte in the sheet's text.
    pub start: usize,
    pub text: &'a str,
}

impl Line<'_> {
    fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// The text after the comment mark, if the line is a comment. A row that starts with a spreadsheet's error value is
    /// not a comment, as it would otherwise be skipped and not refused.
    fn comment(&self) -> Option<&str> {
        let text = self.text.trim_start();
        let comment = COMMENT_MARKS.iter().find_map(|mark| text.strip_prefix(mark))?;
        let starts_with_error = SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error));
        let is_ruler = text.trim_end().bytes().all(|byte| byte == b'#');
        if starts_with_error && !is_ruler { None } else { Some(comment) }
    }

    pub fn is_comment(&self) -> bool {
        self.comment().is_some()
    }

    pub fn without_comment_mark(&self) -> &str {
        self.comment().unwrap_or(self.text)
    }

    pub fn starts_with_quotation(&self) -> bool {
        self.text.trim_start().starts_with('"')
    }

    /// Whether the line has more than blanks, delimiters and quotation marks, which is all that a spreadsheet writes
    /// for an empty row.
    fn has_content(&self) -> bool {
        self.text.contains(|c: char| !c.is_whitespace() && !matches!(c, ',' | ';' | '|' | '"'))
    }
}

impl Sheet {
    /// Reads a file, or standard input for `-`.
    pub fn open(path: &Path, dialect: &Dialect, notes: &Notes) -> Result<Self> {
        if path == Path::new("-") {
            let name = Path::new("standard input");
            let bytes = text::read_all(std::io::stdin().lock(), name, limits::TABLE_BYTES)?;
            return Self::new(name, bytes, dialect, notes);
        }
        let bytes = text::read_file(path, limits::TABLE_BYTES)?;
        Self::new(path, bytes, dialect, notes)
    }

    /// Decodes the bytes of a file.
    pub fn new(name: &Path, bytes: Vec<u8>, dialect: &Dialect, notes: &Notes) -> Result<Self> {
        let name = name.display().to_string();
        let remedy =
            format!("Name its encoding with {ENCODING}, such as gbk or shift_jis, or save the file again as UTF-8");
        let decoded = text::decode(bytes, dialect.encoding.as_deref(), &remedy).map_err(|error| error.at(&name))?;
        if decoded.assumed {
            notes.warn(Guess::Windows1252.at(&name));
        }
        if let Some(lines_before) = decoded.text.split('\n').position(|line| line.len() > limits::LINE_BYTES) {
            refuse!(
                "{name}, line {}: the line is longer than the limit of {} bytes. Put each row on a line of its own",
                lines_before + 1,
                limits::LINE_BYTES
            );
        }
        Ok(Self { name, text: decoded.text, dialect: dialect.clone() })
    }

    /// The single lines that have content, from the line `first` on, or else from the top.
    pub fn lines<'a>(&'a self, first: Option<Line>) -> impl Iterator<Item = Line<'a>> + use<'a> {
        let first_number = first.map_or(1, |line| line.number);
        let mut start = first.map_or(0, |line| line.start);
        let every_line = self.text[start..].split('\n').zip(first_number..).map(move |(text, number)| {
            let line = Line { number, start, text };
            start = line.end() + 1;
            line
        });
        every_line.filter(Line::has_content)
    }

    /// The rows from the line `first` on, as well as they can be told without knowing the delimiter.
    pub fn guessed_rows<'a>(&'a self, first: Option<Line>) -> impl Iterator<Item = Line<'a>> + use<'a> {
        let mut scratch = StringRecord::new();
        let mut previous_row_end = 0;
        self.lines(first).filter_map(move |line| {
            if line.start < previous_row_end {
                return None;
            }
            let row = self.guess_row(line, &mut scratch);
            previous_row_end = row.end();
            Some(row)
        })
    }

    /// The longest row of a few lines that starts with `line`, with any of the possible delimiters.
    fn guess_row<'a>(&'a self, line: Line<'a>, scratch: &mut StringRecord) -> Line<'a> {
        if !line.text.contains('"') {
            return line;
        }
        self.dialect
            .delimiters()
            .iter()
            .filter_map(|&delimiter| self.complete_row(line, delimiter, scratch))
            .filter(|row| row.text.lines().count() <= GUESSED_ROW_LINES)
            .max_by_key(Line::end)
            .unwrap_or(line)
    }

    /// Calls `visit` with the text and the cells of each row, from the line `first` on. Comments are visited too.
    pub fn visit_rows(
        &self,
        first: Option<Line>,
        delimiter: Delimiter,
        mut visit: impl FnMut(Line, &StringRecord) -> Result<()>,
    ) -> Result<()> {
        let mut cells = StringRecord::new();
        let mut previous_row_end = 0;
        for line in self.lines(first) {
            if line.start < previous_row_end {
                continue;
            }
            let Some(row) = self.complete_row(line, delimiter, &mut cells) else {
                refuse!("{}: a quotation mark is never closed. Close it, or remove it", self.row_location(line.number));
            };
            previous_row_end = row.end();
            visit(row, &cells)?;
        }
        Ok(())
    }

    /// Adds the following lines to `row` until its quotations are closed, and leaves its cells in `cells`. Returns
    /// `None` if a quotation stays open. A comment always ends with its line.
    fn complete_row<'a>(
        &'a self,
        mut row: Line<'a>,
        delimiter: Delimiter,
        cells: &mut StringRecord,
    ) -> Option<Line<'a>> {
        while split_into(row.text, delimiter, cells) == RowEnd::InsideQuotation && !row.is_comment() {
            let next_quotation_mark = self.find_from(row.end(), '"')?;
            let line_end = self.find_from(next_quotation_mark, '\n').unwrap_or(self.text.len());
            row.text = &self.text[row.start..line_end];
            if row.text.len() > MULTILINE_ROW_BYTES {
                return None;
            }
        }
        Some(row)
    }

    /// The offset of the first `wanted` at or after the offset `start`.
    fn find_from(&self, start: usize, wanted: char) -> Option<usize> {
        self.text[start..].find(wanted).map(|distance| start + distance)
    }

    /// The start of a message about the row on this line.
    pub fn row_location(&self, line: usize) -> String {
        format!("{}, row {line}", self.name)
    }

    /// The start of a message about one cell. `column` is counted from 0, and shown as counted from 1.
    pub fn cell_location(&self, line: usize, column: usize) -> String {
        format!("{}, column {}", self.row_location(line), column + 1)
    }
}
