//! A drift budget: the pilot that picks the method and the step, and who must run again.
//!
//! The pilot runs on the CPU in f64 and counts operations, not seconds, so every shard and every
//! resumed run makes the same choice.

use crate::{
    backend::Integrator,
    base::{
        error::{Error, Result, refuse},
        notes::Notes,
        text,
    },
    ensemble::Members,
    kernel::{algebra::Algebra, cost::step_cost},
    method::{Control, Corrector, Method, Span},
    problem::{Controlled, Observe, Precision, Problem, Record, Status},
};

/// The pilot takes the ensemble's corners, and this many members from all over it.
const PILOT_MEMBERS: u64 = 48;
/// The pilot aims this far under the budget, since it sees few members.
const AIM: f64 = 0.7;
/// Step control is chosen where it takes this many times fewer operations. Equal steps keep the lanes of a
/// GPU together, and are what a drift is most easily read against.
const CONTROL_GAIN: u64 = 4;
/// The tolerances that it may have, as powers of a tenth: tight enough for the states too, and within df64's reach.
const CONTROL_DECADES: [f64; 2] = [6.0, 13.0];
const MOST_PILOT_STEPS: u32 = 1 << 26;
/// Halvings of the step for a member over the budget, and for one that failed and may have a pole.
const HALVINGS: [u16; 2] = [8, 3];

/// The largest drift of any invariant; 0 if the member has none.
pub fn worst_drift(member: &Record) -> f64 {
    (0..member.problem.system.invariants())
        .filter_map(|index| member.drift(index))
        .fold(0.0, |most, drift| drift.max.max(most))
}

/// The drift that round-off alone may give a member.
fn round_off(member: &Record, precision: Precision) -> f64 {
    let system = &member.problem.system;
    let size = (0..system.invariants())
        .fold(0.0, |most, index| system.round_off(index, member.state(), member.inputs).max(most));
    size * precision.epsilon() * (1.0 + (member.steps() as f64).sqrt() / 16.0)
}

/// Whether a shorter step could help this member.
pub fn needs_retry(member: &Record, budget: f64, precision: Precision) -> bool {
    let tighter = member
        .problem
        .control
        .map(|control| [0, 1].map(|more| control.settings.tightened(member.progress.halvings + more).rtol));
    match member.status() {
        Status::Ok => {
            member.progress.halvings < HALVINGS[0]
                && tighter.is_none_or(|[now, next]| next < now && precision.validate_tolerance(next).is_ok())
                && worst_drift(member) > budget
                && worst_drift(member) > round_off(member, precision)
        }
        // Step control has already tried shorter steps.
        _ => member.problem.control.is_none() && member.progress.halvings < HALVINGS[1],
    }
}

/// A bound on drift that makes sense for an ensemble.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    max_drift: f64,
    /// How much the invariants are off at the start, in units of one operation's round-off.
    round_off: f64,
}

impl Budget {
    pub fn new(members: &Members, max_drift: f64) -> Result<Self> {
        let system = &members.system;
        if !(max_drift.is_finite() && max_drift > 0.0) {
            refuse!("--max-drift is {}, and must be a finite number above 0", text::number(max_drift));
        }
        if system.invariants() == 0 {
            refuse!(
                "--max-drift needs an invariant, and the model declares none. `driftgrid invariants` may find one to add; otherwise set --dt"
            );
        }
        let indices = members.representatives(PILOT_MEMBERS);
        if let Some((_, violation)) = super::conservation::violations(members, &indices)?.first() {
            refuse!("no step can meet --max-drift: {violation}");
        }
        let inputs = members.inputs_of(&indices)?;
        let rows = (0..indices.len()).map(|member| &inputs[member * system.width()..][..system.width()]);
        let sizes = rows.flat_map(|inputs| {
            (0..system.invariants()).map(move |index| system.round_off(index, &system.start(inputs), inputs))
        });
        let Some(round_off) = sizes.filter(|size| size.is_finite()).reduce(f64::max) else {
            refuse!(
                "--max-drift needs an invariant, and each is undefined at the start of every member tried. Set --dt instead"
            );
        };
        Ok(Self { max_drift, round_off })
    }

