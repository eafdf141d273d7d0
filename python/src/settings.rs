//! Makes a sweep of Python's keywords. `_settings.py` has checked each value, and given it the type that is extracted here.

use crate::raised;
use driftgrid::{
    Ensemble, Model, Sweep,
    binding::{self, Command, Kind, Value},
};
use numpy::PyReadonlyArray1;
use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::PyDict,
};
use serde::de::{DeserializeOwned, IntoDeserializer, value::Error};
use std::path::PathBuf;

type Object<'py> = Bound<'py, PyAny>;
type Numbers<'py> = PyReadonlyArray1<'py, f64>;

/// A setting of the library's table, as `_settings.py` needs to know it.
#[pyclass(frozen, get_all, module = "driftgrid._native")]
pub struct Keyword {
    name: &'static str,
    /// The name of a variant of `Kind`.
    kind: String,
    choices: Vec<String>,
    heading: &'static str,
}

/// The settings that the function `sweep`, `trace` or `check` takes.
#[pyfunction]
pub fn keywords(function: &str) -> PyResult<Vec<Keyword>> {
    let command = match function {
        "sweep" => Command::Sweep,
        "trace" => Command::Trace,
        "check" => Command::Check,
        _ => return Err(PyValueError::new_err(format!("there is no function {function}"))),
    };
    let for_python = |keyword: binding::Keyword| Keyword {
        name: keyword.name,
        kind: format!("{:?}", keyword.kind),
        choices: keyword.choices,
        heading: keyword.heading,
    };
    Ok(binding::keywords(command).map(for_python).collect())
}

fn setting_value(kind: Kind, object: &Object<'_>) -> PyResult<Value> {
    Ok(match kind {
        Kind::Switch => Value::Switch(object.extract()?),
        Kind::Real => Value::Real(object.extract()?),
        Kind::SmallWhole | Kind::Whole => Value::Whole(object.extract()?),
        Kind::Word => Value::Word(object.extract()?),
        Kind::Words => Value::Words(object.extract()?),
        Kind::Path => Value::Path(object.extract()?),
        Kind::Times => binding::times(object.extract::<Numbers>()?.as_slice()?),
        Kind::Shard => {
            let (index, count) = object.extract()?;
            binding::shard(index, count)
        }
        Kind::Seconds => Value::Seconds(object.extract()?),
    })
}

/// The variant of one of the library's enums that a word names.
fn named<T: DeserializeOwned>(word: &Object<'_>) -> PyResult<T> {
    T::deserialize(word.extract::<String>()?.into_deserializer())
        .map_err(|cause: Error| PyValueError::new_err(cause.to_string()))
}

fn add_fixed_value(ensemble: Ensemble, name: &str, value: &Object<'_>) -> PyResult<Ensemble> {
    Ok(ensemble.set(name, value.extract()?))
}

fn add_axis(ensemble: Ensemble, name: &str, axis: &Object<'_>) -> PyResult<Ensemble> {
    if let Ok(values) = axis.extract::<Numbers>() {
        return Ok(ensemble.values(name, values.as_slice()?.iter().copied()));
    }
    let (lo, hi, count, is_log) = axis.extract()?;
    Ok(if is_log { ensemble.log_grid(name, lo, hi, count) } else { ensemble.grid(name, lo, hi, count) })
}

fn add_range(ensemble: Ensemble, name: &str, range: &Object<'_>) -> PyResult<Ensemble> {
    let (lo, hi, is_log) = range.extract()?;
    Ok(if is_log { ensemble.log_range(name, lo, hi) } else { ensemble.range(name, lo, hi) })
}

fn add_column(ensemble: Ensemble, name: &str, column: &Object<'_>) -> PyResult<Ensemble> {
    Ok(match column.extract::<Numbers>() {
        Ok(values) => ensemble.column(name, values.as_slice()?.iter().copied()),
        Err(_) => ensemble.labels(name, column.extract::<Vec<String>>()?),
    })
}

/// Adds each item of a dict to the ensemble.
fn add_each(
    mut ensemble: Ensemble,
    items: &Object<'_>,
    add: fn(Ensemble, &str, &Object<'_>) -> PyResult<Ensemble>,
) -> PyResult<Ensemble> {
    for (name, value) in items.cast::<PyDict>()? {
        ensemble = add(ensemble, name.extract()?, &value)?;
    }
    Ok(ensemble)
}

/// Takes one of the keywords that describe the members.
fn add_members(ensemble: Ensemble, keyword: &str, value: &Object<'_>) -> PyResult<Ensemble> {
    Ok(match keyword {
        "set" => add_each(ensemble, value, add_fixed_value)?,
        "grid" => add_each(ensemble, value, add_axis)?,
        "range" => add_each(ensemble, value, add_range)?,
        "members" if value.is_instance_of::<PyDict>() => add_each(ensemble, value, add_column)?,
        "members" => ensemble.table(value.extract::<PathBuf>()?),
        "encoding" => ensemble.encoding(value.extract()?),
        "delimiter" => ensemble.delimiter(named(value)?),
        "decimal" => ensemble.decimal(named(value)?),
        "sample" => {
            let (sampling, count, seed): (Object, u64, u64) = value.extract()?;
            ensemble.sample(named(&sampling)?, count, seed)
        }
        _ => return Err(PyTypeError::new_err(format!("there is no keyword {keyword}"))),
    })
}

pub fn sweep(model: &Model, command: Command, keywords: &Bound<'_, PyDict>) -> PyResult<Sweep> {
    let mut ensemble = Ensemble::new();
    let mut settings = Vec::new();
    for (keyword, object) in keywords {
        let keyword: String = keyword.extract()?;
        match binding::kind_of(&keyword) {
            Some(kind) => settings.push((keyword, setting_value(kind, &object)?)),
            None => ensemble = add_members(ensemble, &keyword, &object)?,
        }
    }
    binding::configure(Sweep::new(model.clone(), ensemble), command, settings).map_err(raised)
}
