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
    problem::{Controlled, Observe, Problem},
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
}

/// Runs some corners and some other members with this setting, and audits them. The run and its audit each take
/// `work` operations at most, so of a long span they see the beginning.
fn try_out(members: &Members, Stepping { method, span, control }: Stepping, work: u64, notes: &Notes) -> Result<Trial> {
    let corners = members.corners();
    let mut indices: Vec<u64> =
        Members::spread(0..corners.len() as u64, USUAL_MEMBERS / 2).map(|place| corners[place as usize]).collect();
    let others = if members.count <= USUAL_MEMBERS { members.count } else { USUAL_MEMBERS - indices.len() as u64 };
    indices.extend(Members::spread(0..members.count, others));
    indices.sort_unstable();
    indices.dedup();

    let mut problem = Problem::new(members.system.without_invariants(), method, 0, Observe::default())?;
    let affordable = (work / cost_of_step(&problem)).clamp(1, u32::MAX.into()) as u32;
    let span = Span { t_end: span.time(affordable), steps: span.steps.min(affordable), ..span };
    if let Some(control) = control {
        let settings = Control { max_steps: control.max_steps.min(affordable), switches: true, ..control };
        problem = problem.under(Controlled { settings, span })?;
    }
    let mut integrator = Integrator::for_pilot(problem, Some(1))?;
    let batch = integrator.run(span, indices.len(), members.inputs_of(&indices)?)?;
    let findings = audit::audit(&mut integrator, &batch, &indices, work, notes)?;
    Ok(Trial {
        accuracy: Accuracy::of(&findings, &[], span.t_start),
        magnification: findings.iter().fold(0.0, |most, finding| finding.magnification.max(most)),
    })
}
