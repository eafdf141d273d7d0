//! An ensemble that has been checked against a model, and the values that it gives each member.
//!
//! A member's index is a number in mixed radix. Its digits are, from the most significant, the row of the table, the
//! point of the sample, and the position along each axis of the grid.

use super::{Ensemble, claims::Claims, sample::Sampler};
use crate::{
    base::{
        error::{Result, refuse},
        flags::{COUNT, GRID, MEMBERS_FILE, RANGE, RANGE_ENTRIES, SAMPLE},
        limits, message,
        notes::Notes,
        text,
    },
    model::{Model, System, columns::Names, expr::Symbol},
    table::Table,
};
use std::sync::OnceLock;

/// All members of an ensemble. `inputs.rs` makes their inputs, and `representatives.rs` picks a few of them.
pub struct Members {
    pub ensemble: Ensemble,
    /// The model, bound to the values that are fixed and to the symbols that are free.
    pub system: System,
    pub table: Option<Table>,
    /// The symbols of which each member has its own value: the table's columns, then the ranges, then the axes.
    pub free: Vec<Symbol>,
    pub count: u64,
    /// The values that `--set` gives all members.
    fixed: Vec<(Symbol, f64)>,
    sampler: Option<Sampler>,
    /// The indices that [`Members::corners`] returns, once it has been asked.
    pub(super) corners: OnceLock<Vec<u64>>,
}

impl Members {
    /// `output_names` are the columns that the model's members.csv can have, by which a table may name its own.
    pub fn new(model: &Model, ensemble: &Ensemble, output_names: &Names, notes: &Notes) -> Result<Self> {
        let table = read_table(model, ensemble, output_names, notes)?;

        let mut free = table.as_ref().map_or(Vec::new(), |table| table.symbols.clone());
        let mut fixed = Vec::new();
        let mut claims = Claims::new(model, &free);
        for (name, value) in &ensemble.set {
            fixed.push((claims.claim_fixed(name, *value)?, *value));
        }
        for (name, interval) in &ensemble.ranges {
            free.push(claims.claim_range(name, interval)?);
        }
        for (name, points) in &ensemble.grid {
            free.push(claims.claim_axis(name, points)?);
        }
        let sampler = make_sampler(ensemble)?;

        let unclaimed_states = claims.unclaimed_states();
        if table.is_some() && !unclaimed_states.is_empty() {
            let states = text::list(&unclaimed_states);
            notes.inform(format!("the table has no column for {states}, so the model's initial values are used"));
        }

        let system = System::new(model, &fixed, &free)?;
        let count = count_members(ensemble, table.as_ref())?;
        Ok(Self { ensemble: ensemble.clone(), system, table, free, count, fixed, sampler, corners: OnceLock::new() })
    }

    /// Binds the same members to another form of their model, such as one with `--log-states`.
    pub fn rebind(&mut self, model: &Model) -> Result<()> {
        self.system = System::new(model, &self.fixed, &self.free)?;
        Ok(())
    }

    /// How many members each row of the table has. Without a table, that is all of them.
    pub fn per_row(&self) -> u64 {
        self.count / table_size(self.table.as_ref())
    }

    /// How many points the grid has, which is 1 if there are no axes.
    pub fn grid_size(&self) -> u64 {
        self.ensemble.grid.iter().map(|(_, points)| points.count()).product()
    }

    /// Fills in the member's value of each symbol in `free`.
    pub fn values(&self, index: u64, values: &mut [f64]) {
        let Ensemble { grid, ranges, .. } = &self.ensemble;
        let (before_axes, axis_values) = values.split_at_mut(self.free.len() - grid.len());
        let (table_values, sampled_values) = before_axes.split_at_mut(before_axes.len() - ranges.len());

        // The digits of the index are taken off one by one, starting with the least significant.
        let mut digits = index;
        for (value, (_, points)) in axis_values.iter_mut().zip(grid).rev() {
            *value = points.value(digits % points.count());
            digits /= points.count();
        }
        if let Some(sampler) = &self.sampler {
            sampler.point(digits % sampler.count(), sampled_values);
            digits /= sampler.count();
            // The point is in the unit cube, and each coordinate is stretched to its range.
            for (value, (_, interval)) in sampled_values.iter_mut().zip(ranges) {
                *value = interval.at(*value, 1.0);
            }
        }
        if let Some(table) = &self.table {
            table_values.copy_from_slice(table.row(digits as usize));
        }
    }

    /// The member's value of each free symbol, as `NAME=VALUE`.
    pub fn assignments(&self, index: u64) -> Vec<String> {
        let mut values = vec![0.0; self.free.len()];
        self.values(index, &mut values);
        self.free
            .iter()
            .zip(values)
            .map(|(&symbol, value)| format!("{}={}", self.system.model.name_of(symbol), text::number(value)))
            .collect()
    }
}

/// The ensemble's table, from a file or from memory, if it has one.
fn read_table(model: &Model, ensemble: &Ensemble, output_names: &Names, notes: &Notes) -> Result<Option<Table>> {
    let has_columns_in_memory = !ensemble.columns.is_empty();
    if let Some(path) = &ensemble.table {
        if has_columns_in_memory {
            refuse!("the members come both from a file and from memory. Give one table");
        }
        return Table::read(path, &ensemble.dialect, model, output_names, notes).map(Some);
    }
    if let Some((flag, _)) = ensemble.dialect.flags().next() {
        let flag = message::mark(format_args!("--{flag}"));
        refuse!("{flag} describes the file of a table, and there is none. Give {MEMBERS_FILE}, or leave it out");
    }
    if has_columns_in_memory {
        return Table::from_memory(&ensemble.columns, model).map(Some);
    }
    Ok(None)
}

fn make_sampler(ensemble: &Ensemble) -> Result<Option<Sampler>> {
    let dimensions = ensemble.ranges.len();
    let Some(sample) = &ensemble.sample else {
        if dimensions > 0 {
            refuse!("{RANGE} needs {SAMPLE} and {COUNT}. For an axis of a grid, use {GRID}");
        }
        return Ok(None);
    };
    if sample.count == 0 {
        refuse!("{COUNT} is 0. Sample at least 1 member");
    }
    if !(1..=limits::SAMPLED_NAMES).contains(&dimensions) {
        refuse!("{SAMPLE} needs from 1 to {} of {RANGE_ENTRIES}", limits::SAMPLED_NAMES);
    }
    Ok(Some(Sampler::new(sample.sampling, sample.count, sample.seed, dimensions)))
}

fn table_size(table: Option<&Table>) -> u64 {
    table.map_or(1, |table| table.rows() as u64)
}

/// The radix of each digit of an index: the sizes of the table, the sample and each axis.
fn shape(ensemble: &Ensemble, table: Option<&Table>) -> Vec<u64> {
    let sample_size = ensemble.sample.as_ref().map_or(1, |sample| sample.count);
    let mut sizes = vec![table_size(table), sample_size];
    sizes.extend(ensemble.grid.iter().map(|(_, points)| points.count()));
    sizes
}

fn count_members(ensemble: &Ensemble, table: Option<&Table>) -> Result<u64> {
    let count = shape(ensemble, table).into_iter().fold(1, u64::saturating_mul);
    if count > limits::MEMBERS {
        refuse!("the ensemble has more members than the limit of {:e}. Use fewer points", limits::MEMBERS as f64);
    }
    Ok(count)
}
