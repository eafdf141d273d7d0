//! Pilots: runs of a few members that settle what the user has left open.
//!
//! They run on the CPU in f64 and count operations, not seconds, so every shard makes the same choice.

pub mod default_step;
pub mod drift;
pub mod stiffness;

use super::audit::{self, Accuracy, USUAL_MEMBERS};
use crate::{
    backend::Integrator,
    base::{error::Result, notes::Notes},
    ensemble::Members,
    kernel::cost::cost_of_step,
    method::{Control, Method, Span},
    problem::{Controlled, Observe, Precision, Problem, Progress},
};

/// How a sweep takes its steps.
#[derive(Debug, Clone, Copy)]
pub struct Stepping {
    pub method: Method,
    pub span: Span,
    pub control: Option<Control>,
}

/// What the audit makes of a setting.
struct Trial {
    accuracy: Accuracy,
    /// The most that an orbit magnifies an error.
    magnification: f64,
    /// Whether it has shown that no state underflows in f64, over the whole span.
    stays_in_range: bool,
}

/// Some corners and some other members.
fn tried(members: &Members) -> Vec<u64> {
    let corners = members.corners();
    let mut indices: Vec<u64> =
        Members::spread(0..corners.len() as u64, USUAL_MEMBERS / 2).map(|place| corners[place as usize]).collect();
    let others = if members.count <= USUAL_MEMBERS { members.count } else { USUAL_MEMBERS - indices.len() as u64 };
    indices.extend(Members::spread(0..members.count, others));
    indices.sort_unstable();
    indices.dedup();

    indices
}

/// Whether the sweep needs logarithms: its densities can have them, and one falls out of the precision's range and returns.
pub fn needs_logarithms(members: &Members, span: Span, precision: Precision) -> Result<bool> {
    let (system, model) = (&members.system, &members.system.model);
    if !model.positive
        || model.options.asked.log_states
        || !model.loggable().contains(&true)
        || span.length() == 0.0
        || model.options.shows_tangents()
    {
        return Ok(false);
    }
    let inputs: Vec<Vec<f64>> =
        tried(members).iter().map(|&index| members.inputs_of(&[index])).collect::<Result<_>>()?;
    let rows = Vec::from_iter(inputs.iter().map(Vec::as_slice));
    audit::loses_species(system, span, &rows, precision.exponents(), audit::LEAST_WORK)
}

/// Runs a few members with this setting, and audits them. The run and its audit each take
/// `work` operations at most, so of a long span they see the beginning.
fn try_out(members: &Members, Stepping { method, span, control }: Stepping, work: u64, notes: &Notes) -> Result<Trial> {
    let indices = tried(members);
    let mut problem = Problem::new(members.system.without_invariants(), method, 0, Observe::default())?;
    let affordable = (work / cost_of_step(&problem)).clamp(1, u32::MAX.into()) as u32;
    let is_whole = span.steps <= affordable;
    let span = Span { t_end: span.time(affordable), steps: span.steps.min(affordable), ..span };
    if let Some(control) = control {
        let settings = Control { max_steps: control.max_steps.min(affordable), switches: true, ..control };
        problem = problem.under(Controlled { settings, span })?;
    }
    let mut integrator = Integrator::for_pilot(problem, Some(1))?;
    let batch = integrator.run(span, indices.len(), members.inputs_of(&indices)?)?;
    let findings = audit::audit(&mut integrator, &batch, &indices, work, notes)?;
    let underflows = batch.progress.iter().any(|progress| progress.has(Progress::UNDERFLOW | Progress::FAILED));
    Ok(Trial {
        stays_in_range: is_whole && !underflows,
        accuracy: Accuracy::of(&findings, &[], span.t_start),
        magnification: findings.iter().fold(0.0, |most, finding| finding.magnification.max(most)),
    })
}
