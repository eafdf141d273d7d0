//! Numbers as spreadsheets, locales and Fortran write them.

use super::{Dialect, dialect::Decimal};
use crate::base::{
    error::{Error, Result},
    text,
};

/// What a cell shows about its file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mark {
    None,
    Certain(char),
    /// One to three digits, the mark and three digits: it could separate thousands.
    Doubtful(char),
}

fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    let first = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    first && groups.all(|group| group.len() == 3) && whole.chars().all(|c| c.is_ascii_digit() || c == separator)
}

/// The value of a cell, reading a single point or comma as the decimal mark.
fn read(cell: &str) -> Option<(f64, Mark)> {
    let mark_of = |number: &str, mark: char| match number.trim_start_matches(['+', '-']) {
        digits if digits.len() <= 7 && digits.contains(mark) && is_grouped(digits, mark) => Mark::Doubtful(mark),
        digits if digits.contains(mark) => Mark::Certain(mark),
        _ => Mark::None,
    };
    if let Ok(value) = cell.parse::<f64>() {
        return value.is_finite().then(|| (value, mark_of(cell, '.')));
    }
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        'D' | 'd' | 'E' => 'e',
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}' => ' ',
        c => c,
    };
    let cell: String = cell.chars().map(plain).collect();
    let digits = cell.strip_prefix(['+', '-']).unwrap_or(&cell);
    let decimal = digits
        .rfind(['.', ','])
        .map(|at| (at, char::from(digits.as_bytes()[at])))
        .filter(|&(_, mark)| digits.matches(mark).count() == 1);
    let whole = &digits[..decimal.map_or(digits.len(), |(at, _)| at)];
    let separator = whole.chars().find(|c| matches!(c, '.' | ',' | ' '));
    if separator.is_some_and(|separator| !is_grouped(whole, separator)) {
        return None;
    }
    let sign = &cell[..cell.len() - digits.len()];
    let value: f64 = format!("{sign}{}{}", whole.replace(['.', ',', ' '], ""), digits[whole.len()..].replace(',', "."))
        .parse()
        .ok()?;
    let mark = match (decimal, separator) {
        (Some((_, mark)), _) => mark_of(digits, mark),
        (None, Some('.')) => Mark::Certain(','),
        (None, Some(',')) => Mark::Certain('.'),
        _ => Mark::None,
    };
    value.is_finite().then_some((value, mark))
}

pub fn is_number(cell: &str) -> bool {
    read(cell).is_some()
}

/// Reads the numbers of one file, and keeps what they show about its decimal mark.
pub struct Numbers {
    /// The decimal mark that the user has named.
    given: Option<char>,
    delimiter_given: bool,
    /// For the point and then the comma: whether it was seen as a decimal mark for certain.
    certain: [bool; 2],
    /// Likewise, the place and the text of the first doubtful cell.
    doubtful: [Option<(String, String)>; 2],
}

impl Numbers {
    pub fn new(dialect: &Dialect) -> Self {
        let given = dialect.decimal.map(|decimal| if decimal == Decimal::Point { '.' } else { ',' });
        Self { given, delimiter_given: dialect.delimiter.is_some(), certain: [false; 2], doubtful: [None, None] }
    }

    pub fn read(&mut self, cell: &str, place: impl Fn() -> String) -> Result<f64> {
        let Some((value, mark)) = read(cell) else {
            let cause = match cell {
                "" => "the cell is empty. Fill in a number, or remove the row".to_owned(),
                _ => format!(
                    "`{}` is not a finite number. Write it as 2, 0.5 or 1e-3, or remove the row",
                    text::excerpt(cell)
                ),
            };
            return Err(Error::input(cause).at(place()));
        };
        match (mark, self.given) {
            (Mark::Doubtful(mark), Some(given)) if mark != given => return Ok((1000.0 * value).round()),
            (Mark::Certain(mark), Some(given)) if mark != given => {
                let cause = format!("`{}` does not have `{given}` as its decimal mark", text::excerpt(cell));
                return Err(Error::input(cause).at(place()).and("Correct the cell, or --decimal"));
            }
            (Mark::None, _) | (_, Some(_)) => {}
            (Mark::Certain(mark), None) => self.certain[usize::from(mark == ',')] = true,
            (Mark::Doubtful(mark), None) => {
                self.doubtful[usize::from(mark == ',')].get_or_insert_with(|| (place(), cell.to_owned()));
            }
        }
        Ok(value)
    }

    /// Refuses a file in which a cell such as 1,234 could be either of two numbers.
    pub fn finish(self, delimiter: u8, columns: usize) -> Result<()> {
        // Semicolons between cells go with decimal commas; other delimiters go with points. A single column shows neither.
        let expected = (columns > 1 || self.delimiter_given).then_some(usize::from(delimiter == b';'));
        for (mark, doubtful) in self.doubtful.iter().enumerate() {
            let other_seen = self.certain[1 - mark] || (Some(mark) != expected && self.doubtful[1 - mark].is_some());
            if let Some((place, cell)) =
                doubtful.as_ref().filter(|_| other_seen || !(self.certain[mark] || Some(mark) == expected))
            {
                let (thousands, decimal) = (
                    cell.replace(['.', ','], ""),
                    cell.replace(',', ".").trim_end_matches('0').trim_end_matches('.').to_owned(),
                );
                return Err(Error::input(format!(
                    "{place}: `{cell}` is ambiguous: it could be {thousands} or {decimal}. Say which with --decimal point or --decimal comma"
                )));
            }
        }
        Ok(())
    }
}
