//! A table's text as rows of trimmed cells.

use super::Dialect;
use crate::base::{
    error::{Error, Result, refuse},
    limits,
    notes::Notes,
    text,
    warning::Guess,
};
use csv::StringRecord;
use std::path::Path;

/// A row that runs over several lines is taken for a stray quotation mark beyond this size.
const QUOTATION_BYTES: usize = 1 << 16;

pub struct Sheet {
    pub name: String,
    pub text: String,
    pub dialect: Dialect,
}

/// A line that is not blank.
#[derive(Debug, Clone, Copy)]
pub struct Line<'a> {
    /// Counted from 1, as editors and spreadsheets do.
    pub number: usize,
    pub start: usize,
    pub text: &'a str,
}

impl Line<'_> {
    fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// What follows the comment mark, if this is a comment. A spreadsheet's error values are none.
    pub fn comment(&self) -> Option<&str> {
        let text = self.text.trim_start();
        let error_value = ["#N/A", "#DIV/0", "#VALUE", "#REF", "#NUM", "#NAME", "#NULL", "####"]
            .iter()
            .any(|code| text.starts_with(code));
        let ruler = text.trim_end().bytes().all(|byte| byte == b'#');
        ["#", "//", "%"].iter().find_map(|mark| text.strip_prefix(mark)).filter(|_| ruler || !error_value)
    }
}

impl Sheet {
    /// Reads a file, or standard input for `-`.
    pub fn open(path: &Path, dialect: &Dialect, notes: &Notes) -> Result<Self> {
        if path == Path::new("-") {
            let name = Path::new("standard input");
            return Self::new(
                name,
                text::read_all(std::io::stdin().lock(), name, limits::TABLE_BYTES)?,
                dialect,
                notes,
            );
        }
        Self::new(path, text::read_file(path, limits::TABLE_BYTES)?, dialect, notes)
    }

    pub fn new(name: &Path, bytes: Vec<u8>, dialect: &Dialect, notes: &Notes) -> Result<Self> {
        let name = name.display().to_string();
        let remedy = "Name its encoding with --encoding, such as gbk or shift_jis, or save the file again as UTF-8";
        let decoded = text::decode(bytes, dialect.encoding.as_deref(), remedy).map_err(|error| error.at(&name))?;
        if decoded.assumed {
            notes.warn(Guess::Windows1252.at(&name));
        }
        if let Some(index) = decoded.text.split('\n').position(|line| line.len() > limits::LINE_BYTES) {
            refuse!(
                "{name}, line {}: the line is longer than the limit of {} bytes. Put each row on a line of its own",
                index + 1,
                limits::LINE_BYTES
            );
        }
        Ok(Self { name, text: decoded.text, dialect: dialect.clone() })
    }

    /// The lines that hold more than blanks and delimiters, from the line `first` on.
    pub fn lines<'a>(&'a self, first: Option<Line>) -> impl Iterator<Item = Line<'a>> + use<'a> {
        let (number, mut start) = first.map_or((1, 0), |line| (line.number, line.start));
        let lines = self.text[start..].split('\n').zip(number..).map(move |(text, number)| {
            start += text.len() + 1;
            Line { number, start: start - text.len() - 1, text }
        });
        lines.filter(|line| line.text.contains(|c: char| !c.is_whitespace() && !matches!(c, ',' | ';' | '|' | '"')))
    }

    /// The line, with the following ones that a quoted cell runs on over; `None` if it never ends.
    fn whole<'a>(&'a self, mut line: Line<'a>, delimiter: u8, cells: &mut StringRecord) -> Option<Line<'a>> {
        while !split(line.text, delimiter, cells) && line.comment().is_none() {
            let closing = line.end() + self.text[line.end()..].find('"')?;
            let end = closing + self.text[closing..].find('\n').unwrap_or(self.text.len() - closing);
            line.text = Some(&self.text[line.start..end]).filter(|text| text.len() <= QUOTATION_BYTES)?;
        }
        Some(line)
    }

    /// Like `lines`, but a few lines that a quoted cell joins count as one, whatever the delimiter.
    pub fn records<'a>(&'a self, first: Option<Line>) -> impl Iterator<Item = Line<'a>> + use<'a> {
        let (mut cells, mut resume) = (StringRecord::new(), 0);
        self.lines(first).filter_map(move |line| {
            let joined = self
                .dialect
                .delimiters()
                .iter()
                .filter(|_| line.start >= resume && line.text.contains('"'))
                .filter_map(|&delimiter| self.whole(line, delimiter, &mut cells));
            let record = joined.filter(|record| record.text.lines().count() <= 5).max_by_key(Line::end).unwrap_or(line);
            (line.start >= resume).then(|| (resume = record.end(), record).1)
        })
    }

    /// Calls `visit` with the line and the cells of each row from the line `first` on. Comments come
    /// too, as single lines. A quoted cell may run over several lines.
    pub fn rows(
        &self,
        first: Option<Line>,
        delimiter: u8,
        mut visit: impl FnMut(Line, &StringRecord) -> Result<()>,
    ) -> Result<()> {
        let (mut cells, mut resume) = (StringRecord::new(), 0);
        for line in self.lines(first) {
            if line.start >= resume {
                let unclosed = || {
                    Error::input("a quotation mark is never closed. Close it, or remove it").at(self.place(line.number))
                };
                let row = self.whole(line, delimiter, &mut cells).ok_or_else(unclosed)?;
                resume = row.end();
                visit(row, &cells)?;
            }
        }
        Ok(())
    }

    pub fn place(&self, line: usize) -> String {
        format!("{}, row {line}", self.name)
    }
}

/// Cuts a row into cells, without the blanks and quotation marks around them. Returns whether every
/// quotation is closed.
///
/// The `csv` reader is too strict for this: it takes neither runs of blanks as a delimiter nor a
/// blank before a quotation, and it reads on to the file's end after a stray quotation mark.
pub fn split(row: &str, delimiter: u8, cells: &mut StringRecord) -> bool {
    let by_blanks = delimiter == b' ';
    let ends_cell = |c: char| if by_blanks { c.is_whitespace() } else { c == char::from(delimiter) };
    let padding = |c: char| (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')) && (by_blanks || !ends_cell(c));
    cells.clear();
    let mut rest = row.trim_end_matches(padding);
    loop {
        rest = rest.trim_start_matches(padding);
        let mut quoted = String::new();
        while let Some(inside) = rest.strip_prefix('"') {
            let Some((part, after)) = inside.split_once('"') else { return false };
            quoted.push_str(part);
            if after.starts_with('"') {
                quoted.push('"');
            }
            rest = after;
        }
        let (plain, after) = rest.split_once(ends_cell).map_or((rest, None), |(plain, after)| (plain, Some(after)));
        cells.push_field(if quoted.is_empty() {
            plain.trim_end_matches(padding)
        } else {
            quoted.push_str(plain);
            quoted.trim()
        });
        match after {
            Some(after) => rest = after,
            None => return true,
        }
    }
}

pub fn cells(row: &str, delimiter: u8) -> Vec<String> {
    let mut record = StringRecord::new();
    split(row, delimiter, &mut record);
    record.iter().map(str::to_owned).collect()
}
