//! The native part of the Python package. `driftgrid/` prepares its arguments, and wraps what it returns.

mod arrays;
mod background;
mod settings;
mod spelling;

use arrays::{columns_to_python, trajectories_to_python};
use background::in_background;
use driftgrid::{
    Error, ErrorKind,
    binding::{self, Command},
};
use pyo3::{
    exceptions::{PyRuntimeError, PyValueError},
    prelude::*,
    types::PyDict,
};
use std::{ffi::OsString, path::PathBuf};

/// The exception for an error of the library.
fn raised(error: Error) -> PyErr {
    let message = binding::spelled_error(&error, spelling::in_python);
    match error.kind() {
        ErrorKind::Input => PyValueError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}

fn json(value: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|cause| PyRuntimeError::new_err(cause.to_string()))
}

#[pyclass(frozen, module = "driftgrid._native")]
struct Model(driftgrid::Model);

#[pymethods]
impl Model {
    #[staticmethod]
    fn open(name: PathBuf) -> PyResult<Self> {
        driftgrid::Model::open(name).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn parse(source: &str) -> PyResult<Self> {
        driftgrid::Model::parse(source).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn restore(source: &str, series: &str) -> PyResult<Self> {
        binding::restored_model(source, series).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn lotka_volterra(growth: Vec<f64>, interactions: Vec<f64>) -> PyResult<Self> {
        driftgrid::Model::lotka_volterra(&growth, &interactions).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn built_in() -> Vec<&'static str> {
        driftgrid::Model::built_in().collect()
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn source(&self) -> &str {
        self.0.source()
    }

    fn states(&self) -> Vec<&str> {
        self.0.states().collect()
    }

    fn parameters(&self) -> Vec<&str> {
        self.0.parameters().collect()
    }

    fn invariants(&self) -> Vec<&str> {
        self.0.invariants().collect()
    }

    fn outputs(&self) -> Vec<&str> {
        self.0.outputs().collect()
    }

    fn series_from_files(&self) -> PyResult<String> {
        binding::series_from_files(&self.0).map_err(|cause| PyRuntimeError::new_err(cause.to_string()))
    }
}

/// The library's results. Their arrays have moved into the other fields, where NumPy owns them.
#[pyclass(frozen, module = "driftgrid._native")]
struct Results {
    results: driftgrid::Results,
    #[pyo3(get)]
    members: Py<PyDict>,
    #[pyo3(get)]
    trajectories: Py<PyAny>,
    #[pyo3(get)]
    events: Py<PyDict>,
}

impl Results {
    fn new(py: Python<'_>, mut results: driftgrid::Results) -> PyResult<Self> {
        let arrays = std::mem::take(&mut results.arrays);
        Ok(Self {
            results,
            members: columns_to_python(py, arrays.members)?,
            trajectories: trajectories_to_python(py, arrays.trajectories)?,
            events: columns_to_python(py, arrays.events)?,
        })
    }
}

#[pymethods]
impl Results {
    fn summary(&self) -> PyResult<String> {
        json(self.results.summary())
    }

    fn warnings(&self) -> Vec<String> {
        binding::spelled_warnings(&self.results, spelling::in_python)
    }

    /// Whether the reference disagrees with the results.
    fn is_disputed(&self) -> bool {
        self.results.summary().verify.as_ref().is_some_and(|agreement| !agreement.passed)
    }

    fn states(&self) -> Vec<String> {
        self.results.states().to_vec()
    }

    fn axes(&self) -> Vec<(String, u64)> {
        self.results.axes().to_vec()
    }

    fn text(&self) -> String {
        self.results.text()
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| background::apart(|| self.results.report()))?.map_err(raised)
    }
}

#[pyfunction]
fn sweep(model: &Model, settings: &Bound<'_, PyDict>, listener: &Bound<'_, PyAny>) -> PyResult<Results> {
    let sweep = settings::sweep(&model.0, Command::Sweep, settings)?;
    let has_folder = settings.contains("out")?;
    let results = in_background(listener, has_folder, move |monitor| sweep.collect(monitor))?;
    Results::new(listener.py(), results)
}

#[pyfunction]
fn trace(model: &Model, settings: &Bound<'_, PyDict>, listener: &Bound<'_, PyAny>) -> PyResult<Py<PyDict>> {
    let sweep = settings::sweep(&model.0, Command::Trace, settings)?;
    let columns = in_background(listener, false, move |monitor| sweep.trace(monitor))?;
    columns_to_python(listener.py(), columns)
}

#[pyfunction]
fn check(
    model: &Model,
    settings: &Bound<'_, PyDict>,
    listener: &Bound<'_, PyAny>,
    subset: Option<u64>,
    tolerance: Option<f64>,
) -> PyResult<String> {
    let sweep = settings::sweep(&model.0, Command::Check, settings)?;
    let agreement = in_background(listener, false, move |monitor| sweep.check_with(subset, tolerance, monitor))?;
    json(&agreement)
}

#[pyfunction]
fn load(folder: PathBuf, listener: &Bound<'_, PyAny>) -> PyResult<Results> {
    let results = in_background(listener, false, move |_| driftgrid::Results::load(folder))?;
    Results::new(listener.py(), results)
}

#[pyfunction]
fn command_line(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| driftgrid::command_line(&arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Model>()?;
    module.add_class::<Results>()?;
    module.add_class::<settings::Keyword>()?;
    module.add_function(wrap_pyfunction!(settings::keywords, module)?)?;
    module.add_function(wrap_pyfunction!(sweep, module)?)?;
    module.add_function(wrap_pyfunction!(trace, module)?)?;
    module.add_function(wrap_pyfunction!(check, module)?)?;
    module.add_function(wrap_pyfunction!(load, module)?)?;
    module.add_function(wrap_pyfunction!(command_line, module)?)
}
