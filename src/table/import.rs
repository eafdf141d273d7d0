//! A generalised Lotka-Volterra table, u_i' = u_i (r_i + sum of a_ij u_j), as a model file.

use super::{matrix::Matrix, sheet::Sheet};
use crate::{
    base::{
        error::{Error, Result, refuse},
        limits,
        notes::Notes,
        text::{self, Unique},
        warning::{Guess, Warning},
    },
    model::{Model, parse::continues_name},
};
use rustc_hash::FxHashSet;

pub struct Options<'a> {
    /// A second table that holds the growth rates.
    pub growth: Option<&'a Sheet>,
    /// The name of the growth rates' column, or its place among the columns of numbers, from 1.
    pub growth_column: Option<&'a str>,
    /// Whether each row, and not each column, holds the effects of one species.
    pub transpose: bool,
}

fn means_growth(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("growth") || ["r", "r_i", "ri", "rate", "rates", "mu", "μ"].contains(&name.as_str())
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

/// Takes the growth rates out of the table, and says where they were.
fn take_growth(table: &mut Matrix, wanted: Option<&str>, notes: &Notes) -> Result<Option<(Vec<f64>, String)>> {
    let is_species = |name: &String| table.row_names.contains(name);
    let column = match wanted {
        Some(wanted) => {
            let by_number = wanted
                .parse::<usize>()
                .ok()
                .filter(|number| (1..=table.width()).contains(number))
                .map(|number| number - 1);
            let column = by_number.or(table.column_names.iter().position(|name| same_name(name, wanted)));
            Some(column.ok_or_else(|| {
                Error::input(format!(
                    "--growth-column {} is none of the {} columns of numbers. Give its name, or its place from 1",
                    text::excerpt(wanted),
                    table.width()
                ))
            })?)
        }
        None if table.width() > table.rows.len() => {
            table.column_names.iter().position(|name| means_growth(name) && !is_species(name)).or_else(|| {
                let matrix =
                    places(&table.row_names, &table.column_names).unwrap_or_else(|| (0..table.rows.len()).collect());
                let spare = (0..table.width())
                    .find(|column| !matrix.contains(column))
                    .filter(|_| table.width() == table.rows.len() + 1)?;
                notes.warn(Warning::Import(Guess::GrowthColumn(spare + 1)));
                Some(spare)
            })
        }
        None => None,
    };
    if let Some(column) = column {
        let name = table.column_names.remove(column);
        let place = if name.is_empty() {
            format!("column {} of the numbers", column + 1)
        } else {
            format!("the column `{}`", text::excerpt(&name))
        };
        return Ok(Some((table.rows.iter_mut().map(|row| row.remove(column)).collect(), place)));
    }
    let row =
        table.row_names.iter().position(|name| means_growth(name)).filter(|_| table.rows.len() == table.width() + 1);
    Ok(row.map(|row| {
        let (name, rates) = (table.row_names.remove(row), table.rows.remove(row));
        let order = places(&table.row_names, &table.column_names).unwrap_or_else(|| (0..rates.len()).collect());
        (order.into_iter().map(|column| rates[column]).collect(), format!("the row `{}`", text::excerpt(&name)))
    }))
}

/// The rates of a second table, in the order of `species`, which gains the names if it has none.
fn read_growth(sheet: &Sheet, species: &mut Vec<String>, notes: &Notes) -> Result<Vec<f64>> {
    let table = Matrix::read(sheet, notes)?;
    let column =
        if table.width() == 1 { Some(0) } else { table.column_names.iter().position(|name| means_growth(name)) };
    let (rates, names): (Vec<f64>, _) = match column {
        Some(column) if table.rows.len() == species.len() => {
            (table.rows.iter().map(|row| row[column]).collect(), table.row_names)
        }
        _ if table.rows.len() == 1 && table.width() == species.len() => (table.rows.concat(), table.column_names),
        _ => refuse!(
            "{} has {} by {} numbers. Give one growth rate for each of the {} species, in one row or one column",
            sheet.name,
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
                sheet.name,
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

/// The nearest thing to `wanted` that a model file takes as a name.
fn identifier(wanted: &str) -> String {
    let mut name: String = wanted
        .split(|c| !continues_name(c))
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
        .chars()
        .take(190)
        .collect();
    if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        name.insert(0, 'u');
    }
    name
}

/// The text of the model file. How the table was read goes to `notes` and into its first lines.
pub fn import(sheet: &Sheet, options: &Options, notes: &Notes) -> Result<String> {
    let mut table = Matrix::read(sheet, notes)?;
    let own = if options.growth.is_none() { take_growth(&mut table, options.growth_column, notes)? } else { None };
    square(&mut table, notes).map_err(|error| error.at(&sheet.name))?;
    let n = table.rows.len();
    if n > limits::STATES {
        refuse!("{} has {n} species, and the limit is {}", sheet.name, limits::STATES);
    }
    let (rates, source) = match (own, options.growth) {
        (Some(found), _) => found,
        (None, Some(growth)) => (read_growth(growth, &mut table.row_names, notes)?, text::excerpt(&growth.name)),
        (None, None) => refuse!(
            "{} has interactions of {n} species and no growth rates. Add a column named growth, or give --growth FILE",
            sheet.name
        ),
    };

    let mut namer = Unique::after(&[]);
    let species: Vec<String> = table
        .row_names
        .iter()
        .zip(1..)
        .map(|(name, number): (_, usize)| {
            namer.name(identifier(&if name.is_empty() { number.to_string() } else { name.clone() }))
        })
        .collect();
    let renamed: Vec<String> = table
        .row_names
        .iter()
        .zip(&species)
        .filter(|(old, new)| old != new && !old.is_empty())
        .map(|(old, new)| format!("{old} is {new}"))
        .collect();
    let (target, actor) = if options.transpose { ("column", "row") } else { ("row", "column") };
    let mut reading = vec![
        format!("Read {n} species from {}, with the growth rates from {source}.", text::excerpt(&sheet.name)),
        format!("Each entry is the effect of its {actor}'s species on its {target}'s; --transpose turns that."),
        "r_X is the growth rate of X, and a_X_Y the effect of Y on X. Every density starts at 0.1.".to_owned(),
    ];
    reading
        .extend((!renamed.is_empty()).then(|| format!("Names were made fit for equations: {}.", text::list(&renamed))));
    reading.iter().for_each(|line| notes.inform(line));

    let key = |name: &str| if name.is_ascii() { name.to_owned() } else { format!("\"{name}\"") };
    let mut file: Vec<String> = reading.iter().map(|line| format!("# {line}")).collect();
    file.push("\npositive = true\n\n[state]".to_owned());
    file.extend(species.iter().map(|name| format!("{} = 0.1", key(name))));
    file.push("\n[parameters]".to_owned());
    let mut equations = vec!["\n[equations]".to_owned()];
    for (i, name) in species.iter().enumerate() {
        let mut parameter = |wanted: String, value: f64| {
            let name = namer.name(identifier(&wanted));
            file.push(format!("{} = {value:?}", key(&name)));
            name
        };
        let mut terms = vec![parameter(format!("r_{name}"), rates[i])];
        for (j, other) in species.iter().enumerate() {
            let value = if options.transpose { table.rows[j][i] } else { table.rows[i][j] };
            terms.push(format!("{}*{other}", parameter(format!("a_{name}_{other}"), value)));
        }
        equations.push(format!("{} = \"{name}*({})\"", key(name), terms.join(" + ")));
    }
    let file = [file, equations].concat().join("\n") + "\n";
    Model::parse(&file)
        .map_err(|error| error.at("the imported model would not open; shorter species names may help"))?;
    Ok(file)
}
