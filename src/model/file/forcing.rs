//! Reads the `[forcing]` tables of a model file. `table/forcing.rs` reads the files that they name.

use super::{
    entry::{Entry, find},
    scope::Scope,
};
use crate::{
    base::text,
    model::{
        fault::Fault,
        forcing::{Forcing, ForcingFile, RowFault, Series},
    },
};
use std::sync::Arc;

const COMMON_KEYS: [&str; 2] = ["interpolation", "repeat"];
const FILE_KEYS: [&str; 6] = ["file", "time", "column", "encoding", "delimiter", "decimal"];
const LIST_KEYS: [&str; 2] = ["times", "values"];

/// Reads one entry of `[forcing]`, in a file with the text `source`.
pub fn read(scope: &Scope, table: &Entry, source: &str) -> Result<Forcing, Fault> {
    let keys = table.table(&format!("a table that starts with [forcing.{}]", text::excerpt(table.name)))?;
    let has_file = find(&keys, "file").is_some();
    let own_keys: &[&str] = if has_file { &FILE_KEYS } else { &LIST_KEYS };
    if let Some(stray) = keys.iter().find(|entry| !own_keys.contains(&entry.name) && !COMMON_KEYS.contains(&entry.name))
    {
        let what = if has_file { "key of a forcing that has a `file`" } else { "key of a forcing that has no `file`" };
        return Err(stray.unknown(what, own_keys.iter().copied().chain(COMMON_KEYS).chain(["file"])));
    }
    let mut forcing = Forcing {
        name: table.name.to_owned(),
        holds: word(&keys, "interpolation", &["linear", "hold"])?.is_some_and(|word| word == "hold"),
        repeat: find(&keys, "repeat").map(|entry| read_repeat(scope, entry)).transpose()?,
        file: None,
        series: Arc::default(),
    };
    match text_of(&keys, "file")? {
        Some(path) => {
            forcing.file = Some(ForcingFile {
                path,
                time: text_of(&keys, "time")?,
                column: text_of(&keys, "column")?.unwrap_or_else(|| forcing.name.clone()),
                encoding: text_of(&keys, "encoding")?,
                delimiter: word(&keys, "delimiter", &["semicolon", "comma", "tab", "bar", "space"])?,
                decimal: word(&keys, "decimal", &["point", "comma"])?,
            });
        }
        None => forcing.series = Arc::new(read_lists(scope, table, &keys, &forcing, source)?),
    }
    Ok(forcing)
}

fn text_of(keys: &[Entry], key: &str) -> Result<Option<String>, Fault> {
    find(keys, key).map(|entry| Ok(entry.text("text in quotes")?.to_owned())).transpose()
}

/// The value of a key that takes one of these words.
fn word(keys: &[Entry], key: &str, words: &[&str]) -> Result<Option<String>, Fault> {
    match (text_of(keys, key)?, find(keys, key)) {
        (Some(word), Some(entry)) if !words.contains(&word.as_str()) => {
            Err(entry
                .value_fault(format!("`{key}` cannot have this value"), format!("Give one of {}", text::list(words))))
        }
        (word, _) => Ok(word),
    }
}

fn read_repeat(scope: &Scope, entry: &Entry) -> Result<f64, Fault> {
    let period = scope.number(entry)?;
    if period <= 0.0 {
        return Err(entry.value_fault("`repeat` must be positive", "Give the time after which the series begins again"));
    }
    Ok(period)
}

/// Reads `times` and `values`.
fn read_lists(scope: &Scope, table: &Entry, keys: &[Entry], forcing: &Forcing, source: &str) -> Result<Series, Fault> {
    let [Some(times), Some(values)] = LIST_KEYS.map(|key| find(keys, key)) else {
        return Err(table.key_fault("this forcing has no numbers", "Give it a `file`, or both `times` and `values`"));
    };
    let items = times
        .items()
        .filter(|items| !items.is_empty())
        .ok_or_else(|| times.value_fault("there is no list of times here", "Give one such as [0, 1, 2]"))?;
    let location = |row: usize| {
        format!("line {} of the model, time {}", text::line_at(source.as_bytes(), items[row].span.start), row + 1)
    };
    let series = Series {
        times: items.iter().map(|item| scope.number(item)).collect::<Result<_, _>>()?,
        values: read_column(scope, values, items.len())?,
        ends: [location(0), location(items.len() - 1)],
    };
    forcing.validate(&series).map_err(|RowFault { row, problem, remedy }| items[row].value_fault(problem, remedy))?;
    Ok(series)
}

/// Reads a list that must have a number for each of so many `times`.
pub fn read_column(scope: &Scope, list: &Entry, times: usize) -> Result<Vec<f64>, Fault> {
    let items = list.items().ok_or_else(|| list.wrong_type("a list of numbers, such as [100, 50]"))?;
    if items.len() != times {
        let problem = format!(
            "`{}` has {} for {}",
            list.name,
            text::count(items.len() as u64, "number"),
            text::count(times as u64, "time")
        );
        return Err(list.key_fault(problem, "Give one for each time"));
    }
    items.iter().map(|item| scope.number(item)).collect()
}
