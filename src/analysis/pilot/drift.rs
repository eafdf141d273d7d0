//! The pilot of `--max-drift`: the cheapest method and step that meet the budget and pass the audit.

use super::{Choice, try_out};
use crate::{
    analysis::{
        audit::{LARGE_ERROR, LEAST_WORK},
        budget::{Budget, PILOT_MEMBERS, round_off, worst_drift},
    },
    backend::{Batch, Integrator},
    base::{
        error::{Result, refuse},
        notes::Notes,
        text,
    },
    ensemble::Members,
    kernel::cost::{LANES, cost_of_step},
    method::{Control, Corrector, EqualSteps, Method, Stepping},
    problem::{Precision, Problem, Progress, Record, Status, Tracking},
};

/// The pilot aims this far under the budget, since it sees few members.
const AIM: f64 = 0.7;
/// Step control is chosen where it takes this many times fewer operations. Equal steps keep the lanes of a
/// GPU together, and are what a drift is most easily read against.
const CONTROL_GAIN: u64 = 4;
/// The tolerances that it may have, as powers of a tenth: tight enough for the states too, and within df64's reach.
const CONTROL_DECADES: [f64; 2] = [6.0, 13.0];
const MOST_PILOT_STEPS: u32 = 1 << 26;
/// The operations that the search may spend: about two seconds, or this many runs with the usual steps.
const LEAST_SEARCH: u64 = 3_000_000_000;
const USUAL_RUNS: u64 = 20;
/// A member on the reference takes as long as this many frames of a kernel.
const ON_REFERENCE: u64 = 30;
/// How often a setting that fails the audit is refined.
const REFINEMENTS: u32 = 4;

pub struct Pilot<'a> {
    members: &'a Members,
    inputs: Vec<f64>,
    count: usize,
    budget: f64,
    /// The size of the invariants' terms.
    size: f64,
    /// The span in the steps that the user would have had without a budget.
    usual: EqualSteps,
    monitor_every: u32,
    threads: Option<usize>,
    /// Which members fail however short the step; found out when one first fails.
    doomed: Option<Vec<bool>>,
    /// The operations that it may spend, and those that it has.
    work: u64,
    spent: u64,
    /// The least drift seen, and the setting that gave it.
    closest: Option<(f64, Choice)>,
    /// Whether the search was cut short, or met underflow. Finding nothing then proves nothing.
    cut_short: bool,
    notes: Notes,
}

impl<'a> Pilot<'a> {
    pub fn new(
        members: &'a Members,
        budget: Budget,
        usual: EqualSteps,
        monitor_every: u32,
        threads: Option<usize>,
        notes: &Notes,
    ) -> Result<Self> {
        let indices = members.representatives(PILOT_MEMBERS);
        let (inputs, count) = (members.inputs_of(&indices)?, indices.len());
        let cost = cost_of_step(&Problem::new(
            members.system.clone(),
            Method::default(),
            Stepping::Equal(usual),
            Tracking::default(),
        )?);
        let usual_run = cost * u64::from(usual.count) * (count as u64).div_ceil(LANES);
        Ok(Self {
            members,
            inputs,
            count,
            budget: budget.max_drift,
            size: budget.round_off,
            usual,
            monitor_every,
            threads,
            doomed: None,
            work: LEAST_SEARCH.max(usual_run.saturating_mul(USUAL_RUNS)),
            spent: 0,
            closest: None,
            cut_short: false,
            notes: notes.clone(),
        })
    }

    fn equal(&self, count: u32) -> Stepping {
        Stepping::Equal(EqualSteps { count, ..self.usual })
    }

    fn tracking(&self) -> Tracking {
        Tracking { monitor_every: self.monitor_every, ..Tracking::default() }
    }

    fn integrator(&self, method: Method) -> Result<Integrator> {
        Integrator::for_pilot(
            Problem::new(self.members.system.clone(), method, Stepping::Equal(self.usual), self.tracking())?,
            self.threads,
        )
    }

