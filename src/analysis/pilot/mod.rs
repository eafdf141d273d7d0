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
    method::{Control, EqualSteps, Method, Span, Stepping},
    problem::{Precision, Problem, Progress, Tracking},
};

/// A method and its steps.
#[derive(Debug, Clone, Copy)]
pub struct Choice {
    pub method: Method,
    pub stepping: Stepping,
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
fn try_out(members: &Members, Choice { method, stepping }: Choice, work: u64, notes: &Notes) -> Result<Trial> {
    let indices = tried(members);
    let whole = Problem::new(members.system.without_invariants(), method, stepping, Tracking::default())?;
    let affordable = (work / cost_of_step(&whole)).clamp(1, u32::MAX.into()) as u32;
    let is_whole = stepping.equal_steps().is_none_or(|steps| steps.count <= affordable);
    let problem = whole.with_stepping(match stepping {
        Stepping::Equal(steps) | Stepping::Cut(steps) => {
            let span = Span { t_end: steps.time(affordable), ..steps.span };
            Stepping::Equal(EqualSteps { span, count: steps.count.min(affordable) })
        }
        Stepping::Controlled(controlled) => {
            let max_steps = controlled.control.max_steps.min(affordable);
            Stepping::controlled(Control { max_steps, switches: true, ..controlled.control }, controlled.span)
        }
    });
    let mut integrator = Integrator::for_pilot(problem, Some(1))?;
    let batch = integrator.run(indices.len(), members.inputs_of(&indices)?)?;
    let findings = audit::audit(&mut integrator, &batch, &indices, work, notes)?;
    let underflows = batch.progress.iter().any(|progress| progress.has(Progress::UNDERFLOW | Progress::FAILED));
    Ok(Trial {
        stays_in_range: is_whole && !underflows,
        accuracy: Accuracy::of(&findings, &[], stepping.span().t_start),
        magnification: findings.iter().fold(0.0, |most, finding| finding.magnification.max(most)),
    })
}
