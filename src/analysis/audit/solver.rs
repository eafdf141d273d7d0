//! Computes the solutions that the audit compares with: under tight step control, on the CPU, with a bound on the work.
//!
//! A solution must not share the run's blind spots. So it has another method where one can be afforded, and its steps are kept
//! short by a plain bound besides the gates and the watch on conditions.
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

/// SDC with these has order 14, which suits the audit's tolerance.
const SWEEPS: usize = 11;
const NODES: usize = 7;
/// SDC is used only if its step costs at most this many of Taylor's. The solution would otherwise not get far on its budget.
const DEAREST_COLLOCATION: u64 = 8;

/// No step of a solution is longer than the span divided by this, if the budget allows. It is a prime, so that the steps do not
/// fall in with a period of the model.
const BOUNDED_STEPS: u64 = 1021;
/// The same, where the bound only has to make the steps different.
const FEW_BOUNDED_STEPS: u64 = 61;
/// The budget must allow this many steps for each that the bound forces: for the nudged copies, and for the motion's own needs.
const STEPS_FOR_EACH_BOUNDED: u64 = 8;
/// One member's step on the reference takes as long as this many steps of a kernel.
const ON_REFERENCE: u64 = 100;

/// A solution takes no more than this for the noise of `--peaks`. A run with a loose tolerance must not overlook such a peak.
const CLEAR_PEAK: f64 = 1e-4;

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
    mild: u64,
    stiff: u64,
}

impl AttemptCosts {
    /// The operations of one attempt of each of the members at these places. Members of one method share the lanes of a kernel.
    fn of_members(self, probe: &BackEndProbe, places: &[usize]) -> u64 {
        let mut total = 0;
        for (is_stiff, cost) in [(false, self.mild), (true, self.stiff)] {
            let all = places.iter().map(|&place| probe.record(place).progress);
            let (in_kernel, on_reference): (Vec<Progress>, Vec<Progress>) = all
                .filter(|progress| progress.has(Progress::STIFF) == is_stiff)
                .partition(|progress| progress.is_for_kernel());
            total += cost * ((in_kernel.len() as u64).div_ceil(LANES) + on_reference.len() as u64 * ON_REFERENCE);
        }
        total
    }
}

/// The kind of method that a solution has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Taylor's method, and Rosenbrock's for members that prove stiff.
    Series,
    /// SDC, which samples the field inside each step and knows no series.
    Collocation,
}

/// What a solver is for.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    pub system: &'a System,
    pub span: Span,
    pub observe: Observe,
    /// The run's tolerance, unless it has equal steps.
    pub rtol_of_run: Option<f64>,
    /// The operations that the solver may spend on a group of members.
    pub work: u64,
}

impl Purpose<'_> {
    fn problem(&self, kind: Kind, longest_step: Option<f64>) -> Result<Problem> {
        let rtol = TAYLOR_TOLERANCE.for_run(self.rtol_of_run);
        let control =
            Control::new(rtol, None, Some(limits::CONTROLLED_STEPS.into()), longest_step, self.span.length())?;
        let stepping = Stepping::controlled(Control { switches: kind == Kind::Series, ..control }, self.span);
        let method = match kind {
            Kind::Series => Method::taylor(Control::taylor_order(rtol)),
            Kind::Collocation => Method::sdc(SWEEPS, NODES),
        };
        // Drifts are not compared. `local_error` gives the largest sizes of the states.
        let tracking = Tracking { observe: self.observe, local_error: true, ..Tracking::default() };
        let mut system = self.system.without_invariants();
        system.limit_noise_of_peaks(CLEAR_PEAK);
        let mut problem = Problem::new(system, method, stepping, tracking)?;
        problem.for_audit = Some(ROSENBROCK_TOLERANCE.for_run(self.rtol_of_run));
        Ok(problem)
    }

    /// The kind of a solution that is to check a run with this method.
    pub fn kind_for(&self, method: Method, is_stiff: bool) -> Result<Kind> {
        if let Method::Taylor { .. } = method { self.other_than(Kind::Series, is_stiff) } else { Ok(Kind::Series) }
    }

    /// The kind of a solution that is to check one of this `kind`. A stiff member has no choice, and neither has a model whose
    /// linear solves make SDC too dear.
    pub fn other_than(&self, kind: Kind, is_stiff: bool) -> Result<Kind> {
        if kind != Kind::Series || is_stiff {
            return Ok(Kind::Series);
        }
        let cost = |kind: Kind| self.problem(kind, None).map(|problem| cost_of_step(&problem));
        let is_affordable = cost(Kind::Collocation)? <= DEAREST_COLLOCATION * cost(Kind::Series)?;
        Ok(if is_affordable { Kind::Collocation } else { Kind::Series })
    }
}

pub struct Solver {
    integrator: Integrator,
    costs: AttemptCosts,
}

impl Solver {
    /// The bound on the steps is multiplied by `stretch`, which gives two solvers of one kind different steps.
    pub fn new(purpose: Purpose, kind: Kind, stretch: f64) -> Result<Self> {
        let mut problem = purpose.problem(kind, None)?;
        let costs = AttemptCosts { mild: cost_of_step(&problem), stiff: cost_of_step(&problem.for_stiff_members()) };
        // A quadratic model without conditions has nothing that could hide within a step.
        let can_hide = !purpose.system.is_quadratic() || purpose.system.has_conditions();
        if can_hide || stretch != 1.0 {
            let affordable_steps = purpose.work / (STEPS_FOR_EACH_BOUNDED * costs.mild);
            let steps = affordable_steps.clamp(1, if can_hide { BOUNDED_STEPS } else { FEW_BOUNDED_STEPS });
            problem = purpose.problem(kind, Some(stretch * purpose.span.duration() / steps as f64))?;
        }
        Ok(Self { integrator: probe::on_cpu(problem)?, costs })
    }

    pub fn prepare(&mut self) -> Result<()> {
        self.integrator.prepare(&self.integrator.problem.clone())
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
            // Saves can be many, and their nudges would add up.
            for member in (0..members.count()).filter(|_| mark.save.is_none()) {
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
