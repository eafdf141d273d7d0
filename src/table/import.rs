//! Makes a model from a Lotka-Volterra table or from its numbers, and tells the user how a table was read.

use super::{
    community::{Community, ImportOptions},
    matrix::SpeciesValues,
    model_file::{INITIAL_DENSITY, ModelWriter},
    sheet::Sheet,
};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
        notes::Notes,
        text,
    },
    model::Model,
};

/// The text of a model file for the table. How the table was read goes to `notes`, and into the file's first lines.
pub fn import(sheet: &Sheet, options: &ImportOptions, notes: &Notes) -> Result<String> {
    let community = Community::read(sheet, options, notes)?;
    let writer = ModelWriter::new(&community);

    let mut explanation = explain_equation(&community, &sheet.name);
    explanation.extend(explain_direction(&community, writer.states(), options.transpose));
    explanation.extend(explain_renaming(&community, writer.states()));
    for sentence in &explanation {
        notes.inform(sentence);
    }

    let file = writer.write(&explanation);
    if let Err(error) = Model::parse(&file) {
        return Err(error.at("the imported model would not open; shorter species names may help"));
    }
    Ok(file)
}

/// Sentences that say which equation was assumed, and where its parameters came from.
fn explain_equation(community: &Community, sheet_name: &str) -> Vec<String> {
    let mut sentences = vec![format!(
        "Read {} species from {}, with the growth rates from {}.",
        community.species.len(),
        text::excerpt(sheet_name),
        community.growth_rates.origin
    )];

    let introduce =
        |equation: &str| format!("The equation is {equation}, and every density starts at {INITIAL_DENSITY}.");
    if let Some(capacities) = &community.capacities {
        sentences.push(introduce("u_i' = r_i u_i (1 - sum_j a_ij u_j / K_i)"));
        sentences.push(format!(
            "r_X is the growth rate of X, K_X its carrying capacity from {}, \
             and a_X_Y the competition that it meets from Y.",
            capacities.origin
        ));
    } else {
        sentences.push(introduce("u_i' = u_i (r_i + sum_j a_ij u_j)"));
        sentences.push("r_X is the growth rate of X, and a_X_Y the effect of Y on X.".to_owned());
    }

    if let Some(perturbation) = &community.perturbation {
        sentences.push(format!(
            "From t = {} to {}, s_X from {} is added to the rate at which X grows.",
            text::number(perturbation.from),
            text::number(perturbation.until),
            perturbation.effects.origin
        ));
    }
    sentences
}

/// A sentence with one interaction, by which the user can tell whether the matrix was read the right way round. A
/// symmetric matrix needs none.
fn explain_direction(community: &Community, states: &[String], is_transposed: bool) -> Option<String> {
    for (i, target) in states.iter().enumerate() {
        for (j, source) in states.iter().enumerate() {
            let effect = community.interactions[i][j];
            if effect != community.interactions[j][i] {
                let remedy = if is_transposed { "leave out --transpose" } else { "give --transpose" };
                return Some(format!(
                    "The effect of {source} on {target} is {}. If that is the effect of {target} on {source}, {remedy}.",
                    text::number(effect)
                ));
            }
        }
    }
    None
}

/// A sentence that lists the species whose states could not keep their names, if there are any.
fn explain_renaming(community: &Community, states: &[String]) -> Option<String> {
    let mut changes = Vec::new();
    for (species, state) in community.species.iter().zip(states) {
        if !species.is_empty() && species != state {
            // The `#` that `matrix::numeric_name` adds is not in the user's file.
            changes.push(format!("{} is {state}", species.trim_start_matches('#')));
        }
    }
    if changes.is_empty() {
        return None;
    }
    Some(format!("Names were made fit for equations: {}.", text::list(&changes)))
}

impl Model {
    /// The system x_i' = x_i (r_i + sum_j a_ij x_j), with `interactions` as the rows of a, end to end.
    ///
    /// The states are `x1`, `x2` and so on, and start at 0.1. The parameters are `r_x1`, and `a_x1_x2` for the effect of `x2` on `x1`.
    ///
    /// # Errors
    /// If the sizes do not match, a number is not finite, or there are too many species.
    pub fn lotka_volterra(growth: &[f64], interactions: &[f64]) -> Result<Self> {
        let n = growth.len();
        if !(1..=limits::STATES).contains(&n) {
            refuse!("there are {n} growth rates. Give from 1 to {}", limits::STATES);
        }
        if interactions.len() != n * n {
            refuse!("there are {} interactions for {n} species. Give {n} rows of {n}", interactions.len());
        }
        if let Some(value) = growth.iter().chain(interactions).find(|value| !value.is_finite()) {
            refuse!("a growth rate or an interaction is {value}. Give finite numbers");
        }
        let community = Community {
            species: (1..=n).map(|number| format!("x{number}")).collect(),
            growth_rates: SpeciesValues { values: growth.to_vec(), origin: String::new() },
            interactions: interactions.chunks(n).map(<[f64]>::to_vec).collect(),
            capacities: None,
            perturbation: None,
        };
        let file = ModelWriter::new(&community).write(&[]);
        Self::parse(&format!("name = \"lotka-volterra\"{file}"))
    }
}
