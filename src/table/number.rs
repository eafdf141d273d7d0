//! Reads numbers as spreadsheets, locales and Fortran write them.
//!
//! One cell cannot always say what it means: `1,250` is 1.25 or 1250. Each cell is first read as if a single point or
//! comma were the decimal mark. [`NumberReader`] then refuses a file whose other cells do not bear that out.

use super::{Decimal, Delimiter, Dialect};
use crate::base::{
    error::{Result, refuse},
    flags::DECIMAL,
    message, text,
};

/// What a cell shows about its file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum MarkEvidence {
    /// The cell has neither a point nor a comma.
    None,
    /// The cell makes sense only with this decimal mark, as `0,5` and `1.250.000` do only with the comma.
    Certain(Decimal),
    /// The cell has one to three digits that do not start with 0, this mark, and three more digits. So the mark could
    /// separate thousands.
    Doubtful(Decimal),
}

/// The finite number in a cell, if a single point or comma is its decimal mark.
struct ParsedNumber {
    value: f64,
    evidence: MarkEvidence,
}

pub fn is_number(cell: &str) -> bool {
    parse(cell).is_some()
}

/// Whether there are cells, and they count `first`, `first + 1` and so on.
pub fn counts_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a str>) -> bool {
    let mut cells = cells.into_iter().peekable();
    cells.peek().is_some() && cells.zip(first..).all(|(cell, number)| cell == number.to_string())
}

/// Whether the cells count from 0 or from 1, as pandas and R number rows that have no names.
pub fn are_row_numbers<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    counts_from(0, cells.clone()) || counts_from(1, cells)
}

fn parse(cell: &str) -> Option<ParsedNumber> {
    // Nearly every cell is in Rust's own syntax, and is read without allocating.
    let number = match cell.parse() {
        Ok(value) => ParsedNumber { value, evidence: evidence_of(cell, Decimal::Point) },
        Err(_) => parse_localised(cell)?,
    };
    number.value.is_finite().then_some(number)
}

/// Reads a number that has a decimal comma, separators of thousands, a typographic minus or Fortran's exponent.
fn parse_localised(cell: &str) -> Option<ParsedNumber> {
    let cell: String = cell.chars().map(plain_character).collect();
    let unsigned = cell.strip_prefix(['+', '-']).unwrap_or(&cell);
    let sign = &cell[..cell.len() - unsigned.len()];

    let decimal = decimal_mark(unsigned);
    let whole_length = decimal.and_then(|mark| unsigned.find(mark.character())).unwrap_or(unsigned.len());
    let (whole, fraction) = unsigned.split_at(whole_length);

    const SEPARATORS: [char; 3] = ['.', ',', ' '];
    let separator = whole.chars().find(|c| SEPARATORS.contains(c));
    if separator.is_some_and(|separator| !is_grouped_in_thousands(whole, separator)) {
        return None;
    }

    let plain = format!("{sign}{}{}", whole.replace(SEPARATORS, ""), fraction.replace(',', "."));
    let value = plain.parse().ok()?;
    let evidence = match (decimal, separator) {
        (Some(mark), _) => evidence_of(unsigned, mark),
        (None, Some('.')) => MarkEvidence::Certain(Decimal::Comma),
        (None, Some(',')) => MarkEvidence::Certain(Decimal::Point),
        (None, _) => MarkEvidence::None,
    };
    Some(ParsedNumber { value, evidence })
}

fn plain_character(c: char) -> char {
    match c {
        // The minus sign and the en dash.
        '\u{2212}' | '\u{2013}' => '-',
        // Fortran writes the exponent of a double with D.
        'D' | 'd' | 'E' => 'e',
        // Thousands are also separated by no-break, narrow and thin spaces, and in Switzerland by apostrophes.
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}' => ' ',
        _ => c,
    }
}

/// The number's last point or comma, unless the same mark occurs earlier too and so separates thousands.
fn decimal_mark(number: &str) -> Option<Decimal> {
    let last_mark = number.chars().rev().find_map(|c| match c {
        '.' => Some(Decimal::Point),
        ',' => Some(Decimal::Comma),
        _ => None,
    })?;
    let occurs_once = number.matches(last_mark.character()).count() == 1;
    occurs_once.then_some(last_mark)
}

/// What a number shows by having been read with `mark` as its decimal mark.
fn evidence_of(number: &str, mark: Decimal) -> MarkEvidence {
    const LONGEST_DOUBTFUL: usize = "999,999".len();
    let unsigned = number.trim_start_matches(['+', '-']);
    if !unsigned.contains(mark.character()) {
        MarkEvidence::None
    } else if unsigned.len() <= LONGEST_DOUBTFUL && is_grouped_in_thousands(unsigned, mark.character()) {
        MarkEvidence::Doubtful(mark)
    } else {
        MarkEvidence::Certain(mark)
    }
}

