//! Finds the species, the interactions and the rates in a Lotka-Volterra table.

use super::{long, matrix::Matrix, sheet::Sheet, sums_up};
use crate::base::{
    error::{Error, Result, refuse},
    limits,
    notes::Notes,
    text,
    warning::{Guess, Warning},
};
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Options<'a> {
    /// A second table that holds the growth rates.
    pub growth: Option<&'a Sheet>,
    /// The name of the growth rates' column, or its place among the columns of numbers, from 1.
    pub growth_column: Option<&'a str>,
    /// Whether each row, and not each column, holds the effects of one species.
    pub transpose: bool,
    /// A column that is added to the growth rates, given likewise, and the times between which it is.
    pub perturbation: Option<(&'a str, (f64, f64))>,
}

fn means_growth(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("growth") || ["r", "r_i", "ri", "rate", "rates", "mu", "μ"].contains(&name.as_str())
}

fn means_capacity(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("capacit") || ["k", "k_i", "ki"].contains(&name.as_str())
}

/// Names are matched without regard to case or punctuation, which R rewrites in headers.
fn same_name(a: &str, b: &str) -> bool {
    let key = |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    !key(a).is_empty() && key(a) == key(b)
}

/// For each of `wanted`, its place among `names`, if all are there once.
fn places(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    let find = |name: &String| {
        names
            .iter()
            .position(|other| other == name && !name.is_empty())
            .or_else(|| names.iter().position(|other| same_name(name, other)))
    };
    let places: Vec<usize> = wanted.iter().map(find).collect::<Option<_>>()?;
    (FxHashSet::from_iter(&places).len() == places.len()).then_some(places)
}

/// The column that a flag names, by its name or its place from 1.
fn find_column(table: &Matrix, flag: &str, wanted: &str) -> Result<usize> {
    let by_number = wanted.parse::<usize>().ok().filter(|number| (1..=table.width()).contains(number));
    let by_name = || table.column_names.iter().position(|name| same_name(name, wanted));
    by_number.map(|number| number - 1).or_else(by_name).ok_or_else(|| {
        let (wanted, width) = (text::excerpt(wanted), table.width());
        Error::input(format!(
            "{flag} {wanted} is none of the {width} columns of numbers. Give its name, or its place from 1"
        ))
    })
}

/// Takes out the column or the row that has such a name, unless that is a species.
fn take_named(table: &mut Matrix, means: fn(&str) -> bool) -> Option<Listed> {
    let find = |names: &[String], across: &[String]| {
        names.iter().position(|name| means(name) && !across.contains(name)).filter(|_| names.len() > across.len())
    };
    if let Some(column) = find(&table.column_names, &table.row_names) {
        return Some(table.remove_column(column));
    }
    let row = find(&table.row_names, &table.column_names)?;
    let (name, values) = (table.row_names.remove(row), table.rows.remove(row));
    let species: Vec<String> = table
        .row_names
        .iter()
        .filter(|name| table.column_names.iter().any(|column| same_name(name, column)))
        .cloned()
        .collect();
    let order = places(&species, &table.column_names).filter(|order| order.len() == values.len());
    let values = order.map_or(values.clone(), |order| order.into_iter().map(|column| values[column]).collect());
    Some((values, format!("the row `{}`", text::excerpt(&name))))
}

/// Takes out the one column that is no species'.
fn take_spare_column(table: &mut Matrix, notes: &Notes) -> Option<Listed> {
    let matrix = places(&table.row_names, &table.column_names).unwrap_or_else(|| (0..table.rows.len()).collect());
    let spare =
        (0..table.width()).find(|column| !matrix.contains(column)).filter(|_| table.width() == table.rows.len() + 1)?;
    notes.warn(Warning::Import(Guess::GrowthColumn(spare + 1)));
    Some(table.remove_column(spare))
}

/// A column of a second table, or its only one or its only row, in the order of `species`. That gains the table's names
/// if it has none.
fn read_rates(table: &Matrix, column: Option<usize>, name: &str, species: &mut Vec<String>) -> Result<Vec<f64>> {
    let column = if table.width() == 1 { Some(0) } else { column };
    let (rates, names): (Vec<f64>, _) = match column {
        Some(column) if table.rows.len() == species.len() => {
            (table.rows.iter().map(|row| row[column]).collect(), table.row_names.clone())
        }
        _ if table.rows.len() == 1 && table.width() == species.len() => {
            (table.rows.concat(), table.column_names.clone())
        }
        _ => refuse!(
            "{} has {} by {} numbers. Give one growth rate for each of the {} species, in one row or one column",
            name,
            table.rows.len(),
            table.width(),
            species.len()
        ),
    };
    if species.iter().all(String::is_empty) {
        *species = names;
    } else if names.iter().all(|name| !name.is_empty()) {
        let order = places(species, &names).ok_or_else(|| {
            Error::input(format!(
                "{} names {}, and the matrix {}. Use the same names in both",
                name,
                text::list(&names),
                text::list(species)
            ))
        })?;
        return Ok(order.into_iter().map(|place| rates[place]).collect());
    }
    Ok(rates)
}

