//! Finds the species, the interactions and the rates in a Lotka-Volterra table.
//!
//! Whatever is no interaction is taken out of the table's matrix: totals, a perturbation, growth rates and carrying
//! capacities. What remains must be the square of interactions.

mod names;
mod rates;
mod square;

use super::{
    long,
    matrix::{NamedMatrix, SpeciesValues},
    sheet::Sheet,
    sums_up,
};
use crate::base::{
    error::{Result, refuse},
    limits,
    notes::Notes,
    warning::{Guess, Warning},
};
use rates::SpeciesParameters;

/// What the flags of `driftgrid import` say about a table. A column is given by its name, or by its position among the
/// columns of numbers, counted from 1.
#[derive(Default)]
pub struct ImportOptions<'a> {
    /// A second table that holds the growth rates.
    pub growth: Option<&'a Sheet>,
    /// The column of growth rates.
    pub growth_column: Option<&'a str>,
    /// Whether each row, and not each column, holds the effects of one species.
    pub transpose: bool,
    pub perturbation: Option<PerturbationColumn<'a>>,
}

/// A column that is added to the growth rates between two times.
#[derive(Clone, Copy)]
pub struct PerturbationColumn<'a> {
    pub column: &'a str,
    pub from: f64,
    pub until: f64,
}

/// The numbers of a generalised Lotka-Volterra model. Every list is in the order of `species`.
pub struct Community {
    /// The names as the table has them. A species without a name has an empty one.
    pub species: Vec<String>,
    /// Row i holds the effects on species i.
    pub interactions: Vec<Vec<f64>>,
    pub growth_rates: SpeciesValues,
    /// With carrying capacities, the interactions are coefficients of competition.
    pub capacities: Option<SpeciesValues>,
    pub perturbation: Option<Perturbation>,
}

/// Something that changes the growth rates between two times, as an antibiotic does.
pub struct Perturbation {
    /// What is added to each growth rate.
    pub effects: SpeciesValues,
    pub from: f64,
    pub until: f64,
}

impl Community {
    pub fn read(sheet: &Sheet, options: &ImportOptions, notes: &Notes) -> Result<Self> {
        options.validate()?;
        let mut matrix = read_matrix(sheet, notes)?;
        remove_totals(&mut matrix, notes);
        let mut rates = SpeciesParameters::take_from(&mut matrix, options, notes)?;
        square::cut_to_square(&mut matrix, notes).map_err(|error| error.at(&sheet.name))?;

        let name = &sheet.name;
        let mut species = matrix.row_names;
        let count = species.len();
        if count > limits::STATES {
            refuse!("{name} has {count} species, and the limit is {}", limits::STATES);
        }
        if !rates.all_have_length(count) {
            refuse!("{name} has rows or columns besides its {count} species and their rates. Remove them");
        }
        if let Some(second_sheet) = options.growth {
            rates.read_second_table(second_sheet, &mut species, notes)?;
        }
        let Some(growth_rates) = rates.growth else {
            refuse!(
                "{name} has interactions of {count} species and no growth rates. \
                 Add a column named growth, or give --growth FILE"
            );
        };

        let interactions = if options.transpose { transposed(&matrix.rows) } else { matrix.rows };
        let mut community = Self {
            species,
            interactions,
            growth_rates,
            capacities: rates.capacities,
            perturbation: rates.perturbation,
        };
        community.choose_equation(name, notes)?;
        Ok(community)
    }

    /// Decides by the signs of the species' effects on themselves whether the carrying capacities are used. A species
    /// limits itself by a negative entry in the general equation, and by a positive one in that of competition.
    fn choose_equation(&mut self, sheet_name: &str, notes: &Notes) -> Result<()> {
        let self_effects: Vec<f64> = (0..self.species.len()).map(|i| self.interactions[i][i]).collect();
        let are_positive = |values: &[f64]| values.iter().all(|&value| value > 0.0);

        let Some(capacities) = &self.capacities else {
            if are_positive(&self_effects) {
                notes.warn(Warning::Import(Guess::NoSelfLimitation));
            }
            return Ok(());
        };
        if self_effects.iter().any(|&effect| effect < 0.0) {
            notes.warn(Warning::Import(Guess::UnusedCapacities(capacities.origin.clone())));
            self.capacities = None;
        } else if !are_positive(&capacities.values) || !are_positive(&self_effects) {
            refuse!(
                "{sheet_name}: with carrying capacities, from {}, each of them and each species' effect on itself \
                 must be above 0. That effect is usually 1",
                capacities.origin
            );
        }
        Ok(())
    }
}

impl ImportOptions<'_> {
    fn validate(&self) -> Result<()> {
        if let Some(PerturbationColumn { from, until, .. }) = self.perturbation {
            let is_finite_interval = from < until && (until - from).is_finite();
            if !is_finite_interval {
                refuse!("--from and --until must be finite times, and --from the earlier one");
            }
        }
        Ok(())
    }
}

/// The table's numbers with a row for each species, in whichever of the three forms the file has them.
fn read_matrix(sheet: &Sheet, notes: &Notes) -> Result<NamedMatrix> {
    if let Some(matrix) = long::read_pairs(sheet, notes)? {
        return Ok(matrix);
    }
    let matrix = NamedMatrix::read(sheet, &[], notes)?;
    long::expand_products(matrix, &sheet.name, notes)
}

/// Removes the rows and the columns that sum up the others, but never the only row or the only column.
fn remove_totals(matrix: &mut NamedMatrix, notes: &Notes) {
    while matrix.rows.len() > 1
        && let Some(row) = matrix.row_names.iter().rposition(|name| sums_up(name))
    {
        let name = matrix.row_names.remove(row);
        matrix.rows.remove(row);
        notes.inform(format!("the row `{name}` sums up the others, and was left out"));
    }
    while matrix.width() > 1
        && let Some(column) = matrix.column_names.iter().rposition(|name| sums_up(name))
    {
        let totals = matrix.remove_column(column);
        notes.inform(format!("{} sums up the others, and was left out", totals.origin));
    }
}

fn transposed(square: &[Vec<f64>]) -> Vec<Vec<f64>> {
    (0..square.len()).map(|column| square.iter().map(|row| row[column]).collect()).collect()
}
