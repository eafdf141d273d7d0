//! Finds the numbers that each species has besides its interactions, in the same table or in a second one.

use super::{
    ImportOptions, Perturbation, PerturbationColumn,
    names::{match_names, means_capacity, means_growth, reordered, same_name},
};
use crate::{
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
        warning::{Guess, Warning},
    },
    table::{
        matrix::{NamedMatrix, SpeciesValues},
        sheet::Sheet,
    },
};

/// What has been found so far of the numbers that are no interactions.
#[derive(Default)]
pub struct SpeciesParameters {
    pub growth: Option<SpeciesValues>,
    pub capacities: Option<SpeciesValues>,
    pub perturbation: Option<Perturbation>,
}

impl SpeciesParameters {
    /// Takes these numbers out of the matrix: first the columns that flags name, and then what its own names show.
    pub fn take_from(matrix: &mut NamedMatrix, options: &ImportOptions, notes: &Notes) -> Result<Self> {
        let mut rates = Self::default();

        // The user counts the columns as they are in the file, so both are found before either is removed.
        let mut growth_column = None;
        if let Some(wanted) = options.growth_column {
            growth_column = Some(find_column(matrix, "--growth-column", wanted)?);
        }
        if let Some(PerturbationColumn { column: wanted, from, until }) = options.perturbation {
            let column = find_column(matrix, "--perturbation", wanted)?;
            validate_perturbation_column(matrix, column, growth_column)?;
            rates.perturbation = Some(Perturbation { effects: matrix.remove_column(column), from, until });
            if let Some(growth_column) = &mut growth_column
                && *growth_column > column
            {
                *growth_column -= 1;
            }
        }
        if let Some(column) = growth_column {
            rates.growth = Some(matrix.remove_column(column));
        }

        rates.capacities = take_named(matrix, means_capacity);
        let flags_give_growth = options.growth_column.is_some() || options.growth.is_some();
        if !flags_give_growth {
            rates.growth = take_named(matrix, means_growth).or_else(|| take_spare_column(matrix, notes));
        }
        Ok(rates)
    }

    pub fn all_have_length(&self, length: usize) -> bool {
        let effects = self.perturbation.as_ref().map(|perturbation| &perturbation.effects);
        let lists = [self.growth.as_ref(), self.capacities.as_ref(), effects];
        lists.into_iter().flatten().all(|list| list.values.len() == length)
    }

    /// Reads the growth rates from the table of `--growth`, and the carrying capacities too if it has them. If the
    /// `species` have no names yet, they get the names in that table.
    pub fn read_second_table(&mut self, sheet: &Sheet, species: &mut Vec<String>, notes: &Notes) -> Result<()> {
        let table = NamedMatrix::read(sheet, species, notes)?;
        let table_name = text::excerpt(&sheet.name);
        let growth_column = table.column_names.iter().position(|name| means_growth(name));
        let capacity_column =
            table.column_names.iter().position(|name| means_capacity(name) && !species.contains(name));

        self.growth = Some(values_for_species(&table, growth_column, &table_name, species)?);
        if capacity_column.is_some() && capacity_column != growth_column {
            self.capacities = Some(values_for_species(&table, capacity_column, &table_name, species)?);
        }
        Ok(())
    }
}

/// The column that a flag gives, by its position from 1 or else by its name.
fn find_column(matrix: &NamedMatrix, flag: &str, wanted: &str) -> Result<usize> {
    let width = matrix.width();
    if let Ok(position) = wanted.parse::<usize>()
        && (1..=width).contains(&position)
    {
        return Ok(position - 1);
    }
    match matrix.column_names.iter().position(|name| same_name(name, wanted)) {
        Some(column) => Ok(column),
        None => refuse!(
            "{flag} {} is none of the {width} columns of numbers. Give its name, or its place from 1",
            text::excerpt(wanted)
        ),
    }
}

