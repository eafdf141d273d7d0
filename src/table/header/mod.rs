//! Finds a table's header, and what each of its columns is for.

use super::{
    number::is_number,
    sheet::{Line, Sheet, cells},
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
        text,
        warning::Guess,
    },
    model::{Model, columns::Names, expr::Symbol},
};
use rustc_hash::{FxHashMap, FxHashSet};

/// How many lines, blank ones aside, may come before the header.
const PREAMBLE: usize = 1000;
const PREAMBLE_BYTES: usize = 4_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Value(Symbol),
    Label,
    /// A column of results, or the row numbers of pandas or R.
    Ignored,
    /// It has no name, so it must stay empty.
    Unnamed,
}

pub struct Header<'a> {
    pub line: Line<'a>,
    pub delimiter: u8,
    pub names: Vec<String>,
    pub roles: Vec<Role>,
}

/// The spellings under which a column stands for a state or a parameter.
struct Spellings {
    exact: FxHashMap<String, Symbol>,
    /// `None` where two names differ only in case.
    folded: FxHashMap<String, Option<Symbol>>,
}

impl Spellings {
    fn new(model: &Model, columns: &Names) -> Self {
        let mut exact: FxHashMap<String, Symbol> =
            columns.given.iter().map(|(symbol, name)| (name.clone(), *symbol)).collect();
        exact.extend(model.symbols.iter().map(|(name, &symbol)| (name.clone(), symbol)));
        let mut folded = FxHashMap::default();
        for (name, &symbol) in &exact {
            folded
                .entry(name.to_lowercase())
                .and_modify(|known: &mut Option<Symbol>| *known = known.filter(|&known| known == symbol))
                .or_insert(Some(symbol));
        }
        Self { exact, folded }
    }

    /// `Some(None)` if the name could mean either of two.
    fn find(&self, name: &str) -> Option<Option<Symbol>> {
        let exact = self.exact.get(name).or_else(|| self.exact.get(&text::composed(name)));
        exact.map(|&symbol| Some(symbol)).or_else(|| self.folded.get(&text::composed(name).to_lowercase()).copied())
    }
}

/// The header is the first line that names something of the model's and has a number under that
/// name. A comment counts only if no other line does, since NumPy writes its header as one.
fn locate<'a>(sheet: &'a Sheet, spellings: &Spellings) -> Option<(Line<'a>, u8)> {
    let lines: Vec<Line> =
        sheet.records(None).take_while(|line| line.start <= PREAMBLE_BYTES).take(PREAMBLE + 2).collect();
    let mut best = None;
    for (index, line) in lines.iter().enumerate() {
        let below = lines[index + 1..].iter().find(|line| line.comment().is_none());
        let rate = |&delimiter: &u8| {
            let names = cells(line.comment().unwrap_or(line.text), delimiter);
            let known: Vec<usize> =
                (0..names.len()).filter(|&column| spellings.find(&names[column]).is_some()).collect();
            let row = below.map_or(Vec::new(), |line| cells(line.text, delimiter));
            let shift = usize::from(row.len() == names.len() + 1);
            let has_number =
                known.iter().any(|&column| row.iter().skip(column).take(1 + shift).any(|cell| is_number(cell)));
            (!known.is_empty() && (has_number || line.comment().is_none()))
                .then_some(((has_number, known.len()), delimiter))
        };
        let Some(((has_number, known), delimiter)) =
            sheet.dialect.delimiters().iter().rev().filter_map(rate).max_by_key(|&(rating, _)| rating)
        else {
            continue;
        };
        if has_number && line.comment().is_none() {
            return Some((*line, delimiter));
        }
        if best
            .is_none_or(|(rating, _, _)| (has_number, known) > rating || (has_number && (has_number, known) == rating))
        {
            best = Some(((has_number, known), *line, delimiter));
        }
    }
    best.map(|(_, line, delimiter)| (line, delimiter))
}

fn no_header(sheet: &Sheet, model: &Model) -> Error {
    let Some(line) = sheet.records(None).find(|line| line.comment().is_none()) else {
        return Error::input(format!("{} is empty. Give a header row of names, and a row for each member", sheet.name));
    };
    let names = sheet
        .dialect
        .delimiters()
        .iter()
        .map(|&delimiter| cells(line.text, delimiter))
        .find(|names| names.len() > 1)
        .unwrap_or_else(|| cells(line.text, b','));
    let known: Vec<&str> = model.symbols.keys().map(String::as_str).collect();
    let nearest = names.iter().take(100).find_map(|name| {
        let nearest = text::nearest(name, known.iter().copied())?;
        Some(format!(" `{}` may mean `{nearest}`.", text::excerpt(name)))
    });
    let found = format!(
        "no column is named after a state or parameter; this row has {}.{}",
        text::list(&names),
        nearest.unwrap_or_default()
    );
    Error::input(format!("{found} Give a header row with names from {}", text::list(&known)))
        .at(sheet.place(line.number))
}