    /// Refuses a budget that the precision cannot even measure.
    pub fn validate(self, precision: Precision) -> Result<()> {
        let floor = self.round_off * precision.epsilon();
        if self.max_drift < floor {
            let (precision, finer) =
                if precision.is_narrow() { (precision, ", or use a finer --precision") } else { (Precision::F64, "") };
            refuse!(
                "--max-drift {:e} is under the round-off of {precision}, which is about {floor:.0e} for these invariants. Allow at least {:.0e}{finer}",
                self.max_drift,
                30.0 * floor
            );
        }
        Ok(())
    }
}

pub enum Choice {
    EqualSteps(Method, Span),
    Control(Control),
}

pub struct Pilot<'a> {
    members: &'a Members,
    inputs: Vec<f64>,
    count: usize,
    budget: f64,
    /// The size of the invariants' terms.
    size: f64,
    /// The span in the steps that the user would have had without a budget.
    usual: Span,
    monitor_every: u32,
    threads: Option<usize>,
    /// Which members fail however short the step; found out when one first fails.
    doomed: Option<Vec<bool>>,
}

impl<'a> Pilot<'a> {
    pub fn new(
        members: &'a Members,
        budget: Budget,
        usual: Span,
        monitor_every: u32,
        threads: Option<usize>,
    ) -> Result<Self> {
        let indices = members.representatives(PILOT_MEMBERS);
        let (inputs, count) = (members.inputs_of(&indices)?, indices.len());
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
        })
    }

    fn integrator(&self, method: Method) -> Result<Integrator> {
        Integrator::for_pilot(
            Problem::new(self.members.system.clone(), method, self.monitor_every, Observe::default())?,
            self.threads,
        )
    }

    fn outcomes<T>(&self, integrator: &mut Integrator, steps: u32, read: impl Fn(&Record) -> T) -> Result<Vec<T>> {
        let batch = integrator.run(Span { steps, ..self.usual }, self.count, self.inputs.clone())?;
        Ok((0..self.count).map(|place| read(&batch.record(&integrator.problem, place, 0))).collect())
    }

    /// The drift that decides about a setting, and whether it is mere round-off. A few members far
    /// worse than the rest do not decide: they will run again.
    fn trial(&mut self, integrator: &mut Integrator, steps: u32) -> Result<(f64, bool)> {
        let read = |member: &Record| {
            (
                if member.status() == Status::Ok { worst_drift(member) } else { f64::INFINITY },
                round_off(member, Precision::F64),
            )
        };
        let mut drifts = self.outcomes(integrator, steps, read)?;
        if self.doomed.is_none() && drifts.iter().any(|(drift, _)| drift.is_infinite()) {
            let fine = self.usual.steps.max(steps).saturating_mul(4).min(MOST_PILOT_STEPS);
            self.doomed = Some(
                self.outcomes(&mut self.integrator(Method::Kahan)?, fine, |member| member.status() != Status::Ok)?,
            );
        }
        let mut doomed = self.doomed.iter().flatten();
        drifts.retain(|(drift, _)| !(doomed.next() == Some(&true) && drift.is_infinite()));
        drifts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(worst, floor)) = drifts.last() else { return Ok((0.0, true)) };
        let typical = drifts[drifts.len() * 9 / 10].0 * 2f64.powi(integrator.problem.method.order() as i32);
        Ok((worst.min(typical), worst <= 4.0 * floor))
    }

    /// Nearly the fewest steps from `least` to `most` that meet the aim, trying `first` first.
    fn search(&mut self, integrator: &mut Integrator, [least, first, most]: [u32; 3]) -> Result<Option<u32>> {
        let order = integrator.problem.method.order() as f64;
        let (mut failing, mut meeting, mut steps) = (least - 1, None, first.clamp(least, most));
        for _ in 0..24 {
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
    fn cheap_control(&self, longest_step: Option<f64>, most: u64) -> Result<Option<Control>> {
        let (system, span) = (&self.members.system, Span { steps: 0, ..self.usual });
        let mut decades = (self.size / self.budget).log10().ceil().max(CONTROL_DECADES[0]);
        while decades <= CONTROL_DECADES[1] {
            let rtol = format!("1e-{decades}").parse().unwrap_or(0.0);
            let control = Control::new(rtol, None, None, longest_step, span.length())?;
            let problem = Problem::new(
                system.clone(),
                Method::taylor(Control::taylor_order(rtol)),
                self.monitor_every,
                Observe::default(),
            )?;
            let affordable = most / step_cost(&Algebra::new(system), &problem) as u64;
            // One member may take many times its share of the steps.
            let max_steps = affordable.saturating_mul(self.count as u64).clamp(1, control.max_steps.into()) as u32;
            let settings = Control { max_steps, switches: true, ..control };
            let mut integrator =
                Integrator::for_pilot(problem.under(Controlled { settings, span, saves: false })?, self.threads)?;
            let read = |member: &Record| (member.steps() + member.rejected(), member.status(), worst_drift(member));
            let outcomes = self.outcomes(&mut integrator, 0, read)?;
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

    /// The cheapest setting found, with steps no longer than `longest_step`. It has equal steps unless `may_control`.
    pub fn choose(
        &mut self,
        given: Option<Method>,
        longest_step: Option<f64>,
        may_control: bool,
        notes: &Notes,
    ) -> Result<Choice> {
        if self.usual.steps == 0 || self.trial(&mut self.integrator(Method::Kahan)?, self.usual.steps.min(2000))?.1 {
            notes.inform("--max-drift cannot guide the step: the members tried either fail or keep their invariants to round-off at any step. --dt decides");
            return Ok(Choice::EqualSteps(given.unwrap_or_default(), self.usual));
        }
        let candidates = given.map_or_else(
            || {
                let spectral = [(7, 5), (7, 6), (9, 6), (5, 4), (3, 3), (1, 2)]
                    .map(|(corrections, nodes)| Method::sdc(corrections, nodes));
                [
                    &spectral[..],
                    &[
                        Method::composition(8),
                        Method::composition(6),
                        Method::cdc(2, 7, Corrector::Linear),
                        Method::Kahan,
                    ],
                ]
                .concat()
            },
            |method| vec![method],
        );
        let algebra = Algebra::new(&self.members.system);
        let least = if longest_step.is_some() { self.usual.steps } else { 1 };
        let mut best: Option<(u64, Method, u32)> = None;
        for method in candidates {
            let mut integrator = self.integrator(method)?;
            let cost = step_cost(&algebra, &integrator.problem) as u64;
            // A method that cannot beat the best so far shows it in a single trial.
            let most = best
                .map_or(MOST_PILOT_STEPS.max(least), |(total, ..)| (total / cost).min(MOST_PILOT_STEPS.into()) as u32);
            let first = if best.is_some() { most } else { self.usual.steps / 16 };
            if most >= least
                && let Some(steps) = self.search(&mut integrator, [least, first, most])?
            {
                best = Some((cost * u64::from(steps), method, steps));
            }
        }
        let (members, most) =
            (text::count(self.count as u64, "member"), best.map_or(u64::MAX, |(total, ..)| total / CONTROL_GAIN));
        if let Some(control) =
            (may_control && given.is_none()).then(|| self.cheap_control(longest_step, most)).transpose()?.flatten()
        {
            notes.inform(format!("a pilot on {members} chose step control with --rtol {:e}", control.rtol));
            return Ok(Choice::Control(control));
        }
        let (_, method, steps) = best.ok_or_else(|| {
            Error::input(format!("no step meets --max-drift {:e}: round-off grows to more than that over this span. Allow more drift, or use a method of higher order", self.budget))
        })?;
        notes.inform(format!("a pilot on {members} chose {method} with {}", text::count(steps.into(), "step")));
        Ok(Choice::EqualSteps(method, Span { steps, ..self.usual }))
    }
}