fn validate_perturbation_column(matrix: &NamedMatrix, column: usize, growth_column: Option<usize>) -> Result<()> {
    let name = &matrix.column_names[column];
    let holds_interactions = matrix.row_names.iter().any(|species| same_name(species, name));
    let holds_growth_rates = growth_column == Some(column) || means_growth(name);
    if holds_interactions || holds_growth_rates {
        refuse!(
            "--perturbation names {}, which holds interactions or growth rates. Give another",
            matrix.describe_column(column)
        );
    }
    Ok(())
}

/// Takes out the column, or else the row, whose name has the wanted meaning.
fn take_named(matrix: &mut NamedMatrix, has_meaning: fn(&str) -> bool) -> Option<SpeciesValues> {
    if let Some(column) = find_extra(&matrix.column_names, &matrix.row_names, has_meaning) {
        return Some(matrix.remove_column(column));
    }
    let row = find_extra(&matrix.row_names, &matrix.column_names, has_meaning)?;
    Some(take_row(matrix, row))
}

/// The position of the name that has the wanted meaning along one side of a matrix. A species may be called `r` or `K`
/// too, so that side must be the longer one, and the name must not be on the other side as well.
fn find_extra(side: &[String], other_side: &[String], has_meaning: fn(&str) -> bool) -> Option<usize> {
    if side.len() <= other_side.len() {
        return None;
    }
    side.iter().position(|name| has_meaning(name) && !other_side.contains(name))
}

/// Takes out a row. Its values are in the order of the columns, and are put in the order of the species' rows if the
/// names allow that.
fn take_row(matrix: &mut NamedMatrix, row: usize) -> SpeciesValues {
    let name = matrix.row_names.remove(row);
    let mut values = matrix.rows.remove(row);

    let has_column = |species: &&String| matrix.column_names.iter().any(|column| same_name(species, column));
    let species: Vec<String> = matrix.row_names.iter().filter(has_column).cloned().collect();
    if let Some(columns) = match_names(&species, &matrix.column_names)
        && columns.len() == values.len()
    {
        values = reordered(&values, &columns);
    }
    SpeciesValues { values, origin: format!("the row `{}`", text::excerpt(&name)) }
}

/// If the matrix is one column wider than square, takes out the column that belongs to no species, with a warning.
/// Where the names do not show which column that is, it is the last.
fn take_spare_column(matrix: &mut NamedMatrix, notes: &Notes) -> Option<SpeciesValues> {
    if matrix.width() != matrix.rows.len() + 1 {
        return None;
    }
    let spare = match match_names(&matrix.row_names, &matrix.column_names) {
        Some(species_columns) => (0..matrix.width()).find(|column| !species_columns.contains(column))?,
        None => matrix.width() - 1,
    };
    notes.warn(Warning::Import(Guess::GrowthColumn(spare + 1)));
    Some(matrix.remove_column(spare))
}

/// A value for each of `species` from a second table: from its only column, from `column`, or from its only row. If the
/// `species` have no names yet, they get the names in the table.
fn values_for_species(
    table: &NamedMatrix,
    column: Option<usize>,
    table_name: &str,
    species: &mut Vec<String>,
) -> Result<SpeciesValues> {
    let column = if table.width() == 1 { Some(0) } else { column };
    let mut values: Vec<f64>;
    let names: &[String];
    if let Some(column) = column
        && table.rows.len() == species.len()
    {
        values = table.rows.iter().map(|row| row[column]).collect();
        names = &table.row_names;
    } else if table.rows.len() == 1 && table.width() == species.len() {
        values = table.rows[0].clone();
        names = &table.column_names;
    } else {
        refuse!(
            "{table_name} has {} by {} numbers. \
             Give one growth rate for each of the {} species, in one row or one column",
            table.rows.len(),
            table.width(),
            species.len()
        );
    }

    let species_have_names = species.iter().any(|name| !name.is_empty());
    let every_value_has_a_name = names.iter().all(|name| !name.is_empty());
    if !species_have_names {
        *species = names.to_vec();
    } else if every_value_has_a_name {
        let Some(positions) = match_names(species, names) else {
            refuse!(
                "{table_name} names {}, and the matrix {}. Use the same names in both",
                text::list(names),
                text::list(species)
            );
        };
        values = reordered(&values, &positions);
    }
    Ok(SpeciesValues { values, origin: table_name.to_owned() })
}
