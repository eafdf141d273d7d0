//! The top level of a model file: which keys and tables it may have.

use super::entry::{self, Entry};
use crate::{
    base::{limits, text},
    model::{fault::Fault, parse::is_name},
};
use toml::de::{DeTable, DeValue};

/// The keys that stand before the first table.
const TOP_KEYS: [&str; 3] = ["name", "description", "positive"];
const TABLES: [&str; 9] =
    ["state", "parameters", "forcing", "definitions", "equations", "invariants", "outputs", "events", "run"];
/// The keys of the table `[run]`.
pub const RUN_KEYS: [&str; 2] = ["t_end", "dt"];

/// A model file that is valid TOML.
pub struct Document<'a> {
    top: Vec<Entry<'a>>,
}

impl<'a> Document<'a> {
    pub fn new(table: &'a DeTable<'a>) -> Self {
        Self { top: entry::entries(table) }
    }

    /// Refuses a key or table that a model file cannot have.
    pub fn validate_keys(&self) -> Result<(), Fault> {
        let is_known = |name: &str| TABLES.contains(&name) || TOP_KEYS.contains(&name);
        let Some(stray) = self.top.iter().find(|entry| !is_known(entry.name)) else { return Ok(()) };
        let mut fault = stray.unknown("key or table of a model file", TABLES.into_iter().chain(TOP_KEYS));
        match text::nearest(stray.name, TABLES) {
            Some("events") => fault.remedy = "The nearest name is `[[events]]`".to_owned(),
            Some(table) => fault.remedy = format!("The nearest name is `[{table}]`"),
            None if RUN_KEYS.contains(&stray.name) => fault.remedy = "Put this line under [run]".to_owned(),
            None => {}
        }
        Err(fault)
    }

    pub fn get(&self, key: &str) -> Option<&Entry<'a>> {
        entry::find(&self.top, key)
    }

    /// The value of a key that is `true` or `false`. A missing key counts as `false`.
    pub fn switch(&self, key: &str) -> Result<bool, Fault> {
        entry::switch(&self.top, key)
    }

    /// The value of a key that holds text, or `default` if the key is missing.
    pub fn text_or(&self, key: &str, default: &str) -> Result<String, Fault> {
        match self.get(key) {
            Some(entry) => Ok(entry.text("text in quotes")?.to_owned()),
            None => Ok(default.to_owned()),
        }
    }

    /// The entries of a table. A missing table counts as empty.
    pub fn table(&self, key: &str) -> Result<Vec<Entry<'a>>, Fault> {
        match self.get(key) {
            Some(entry) => entry.table(&format!("a table that starts with [{key}]")),
            None => Ok(Vec::new()),
        }
    }

    /// The entries of a table whose keys are names that the user chooses. There may be `limit` of them.
    pub fn table_of_names(&self, key: &str, limit: usize) -> Result<Vec<Entry<'a>>, Fault> {
        let entries = self.table(key)?;
        if let Some(first_too_many) = entries.get(limit) {
            let problem = format!("[{key}] has {} entries, and the limit is {limit}", entries.len());
            return Err(first_too_many.key_fault(problem, "Use a smaller model"));
        }
        if let Some(entry) = entries.iter().find(|entry| !is_name(entry.name)) {
            let problem = format!("`{}` cannot be a name", text::excerpt(entry.name));
            let remedy = format!(
                "Start with a letter, and go on with up to {} letters, digits and underscores",
                limits::NAME_CHARS
            );
            return Err(entry.key_fault(problem, remedy));
        }
        Ok(entries)
    }

    /// A more helpful fault, if `fault` lies in a line such as `positive = true` that stands below a table's heading.
    /// TOML reads such a line as a part of that table.
    pub fn misplaced_top_key(&self, fault: &Fault) -> Option<Fault> {
        for table in TABLES {
            for entry in self.table(table).unwrap_or_default() {
                let is_switch_or_text = matches!(entry.value.get_ref(), DeValue::Boolean(_) | DeValue::String(_));
                let holds_fault = (entry.span.start..entry.value.span().end).contains(&fault.span.start);
                if TOP_KEYS.contains(&entry.name) && is_switch_or_text && holds_fault {
                    let problem =
                        format!("`{}` stands under [{table}], and so is read as a part of that table", entry.name);
                    let remedy = "Move this line to the top of the file, above the first table";
                    return Some(entry.key_fault(problem, remedy));
                }
            }
        }
        None
    }
}
