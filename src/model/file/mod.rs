//! Reads the text of a model file into a checked [`Model`]. `docs/models.md` describes the format.

mod document;
mod entry;
mod events;
mod forcing;
mod hints;
mod order;
mod scope;

use super::{
    Definition, Model, Options,
    expr::{Expr, Symbol},
    fault::Fault,
    lower::Lowering,
};
use crate::{base::limits, tape::Tape};
use document::{Document, RUN_KEYS};
use entry::Entry;
use order::dependency_order;
use scope::Scope;
use std::sync::Arc;
use toml::de::DeTable;

/// Reads a model, which is called `default_name` unless the file names it. The caller fills in `origin` and `source`.
pub fn read(source: &str, default_name: &str) -> Result<Model, Fault> {
    let table = DeTable::parse(source).map_err(|error| {
        let span = error.span().unwrap_or(0..0);
        let remedy = hints::for_toml(source, span.start, error.message());
        Fault::new(span, error.message(), remedy)
    })?;
    let document = Document::new(table.get_ref());
    read_document(&document, source, default_name).map_err(|fault| document.misplaced_top_key(&fault).unwrap_or(fault))
}

fn read_document(document: &Document, source: &str, default_name: &str) -> Result<Model, Fault> {
    document.validate_keys()?;
    let state_entries = document.table_of_names("state", limits::STATES)?;
    let parameter_entries = document.table_of_names("parameters", limits::PARAMETERS)?;
    let invariant_entries = document.table_of_names("invariants", limits::INVARIANTS)?;
    let forcing_entries = document.table_of_names("forcing", limits::FORCINGS)?;
    let output_entries = document.table_of_names("outputs", limits::OUTPUTS)?;
    if state_entries.is_empty() {
        let remedy = "Add a [state] table with each state's initial value, such as x = 1.0";
        return Err(Fault::new(0..0, "the model has no states", remedy));
    }

    let mut scope = Scope::new(source, &state_entries, &parameter_entries, &forcing_entries)?;
    scope.define(&document.table_of_names("definitions", limits::DEFINITIONS)?)?;
    for entry in &invariant_entries {
        scope.validate_new_name(entry)?;
    }
    // An output may have the name of the definition or the forcing that it shows.
    if let Some(entry) = output_entries.iter().find(|entry| entry::find(&state_entries, entry.name).is_some()) {
        return Err(entry.key_fault(
            format!("`{}` is a state, and is reported as it is", entry.name),
            "Give the output another name",
        ));
    }

    let parameters = read_constants(&scope, &parameter_entries)?;
    let run = read_run(&scope, &document.table("run")?)?;
    Ok(Model {
        name: document.text_or("name", default_name)?,
        description: document.text_or("description", "")?,
        positive: document.switch("positive")?,
        states: read_constants(&scope, &state_entries)?,
        parameter_order: parameter_order(&parameters, &parameter_entries)?,
        equations: read_equations(&scope, &document.table("equations")?, &state_entries, parameters.len())?.into(),
        parameters: parameters.into(),
        invariants: read_reported(&scope, &invariant_entries, "invariants")?,
        outputs: read_reported(&scope, &output_entries, "outputs")?,
        forcings: forcing_entries.iter().map(|entry| forcing::read(&scope, entry, source)).collect::<Result<_, _>>()?,
        forcing_digest: None,
        events: match document.get("events") {
            Some(list) => events::read(&mut scope, list)?,
            None => Vec::new(),
        },
        symbols: Arc::new(scope.states_and_parameters().map(|(name, symbol)| (name.to_owned(), symbol)).collect()),
        t_end: run.t_end,
        dt: run.dt,
        origin: String::new(),
        source: String::new(),
        notes: Vec::new(),
        options: Options::default(),
        peak: None,
        logged: vec![false; state_entries.len()],
        hidden: 0,
        hidden_events: 0,
        coordinates: 0,
    })
}

/// Reads initial values or parameters, which are expressions in the parameters alone.
fn read_constants(scope: &Scope, entries: &[Entry]) -> Result<Vec<Definition>, Fault> {
    entries.iter().map(|entry| Ok(Definition { name: entry.name.to_owned(), expr: scope.constant(entry)? })).collect()
}

/// An order in which each parameter follows those that it is derived from.
fn parameter_order(parameters: &[Definition], entries: &[Entry]) -> Result<Vec<usize>, Fault> {
    let needs: Vec<Vec<usize>> = parameters
        .iter()
        .map(|parameter| parameter.expr.symbols().into_iter().filter_map(Symbol::parameter).collect())
        .collect();
    dependency_order(&needs, entries, "parameter")
}

/// Reads the entries of `[equations]`, and returns the equations in the order of the states.
fn read_equations(
    scope: &Scope,
    entries: &[Entry],
    states: &[Entry],
    parameter_count: usize,
) -> Result<Vec<Expr>, Fault> {
    if let Some(stray) = entries.iter().find(|entry| entry::find(states, entry.name).is_none()) {
        let mut fault = stray.unknown("state, so it can have no equation", states.iter().map(|state| state.name));
        if let Some(state) = hints::differentiated(stray.name) {
            fault.remedy = hints::for_derivative(state);
        }
        return Err(fault);
    }

    // Each equation is multiplied out here as a trial, while a fault can still point at its line.
    let tape = Tape::default();
    let parameters = tape.inputs(0..parameter_count);
    let mut lowering = Lowering::new(&tape, &parameters);

    let mut equations = Vec::new();
    for state in states {
        let Some(entry) = entry::find(entries, state.name) else {
            let problem = format!("the state `{}` has no equation", state.name);
            let remedy = format!("Add its time derivative under [equations]: {} = \"...\"", state.name);
            return Err(state.key_fault(problem, remedy));
        };
        let equation = scope.expression(entry)?;
        lowering.lower(&equation).map_err(|fault| scope.locate(entry, fault))?;
        equations.push(equation);
    }
    Ok(equations)
}

/// Reads the invariants or the outputs, as `plural` says.
fn read_reported(scope: &Scope, entries: &[Entry], plural: &str) -> Result<Vec<Definition>, Fault> {
    let mut definitions = Vec::new();
    let mut total_size = 0;
    for entry in entries {
        let expr = scope.expression(entry)?;
        total_size += expr.size;
        if total_size > limits::INVARIANT_TERMS {
            let problem = format!(
                "the {plural} pass the limit of {} numbers, names and operations here",
                limits::INVARIANT_TERMS
            );
            return Err(entry.key_fault(problem, format!("Declare fewer or shorter {plural}")));
        }
        definitions.push(Definition { name: entry.name.to_owned(), expr });
    }
    Ok(definitions)
}

/// The table `[run]`, which holds the defaults for `--t-end` and `--dt`.
#[derive(Default)]
struct RunDefaults {
    t_end: Option<f64>,
    dt: Option<f64>,
}

fn read_run(scope: &Scope, entries: &[Entry]) -> Result<RunDefaults, Fault> {
    let mut defaults = RunDefaults::default();
    for entry in entries {
        let default = match entry.name {
            "t_end" => &mut defaults.t_end,
            "dt" => &mut defaults.dt,
            _ => return Err(entry.unknown("key of [run]", RUN_KEYS)),
        };
        let value = scope.expression(entry)?.fixed_value();
        let is_allowed = value.is_some_and(|value| entry.name != "dt" || value > 0.0);
        if !is_allowed {
            let problem = format!("`{}` cannot have this value", entry.name);
            return Err(entry.value_fault(problem, "Give a finite number, and a positive one for dt"));
        }
        *default = value;
    }
    Ok(defaults)
}
