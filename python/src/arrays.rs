//! Hands the library's vectors to NumPy, without a copy. A column of words or of one constant goes as a pair, which
//! `_result.py` expands when the column is asked for.

use driftgrid::{Column, Columns, Trajectories};
use numpy::IntoPyArray;
use pyo3::{IntoPyObjectExt, exceptions::PyNotImplementedError, prelude::*, types::PyDict};

pub fn columns_to_python(py: Python<'_>, columns: Columns) -> PyResult<Py<PyDict>> {
    let all = PyDict::new(py);
    for (name, column) in columns {
        match column {
            Column::Indices(indices) => all.set_item(name, indices.into_pyarray(py)),
            Column::Numbers(numbers) => all.set_item(name, numbers.into_pyarray(py)),
            Column::Constant(value, rows) => all.set_item(name, (value, rows)),
            Column::Words(words, codes) => all.set_item(name, (words, codes.into_pyarray(py))),
            _ => Err(PyNotImplementedError::new_err(format!("the column {name} is of a new kind"))),
        }?;
    }
    Ok(all.unbind())
}

/// `None`, or the tuple that `_result.py` names `_Saves`.
pub fn trajectories_to_python(py: Python<'_>, trajectories: Option<Trajectories>) -> PyResult<Py<PyAny>> {
    let Some(Trajectories { times, names, values, .. }) = trajectories else { return Ok(py.None()) };
    (times.into_pyarray(py), names, values.into_pyarray(py)).into_py_any(py)
}