impl<'a> Header<'a> {
    pub fn find(sheet: &'a Sheet, model: &Model, columns: &Names, notes: &Notes) -> Result<Self> {
        let spellings = Spellings::new(model, columns);
        let (line, delimiter) = locate(sheet, &spellings).ok_or_else(|| no_header(sheet, model))?;
        let above: Vec<Line> = sheet
            .records(None)
            .take_while(|above| above.number < line.number)
            .filter(|above| above.comment().is_none())
            .collect();
        if let Some(data) = above.iter().find(|above| cells(above.text, delimiter).iter().all(|cell| is_number(cell))) {
            refuse!(
                "{}: there are numbers above the header in row {}. Move them under it, or remove them",
                sheet.place(data.number),
                line.number
            );
        }
        if !above.is_empty() {
            notes
                .inform(format!("{}: the header is in row {}; the text above it was skipped", sheet.name, line.number));
        }

        let mut names = cells(line.comment().unwrap_or(line.text), delimiter);
        if names.len() > limits::TABLE_COLUMNS {
            refuse!(
                "{}: the header has more columns than the limit of {}. Give each member a row, not a column",
                sheet.place(line.number),
                limits::TABLE_COLUMNS
            );
        }
        // The first rows show what the first column is.
        let rows: Vec<Vec<String>> = sheet
            .records(Some(line))
            .skip(1)
            .filter(|row| row.comment().is_none())
            .take_while(|row| row.start <= line.start + PREAMBLE_BYTES)
            .take(100)
            .map(|row| cells(row.text, delimiter))
            .collect();
        // R's write.table gives the row names no header cell, and pandas does not in aligned text.
        let row_names = line.text.trim_start().starts_with('"') || (delimiter == b' ' && line.text.starts_with(' '));
        let counted = |row: &[String], index: usize| row[0] == index.to_string();
        let numbered = (0..2)
            .any(|first| rows.iter().zip(first..).all(|(row, index)| row.first().is_some_and(|_| counted(row, index))));
        let quoted_rows = sheet.records(Some(line)).nth(1).is_some_and(|row| row.text.trim_start().starts_with('"'));
        if row_names
            && (numbered || quoted_rows)
            && rows.iter().all(|row| row.len() == names.len() + 1 && row.last().is_some_and(|cell| !cell.is_empty()))
        {
            names.insert(0, String::new());
        }
        let mut header = Self { line, delimiter, roles: Vec::new(), names };
        header.assign(sheet, model, columns, &spellings, &rows, notes)?;
        Ok(header)
    }

    fn assign(
        &mut self,
        sheet: &Sheet,
        model: &Model,
        columns: &Names,
        spellings: &Spellings,
        rows: &[Vec<String>],
        notes: &Notes,
    ) -> Result<()> {
        let has = |wanted: &str| self.names.iter().any(|name| name == wanted);
        let results =
            if has("member") && has("status") && has("t_final") { columns.results() } else { FxHashSet::default() };
        let mut seen = FxHashMap::default();
        let mut unmatched = Vec::new();
        for (column, name) in self.names.iter_mut().enumerate() {
            let place = || format!("{}, column {}", sheet.place(self.line.number), column + 1);
            let below = || rows.iter().filter_map(|row| row.get(column));
            let role = match spellings.find(name) {
                _ if results.contains(name.as_str()) => Role::Ignored,
                Some(Some(symbol)) => {
                    if let Some(earlier) = seen.insert(symbol, column + 1) {
                        refuse!(
                            "{}: `{}` is also given by column {earlier}. Remove one of the two",
                            place(),
                            model.name_of(symbol)
                        );
                    }
                    Role::Value(symbol)
                }
                Some(None) => refuse!(
                    "{}: `{name}` could be either of two names that differ in case. Spell it as the model does",
                    place()
                ),
                None if column == 0 && (name.is_empty() || name == "Unnamed: 0") => {
                    if below().all(|cell| cell.bytes().all(|byte| byte.is_ascii_digit())) {
                        notes.inform(format!("{}: the unnamed first column was taken for row numbers", sheet.name));
                        Role::Ignored
                    } else {
                        *name = "label".to_owned();
                        notes.warn(Guess::UnnamedFirstColumn.at(&sheet.name));
                        Role::Label
                    }
                }
                None if name.is_empty() => Role::Unnamed,
                None => {
                    unmatched.push(name.clone());
                    Role::Label
                }
            };
            self.roles.push(role);
        }
        const REPORTED: usize = 20;
        for name in unmatched.iter().take(REPORTED) {
            let nearest = text::nearest(name, model.symbols.keys().map(String::as_str)).map(str::to_owned);
            notes.warn(Guess::UnknownColumn { name: name.clone(), nearest }.at(&sheet.name));
        }
        if let Some(more) = unmatched.get(REPORTED..).filter(|more| !more.is_empty()) {
            notes.warn(Guess::MoreUnknownColumns(more.to_vec()).at(&sheet.name));
        }
        if !results.is_empty() {
            notes.inform(format!("{}: the columns of earlier results were left out", sheet.name));
        }
        Ok(())
    }

    /// Whether the cells have a number in every column that needs one.
    pub fn fits(&self, cells: &csv::StringRecord) -> bool {
        self.roles
            .iter()
            .enumerate()
            .all(|(column, role)| !matches!(role, Role::Value(_)) || cells.get(column).is_some_and(is_number))
    }
}
