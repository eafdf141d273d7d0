//! The pilot of step control without a method: whether to start with Taylor's method or with Rosenbrock's.
//!
//! Under Taylor's method, each member that proves stiff changes to Rosenbrock's by itself. If all members would do so
//! at once, the sweep is spared Taylor's kernel.

use super::Choice;
use crate::{
    analysis::probe::{self, BackEndProbe, InputRows},
    backend::Request,
    base::{error::Result, notes::Notes, text},
    ensemble::Members,
    method::{Control, Method, Span, Stepping},
    problem::{Precision, Progress},
};

/// The pilot takes the ensemble's corners, and this many members from all over it. With the corners of two axes, that
/// fills the lanes of one kernel.
const PILOT_MEMBERS: u64 = 12;
/// A member that proves stiff within this many attempts gains nothing from starting with Taylor's method.
const PILOT_ATTEMPTS: u32 = 400;
/// A GPU keeps a series in registers, and in f64 has room for this many terms of all states together.
/// benches/registers.py counts them.
const GPU_TERMS_IN_F64: usize = 40;
/// A GPU has room for this many terms of a series in df64 or f32.
const GPU_TERMS_IN_F32_WORDS: usize = 68;
/// A lower order than this costs more in steps than it saves in spilled registers.
const LEAST_GPU_ORDER: usize = 8;

/// How many of the members that the pilot tried are stiff from the start.
pub(super) struct StiffMembers {
    pub stiff: u64,
    pub tried: u64,
}

/// Rosenbrock's method if every member that the pilot tries is stiff from the start. Otherwise Taylor's, at the `order`
/// that the user gave or else at one that suits the tolerance and the device.
pub fn pick_method(
    members: &Members,
    control: Control,
    span: Span,
    order: Option<usize>,
    request: &Request,
    notes: &Notes,
) -> Result<Method> {
    let taylor = Method::taylor(order.unwrap_or_else(|| suitable_order(members, control, request)));
    // A lone member starts with Taylor's method as it would among mild members, so that `trace` can replay such a
    // member.
    if members.count == 1 {
        return Ok(taylor);
    }
    let StiffMembers { stiff, tried } = count_stiff_members(members, taylor, control, span)?;
    if stiff < tried {
        return Ok(taylor);
    }
    notes.inform(format!("a pilot on {} found them all stiff, and chose rosenbrock", text::count(tried, "member")));
    Ok(Method::Rosenbrock)
}

fn suitable_order(members: &Members, control: Control, request: &Request) -> usize {
    let cheapest = Control::taylor_order(control.rtol);
    match request.expected_on_gpu() {
        Some(precision) => cheapest.min(highest_order_on_gpu(members.system.dimension(), precision)),
        None => cheapest,
    }
}

fn highest_order_on_gpu(states: usize, precision: Precision) -> usize {
    let terms = if precision.is_narrow() { GPU_TERMS_IN_F32_WORDS } else { GPU_TERMS_IN_F64 };
    (terms / states).max(LEAST_GPU_ORDER)
}

/// Starts a few members with the method `taylor`, and counts those that soon prove stiff.
pub(super) fn count_stiff_members(
    members: &Members,
    taylor: Method,
    control: Control,
    span: Span,
) -> Result<StiffMembers> {
    let stepping = Stepping::controlled(Control { switches: true, ..control }, span);
    let mut integrator = probe::on_cpu(Choice { method: taylor, stepping }.problem(members)?)?;
    let inputs = InputRows::of(members, &members.representatives(PILOT_MEMBERS))?;
    let mut probe = BackEndProbe::new(&mut integrator, &inputs);
    probe.advance(PILOT_ATTEMPTS)?;
    let stiff = probe.records().filter(|member| member.progress.has(Progress::STIFF)).count();
    Ok(StiffMembers { stiff: stiff as u64, tried: inputs.count() as u64 })
}
