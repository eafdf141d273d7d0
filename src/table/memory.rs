//! Makes a table of members from columns that a program holds in memory. Messages count its rows from 0.

use super::{LabelList, Table};
use crate::{
    base::{
        error::{Result, refuse},
        limits, text,
    },
    model::{Model, expr::Symbol},
};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What messages call the table, which has no file name. Python's keyword for it is the same.
const TABLE_NAME: &str = "members";

/// The contents of one column. They are shared, because an `Ensemble` is cloned and a column can be long.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum ColumnInMemory {
    Numbers(Arc<[f64]>),
    Labels(Arc<[String]>),
}

impl ColumnInMemory {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Labels(labels) => labels.len(),
        }
    }
}

impl Table {
    /// Checks named columns against the model, and lays them out as rows. `columns` must not be empty.
    pub fn from_memory(columns: &[(String, ColumnInMemory)], model: &Model) -> Result<Self> {
        let (first_name, first_column) = &columns[0];
        let rows = first_column.len();

        let mut symbols = Vec::new();
        let mut seen = FxHashSet::default();
        let mut value_columns: Vec<&[f64]> = Vec::new();
        let mut label_names = Vec::new();
        let mut label_columns: Vec<&[String]> = Vec::new();
        for (name, column) in columns {
            validate_length(name, column.len(), first_name, rows)?;
            match column {
                ColumnInMemory::Numbers(values) => {
                    let symbol = model
                        .symbol(name)
                        .map_err(|error| error.at(TABLE_NAME).and("A column of labels must hold text"))?;
                    if !seen.insert(symbol) {
                        refuse!("{TABLE_NAME}: `{}` has two columns. Give each name once", text::excerpt(name));
                    }
                    validate_values(model, symbol, values)?;
                    symbols.push(symbol);
                    value_columns.push(values);
                }
                ColumnInMemory::Labels(labels) => {
                    if model.symbol(name).is_ok() {
                        refuse!("{TABLE_NAME}: `{}` holds text. Give numbers", text::excerpt(name));
                    }
                    label_names.push(name.clone());
                    label_columns.push(labels);
                }
            }
        }
        if symbols.is_empty() {
            refuse!("{TABLE_NAME}: no column is named after a state or a parameter. Add one, or mend its name");
        }
        Ok(Self {
            name: TABLE_NAME.to_owned(),
            symbols,
            values: values_by_row(&value_columns, rows),
            rows,
            lines: Vec::new(),
            label_names,
            labels: labels_by_row(&label_columns, rows)?,
            digest_with_guards: None,
        })
    }
}

/// Refuses a column that is empty, or not as long as the first column.
fn validate_length(name: &str, length: usize, first_name: &str, first_length: usize) -> Result<()> {
    if length == 0 {
        refuse!("{TABLE_NAME}: `{}` is empty. Give a value for each member", text::excerpt(name));
    }
    if length != first_length {
        refuse!(
            "{TABLE_NAME}: `{}` has {}, and `{}` has {first_length}. Give each a value for every member",
            text::excerpt(name),
            text::count(length as u64, "value"),
            text::excerpt(first_name)
        );
    }
    Ok(())
}

fn validate_values(model: &Model, symbol: Symbol, values: &[f64]) -> Result<()> {
    let name = model.name_of(symbol);
    for (row, &value) in values.iter().enumerate() {
        let location = || format!("{TABLE_NAME}, row {row}");
        if !value.is_finite() {
            refuse!("{}: `{name}` is {value}, and must be a finite number. Mend the row, or leave it out", location());
        }
        if let Symbol::State(_) = symbol {
            model.validate_initial(name, value).map_err(|error| error.at(location()))?;
        }
    }
    Ok(())
}

fn values_by_row(columns: &[&[f64]], rows: usize) -> Vec<f64> {
    let width = columns.len();
    let mut values = vec![0.0; rows * width];
    for (position, &column) in columns.iter().enumerate() {
        for (row, &value) in values.chunks_exact_mut(width).zip(column) {
            row[position] = value;
        }
    }
    values
}

fn labels_by_row(columns: &[&[String]], rows: usize) -> Result<LabelList> {
    let mut labels = LabelList::default();
    for row in 0..rows {
        for column in columns {
            labels.push(&column[row]);
            if labels.bytes() > limits::TABLE_LABEL_BYTES {
                let limit = text::bytes(limits::TABLE_LABEL_BYTES as f64);
                refuse!("{TABLE_NAME}: the labels pass the limit of {limit}. Leave some out");
            }
        }
    }
    Ok(labels)
}