    /// The most steps of this cost that the members can take with the work that is left.
    fn affordable(&self, cost: u64) -> u32 {
        let frames = (self.count as u64).div_ceil(LANES);
        (self.work.saturating_sub(self.spent) / (cost * frames)).min(MOST_PILOT_STEPS.into()) as u32
    }

    fn outcomes<T>(
        &mut self,
        integrator: &mut Integrator,
        stepping: Stepping,
        read: impl Fn(&Record) -> T,
    ) -> Result<Vec<T>> {
        let mut batch = Batch::new(integrator.problem.with_stepping(stepping).into(), self.count, self.inputs.clone());
        integrator.finish(&mut batch)?;
        let members: Vec<Record> = batch.records().collect();
        let carried = members.iter().filter(|member| member.progress.has(Progress::CARRIED)).count() as u64;
        let steps = members.iter().map(Record::steps).max().unwrap_or(0);
        let frames = (self.count as u64).div_ceil(LANES) + ON_REFERENCE * carried;
        self.spent = self.spent.saturating_add((cost_of_step(&integrator.problem) * frames).saturating_mul(steps));
        self.cut_short |= members.iter().any(|member| member.progress.has(Progress::UNDERFLOW));
        self.notes.progress((self.spent as f64 / self.work as f64).min(0.99));
        self.notes.stop_if_cancelled()?;
        Ok(members.iter().map(read).collect())
    }

