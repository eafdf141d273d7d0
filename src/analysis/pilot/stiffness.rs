//! The pilot of `--rtol` without a method.

use crate::{
    backend::{Allowance, Batch, Integrator, Request},
    base::{error::Result, notes::Notes, text},
    ensemble::Members,
    method::{Control, Method, Span, Stepping},
    problem::{Precision, Problem, Progress, Tracking},
};

/// The pilot takes the ensemble's corners, and this many members from all over it.
const PILOT_MEMBERS: u64 = 12;
/// A member that proves stiff within this many attempts gains nothing from starting with Taylor's method.
const PILOT_ATTEMPTS: u32 = 400;
/// A GPU keeps a series in registers, and has room for this many of the states' terms in f64, and in f32 words.
/// benches/registers.py counts them.
const GPU_TERMS: [usize; 2] = [40, 68];
/// A lower order costs more in steps than it saves in spilled registers.
const LEAST_GPU_ORDER: usize = 8;

/// Taylor's method, at this order or one that suits the tolerance and the device; or Rosenbrock's, if every member
/// that the pilot tries is stiff from the start.
pub fn pick_method(
    members: &Members,
    settings: Control,
    span: Span,
    order: Option<usize>,
    request: &Request,
    notes: &Notes,
) -> Result<Method> {
    let on_device = |precision: Precision| {
        (GPU_TERMS[usize::from(precision.is_narrow())] / members.system.dimension()).max(LEAST_GPU_ORDER)
    };
    let suitable = || Control::taylor_order(settings.rtol).min(request.expected_on_gpu().map_or(usize::MAX, on_device));
    let taylor = Method::taylor(order.unwrap_or_else(suitable));
    // A lone member goes the way that it would among others, so that `trace` can replay it.
    if members.count == 1 {
        return Ok(taylor);
    }
    match stiff_members(members, taylor, settings, span)? {
        [stiff, tried] if stiff == tried => {
            notes.inform(format!(
                "a pilot on {} found them all stiff, and chose rosenbrock",
                text::count(tried, "member")
            ));
            Ok(Method::Rosenbrock)
        }
        _ => Ok(taylor),
    }
}

/// How many members are stiff from the start, and how many were tried.
pub fn stiff_members(members: &Members, taylor: Method, settings: Control, span: Span) -> Result<[u64; 2]> {
    let stepping = Stepping::controlled(Control { switches: true, ..settings }, span);
    let problem = Problem::new(members.system.clone(), taylor, stepping, Tracking::default())?;
    let mut integrator = Integrator::for_pilot(problem, Some(1))?;
    let indices = members.representatives(PILOT_MEMBERS);
    let mut batch = Batch::new(integrator.problem.clone(), indices.len(), members.inputs_of(&indices)?);
    integrator.advance(&mut batch, Allowance::steps(PILOT_ATTEMPTS))?;
    let stiff = batch.progress.iter().filter(|progress| progress.has(Progress::STIFF)).count();
    Ok([stiff as u64, indices.len() as u64])
}
