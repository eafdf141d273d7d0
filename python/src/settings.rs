//! Keywords to the library's settings. `_settings.py` has given each value its type.

use driftgrid::{Ensemble, Model, Sweep, Tuning};
use numpy::PyReadonlyArray1;
use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::PyDict,
};
use serde::de::{DeserializeOwned, IntoDeserializer, value::Error};
use std::{path::PathBuf, time::Duration};

type Value<'py> = Bound<'py, PyAny>;
type Numbers<'py> = PyReadonlyArray1<'py, f64>;

/// The variant of one of the library's enums that a word names.
fn named<T: DeserializeOwned>(value: &Value<'_>) -> PyResult<T> {
    T::deserialize(value.extract::<String>()?.into_deserializer())
        .map_err(|cause: Error| PyValueError::new_err(cause.to_string()))
}

const OF_ENSEMBLE: [&str; 8] = ["set", "grid", "range", "members", "encoding", "delimiter", "decimal", "sample"];

fn add_members(ensemble: Ensemble, keyword: &str, value: &Value<'_>) -> PyResult<Ensemble> {
    let each = |ensemble: Ensemble, add: fn(Ensemble, &str, &Value<'_>) -> PyResult<Ensemble>| {
        value
            .cast::<PyDict>()?
            .iter()
            .try_fold(ensemble, |ensemble, (name, value)| add(ensemble, name.extract()?, &value))
    };
    Ok(match keyword {
        "set" => each(ensemble, |ensemble, name, value| Ok(ensemble.set(name, value.extract()?)))?,
        "grid" => each(ensemble, |ensemble, name, value| {
            Ok(match value.extract::<Numbers>() {
                Ok(values) => ensemble.values(name, values.as_slice()?.iter().copied()),
                Err(_) => match value.extract()? {
                    (lo, hi, count, true) => ensemble.log_grid(name, lo, hi, count),
                    (lo, hi, count, false) => ensemble.grid(name, lo, hi, count),
                },
            })
        })?,
        "range" => each(ensemble, |ensemble, name, value| {
            let (lo, hi, is_log) = value.extract()?;
            Ok(if is_log { ensemble.log_range(name, lo, hi) } else { ensemble.range(name, lo, hi) })
        })?,
        "members" if value.is_instance_of::<PyDict>() => each(ensemble, |ensemble, name, value| {
            Ok(match value.extract::<Numbers>() {
                Ok(values) => ensemble.column(name, values.as_slice()?.iter().copied()),
                Err(_) => ensemble.labels(name, value.extract::<Vec<String>>()?),
            })
        })?,
        "members" => ensemble.table(value.extract::<PathBuf>()?),
        "encoding" => ensemble.encoding(value.extract()?),
        "delimiter" => ensemble.delimiter(named(value)?),
        "decimal" => ensemble.decimal(named(value)?),
        _ => {
            let (sampling, count, seed): (Value, u64, u64) = value.extract()?;
            ensemble.sample(named(&sampling)?, count, seed)
        }
    })
}

fn observe(sweep: Sweep, what: &str) -> PyResult<Sweep> {
    Ok(match what {
        "range" => sweep.observe_range(),
        "period" => sweep.observe_period(),
        "lyapunov" => sweep.observe_lyapunov(),
        "spectrum" => sweep.observe_spectrum(),
        "regime" => sweep.observe_regime(),
        _ => return Err(PyValueError::new_err(format!("there is nothing to observe by the name {what}"))),
    })
}

/// A switch is there only if it is on.
fn set(sweep: Sweep, keyword: &str, value: &Value<'_>) -> PyResult<Sweep> {
    let words = || value.extract::<Vec<String>>();
    Ok(match keyword {
        "t_start" => sweep.t_start(value.extract()?),
        "t_end" => sweep.t_end(value.extract()?),
        "dt" => sweep.dt(value.extract()?),
        "steps" => sweep.steps(value.extract()?),
        "rtol" => sweep.rtol(value.extract()?),
        "atol" => sweep.atol(value.extract()?),
        "max_steps" => sweep.max_steps(value.extract()?),
        "max_drift" => sweep.max_drift(value.extract()?),
        "until_steady" => sweep.until_steady(value.extract()?),
        "backend" => sweep.backend(named(value)?),
        "precision" => sweep.precision(named(value)?),
        "device" => sweep.device(value.extract()?),
        "threads" => sweep.threads(value.extract()?),
        "batch" => sweep.batch(value.extract()?),
        "monitor_every" => sweep.monitor_every(value.extract()?),
        "observe" => words()?.iter().try_fold(sweep, |sweep, what| observe(sweep, what))?,
        "transient" => sweep.transient(value.extract()?),
        "peaks" => sweep.peaks(value.extract()?),
        "sensitivity" => words()?.iter().fold(sweep, |sweep, name| sweep.sensitivity(name)),
        "verify" => sweep.verify(value.extract()?),
        "audit" => sweep.audit(value.extract()?),
        "extinction" => sweep.extinction(value.extract()?),
        "log_states" => sweep.log_states(),
        "out" => sweep.out(value.extract::<PathBuf>()?),
        "save_interval" => sweep.save_interval(value.extract()?),
        "save_at" => sweep.save_at(value.extract::<Numbers>()?.as_slice()?.iter().copied()),
        "bins" => sweep.bins(value.extract()?),
        "no_members" => sweep.no_members(),
        "no_report" => sweep.no_report(),
        "force" => sweep.force(),
        "resume" => sweep.resume(),
        "shard" => value.extract().map(|(index, count)| sweep.shard(index, count))?,
        "checkpoint_every" => sweep.checkpoint_every(value.extract::<Duration>()?),
        _ => return Err(PyTypeError::new_err(format!("there is no keyword {keyword}"))),
    })
}

pub fn sweep(model: &Model, settings: &Bound<'_, PyDict>) -> PyResult<Sweep> {
    let (mut ensemble, mut tuning, mut others) = (Ensemble::new(), Tuning::default(), Vec::new());
    for (keyword, value) in settings {
        match keyword.extract()? {
            "method" => tuning.family = Some(named(&value)?),
            "corrections" => tuning.corrections = value.extract()?,
            "nodes" => tuning.nodes = value.extract()?,
            "corrector" => tuning.corrector = Some(named(&value)?),
            "order" => tuning.order = value.extract()?,
            name if OF_ENSEMBLE.contains(&name) => ensemble = add_members(ensemble, name, &value)?,
            _ => others.push((keyword, value)),
        }
    }
    let sweep = Sweep::new(model.clone(), ensemble).tune(tuning);
    others.iter().try_fold(sweep, |sweep, (keyword, value)| set(sweep, keyword.extract()?, value))
}
