//! A block of numbers with whatever names stand around it.

use super::{
    number::{Numbers, is_number},
    sheet::{Sheet, cells},
};
use crate::base::{
    error::{Result, refuse},
    notes::Notes,
    text,
    warning::Guess,
};

/// More rows or columns than any model has states.
pub const LARGEST: usize = 1000;

/// A row or a column without a name has an empty one.
pub struct Matrix {
    pub rows: Vec<Vec<f64>>,
    pub row_names: Vec<String>,
    pub column_names: Vec<String>,
}

/// The delimiter that leaves the most cells numbers and the fewest not. Cutting at decimal commas
/// makes numbers too, but leaves the true delimiter inside cells.
pub fn delimiter(sheet: &Sheet) -> u8 {
    let rating = |&delimiter: &u8| {
        let rows =
            sheet.lines(None).filter(|line| line.comment().is_none()).take(20).map(|line| cells(line.text, delimiter));
        let rate = |cell: &String| {
            if is_number(cell) {
                1
            } else if cell.contains([';', '\t', '|']) {
                -4
            } else {
                0
            }
        };
        rows.map(|row| row.iter().map(rate).sum::<i64>()).sum::<i64>()
    };
    sheet.dialect.delimiters().iter().rev().copied().max_by_key(rating).unwrap_or(b',')
}

/// Whether the cells count 0, 1, 2 or 1, 2, 3, as pandas and R number what has no name.
fn is_count(cells: &[&String], first: usize) -> bool {
    !cells.is_empty() && cells.iter().zip(first..).all(|(cell, number)| **cell == number.to_string())
}

/// Moves the first column of text to the front, as the rows' names, and removes any others.
fn names_to_front(lines: &mut [(usize, Vec<String>)], data: std::ops::Range<usize>, name: &str, notes: &Notes) {
    let width = lines[data.clone()].iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
    let cells_in = |column: usize| lines[data.clone()].iter().filter_map(move |(_, cells)| cells.get(column));
    let is_text = |&column: &usize| {
        !cells_in(column).any(|cell| is_number(cell)) && cells_in(column).any(|cell| !cell.is_empty())
    };
    let text: Vec<usize> = (0..width).filter(is_text).collect();
    // Under a header that is a cell short, as R writes it, the columns' names would be moved wrongly.
    if text.iter().all(|&column| column == 0)
        || lines[..data.start]
            .last()
            .is_some_and(|(_, header)| header.len() + 1 == width && !header[0].is_empty() && text[0] == 0)
    {
        return;
    }
    text[1..].iter().for_each(|column| notes.warn(Guess::TextColumn(column + 1).at(name)));
    for (_, cells) in lines.iter_mut().filter(|(_, cells)| cells.len() > 1) {
        cells.resize(width.max(cells.len()), String::new());
        let others =
            cells.iter().enumerate().filter(|(column, _)| !text.contains(column)).map(|(_, cell)| cell.clone());
        *cells = [cells[text[0]].clone()].into_iter().chain(others).collect();
    }
}

/// The name of a species that is known by a number, as an OTU is. The sign keeps it from being read as data.
pub fn numeric_name(cell: &str) -> Option<String> {
    (!cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())).then(|| format!("#{cell}"))
}

/// Whole numbers in the first column are names if a header repeats them all. In a second table, so are `species`.
fn mark_numeric_names(lines: &mut [(usize, Vec<String>)], species: &[String]) {
    let leading =
        |below: &[(usize, Vec<String>)]| Vec::from_iter(below.iter().filter_map(|line| numeric_name(&line.1[0])));
    let repeated = (0..lines.len().saturating_sub(1).min(20)).find_map(|top| {
        let (header, names) = (&lines[top].1, leading(&lines[top + 1..]));
        let is_short = header.len() < lines[top + 1].1.len();
        let counts =
            [0, 1].map(|first| is_count(&Vec::from_iter(lines[top + 1..].iter().map(|line| &line.1[0])), first));
        let has_corner = if header[0].is_empty() || is_short { counts == [false; 2] } else { !is_number(&header[0]) };
        let in_header = Vec::from_iter(header.iter().filter_map(|cell| numeric_name(cell)));
        (has_corner && !names.is_empty() && names.iter().all(|name| in_header.contains(name))).then_some((top, names))
    });
    let (top, names) = repeated.unwrap_or_else(|| (0, species.to_vec()));
    for (row, (_, cells)) in lines.iter_mut().enumerate().skip(top) {
        let width = if row == top { cells.len() } else { usize::from(cells.len() > 1) };
        for cell in &mut cells[..width] {
            *cell = numeric_name(cell).filter(|name| names.contains(name)).unwrap_or_else(|| cell.clone());
        }
    }
}

