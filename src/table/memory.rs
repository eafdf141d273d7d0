//! A table of members that a program holds in memory. Its rows are counted from 0.

use super::Table;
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

const NAME: &str = "members";

/// One column.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Cells {
    Numbers(Arc<[f64]>),
    Labels(Arc<[String]>),
}

impl Cells {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Labels(labels) => labels.len(),
        }
    }
}

fn validate_values(model: &Model, symbol: Symbol, values: &[f64]) -> Result<()> {
    let name = model.name_of(symbol);
    let validate = |value: f64| match symbol {
        _ if !value.is_finite() => {
            refuse!("`{name}` is {value}, and must be a finite number. Mend the row, or leave it out")
        }
        Symbol::State(_) => model.validate_initial(name, value),
        Symbol::Parameter(_) => Ok(()),
    };
    let mut rows = values.iter().enumerate();
    rows.try_for_each(|(row, &value)| validate(value).map_err(|error| error.at(format!("{NAME}, row {row}"))))
}

impl Table {
    /// There is at least one column.
    pub fn from_memory(columns: &[(String, Cells)], model: &Model) -> Result<Self> {
        let (first, rows) = (&columns[0].0, columns[0].1.len());
        let (mut symbols, mut numbers, mut taken) = (Vec::new(), Vec::new(), FxHashSet::default());
        let (mut label_names, mut texts) = (Vec::new(), Vec::new());
        for (name, cells) in columns {
            let shown = text::excerpt(name);
            match cells {
                _ if cells.len() == 0 => refuse!("{NAME}: `{shown}` is empty. Give a value for each member"),
                _ if cells.len() != rows => {
                    let (count, first) = (text::count(cells.len() as u64, "value"), text::excerpt(first));
                    refuse!(
                        "{NAME}: `{shown}` has {count}, and `{first}` has {rows}. Give each a value for every member"
                    )
                }
                Cells::Numbers(values) => {
                    let symbol =
                        model.symbol(name).map_err(|error| error.at(NAME).and("A column of labels must hold text"))?;
                    if !taken.insert(symbol) {
                        refuse!("{NAME}: `{shown}` has two columns. Give each name once");
                    }
                    validate_values(model, symbol, values)?;
                    symbols.push(symbol);
                    numbers.push(values);
                }
                Cells::Labels(_) if model.symbol(name).is_ok() => refuse!("{NAME}: `{shown}` holds text. Give numbers"),
                Cells::Labels(labels) => {
                    label_names.push(name.clone());
                    texts.push(labels);
                }
            }
        }
        if symbols.is_empty() {
            refuse!("{NAME}: no column is named after a state or a parameter. Add one, or mend its name");
        }
        let mut values = vec![0.0; rows * numbers.len()];
        for (place, column) in numbers.iter().enumerate() {
            values[place..]
                .iter_mut()
                .step_by(numbers.len())
                .zip(column.iter())
                .for_each(|(cell, &value)| *cell = value);
        }
        let (mut labels, mut label_ends) = (String::new(), Vec::new());
        for label in (0..rows).flat_map(|row| texts.iter().map(move |column| &column[row])) {
            labels.push_str(label);
            if labels.len() > limits::TABLE_LABEL_BYTES {
                refuse!(
                    "{NAME}: the labels pass the limit of {}. Leave some out",
                    text::bytes(limits::TABLE_LABEL_BYTES as f64)
                );
            }
            label_ends.push(labels.len() as u32);
        }
        Ok(Self { name: NAME.to_owned(), symbols, values, rows, lines: Vec::new(), label_names, labels, label_ends })
    }
}
