//! Reads tables as people save them. However a table is written, it gives the same result as a clean file would, or an
//! error that names the row and the column.
//!
//! A table of members becomes a [`Table`]: `sheet` decodes the text and finds its rows, `header` finds what each
//! column is for, and `file` reads the rows. `memory` makes a [`Table`] from a program's arrays instead.
//!
//! A Lotka-Volterra table becomes a model file: `matrix` or `long` finds the numbers, `community` finds what they
//! mean, and `import` and `model_file` write the model.
//!
//! `forcing` reads the measured series that a model file names.
//!
//! In this folder, "row", "column" and "cell" mean what they do in a spreadsheet.

pub mod community;
mod dialect;
mod file;
pub mod forcing;
pub mod guard;
mod header;
pub mod import;
mod long;
mod matrix;
mod memory;
mod model_file;
pub mod number;
pub mod sheet;
mod split;
#[cfg(test)]
mod tests;

use crate::model::expr::Symbol;
pub use dialect::{Decimal, Delimiter, Dialect};
pub use memory::ColumnInMemory;
use sha2::{Digest, Sha256};

/// Whether a row or a column of this name sums up the others.
fn sums_up(name: &str) -> bool {
    ["total", "totals", "grand total", "sum", "mean", "average"].contains(&name.to_lowercase().as_str())
}

/// A table of members. Each row has a value for each of `symbols`, and a label for each of `label_names`.
pub struct Table {
    /// What messages call the table.
    name: String,
    /// The states and parameters that the table gives, in the order of its columns.
    pub symbols: Vec<Symbol>,
    /// The values, row after row.
    values: Vec<f64>,
    rows: usize,
    /// The line of the file on which each row starts. A table from memory has none.
    lines: Vec<u32>,
    /// The names of the columns that are only passed on to the results.
    pub label_names: Vec<String>,
    /// The labels, row after row.
    labels: LabelList,
    /// If guards were taken off the labels, the digest of the table with them. Earlier releases kept them, and stored that digest.
    digest_with_guards: Option<String>,
}

impl Table {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The row's value of each of `symbols`.
    pub fn row(&self, row: usize) -> &[f64] {
        let width = self.symbols.len();
        &self.values[row * width..][..width]
    }

    /// The row's label for each of `label_names`.
    pub fn labels(&self, row: usize) -> impl Iterator<Item = &str> {
        let width = self.label_names.len();
        (row * width..(row + 1) * width).map(|position| self.labels.get(position))
    }

    /// Where the user can find the row, in words: by its line in a file, or by its position in memory.
    pub fn location(&self, row: usize) -> String {
        let number = self.lines.get(row).map_or(row, |&line| line as usize);
        format!("{}, row {number}", self.name)
    }

    /// For a table that is an earlier sweep's members.csv, takes off the guards that the sweep put on the labels.
    fn unguard_labels(&mut self) {
        let mut labels = LabelList::default();
        for position in 0..self.labels.count() {
            labels.push(&guard::unguarded(self.labels.get(position)));
        }
        let label_names: Vec<String> = self.label_names.iter().map(|name| guard::unguarded(name)).collect();
        if labels.text != self.labels.text || label_names != self.label_names {
            self.digest_with_guards = Some(self.digest());
            self.labels = labels;
            self.label_names = label_names;
        }
    }

    /// The SHA-256 of the values and the labels, which does not depend on how the file spelt them. Result folders
    /// store the digest to recognise the table on a resume, so the bytes that are hashed are part of a format.
    pub fn digest(&self) -> String {
        if let Some(digest) = &self.digest_with_guards {
            return digest.clone();
        }
        let mut digest = Sha256::new();
        // These are little-endian bytes, because `base::packed` compiles for no other kind of target.
        digest.update(bytemuck::cast_slice::<f64, u8>(&self.values));
        digest.update(bytemuck::cast_slice::<u32, u8>(&self.labels.ends));
        for text in self.label_names.iter().chain([&self.labels.text]) {
            digest.update(text.as_bytes());
            digest.update(b"\0");
        }
        digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// A list of labels in one string, so that a million rows do not need a million allocations.
#[derive(Default)]
struct LabelList {
    /// All labels, end to end.
    text: String,
    /// The offset in `text` at which each label ends. `limits::TABLE_LABEL_BYTES` keeps the offsets within 32 bits.
    ends: Vec<u32>,
}

impl LabelList {
    fn push(&mut self, label: &str) {
        self.text.push_str(label);
        self.ends.push(self.text.len() as u32);
    }

    fn get(&self, position: usize) -> &str {
        let start = if position == 0 { 0 } else { self.ends[position - 1] };
        let end = self.ends[position];
        &self.text[start as usize..end as usize]
    }

    fn count(&self) -> usize {
        self.ends.len()
    }

    fn bytes(&self) -> usize {
        self.text.len()
    }
}