/// Cuts the table down to the square of interactions, with the columns in the order of the rows.
fn square(table: &mut Matrix, notes: &Notes) -> Result<()> {
    let n = table.rows.len();
    let columns = match places(&table.row_names, &table.column_names) {
        Some(columns) => columns,
        None if table.width() != n => {
            refuse!(
                "the table has {n} rows and {} columns of interactions, and must be square. Name the columns as the rows, or remove the others",
                table.width()
            )
        }
        None => {
            let moved =
                (0..n).find(|&i| (0..n).any(|j| i != j && same_name(&table.row_names[i], &table.column_names[j])));
            if let Some(row) = moved {
                refuse!(
                    "`{}` has another place among the columns than among the rows, and not every name is in both. Use the same names for both",
                    text::excerpt(&table.row_names[row])
                );
            } else if table.row_names.iter().all(String::is_empty) {
                table.row_names = table.column_names.clone();
            } else if table.column_names.iter().any(|name| !name.is_empty()) {
                notes.warn(Warning::Import(Guess::ColumnsInOrderOfRows));
            }
            (0..n).collect()
        }
    };
    let unused: Vec<String> = (0..table.width())
        .filter(|column| !columns.contains(column))
        .map(|column| {
            if table.column_names[column].is_empty() { "an unnamed column" } else { &table.column_names[column] }
                .to_owned()
        })
        .collect();
    if !unused.is_empty() {
        notes.warn(Warning::Import(Guess::UnusedColumns(unused.iter().map(|name| name.to_string()).collect())));
    }
    table.rows = table.rows.iter().map(|row| columns.iter().map(|&column| row[column]).collect()).collect();
    Ok(())
}

/// A number for each species, and where they were found, in words.
type Listed = (Vec<f64>, String);

pub struct Community {
    /// A species without a name has an empty one.
    pub species: Vec<String>,
    /// Row i holds the effects on species i.
    pub interactions: Vec<Vec<f64>>,
    pub rates: Listed,
    /// With carrying capacities, the interactions are coefficients of competition.
    pub capacities: Option<Listed>,
    pub perturbation: Option<Listed>,
}

/// Removes the rows and the columns that sum up the others.
fn remove_totals(table: &mut Matrix, notes: &Notes) {
    while let Some(row) = table.row_names.iter().rposition(|name| sums_up(name)).filter(|_| table.rows.len() > 1) {
        notes.inform(format!("the row `{}` sums up the others, and was left out", table.row_names.remove(row)));
        table.rows.remove(row);
    }
    while let Some(column) = table.column_names.iter().rposition(|name| sums_up(name)).filter(|_| table.width() > 1) {
        notes.inform(format!("{} sums up the others, and was left out", table.remove_column(column).1));
    }
}

impl Community {
    pub fn read(sheet: &Sheet, options: &Options, notes: &Notes) -> Result<Self> {
        let mut table = match long::read_pairs(sheet, notes)? {
            Some(table) => table,
            None => long::from_products(Matrix::read(sheet, &[], notes)?, &sheet.name, notes)?,
        };
        remove_totals(&mut table, notes);
        let numbered =
            options.growth_column.map(|wanted| find_column(&table, "--growth-column", wanted)).transpose()?;
        let perturbed =
            options.perturbation.map(|(wanted, _)| find_column(&table, "--perturbation", wanted)).transpose()?;
        if let Some(column) = perturbed {
            let is_species = table.row_names.iter().any(|species| same_name(species, &table.column_names[column]));
            if is_species || numbered == perturbed || means_growth(&table.column_names[column]) {
                refuse!(
                    "--perturbation names {}, which holds interactions or growth rates. Give another",
                    table.remove_column(column).1
                );
            }
        }
        let perturbation = perturbed.map(|column| table.remove_column(column));
        let moved = |column: usize| column - usize::from(perturbed.is_some_and(|removed| removed < column));
        let mut rates = numbered.map(|column| table.remove_column(moved(column)));
        let mut capacities = take_named(&mut table, means_capacity);
        if rates.is_none() && options.growth.is_none() {
            rates = take_named(&mut table, means_growth).or_else(|| take_spare_column(&mut table, notes));
        }
        square(&mut table, notes).map_err(|error| error.at(&sheet.name))?;
        let (Matrix { rows, row_names: mut species, .. }, name) = (table, &sheet.name);
        let n = rows.len();
        if n > limits::STATES {
            refuse!("{name} has {n} species, and the limit is {}", limits::STATES);
        }
        if [&rates, &capacities, &perturbation].into_iter().flatten().any(|(values, _)| values.len() != n) {
            refuse!("{name} has rows or columns besides its {n} species and their rates. Remove them");
        }
        if let Some(sheet) = options.growth {
            let (second, name) = (Matrix::read(sheet, &species, notes)?, text::excerpt(&sheet.name));
            let capacity = second.column_names.iter().position(|name| means_capacity(name) && !species.contains(name));
            let column = second.column_names.iter().position(|name| means_growth(name));
            rates = Some((read_rates(&second, column, &name, &mut species)?, name.clone()));
            if capacity.is_some() && capacity != column {
                capacities = Some((read_rates(&second, capacity, &name, &mut species)?, name));
            }
        }
        let Some(rates) = rates else {
            refuse!(
                "{name} has interactions of {n} species and no growth rates. Add a column named growth, or give --growth FILE"
            );
        };

        let diagonal = || (0..n).map(|i| rows[i][i]);
        // Species that limit themselves by a negative entry have the general form, whatever else the table lists.
        if let Some((_, place)) = capacities.take_if(|_| diagonal().any(|entry| entry < 0.0)) {
            notes.warn(Warning::Import(Guess::UnusedCapacities(place)));
        }
        match &capacities {
            Some((values, place)) if values.iter().copied().chain(diagonal()).any(|value| value <= 0.0) => refuse!(
                "{name}: with carrying capacities, from {place}, each of them and each species' effect on itself must be above 0. That effect is usually 1"
            ),
            None if diagonal().all(|entry| entry > 0.0) => notes.warn(Warning::Import(Guess::NoSelfLimitation)),
            _ => {}
        }
        let entry = |i: usize, j: usize| if options.transpose { rows[j][i] } else { rows[i][j] };
        let interactions = (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect();
        Ok(Self { species, interactions, rates, capacities, perturbation })
    }
}
