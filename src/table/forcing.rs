//! Reads the files of a model's forcings. A model is whole only then, so the public ways to get one are here.

use super::{
    Decimal, Delimiter, Dialect,
    header::{
        check_text_above, first_rows,
        locate::{HeaderCandidate, find_header},
        omits_first_column,
    },
    number::NumberReader,
    sheet::{Line, Sheet},
    split::split,
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        message::{self, Mention},
        notes::{Monitor, Note, Notes},
        text,
    },
    model::{
        Model,
        forcing::{Forcing, ForcingFile, RowFault, Series},
    },
};
use serde::{Deserialize, de::IntoDeserializer};
use sha2::{Digest, Sha256};
use std::{
    path::Path,
    sync::{Arc, mpsc},
};

impl Model {
    /// The built-in model of this name, or else the model file at this path. The files of its forcings are found from the model's folder.
    ///
    /// # Errors
    /// If there is neither, or a file has a fault; the message points at it.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        Self::open_alone(path)?.with_files_in(path.parent().unwrap_or(Path::new("")))
    }

    /// Reads the text of a model file. The files of its forcings are found from the working directory.
    ///
    /// # Errors
    /// If the text or a file has a fault; the message points at it.
    pub fn parse(source: &str) -> Result<Self> {
        Self::parse_alone(source)?.with_files_in(Path::new(""))
    }

    fn with_files_in(self, folder: &Path) -> Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let monitor = Monitor::new(move |note| {
            if let Note::Information(text) | Note::Warning(text) = note {
                drop(sender.send(text.to_owned()));
            }
        });
        let notes = Notes::to(&monitor.with_spelling(as_key));
        let mut model = self.with_series(|forcing, file| {
            let path = folder.join(&file.path);
            let sheet = Sheet::new(&path, text::read_file(&path, limits::TABLE_BYTES)?, &dialect_of(file), &notes)?;
            read_series(&sheet, forcing, file, &notes)
        })?;
        model.notes.extend(receiver.try_iter());
        model.notes.dedup();
        Ok(model)
    }

    /// The model, in which each forcing that names a file has the series that `read` gives.
    pub(crate) fn with_series(
        mut self,
        mut read: impl FnMut(&Forcing, &ForcingFile) -> Result<Series>,
    ) -> Result<Self> {
        let mut digest = None;
        let mut rows = 0;
        for forcing in &mut self.forcings {
            if let Some(file) = &forcing.file {
                let series =
                    read(forcing, file).map_err(|error| Error::input(message::spelled(error.marked(), as_key)))?;
                let digest = digest.get_or_insert_with(Sha256::new);
                for numbers in [&[series.times.len() as f64][..], &series.times, &series.values] {
                    digest.update(bytemuck::cast_slice::<f64, u8>(numbers));
                }
                forcing.series = Arc::new(series);
            }
            rows += forcing.series.times.len();
            if rows > limits::ALL_FORCING_ROWS {
                refuse!(
                    "with `{}`, the forcings pass the limit of {} rows in all. Thin them out",
                    forcing.name,
                    limits::ALL_FORCING_ROWS
                );
            }
        }
        self.forcing_digest = digest.map(|digest| digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect());
        Ok(self)
    }
}

/// The flags that say how a table is written are keys of the forcing here.
fn as_key(mention: Mention<'_>) -> Option<String> {
    match mention {
        Mention::Setting { name, value: Some(value) } => Some(format!("{name} = \"{value}\" in the forcing")),
        Mention::Setting { name, value: None } => Some(format!("the forcing's key `{name}`")),
        Mention::Phrase(_) => None,
    }
}

fn dialect_of(file: &ForcingFile) -> Dialect {
    // The model's reader has checked the words.
    fn named<'a, T: Deserialize<'a>>(word: &'a Option<String>) -> Option<T> {
        let read: std::result::Result<T, serde::de::value::Error> =
            T::deserialize(word.as_deref()?.into_deserializer());
        read.ok()
    }
    Dialect {
        encoding: file.encoding.clone(),
        delimiter: named::<Delimiter>(&file.delimiter),
        decimal: named::<Decimal>(&file.decimal),
    }
}

/// The header of a forcing's file.
struct Header<'a> {
    line: Line<'a>,
    delimiter: Delimiter,
    names: Vec<String>,
}

