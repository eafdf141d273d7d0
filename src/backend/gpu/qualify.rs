//! Whether a device takes a problem, and in which arithmetic.

use super::{
    adapters::Adapter,
    arithmetic::Arithmetic,
    device::{Device, DeviceFailure, DeviceResult},
    self_test,
    size::{self, CompileTime},
};
use crate::{
    backend::Request,
    base::{
        error::{Error, Result, refuse},
        flags::{BACKEND_CPU, DEVICE, PRECISION},
        notes::Notes,
        warning::Warning,
    },
    problem::{Precision, Problem},
};

/// An open device that has passed the start-up test of its arithmetic.
pub struct Qualified {
    pub device: Device,
    pub arithmetic: Arithmetic,
    /// Why `--precision auto` has come to df64, if the device offers f64 and failed the test of it.
    pub f64_failure: Option<DeviceFailure>,
}

/// Opens the device and runs the start-up test in one precision. The error says why the precision is refused.
fn open_and_test(adapter: &Adapter, precision: Precision) -> DeviceResult<Qualified> {
    if precision == Precision::F64 && !adapter.has_f64() {
        return Err("the device does not have it".to_owned());
    }
    let device = Device::open(adapter)?;
    match self_test::run(&device, precision) {
        Ok(arithmetic) => Ok(Qualified { device, arithmetic, f64_failure: None }),
        Err(failure) => Err(format!("it failed the test of its arithmetic: {failure}")),
    }
}

/// The outcome of the start-up test in each precision.
pub fn qualifications(adapter: &Adapter) -> [(Precision, DeviceResult<Arithmetic>); 3] {
    [Precision::F64, Precision::Df64, Precision::F32].map(|precision| {
        let outcome = open_and_test(adapter, precision).map(|qualified| qualified.arithmetic);
        (precision, outcome)
    })
}

pub fn unusable(adapter: &Adapter, failure: &str) -> Error {
    Error::run(format!(
        "cannot use {}: {failure}. Try another {PRECISION} or {DEVICE}, or {BACKEND_CPU}",
        adapter.describe()
    ))
}

/// Opens the device for a problem, unless the device or its precision cannot run it.
pub fn open(adapter: &Adapter, problem: &Problem, request: &Request, notes: &Notes) -> Result<Qualified> {
    let qualified = open_in_best_precision(adapter, request, notes)?;
    validate_for(problem, qualified.arithmetic.precision, notes)?;
    Ok(qualified)
}

/// Opens the device in the precision that is asked for. For `auto` that is f64 if it passes its test, and otherwise df64.
fn open_in_best_precision(adapter: &Adapter, request: &Request, notes: &Notes) -> Result<Qualified> {
    let open_in = |precision: Precision| {
        #[cfg(test)]
        request.sabotage.test_arithmetic(precision)?;
        open_and_test(adapter, precision)
    };
    let is_auto = request.precision == Precision::Auto;
    let mut f64_failure = None;
    if is_auto && adapter.has_f64() {
        match open_in(Precision::F64) {
            Ok(qualified) => return Ok(qualified),
            Err(reason) => {
                notes.warn(Warning::F64Refused { reason: reason.clone() });
                f64_failure = Some(reason);
            }
        }
    }
    let precision = if is_auto { Precision::Df64 } else { request.precision };
    match open_in(precision) {
        Ok(qualified) => Ok(Qualified { f64_failure, ..qualified }),
        Err(failure) => Err(unusable(adapter, &format!("{precision} is refused, as {failure}"))),
    }
}

/// Refuses a problem that no device can run in this precision.
pub fn validate_for(problem: &Problem, precision: Precision, notes: &Notes) -> Result<()> {
    problem.validate_for(precision)?;
    if let Some(value) = problem.system.fixed_numbers().find(|&value| !precision.exponents().hold(value)) {
        refuse!(
            "the model holds the number {value:e}, and {precision} keeps its digits only from 2e-31 to 1e15. Rescale the model, or use f64 or {BACKEND_CPU}"
        );
    }
    match size::compile_time(problem, precision) {
        CompileTime::Usual => {}
        CompileTime::Minutes => {
            notes.inform(format!(
                "a shader this large in df64 can take minutes to compile. {BACKEND_CPU} starts at once"
            ));
        }
        CompileTime::Endless => refuse!(
            "this model is too large for rosenbrock in df64, which takes about 11 dense states. Use f64 or {BACKEND_CPU}"
        ),
    }
    Ok(())
}
