//! Computes the solutions that the audit compares with: under tight step control, on the CPU, with a bound on the work.
//!
//! Each member runs beside a copy that is nudged at every mark, as a method errs at every step. The distance between
//! the two shows how much the orbit magnifies an error.

use super::{
    marks::AuditMark,
    solution::{Places, TightSolution},
};
use crate::{
    analysis::probe::{self, BackEndProbe, InputRows, attempts_of},
    backend::Integrator,
    base::{error::Result, limits},
    kernel::cost::{LANES, cost_of_step},
    method::{Control, Method, Span, Stepping, Stop},
    model::System,
    problem::{Observe, Problem, Progress, Tracking},
};

/// The tolerances that the audit may give a method.
struct ToleranceRange {
    usual: f64,
    /// For a run whose own tolerance comes near the usual one.
    tightest: f64,
}

/// The tightest is the least tolerance that round-off in f64 does not exceed.
const TAYLOR_TOLERANCE: ToleranceRange = ToleranceRange { usual: 1e-13, tightest: 1e-15 };
/// With a still tighter tolerance, Rosenbrock's method takes round-off for error in a very stiff system.
const ROSENBROCK_TOLERANCE: ToleranceRange = ToleranceRange { usual: 1e-10, tightest: 1e-11 };
/// The audit's tolerance is this many times less than the run's where it can be, so that a difference is the run's
/// error.
const TIGHTER_THAN_RUN: f64 = 100.0;

/// The relative size of a nudge. It is far more than the usual error of a step, and small enough to grow linearly for
/// long.
pub const NUDGE: f64 = 1e-10;
/// The most attempts between two looks at the work that is left. Fewer would keep the budget more closely, in more
/// calls.
const ATTEMPTS_BETWEEN_LOOKS: u64 = 256;

impl ToleranceRange {
    fn for_run(&self, rtol_of_run: Option<f64>) -> f64 {
        rtol_of_run.map_or(self.usual, |rtol| (rtol / TIGHTER_THAN_RUN).clamp(self.tightest, self.usual))
    }
}

/// The operations of one attempt of each of the two methods.
#[derive(Clone, Copy)]
struct AttemptCosts {
    taylor: u64,
    rosenbrock: u64,
}

impl AttemptCosts {
    /// The operations of one attempt of each of the members at these places. Members of one method share the lanes of a
    /// kernel.
    fn of_members(self, probe: &BackEndProbe, places: &[usize]) -> u64 {
        let stiff = places.iter().filter(|&&place| probe.record(place).progress.has(Progress::STIFF)).count() as u64;
        let mild = places.len() as u64 - stiff;
        mild.div_ceil(LANES) * self.taylor + stiff.div_ceil(LANES) * self.rosenbrock
    }
}

pub struct Solver {
    integrator: Integrator,
    costs: AttemptCosts,
}

impl Solver {
    /// A solver for the members of a run that has this tolerance, or equal steps.
    pub fn new(system: &System, span: Span, observe: Observe, rtol_of_run: Option<f64>) -> Result<Self> {
        let rtol = TAYLOR_TOLERANCE.for_run(rtol_of_run);
        let control = Control::new(rtol, None, Some(limits::CONTROLLED_STEPS.into()), None, span.length())?;
        let stepping = Stepping::controlled(Control { switches: true, ..control }, span);
        let method = Method::taylor(Control::taylor_order(rtol));
        // Drifts and ranges are not compared. `local_error` gives the largest sizes of the states.
        let observe = Observe { range: false, ..observe };
        let tracking = Tracking { observe, local_error: true, ..Tracking::default() };
        let mut problem = Problem::new(system.without_invariants(), method, stepping, tracking)?;
        problem.for_audit = Some(ROSENBROCK_TOLERANCE.for_run(rtol_of_run));
        let costs =
            AttemptCosts { taylor: cost_of_step(&problem), rosenbrock: cost_of_step(&problem.for_stiff_members()) };
        Ok(Self { integrator: probe::on_cpu(problem)?, costs })
    }

    /// Follows the members from mark to mark, until `work` operations are spent. `show_progress` is told the share that
    /// is done, and can end the work with an error.
    pub fn solve(
        &mut self,
        members: &InputRows,
        marks: &[AuditMark],
        work: u64,
        show_progress: impl Fn(f64) -> Result<()>,
    ) -> Result<Vec<TightSolution>> {
        let problem = self.integrator.problem.clone();
        let system = &problem.system;
        let places_of = |member: usize| Places { member, nudged_copy: members.count() + member };
        let mut solutions: Vec<TightSolution> =
            members.rows().map(|inputs| TightSolution::new(system, inputs)).collect();

        let mut probe = BackEndProbe::new(&mut self.integrator, &members.twice());
        // The copies must have their initial states before they can be nudged.
        probe.run_to(Stop::after_time(0.0))?;
        let mut work_left = work;
        for (marks_passed, mark) in marks.iter().enumerate() {
            for member in 0..members.count() {
                probe.nudge(places_of(member).nudged_copy, |state, value| nudged(system, state, value, marks_passed));
            }
            let share_of_span = mark.elapsed / problem.span().duration();
            let show_work = |work_left: u64| show_progress((1.0 - work_left as f64 / work as f64).max(share_of_span));
            probe.head_for(Stop::after_time(mark.elapsed));
            reach_stop(&mut probe, self.costs, &mut work_left, show_work)?;
            for (member, solution) in solutions.iter_mut().enumerate() {
                if solution.has_passed(marks_passed) {
                    solution.arrive(&mut probe, places_of(member), mark.elapsed);
                }
            }
        }
        Ok(solutions)
    }
}

/// Takes the members to the probe's stop, and counts their operations against `work_left`. Gives up the members for
/// which the work does not suffice.
fn reach_stop(
    probe: &mut BackEndProbe,
    costs: AttemptCosts,
    work_left: &mut u64,
    show_work: impl Fn(u64) -> Result<()>,
) -> Result<()> {
    let work_at_first = *work_left;
    loop {
        let under_way = probe.places_under_way();
        if under_way.is_empty() {
            return Ok(());
        }
        // A slow member must leave half of the work to the members that have arrived and wait for it.
        let others_wait = probe.records().filter(|member| !member.ended_early()).count() > under_way.len();
        if *work_left == 0 || (others_wait && *work_left < work_at_first / 2) {
            for place in under_way {
                probe.give_up(place);
            }
            return Ok(());
        }

        let cost = costs.of_members(probe, &under_way);
        let attempts_before: Vec<u64> = under_way.iter().map(|&place| attempts_of(&probe.record(place))).collect();
        probe.advance((*work_left / cost).clamp(1, ATTEMPTS_BETWEEN_LOOKS) as u32)?;
        let mut most_attempts = 1;
        for (&place, before) in under_way.iter().zip(attempts_before) {
            most_attempts = most_attempts.max(attempts_of(&probe.record(place)) - before);
        }
        *work_left = work_left.saturating_sub(cost * most_attempts);
        show_work(*work_left)?;
    }
}

/// A state's value after a nudge. The nudge is a share of `NUDGE` that differs from state to state and from mark to
/// mark, so that no symmetry of the model hides it.
fn nudged(system: &System, state: usize, value: f64, marks_passed: usize) -> f64 {
    /// About the golden angle, whose multiples spread evenly around the circle.
    const ANGLE: f64 = 2.4;
    let share = (ANGLE * ((state + 1) * (marks_passed + 1)) as f64).cos();
    // An absolute change in a logarithm is a relative one in its density.
    let size = if system.is_logged(state) { 1.0 } else { value };
    value + size * NUDGE * share
}