impl<'a> Header<'a> {
    fn find(sheet: &'a Sheet, file: &ForcingFile, notes: &Notes) -> Result<Self> {
        let is_wanted =
            |name: &str| is_named(name, &file.column) || file.time.as_ref().is_some_and(|time| is_named(name, time));
        let Some(HeaderCandidate { line, delimiter, .. }) = find_header(sheet, is_wanted) else {
            let Some(first_row) = sheet.guessed_rows(None).find(|row| !row.is_comment()) else {
                refuse!("{} is empty. Give a header row of names, and a row for each time", sheet.name);
            };
            let mut splits = sheet.dialect.delimiters().iter().map(|&delimiter| split(first_row.text, delimiter));
            let names = splits.clone().find(|cells| cells.len() > 1).or_else(|| splits.next_back()).unwrap_or_default();
            return Err(no_such_column(sheet, first_row, &names, &file.column, "column"));
        };
        check_text_above(sheet, line, delimiter, notes)?;
        let mut names = split(line.without_comment_mark(), delimiter);
        if omits_first_column(sheet, line, delimiter, names.len(), &first_rows(sheet, line, delimiter)) {
            names.insert(0, String::new());
        }
        Ok(Self { line, delimiter, names })
    }

    /// The position of the column that the forcing's `key` names.
    fn position(&self, sheet: &Sheet, wanted: &str, key: &str) -> Result<usize> {
        let mut positions = (0..self.names.len()).filter(|&column| is_named(&self.names[column], wanted));
        match (positions.next(), positions.next()) {
            (Some(position), None) => Ok(position),
            (_, Some(second)) => {
                refuse!(
                    "{}: a second column is named `{}`. Rename one",
                    sheet.cell_location(self.line.number, second),
                    text::excerpt(wanted)
                )
            }
            (None, _) => Err(no_such_column(sheet, self.line, &self.names, wanted, key)),
        }
    }
}

fn is_named(name: &str, wanted: &str) -> bool {
    text::composed(name) == text::composed(wanted)
}

fn no_such_column(sheet: &Sheet, header: Line, names: &[String], wanted: &str, key: &str) -> Error {
    Error::input(format!(
        "{}: no column is named `{}`; this row has {}. Name the column with the forcing's key `{key}`",
        sheet.row_location(header.number),
        text::excerpt(wanted),
        text::list(names)
    ))
}

pub fn read_series(sheet: &Sheet, forcing: &Forcing, file: &ForcingFile, notes: &Notes) -> Result<Series> {
    let header = Header::find(sheet, file, notes)?;
    let of_values = header.position(sheet, &file.column, "column")?;
    let of_times = match &file.time {
        Some(name) => header.position(sheet, name, "time")?,
        // A column without a name holds the numbers of the rows, as pandas and R write them.
        None => header.names.iter().position(|name| !name.is_empty()).unwrap_or(0),
    };
    if of_times == of_values {
        refuse!(
            "{}: the column `{}` would hold both the times and the values. Name that of the times with the forcing's key `time`",
            sheet.row_location(header.line.number),
            text::excerpt(&file.column)
        );
    }

    let mut series = Series::default();
    let mut lines = Vec::new();
    let mut numbers = NumberReader::new(&sheet.dialect);
    sheet.visit_rows(Some(header.line), header.delimiter, |line, cells| {
        // One row beyond the limit is enough to refuse the file.
        if line.number == header.line.number || line.is_comment() || lines.len() > limits::FORCING_ROWS {
            return Ok(());
        }
        if let Some(stray) = (header.names.len()..cells.len()).find(|&column| !cells[column].is_empty()) {
            let location = sheet.cell_location(line.number, stray);
            refuse!(
                "{location}: `{}` stands under no name. Name the column, or quote a cell that holds the delimiter",
                text::excerpt(&cells[stray])
            );
        }
        let mut read = |column: usize| {
            let location =
                || format!("{} (`{}`)", sheet.cell_location(line.number, column), text::excerpt(&header.names[column]));
            numbers.read(cells.get(column).unwrap_or_default(), location)
        };
        series.times.push(read(of_times)?);
        series.values.push(read(of_values)?);
        lines.push(line.number);
        Ok(())
    })?;
    numbers.finish(header.delimiter, header.names.len())?;

    let (Some(&first), Some(&last)) = (lines.first(), lines.last()) else {
        refuse!("{} has a header and no rows. Add a row for each time", sheet.name);
    };
    series.ends = [first, last].map(|line| sheet.row_location(line));
    forcing.validate(&series).map_err(|RowFault { row, problem, remedy }| {
        Error::input(format!("{}: {problem}. {remedy}", sheet.row_location(lines[row])))
    })?;
    Ok(series)
}
