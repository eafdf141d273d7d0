//! Decides what each column of a table of members is for, and tells the user of any guess.

use super::spellings::{Meaning, Spellings};
use crate::{
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::Guess,
    },
    model::{Model, columns::Names, expr::Symbol},
    table::sheet::Sheet,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// A table that has all of these columns is taken for the members.csv of an earlier sweep.
const SIGNS_OF_RESULTS: [&str; 3] = ["member", "status", "t_final"];

pub fn are_of_results(names: &[String]) -> bool {
    SIGNS_OF_RESULTS.iter().all(|sign| names.iter().any(|name| name == sign))
}

/// What pandas calls a first column without a name, when it reads one of its own files and writes it again.
const PANDAS_UNNAMED: &str = "Unnamed: 0";

/// How many unknown columns each get a warning with the nearest of the model's names. The others share one warning.
/// The number is a judgement: about a screenful.
const SINGLY_REPORTED_COLUMNS: usize = 20;

/// What a column is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The column gives each member's value of a state or a parameter.
    Value(Symbol),
    /// The column is copied to the results as text.
    Label,
    /// The column holds earlier results, or the row numbers of pandas or R.
    Ignored,
    /// The column has no name, so its cells must be empty.
    Unnamed,
}

/// All that the roles of a header's columns depend on, besides their names.
pub struct RoleFinder<'a> {
    pub sheet: &'a Sheet,
    pub header_line: usize,
    pub model: &'a Model,
    /// The columns that the model's members.csv can have.
    pub output_names: &'a Names,
    pub spellings: Spellings,
    /// The cells of the first rows below the header.
    pub first_rows: Vec<Vec<String>>,
    pub notes: &'a Notes,
}

impl RoleFinder<'_> {
    /// The role of each column. An unnamed first column of text is given the name `label`.
    pub fn assign(&self, names: &mut [String]) -> Result<Vec<Role>> {
        let has_results = are_of_results(names);
        let result_names = if has_results { self.output_names.results() } else { FxHashSet::default() };

        let mut roles = Vec::new();
        let mut column_of_symbol = FxHashMap::default();
        let mut unknown_names = Vec::new();
        for (column, name) in names.iter_mut().enumerate() {
            if result_names.contains(name.as_str()) {
                roles.push(Role::Ignored);
                continue;
            }
            let location = || self.sheet.cell_location(self.header_line, column);
            let role = match self.spellings.meaning(name) {
                Meaning::Symbol(symbol) => {
                    if let Some(earlier) = column_of_symbol.insert(symbol, column) {
                        refuse!(
                            "{}: `{}` is also given by column {}. Remove one of the two",
                            location(),
                            self.model.name_of(symbol),
                            earlier + 1
                        );
                    }
                    Role::Value(symbol)
                }
                Meaning::Ambiguous => refuse!(
                    "{}: `{name}` could be either of two names that differ in case. Spell it as the model does",
                    location()
                ),
                Meaning::Unknown if column == 0 && (name.is_empty() || name == PANDAS_UNNAMED) => {
                    self.assign_unnamed_first_column(name)
                }
                Meaning::Unknown if name.is_empty() => Role::Unnamed,
                Meaning::Unknown => {
                    unknown_names.push(name.clone());
                    Role::Label
                }
            };
            roles.push(role);
        }

        self.warn_of_unknown(&unknown_names);
        if has_results {
            self.notes.inform(format!("{}: the columns of earlier results were left out", self.sheet.name));
        }
        Ok(roles)
    }

    /// If the first rows have only whole numbers or nothing in the column, it holds row numbers, in any order, as after sorting.
    /// Otherwise it holds labels.
    fn assign_unnamed_first_column(&self, name: &mut String) -> Role {
        let mut first_cells = self.first_rows.iter().filter_map(|row| row.first());
        if !self.first_rows.is_empty() && first_cells.all(|cell| cell.bytes().all(|byte| byte.is_ascii_digit())) {
            self.notes.inform(format!("{}: the unnamed first column was taken for row numbers", self.sheet.name));
            Role::Ignored
        } else {
            *name = "label".to_owned();
            self.notes.warn(Guess::UnnamedFirstColumn.at(&self.sheet.name));
            Role::Label
        }
    }

    /// A misspelt parameter would become a label and leave its default in force, so every unknown name is reported.
    fn warn_of_unknown(&self, names: &[String]) {
        let (first_names, other_names) = names.split_at(names.len().min(SINGLY_REPORTED_COLUMNS));
        for name in first_names {
            let model_names = self.model.symbols.keys().map(String::as_str);
            let nearest = text::nearest(name, model_names).map(str::to_owned);
            self.notes.warn(Guess::UnknownColumn { name: name.clone(), nearest }.at(&self.sheet.name));
        }
        if !other_names.is_empty() {
            self.notes.warn(Guess::MoreUnknownColumns(other_names.to_vec()).at(&self.sheet.name));
        }
    }
}
