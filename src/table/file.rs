//! Reads the rows of a table of members from a file. There can be millions, so a row of unquoted cells and plain numbers is
//! read without allocating, and a location is put into words only when a message needs it.

use super::{
    Dialect, LabelList, Table,
    header::{Header, Role},
    number::NumberReader,
    sheet::{Line, Sheet},
    sums_up,
};
use crate::{
    base::{
        error::{Result, refuse},
        flags::{GRID, SAMPLE},
        limits,
        notes::Notes,
        text,
        warning::Guess,
    },
    model::{Model, columns::Names, expr::Symbol},
};
use csv::StringRecord;
use std::path::Path;

impl Table {
    /// Reads a file, or standard input for `-`. `output_names` are the columns that the model's members.csv can have.
    /// They are needed because an earlier members.csv may be given back as a table.
    pub fn read(path: &Path, dialect: &Dialect, model: &Model, output_names: &Names, notes: &Notes) -> Result<Self> {
        let sheet = Sheet::open(path, dialect, notes)?;
        Self::from_sheet(&sheet, model, output_names, notes)
    }

    /// Does what [`Table::read`] does, for text that is already decoded.
    pub fn from_sheet(sheet: &Sheet, model: &Model, output_names: &Names, notes: &Notes) -> Result<Self> {
        let header = Header::find(sheet, model, output_names, notes)?;
        let mut reader = RowReader::new(sheet, &header, model);
        sheet.visit_rows(Some(header.line), header.delimiter, |line, cells| reader.visit(line, cells))?;
        reader.finish(notes)
    }
}

/// Builds a table from the rows below a header.
struct RowReader<'a> {
    sheet: &'a Sheet,
    header: &'a Header<'a>,
    model: &'a Model,
    numbers: NumberReader,
    table: Table,
    skipped_comments: u64,
    first_comment_line: Option<usize>,
}

impl<'a> RowReader<'a> {
    fn new(sheet: &'a Sheet, header: &'a Header<'a>, model: &'a Model) -> Self {
        let table = Table {
            name: sheet.name.clone(),
            symbols: header.symbols(),
            values: Vec::new(),
            rows: 0,
            lines: Vec::new(),
            label_names: header.label_names(),
            labels: LabelList::default(),
            digest_with_guards: None,
        };
        let numbers = NumberReader::new(&sheet.dialect);
        Self { sheet, header, model, numbers, table, skipped_comments: 0, first_comment_line: None }
    }

    /// Adds the line to the table, unless it is the header or a comment.
    fn visit(&mut self, line: Line, cells: &StringRecord) -> Result<()> {
        if line.number == self.header.line.number {
            return Ok(());
        }
        if line.is_comment() && !self.starts_with_label(line, cells) {
            self.skipped_comments += 1;
            self.first_comment_line.get_or_insert(line.number);
            return Ok(());
        }
        self.add_row(line.number, cells)?;
        self.check_size(line.number)
    }

    /// Whether a line that looks like a comment is really a row whose first cell is a label such as `#3`. A blank after `#`
    /// always marks a comment.
    fn starts_with_label(&self, line: Line, cells: &StringRecord) -> bool {
        let first_column_has_labels = self.header.roles[0] == Role::Label;
        first_column_has_labels && !line.text.starts_with("# ") && self.header.has_every_value(cells)
    }

    fn add_row(&mut self, line: usize, cells: &StringRecord) -> Result<()> {
        let roles = &self.header.roles;
        // A short row is read as if it went on with empty cells, and a long one as if its last columns had no names.
        for column in 0..cells.len().max(roles.len()) {
            let cell = cells.get(column).unwrap_or_default();
            let location = || self.header.cell_location(self.sheet, line, column);
            match roles.get(column).unwrap_or(&Role::Unnamed) {
                Role::Value(symbol) => {
                    let value = self.numbers.read(cell, location)?;
                    if let Symbol::State(_) = symbol {
                        let state = self.model.name_of(*symbol);
                        self.model.validate_initial(state, value).map_err(|error| error.at(location()))?;
                    }
                    self.table.values.push(value);
                }
                Role::Label => self.table.labels.push(cell),
                Role::Unnamed if !cell.is_empty() => refuse!(
                    "{}: `{}` stands under no name. Name the column, or quote a cell that holds the delimiter",
                    location(),
                    text::excerpt(cell)
                ),
                Role::Ignored | Role::Unnamed => {}
            }
        }
        self.table.lines.push(line as u32);
        self.table.rows += 1;
        Ok(())
    }

    fn check_size(&self, line: usize) -> Result<()> {
        let cells_in_use = self.table.values.len() + self.table.labels.count();
        if cells_in_use > limits::TABLE_VALUES || self.table.labels.bytes() > limits::TABLE_LABEL_BYTES {
            refuse!(
                "{}: the table passes the limit of {} cells or {} of labels here. Split it, or use {GRID} or {SAMPLE}",
                self.sheet.row_location(line),
                limits::TABLE_VALUES,
                text::bytes(limits::TABLE_LABEL_BYTES as f64)
            );
        }
        Ok(())
    }

    /// Makes the checks that need the whole file, and reports what was skipped.
    fn finish(self, notes: &Notes) -> Result<Table> {
        let mut table = self.table;
        if self.header.is_of_results() {
            table.unguard_labels();
        }
        self.numbers.finish(self.header.delimiter, self.header.names.len())?;
        if table.rows == 0 {
            refuse!("{} has a header and no rows. Add a row for each member", table.name);
        }
        let last_row = table.rows - 1;
        if let Some(label) = table.labels(last_row).find(|label| sums_up(label)) {
            notes.warn(Guess::SummingRow { label: label.to_owned() }.at(table.location(last_row)));
        }
        if let Some(line) = self.first_comment_line {
            let comments = text::count(self.skipped_comments, "comment");
            notes.inform(format!("{}: skipped {comments} under the header, from row {line} on", table.name));
        }
        Ok(table)
    }
}