impl Matrix {
    pub fn width(&self) -> usize {
        self.column_names.len()
    }

    /// Takes a column out. Returns its numbers, and its place in words.
    pub fn remove_column(&mut self, column: usize) -> (Vec<f64>, String) {
        let place = match self.column_names.remove(column).as_str() {
            "" => format!("column {} of the numbers", column + 1),
            name => format!("the column `{}`", text::excerpt(name)),
        };
        (self.rows.iter_mut().map(|row| row.remove(column)).collect(), place)
    }

    /// `species` are the names that another table has given, if any.
    pub fn read(sheet: &Sheet, species: &[String], notes: &Notes) -> Result<Self> {
        let delimiter = delimiter(sheet);
        let mut lines: Vec<(usize, Vec<String>)> = Vec::new();
        sheet.rows(None, delimiter, |line, cells| {
            if lines.len() > LARGEST || cells.len() > LARGEST {
                refuse!("{}: the table has over {LARGEST} rows or columns, which no model can use. Check that it is the right file", sheet.place(line.number));
            }
            let used = cells.iter().collect::<Vec<_>>().iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            lines.extend((line.comment().is_none() && used > 0).then(|| (line.number, cells.iter().take(used).map(text::composed).collect())));
            Ok(())
        })?;
        mark_numeric_names(&mut lines, species);
        // A row of data is mostly numbers after its first cell; a title or a header is not.
        let is_data = |(_, cells): &(usize, Vec<String>)| {
            let rest = &cells[usize::from(cells.len() > 1)..];
            2 * rest.iter().filter(|cell| is_number(cell)).count() >= rest.len()
        };
        let (Some(mut first), Some(last)) = (lines.iter().position(is_data), lines.iter().rposition(is_data)) else {
            refuse!("{} has no rows of numbers. Give a row for each species", sheet.name);
        };
        names_to_front(&mut lines, first..last + 1, &sheet.name, notes);
        let top: Vec<&String> =
            lines[first].1.iter().skip_while(|cell| !is_number(cell)).take_while(|cell| is_number(cell)).collect();
        let unnamed_corner = lines[first].1[0].is_empty() && first < last;
        let numbered = first < last
            && ((unnamed_corner && is_count(&top, 1))
                || ((unnamed_corner || last - first >= top.len()) && is_count(&top, 0)));
        first += usize::from(numbered);
        let data = &lines[first..=last];

        let header = first.checked_sub(1).map(|above| &lines[above].1);
        let leading: Vec<&String> = data.iter().map(|(_, cells)| &cells[0]).collect();
        let indexed = header.is_some_and(|header| header[0].is_empty() || header.len() + 1 == data[0].1.len())
            && (is_count(&leading, 0) || is_count(&leading, 1));
        let named = 2 * leading.iter().filter(|cell| !is_number(cell)).count() > leading.len();
        let skip = usize::from(named || indexed);
        let width = data.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0).saturating_sub(skip).max(1);

        let mut numbers = Numbers::new(&sheet.dialect);
        let mut read_row = |(line, cells): &(usize, Vec<String>)| {
            (skip..skip + width)
                .map(|column| {
                    numbers.read(cells.get(column).map_or("", String::as_str), || {
                        format!("{}, column {}", sheet.place(*line), column + 1)
                    })
                })
                .collect()
        };
        let rows = data.iter().map(&mut read_row).collect::<Result<_>>()?;
        numbers.finish(delimiter, skip + width)?;

        // Names stand above the numbers or below them, and those below fill in or replace.
        let mut column_names = vec![String::new(); width];
        let mut used = data.len();
        for names in [header, lines.get(last + 1).map(|(_, cells)| cells)]
            .into_iter()
            .flatten()
            .filter(|names| names.len() > 1 || width == 1)
        {
            let corner = if names.len() == width && !names[0].is_empty() { 0 } else { skip };
            column_names
                .iter_mut()
                .zip(&names[corner..])
                .filter(|(_, name)| !(name.is_empty() || (numbered && is_number(name))))
                .for_each(|(known, name)| known.clone_from(name));
            used += 1;
        }
        if lines.len() > used {
            notes.inform(format!(
                "{}: the numbers are in rows {} to {}; other text around them was skipped",
                sheet.name,
                data[0].0,
                data[data.len() - 1].0
            ));
        }
        Ok(Self {
            rows,
            row_names: leading.into_iter().map(|name| if named { name.clone() } else { String::new() }).collect(),
            column_names,
        })
    }
}
