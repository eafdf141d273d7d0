//! The checks that follow the last member: the verification, the test of the invariants and the audit.

use super::plan::RunContext;
use crate::{
    analysis::{
        audit::{self, Finding, Suspects},
        check::{Agreement, Comparison},
        conservation,
        tally::Tally,
    },
    backend::{Batch, Integrator, KeptRecord},
    base::{error::Result, notes::Notes},
};

/// Compares the kept records with the reference, if any were kept. The user `has_asked` if they gave `--verify`.
pub fn verify(
    integrator: &mut Integrator,
    context: &RunContext,
    kept: &[KeptRecord],
    tally: &Tally,
    has_asked: bool,
) -> Result<Option<Agreement>> {
    if kept.is_empty() {
        return Ok(None);
    }
    let (batch, indices) = Batch::of_kept(&context.problem, &context.members, kept)?;
    let share_of_run = audit::share_of_run(integrator, tally.counts.members(), steps_of_run(context, tally));
    let problem = &context.problem;
    let mut comparison =
        Comparison::new(problem, None).within_budget(problem, kept.len() as u64, share_of_run, has_asked);
    comparison.add(integrator, &batch, &indices, context.saves.as_ref())?;
    Ok(Some(comparison.agreement))
}

/// Tests the invariants again, on the members with the largest drifts. If any member breaks an invariant, these do, and the
/// test before the run may have missed them.
pub fn warn_of_unconserved(context: &RunContext, tally: &Tally, notes: &Notes) -> Result<()> {
    let worst = tally.invariants.iter().flat_map(|invariant| &invariant.worst);
    let indices: Vec<u64> = worst.map(|worst| worst.member).collect();
    for broken in conservation::broken_invariants(&context.members, &indices)? {
        if !context.unconserved.contains(&broken.invariant) {
            notes.warn(broken.warning);
        }
    }
    Ok(())
}

pub fn audit(
    integrator: &mut Integrator,
    context: &RunContext,
    suspects: &Suspects,
    tally: &Tally,
    notes: &Notes,
) -> Result<Vec<Finding>> {
    let RunContext { members, problem, setup, .. } = context;
    let Some(settings) = setup.audit else { return Ok(Vec::new()) };
    let chosen = suspects.choose(members.corners(), settings.members);
    let (batch, indices) = Batch::of_kept(problem, members, &chosen)?;
    let work = settings.work(integrator, tally.counts.members(), steps_of_run(context, tally));
    audit::audit(integrator, &batch, &indices, context.saves.as_ref(), work, &notes.during("audit"))
}

/// The steps of all members together.
fn steps_of_run(context: &RunContext, tally: &Tally) -> u128 {
    // A run has controlled steps or equal ones, so one of the two terms is 0.
    let counts = &tally.counts;
    counts.controlled.steps + u128::from(counts.members()) * u128::from(context.setup.span.steps)
}
