//! Whether a device takes a model, and in which arithmetic.

use super::{
    adapters::{self, Adapter},
    arithmetic::{Arithmetic, Pairs},
    device::{Device, DeviceFailure},
    self_test, spirv,
    wgsl::Shader,
};
use crate::{
    backend::{Backend, Request},
    base::{
        error::{Error, Result, refuse},
        notes::Notes,
        warning::Warning,
    },
    kernel::{algebra::Algebra, cost::cost_of_step},
    method::Method,
    problem::{Precision, Problem},
};

/// Any model of this many states runs, and a sparse one of twice as many.
const STATES: usize = 16;
/// The states with their tangents.
const WITH_TANGENTS: usize = 64;
/// The operations of a sparse model's Kahan step. More would take a driver minutes to compile.
const SPARSE_OPERATIONS: usize = 3000;
/// A step of Taylor's or Rosenbrock's method has no loops. In df64, one of more operations is slow to compile.
const QUICK_TO_COMPILE: u64 = 2500;
/// Rosenbrock's is all in pairs, and lavapipe has not compiled one of 16 dense states in five minutes.
const MOST_ROSENBROCK_OPERATIONS: u64 = 3800;

/// What the start-up test finds in this precision, or why the precision is refused.
fn test(adapter: &Adapter, precision: Precision) -> std::result::Result<(Device, Arithmetic), DeviceFailure> {
    if precision == Precision::F64 && !adapter.has_f64() {
        return Err("the device does not have it".to_owned());
    }
    let device = Device::open(adapter)?;
    let found = self_test::run(&device, precision)
        .map_err(|failure| format!("it failed the test of its arithmetic: {failure}"));
    found.map(|arithmetic| (device, arithmetic))
}

/// The outcome of the start-up test in each precision.
pub fn qualifications(adapter: &Adapter) -> [(Precision, std::result::Result<Arithmetic, DeviceFailure>); 3] {
    [Precision::F64, Precision::Df64, Precision::F32]
        .map(|precision| (precision, test(adapter, precision).map(|(_, found)| found)))
}

pub fn unusable(adapter: &Adapter, failure: DeviceFailure) -> Error {
    Error::run(format!(
        "cannot use {}: {failure}. Try another --precision or --device, or --backend cpu",
        adapter.describe()
    ))
}

/// Opens the device in the precision that is asked for, or for `auto` in the best that passes its test.
pub fn open(adapter: &Adapter, precision: Precision, notes: &Notes) -> Result<(Device, Arithmetic)> {
    if precision == Precision::Auto && adapter.has_f64() {
        match test(adapter, Precision::F64) {
            Ok(opened) => return Ok(opened),
            Err(reason) => notes.warn(Warning::F64Refused { reason }),
        }
    }
    let precision = if precision == Precision::Auto { Precision::Df64 } else { precision };
    test(adapter, precision).map_err(|failure| unusable(adapter, format!("{precision} is refused, as {failure}")))
}

/// Whether a driver might never finish compiling the shader.
pub fn is_too_large(problem: &Problem, precision: Precision) -> bool {
    (precision, problem.method) == (Precision::Df64, Method::Rosenbrock)
        && cost_of_step(problem) > MOST_ROSENBROCK_OPERATIONS
}

pub fn validate_size(Problem { system, .. }: &Problem) -> Result<()> {
    let tangents = system.controlled_states() - system.own_states();
    let (n, all) = (system.dimension() - tangents, system.dimension());
    // A tangent costs about twice as much as the states.
    let most = SPARSE_OPERATIONS * if tangents > 0 { 3 } else { 1 };
    let is_costly = || Algebra::new(system).costs(all, system.width()).iter().sum::<usize>() > most;
    if tangents > 0 && (all > WITH_TANGENTS || is_costly()) {
        refuse!(
            "with its tangents the model has {all} states, and is too large for the GPU, which takes {WITH_TANGENTS} and {most} operations. Use --backend cpu"
        );
    }
    if n <= STATES && !system.is_quadratic() && is_costly() {
        refuse!(
            "these equations are too long for the GPU: a Kahan step has over {SPARSE_OPERATIONS} operations. Use --backend cpu"
        );
    }
    if n > 2 * STATES || (n > STATES && is_costly()) {
        refuse!(
            "a model of {n} states is too large for the GPU, which takes {STATES}, or {} if they are sparsely coupled. Use --backend cpu",
            2 * STATES
        );
    }
    Ok(())
}

/// Refuses a problem that no device can run in this precision.
pub fn validate_for(problem: &Problem, precision: Precision, notes: &Notes) -> Result<()> {
    problem.validate_for(precision)?;
    if let Some(value) = problem.system.fixed_numbers().find(|&value| !precision.exponents().hold(value)) {
        refuse!(
            "the model holds the number {value:e}, and {precision} keeps its digits only from 2e-31 to 1e15. Rescale the model, or use f64 or --backend cpu"
        );
    }
    if is_too_large(problem, precision) {
        refuse!(
            "this model is too large for rosenbrock in df64, which takes about 11 dense states. Use f64 or --backend cpu"
        );
    }
    if precision == Precision::Df64 && !problem.scheme.uses_kahan() && cost_of_step(problem) > QUICK_TO_COMPILE {
        notes.inform("a shader this large in df64 can take minutes to compile. --backend cpu starts at once");
    }
    Ok(())
}

/// The shader that a run would compile, as WGSL or as SPIR-V. It needs no adapter: without one, `auto` means f64.
/// With `pairs`, it is the shader of a device that keeps its rounding errors in that way.
pub fn shader(
    problem: &Problem,
    request: &Request,
    pairs: Option<Pairs>,
    as_spirv: bool,
    notes: &Notes,
) -> Result<Vec<u8>> {
    if !matches!(request.backend, Backend::Auto | Backend::Gpu) {
        refuse!("the {} back end runs no shader. Leave out --backend", request.backend);
    }
    validate_size(problem)?;
    let adapter = match adapters::candidates(request, notes) {
        Err(error) if request.device.is_some() => return Err(error),
        found => found.ok().and_then(|adapters| adapters.into_iter().next()),
    };
    let tested = adapter.and_then(|adapter| open(&adapter, request.precision, notes).ok()).map(|(_, found)| found);
    let assumed =
        Arithmetic::cautious(if request.precision == Precision::Auto { Precision::F64 } else { request.precision });
    let arithmetic = tested.unwrap_or(assumed);
    validate_for(problem, arithmetic.precision, notes)?;
    let source = Shader::new(problem, Arithmetic { pairs: pairs.unwrap_or(arithmetic.pairs), ..arithmetic }).source;
    if as_spirv {
        spirv::compile(&source, true).map(|words| bytemuck::cast_slice(&words).to_vec()).map_err(Error::run)
    } else {
        Ok(source.into())
    }
}