/// Whether the text is a whole number whose digits `separator` groups in threes, as in `12,345,678`.
fn is_grouped_in_thousands(text: &str, separator: char) -> bool {
    let mut groups = text.split(separator);
    let starts_well = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    starts_well && groups.all(|group| group.len() == 3) && text.chars().all(|c| c.is_ascii_digit() || c == separator)
}

/// Reads the numbers of one file, and keeps what they show about its decimal mark.
pub struct NumberReader {
    /// The decimal mark that the user has named.
    given_mark: Option<Decimal>,
    is_delimiter_given: bool,
    point: MarkUse,
    comma: MarkUse,
}

/// How the cells so far have used the point, or the comma.
#[derive(Default)]
struct MarkUse {
    /// Whether some cell makes sense only with this decimal mark.
    is_certain: bool,
    first_doubtful: Option<DoubtfulCell>,
}

/// A cell such as `1,250`, kept for the message in case the file never settles what it means.
struct DoubtfulCell {
    location: String,
    text: String,
}

impl NumberReader {
    pub fn new(dialect: &Dialect) -> Self {
        Self {
            given_mark: dialect.decimal,
            is_delimiter_given: dialect.delimiter.is_some(),
            point: MarkUse::default(),
            comma: MarkUse::default(),
        }
    }

    /// The number in a cell. It can be trusted only once [`NumberReader::finish`] has accepted the file.
    pub fn read(&mut self, cell: &str, location: impl Fn() -> String) -> Result<f64> {
        if cell.is_empty() {
            refuse!("{}: the cell is empty. Fill in a number, or remove the row", location());
        }
        let Some(ParsedNumber { value, evidence }) = parse(cell) else {
            refuse!(
                "{}: `{}` is not a finite number. Write it as 2, 0.5 or 1e-3, or remove the row",
                location(),
                text::excerpt(cell)
            );
        };
        let Some(given_mark) = self.given_mark else {
            self.remember(evidence, cell, location);
            return Ok(value);
        };
        match evidence {
            // The mark separates thousands after all. The true value is whole, so rounding makes the product exact.
            MarkEvidence::Doubtful(mark) if mark != given_mark => Ok((1000.0 * value).round()),
            MarkEvidence::Certain(mark) if mark != given_mark => refuse!(
                "{}: `{}` does not have `{}` as its decimal mark. Correct the cell, or {DECIMAL}",
                location(),
                text::excerpt(cell),
                given_mark.character()
            ),
            _ => Ok(value),
        }
    }

    fn remember(&mut self, evidence: MarkEvidence, cell: &str, location: impl Fn() -> String) {
        match evidence {
            MarkEvidence::None => {}
            MarkEvidence::Certain(mark) => self.use_of_mut(mark).is_certain = true,
            MarkEvidence::Doubtful(mark) => {
                let doubtful = || DoubtfulCell { location: location(), text: cell.to_owned() };
                self.use_of_mut(mark).first_doubtful.get_or_insert_with(doubtful);
            }
        }
    }

    fn use_of(&self, mark: Decimal) -> &MarkUse {
        match mark {
            Decimal::Point => &self.point,
            Decimal::Comma => &self.comma,
        }
    }

    fn use_of_mut(&mut self, mark: Decimal) -> &mut MarkUse {
        match mark {
            Decimal::Point => &mut self.point,
            Decimal::Comma => &mut self.comma,
        }
    }

    /// Refuses a file in which a cell such as `1,250` could still be either of two numbers.
    pub fn finish(self, delimiter: Delimiter, columns: usize) -> Result<()> {
        // Semicolons between cells go with decimal commas, and other delimiters with points. A file of one column
        // shows no delimiter.
        let is_delimiter_known = columns > 1 || self.is_delimiter_given;
        let usual_mark = if delimiter == Delimiter::Semicolon { Decimal::Comma } else { Decimal::Point };

        for mark in [Decimal::Point, Decimal::Comma] {
            let this = self.use_of(mark);
            let other = self.use_of(mark.other());
            let Some(DoubtfulCell { location, text }) = &this.first_doubtful else { continue };

            let fits_delimiter = is_delimiter_known && mark == usual_mark;
            let is_supported = this.is_certain || fits_delimiter;
            let is_contradicted = other.is_certain || (other.first_doubtful.is_some() && !fits_delimiter);
            if is_contradicted || !is_supported {
                let as_thousands = text.replace(['.', ','], "");
                let with_point = text.replace(',', ".");
                let as_decimal = with_point.trim_end_matches('0').trim_end_matches('.');
                refuse!(
                    "{location}: `{text}` is ambiguous: it could be {as_thousands} or {as_decimal}. \
                     Say which with {} or {}",
                    message::with_value(DECIMAL, "point"),
                    message::with_value(DECIMAL, "comma")
                );
            }
        }
        Ok(())
    }
}