    /// The drift that decides about a setting, and whether it is mere round-off. A few members far
    /// worse than the rest do not decide: they will run again.
    fn trial(&mut self, integrator: &mut Integrator, steps: u32) -> Result<(f64, bool)> {
        let read = |member: &Record| {
            (if member.failed() { f64::INFINITY } else { worst_drift(member) }, round_off(member, Precision::F64))
        };
        let mut drifts = self.outcomes(integrator, self.equal(steps), read)?;
        if self.doomed.is_none() && drifts.iter().any(|(drift, _)| drift.is_infinite()) {
            let mut kahan = self.integrator(Method::Kahan)?;
            let fine = self.usual.count.max(steps).saturating_mul(4).min(self.affordable(cost_of_step(&kahan.problem)));
            self.doomed = Some(self.outcomes(&mut kahan, self.equal(fine.max(1)), |member| member.failed())?);
        }
        let mut doomed = self.doomed.iter().flatten();
        drifts.retain(|(drift, _)| !(doomed.next() == Some(&true) && drift.is_infinite()));
        drifts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(worst, floor)) = drifts.last() else { return Ok((0.0, true)) };
        let typical = drifts[drifts.len() * 9 / 10].0 * 2f64.powi(integrator.problem.method.order() as i32);
        let (drift, method) = (worst.min(typical), integrator.problem.method);
        if self.closest.is_none_or(|(least, _)| drift < least) {
            self.closest = Some((drift, Choice { method, stepping: self.equal(steps) }));
        }
        Ok((drift, worst <= 4.0 * floor))
    }

    /// Nearly the fewest steps from `least` to `most` that meet the aim, trying `first` first.
    fn search(&mut self, integrator: &mut Integrator, [least, first, most]: [u32; 3]) -> Result<Option<u32>> {
        let order = integrator.problem.method.order() as f64;
        let (mut failing, mut meeting, mut steps) = (least - 1, None, first.clamp(least, most));
        for _ in 0..24 {
            if steps > self.affordable(cost_of_step(&integrator.problem)) {
                self.cut_short = true;
                break;
            }
            let (drift, is_round_off) = self.trial(integrator, steps)?;
            if drift <= AIM * self.budget {
                meeting = Some(steps);
            } else if meeting.is_none() && (steps == most || is_round_off) {
                break;
            } else {
                failing = steps;
            }
            let factor = (drift / (AIM * self.budget)).powf(1.0 / order).clamp(0.25, 4.0);
            let next = ((f64::from(steps) * factor * 1.02).ceil() as u32)
                .max(failing.saturating_add(failing / 16 + 1))
                .min(most);
            if meeting.is_some_and(|meeting| f64::from(next) > 0.94 * f64::from(meeting)) {
                break;
            }
            steps = next;
        }
        Ok(meeting)
    }

    /// Step control that meets the aim with Taylor's method, in under `most` operations a member.
    fn cheap_control(&mut self, longest_step: Option<f64>, most: u64) -> Result<Option<Control>> {
        let (system, span) = (&self.members.system, self.usual.span);
        let mut decades = (self.size / self.budget).log10().ceil().max(CONTROL_DECADES[0]);
        while decades <= CONTROL_DECADES[1] {
            let rtol = tolerance(decades);
            let control = Control::new(rtol, None, None, longest_step, span.length())?;
            let problem = Problem::new(
                system.clone(),
                Method::taylor(Control::taylor_order(rtol)),
                Stepping::controlled(control, span),
                self.tracking(),
            )?;
            let affordable = most / cost_of_step(&problem);
            // One member may take many times its share of the steps.
            let max_steps = affordable.saturating_mul(self.count as u64).min(control.max_steps.into()) as u32;
            let max_steps = max_steps.min(self.affordable(cost_of_step(&problem))).max(1);
            let settings = Control { max_steps, switches: true, ..control };
            let stepping = Stepping::controlled(settings, span);
            let mut integrator = Integrator::for_pilot(problem.with_stepping(stepping), self.threads)?;
            let read = |member: &Record| (member.steps() + member.rejected(), member.status(), worst_drift(member));
            let outcomes = self.outcomes(&mut integrator, stepping, read)?;
            let steps: u64 = outcomes.iter().map(|outcome| outcome.0).sum();
            if steps / self.count as u64 >= affordable || outcomes.iter().any(|outcome| outcome.1 == Status::Stalled) {
                break;
            }
            let excess = outcomes.iter().fold(0.0, |most, outcome| outcome.2.max(most)) / (AIM * self.budget);
            if excess <= 1.0 {
                return Ok(Some(control));
            }
            decades += excess.log10().ceil();
        }
        Ok(None)
    }

    /// The method and the equal steps that meet the aim in the fewest operations, and how many those are.
    fn cheapest(&mut self, given: Option<Method>, least: u32) -> Result<Option<(u64, Choice)>> {
        let spectral =
            [(7, 5), (7, 6), (9, 6), (5, 4), (3, 3), (1, 2)].map(|(sweeps, nodes)| Method::sdc(sweeps, nodes));
        let others =
            [Method::composition(8), Method::composition(6), Method::cdc(2, 7, Corrector::Linear), Method::Kahan];
        let mut best: Option<(u64, Choice)> = None;
        let mut methods = [&spectral[..], &others].concat();
        methods.retain(|method| self.members.system.is_quadratic() || !matches!(method, Method::Composition { .. }));
        for method in given.map_or(methods, |method| vec![method]) {
            let mut integrator = self.integrator(method)?;
            let cost = cost_of_step(&integrator.problem);
            // A method that cannot beat the best so far shows it in a single trial.
            let most = best
                .map_or(MOST_PILOT_STEPS.max(least), |(total, _)| (total / cost).min(MOST_PILOT_STEPS.into()) as u32);
            let first = if best.is_some() { most } else { self.usual.count / 16 };
            if most >= least
                && let Some(steps) = self.search(&mut integrator, [least, first, most])?
            {
                best = Some((cost * u64::from(steps), Choice { method, stepping: self.equal(steps) }));
            }
        }
        Ok(best)
    }

    fn under(&self, control: Control) -> Choice {
        let method = Method::taylor(Control::taylor_order(control.rtol));
        Choice { method, stepping: Stepping::controlled(control, self.usual.span) }
    }

    /// The cheapest setting that meets the budget; or if the search was cut short, the one that came closest.
    fn by_drift(&mut self, given: Option<Method>, longest_step: Option<f64>, may_control: bool) -> Result<Choice> {
        let usual = Choice { method: given.unwrap_or_default(), stepping: Stepping::Equal(self.usual) };
        if self.usual.count == 0 || self.trial(&mut self.integrator(Method::Kahan)?, self.usual.count.min(2000))?.1 {
            self.notes.inform("--max-drift cannot guide the step: the members tried either fail or keep their invariants to round-off at any step. The audit judges the step instead");
            return Ok(usual);
        }
        self.closest = None;
        let best = self.cheapest(given, if longest_step.is_some() { self.usual.count } else { 1 })?;
        // Step control has a share of the work that is its own.
        self.spent = self.spent.min(self.work - self.work / 4);
        let most = best.map_or(u64::MAX, |(total, _)| total / CONTROL_GAIN);
        match (may_control.then(|| self.cheap_control(longest_step, most)).transpose()?.flatten(), best) {
            (Some(control), _) => Ok(self.under(control)),
            (None, Some((_, stepping))) => Ok(stepping),
            (None, None) if self.cut_short => Ok(self.closest.map_or(usual, |(_, stepping)| stepping)),
            (None, None) => refuse!(
                "no step meets --max-drift {:e}: round-off grows to more than that over this span. Allow more drift, or use a method of higher order",
                self.budget
            ),
        }
    }

    /// The setting, or a finer one if its states fail the audit. A small drift does not make them right.
    fn audited(&mut self, mut stepping: Choice, longest_step: Option<f64>, may_control: bool) -> Result<Choice> {
        for refinement in 0..REFINEMENTS {
            let accuracy = try_out(self.members, stepping, (self.work / 20).max(LEAST_WORK), &self.notes)?.accuracy;
            // The sweep's audit looks at worse members than these.
            let excess = accuracy.error.unwrap_or(0.0) / (LARGE_ERROR / 3.0);
            if accuracy.is_accurate() && excess <= 1.0 {
                break;
            }
            stepping = match stepping.stepping.control() {
                Some(control) => {
                    self.under(Control { rtol: tolerance((3.0 - control.rtol.log10()).round()), ..control })
                }
                None if may_control && (refinement > 0 || excess > 100.0 || accuracy.false_failures > 0) => {
                    let decades = (self.size / self.budget).log10().ceil().max(10.0);
                    self.under(Control::new(tolerance(decades), None, None, longest_step, self.usual.span.length())?)
                }
                None => {
                    let factor = (2.0 * excess).powf(1.0 / stepping.method.order() as f64);
                    let factor = if accuracy.false_failures > 0 { 8.0 } else { factor.clamp(1.2, 16.0) };
                    let steps = (factor * f64::from(stepping.stepping.end().steps()))
                        .ceil()
                        .min(MOST_PILOT_STEPS.into()) as u32;
                    Choice { stepping: self.equal(steps.max(stepping.stepping.end().steps())), ..stepping }
                }
            };
        }
        Ok(stepping)
    }

    /// The setting, with steps no longer than `longest_step`. It has equal steps if a method is `given`, or unless
    /// `may_control`.
    pub fn choose(&mut self, given: Option<Method>, longest_step: Option<f64>, may_control: bool) -> Result<Choice> {
        let may_control = may_control && given.is_none();
        let by_drift = self.by_drift(given, longest_step, may_control);
        self.notes.progress(1.0);
        let stepping = self.audited(by_drift?, longest_step, may_control)?;
        let choice = match stepping.stepping.control() {
            Some(control) => format!("step control with --rtol {:e}", control.rtol),
            None => format!("{} with {}", stepping.method, text::count(stepping.stepping.end().steps().into(), "step")),
        };
        self.notes.inform(format!("a pilot on {} chose {choice}", text::count(self.count as u64, "member")));
        Ok(stepping)
    }
}

/// Ten to the minus this, as it reads in decimal, and no tighter than df64 can meet.
fn tolerance(decades: f64) -> f64 {
    format!("1e-{}", decades.min(CONTROL_DECADES[1])).parse().unwrap_or(0.0)
}
