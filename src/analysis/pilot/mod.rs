//! Pilots: probes of a few members that choose the settings which the user has left open.
//!
//! | The user gave | The pilot | It chooses |
//! |---|---|---|
//! | Nothing about the steps | `default_step` | The default step, or step control and its tolerance |
//! | `--max-drift` | `drift` | The method, and the steps or the tolerance |
//! | A tolerance, but no method | `stiffness` | Taylor's method or Rosenbrock's |
//!
//! `needs_logarithms` may turn on `--log-states`. It is asked before `drift`, and by `default_step` unless that pilot's own
//! run shows that no state leaves the range.
//!
//! Pilots are the exception to the rule that a member's numbers depend on its own inputs alone. A pilot chooses one
//! setting for the whole sweep from a few members, so the setting depends on the ensemble, and a member may get other
//! steps among other neighbours. The rule holds once the settings are given. The summary's command names all that the
//! pilots chose, and with those settings a member has the same numbers alone as in any ensemble.
//!
//! Pilots run on the CPU in f64, and count operations and not seconds. They pick their members from the whole ensemble,
//! so every shard makes the same choice.

pub mod default_step;
pub mod drift;
pub mod stiffness;

use super::{
    audit::{self, Accuracy, USUAL_MEMBERS},
    probe::{BackEndProbe, InputRows},
};
use crate::{
    backend::Integrator,
    base::{error::Result, notes::Notes},
    ensemble::Members,
    kernel::cost::cost_of_step,
    method::{Control, Controlled, Method, Span, Stepping, Stop},
    problem::{Precision, Problem, Progress, Tracking},
};

/// A method and its steps.
#[derive(Debug, Clone, Copy)]
pub struct Choice {
    pub method: Method,
    pub stepping: Stepping,
}

impl Choice {
    /// Step control with Taylor's method, at the order that suits the tolerance.
    fn taylor_under(control: Control, span: Span) -> Self {
        Self {
            method: Method::taylor(Control::taylor_order(control.rtol)),
            stepping: Stepping::controlled(control, span),
        }
    }

    /// The problem of these members under this choice, with nothing observed.
    fn problem(self, members: &Members) -> Result<Problem> {
        Problem::new(members.system.clone(), self.method, self.stepping, Tracking::default())
    }
}

/// What the audit makes of a choice.
struct AuditedChoice {
    accuracy: Accuracy,
    /// The most that any of the orbits magnifies an error.
    magnification: f64,
    /// Whether the members were seen to cross the whole span in f64, with no underflow and no failure.
    stays_in_range: bool,
    /// Whether the kernel has left any member of a model with conditions to the slow reference. It does so if an equal step goes
    /// past an event to where the equations have no value.
    needs_reference: bool,
}

/// The indices of the members that a pilot audits, in order. They are one group of the audit: up to half are corners of
/// the ensemble, and the others are spread over it.
fn audited_members(members: &Members) -> Vec<u64> {
    let corners = members.corners();
    let some_corners = Members::spread(0..corners.len() as u64, USUAL_MEMBERS / 2);
    let mut indices: Vec<u64> = some_corners.map(|corner| corners[corner as usize]).collect();
    let all_fit = members.count <= USUAL_MEMBERS;
    let others = if all_fit { members.count } else { USUAL_MEMBERS - indices.len() as u64 };
    indices.extend(Members::spread(0..members.count, others));
    indices.sort_unstable();
    indices.dedup();
    indices
}

/// Whether the sweep should turn on `--log-states`, because a density falls out of the precision's range and grows
/// again.
pub fn needs_logarithms(members: &Members, span: Span, precision: Precision) -> Result<bool> {
    let model = &members.system.model;
    let can_have_logarithms = model.positive && model.loggable().contains(&true) && !model.options.shows_tangents();
    if !can_have_logarithms || model.options.asked.log_states || span.length() == 0.0 {
        return Ok(false);
    }
    let inputs = InputRows::of(members, &audited_members(members))?;
    audit::loses_species(&members.system, span, &inputs, precision.exponents())
}

/// Runs a few members with this choice, and audits them. The run and its audit each take at most `work` operations, so
/// they see only the beginning of a long span. `tracking` says what the sweep reports.
fn audit_choice(
    members: &Members,
    choice: Choice,
    tracking: Tracking,
    work: u64,
    notes: &Notes,
) -> Result<AuditedChoice> {
    let Choice { method, stepping } = choice;
    // With equal steps this is the sweep's own problem, so the pilot and the sweep share their kernels.
    let mut problem = Problem::new(members.system.clone(), method, stepping, tracking)?;
    let affordable_steps = (work / cost_of_step(&problem)).clamp(1, u32::MAX.into()) as u32;
    let stop = match stepping {
        Stepping::Equal(steps) | Stepping::Cut(steps) => Stop::after_steps(steps.count.min(affordable_steps)),
        Stepping::Controlled(Controlled { span, control }) => {
            // A member that runs out of steps stalls, and that counts as a failure. One that proves stiff changes its method, as
            // it would in the sweep.
            let max_steps = control.max_steps.min(affordable_steps);
            problem =
                problem.with_stepping(Stepping::controlled(Control { max_steps, switches: true, ..control }, span));
            stepping.end()
        }
    };
    // In a large model, the members fill the lanes of two threads.
    let mut integrator = Integrator::on_cpu(problem.clone(), Some(2))?;

    let indices = audited_members(members);
    let mut probe = BackEndProbe::new(&mut integrator, &InputRows::of(members, &indices)?);
    std::thread::scope(|scope| {
        // In a large model, compiling takes most of the time. A failure to compile shows again in the audit.
        scope.spawn(|| audit::prepare(&problem, work));
        probe.run_to(stop)
    })?;
    let covers_span = stop == stepping.end();
    let has_trouble = probe.records().any(|member| member.progress.has(Progress::UNDERFLOW | Progress::FAILED));
    let needs_reference =
        probe.records().any(|member| member.progress.has(Progress::CARRIED) && member.problem.system.has_conditions());

    let batch = probe.into_batch();
    let findings = audit::audit(&mut integrator, &batch, &indices, None, work, notes)?;
    Ok(AuditedChoice {
        accuracy: Accuracy::of(&findings, &[], stepping.span().t_start),
        magnification: findings.iter().map(|finding| finding.magnification).fold(0.0, f64::max),
        stays_in_range: covers_span && !has_trouble,
        needs_reference,
    })
}
