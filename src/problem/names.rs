//! What the columns of members.csv are called.

use super::{
    Layout,
    schema::{Feature, Per},
};
use crate::model::{
    Model,
    columns::{Names, RESERVED, lyapunov},
};

/// For each set of a feature, the name of the state, invariant or event that it belongs to. The member itself has no name.
fn owners(model: &Model, per: Per) -> Vec<Option<String>> {
    let names: Vec<String> = match per {
        Per::State => model.states().map(str::to_owned).collect(),
        Per::LoggedState => {
            let logged = model.states().zip(&model.logged).filter(|&(_, &is_logged)| is_logged);
            logged.map(|(name, _)| name.to_owned()).collect()
        }
        Per::Event => model.events.iter().map(|event| event.name.clone()).collect(),
        Per::Invariant => model.invariants().map(str::to_owned).collect(),
        Per::Vector => (0..model.options.vectors()).map(lyapunov).collect(),
        Per::Sensitivity => model.sensitivity_columns().collect(),
        Per::Output => model.outputs().map(str::to_owned).collect(),
        Per::Coordinate | Per::HiddenEvent => Vec::new(),
        Per::Member => return vec![None],
    };
    names.into_iter().map(Some).collect()
}

/// Gives each column of a feature a name that no other column has, and returns the names.
fn name_columns(model: &Model, feature: Feature, names: &mut Names) -> Vec<String> {
    let mut named = Vec::new();
    for owner in owners(model, feature.schema().per) {
        for column in feature.schema().columns {
            named.push(match &owner {
                Some(owner) if column.suffix.is_empty() => names.unique.name(owner.clone()),
                Some(owner) => names.unique.name(format!("{owner}_{}", column.suffix)),
                None if RESERVED.contains(&column.suffix) => column.suffix.to_owned(),
                None => names.unique.name(column.suffix.to_owned()),
            });
        }
    }
    named
}

/// The columns of members.csv, with the outputs in the order of `Record::outputs`.
pub fn columns(model: &Model, layout: &Layout) -> Names {
    let mut names = Names::new(model);
    for feature in Feature::ALL {
        if layout.shows(feature) {
            let outputs = name_columns(model, feature, &mut names);
            names.outputs.extend(outputs);
        } else if feature == Feature::Range {
            // A table's labels give way to the columns of ranges even in a run without them.
            name_columns(model, feature, &mut names);
        }
    }
    names
}

/// The columns that a members.csv of this model can have, whatever the run.
pub fn every_column(model: &Model) -> Names {
    let mut model = model.clone();
    model.logged.fill(true);
    model.options.exponents = model.states.len();
    let mut names = Names::new(&model);
    for feature in Feature::ALL {
        let outputs = name_columns(&model, feature, &mut names);
        names.outputs.extend(outputs);
    }
    names
}
