//! What is decided about a sweep before a back end is chosen: its members, its method and its steps.

use super::{DEFAULT_DT, Sweep};
use crate::{
    analysis::{
        budget::{Budget, Choice, Pilot},
        stiffness,
    },
    backend::gpu,
    base::{
        error::{Result, refuse},
        notes::Notes,
    },
    ensemble::Members,
    method::{Control, Method, Saves, Span},
    problem::{Controlled, Precision, Problem, every_column},
    store::folder,
};

/// Members whose derived values are checked before anything runs. The rest are as their turn comes.
const CHECKED_AHEAD: u64 = 1 << 21;

impl Sweep {
    pub(crate) fn members(&self, notes: &Notes) -> Result<Members> {
        self.model.note.iter().for_each(|note| notes.inform(note));
        let members = Members::new(&self.model, &self.ensemble, &every_column(&self.model), notes)?;
        let range = self.shard.map_or(0..members.count, |shard| shard.members(members.count));
        let ahead = if members.system.derivation.arithmetic() > 0 { CHECKED_AHEAD } else { 1 };
        let end = range.end.min(range.start + ahead);
        (range.start..end)
            .step_by(1 << 12)
            .try_for_each(|first| members.inputs(first..end.min(first + (1 << 12))).map(drop))?;
        Ok(members)
    }

    /// The span in the steps that `dt` gives, and that `dt`. Under step control there are no such steps.
    pub(crate) fn usual_span(&self, default_dt: f64) -> Result<(Span, Option<f64>)> {
        let t_end = self.t_end.or(self.model.t_end).unwrap_or(100.0);
        if self.rtol.is_some() {
            return Ok((Span::uncut(self.t_start, t_end, self.dt)?, self.dt));
        }
        let dt = self.dt.or(self.model.dt).unwrap_or(default_dt);
        Ok((Span::new(self.t_start, t_end, dt)?, Some(dt)))
    }

    /// The step control that was asked for.
    pub(crate) fn control(&self, span: Span) -> Result<Option<Control>> {
        let Some(rtol) = self.rtol else {
            for (flag, given) in [("--atol", self.atol.is_some()), ("--max-steps", self.max_steps.is_some())] {
                if given {
                    refuse!(
                        "{flag} belongs to step control, and would have no effect. Give --rtol too, or leave it out"
                    );
                }
            }
            return Ok(None);
        };
        let control = Control::new(rtol, self.atol, self.max_steps, self.dt, span.length())?;
        self.request.precision.validate_tolerance(rtol).map(|()| Some(control))
    }

    pub(super) fn saves(&self, span: Span, controlled: bool) -> Result<Option<Saves>> {
        Saves::new(span, controlled, self.save_interval, self.save_at.as_ref())
    }

    /// Whether it carries on a run of format 1, whose pilot knew only equal steps.
    fn resumes_format_1(&self) -> bool {
        self.output.resume && self.output.folder.as_deref().and_then(folder::format_of) == Some(1)
    }

    /// The span with a few more steps, if that makes the saved times those asked for.
    fn aligned_with_saves(&self, span: Span) -> Span {
        let intervals = self.save_interval.map(|interval| span.length().abs() / interval);
        let intervals = intervals.filter(|count| (count - count.round()).abs() < 1e-9 * count);
        let steps = intervals.and_then(|count| span.steps.checked_next_multiple_of(count.round() as u32));
        Span { steps: steps.unwrap_or(span.steps), ..span }
    }
}

pub struct Choices {
    pub members: Members,
    pub problem: Problem,
    pub span: Span,
    /// The `--dt` that bounds the steps.
    pub dt_limit: Option<f64>,
    pub budget: Option<Budget>,
}

impl Choices {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let (mut span, mut dt_limit) = sweep.usual_span(DEFAULT_DT)?;
        let (mut method, mut control) = (sweep.method.unwrap_or_default(), sweep.control(span)?);
        method.scheme()?;
        control.map(|_| method.validate_control()).transpose()?;
        let saves = sweep.saves(span, control.is_some())?.is_some();
        let members = sweep.members(notes)?;

        let budget = sweep.max_drift.map(|max_drift| Budget::new(&members, max_drift)).transpose()?;
        budget.map(|budget| budget.validate(sweep.request.precision)).transpose()?;
        if let Some(budget) = budget.filter(|_| control.is_none()) {
            let mut pilot = Pilot::new(&members, budget, span, sweep.monitor_every, sweep.request.threads)?;
            let may_control = sweep.request.precision != Precision::F32 && !sweep.resumes_format_1();
            match pilot.choose(sweep.method, sweep.dt, may_control, notes)? {
                Choice::EqualSteps(chosen, steps) => (method, span) = (chosen, sweep.aligned_with_saves(steps)),
                Choice::Control(chosen) => (control, span.steps) = (Some(chosen), 0),
            }
            dt_limit = sweep.dt;
        }
        if let Some(control) = control.as_mut().filter(|_| sweep.method.is_none()) {
            method = stiffness::pick_method(&members, *control, span, sweep.picked_order, &sweep.request, notes)?;
            control.switches = method != Method::Rosenbrock;
        }
        let mut problem = Problem::new(members.system.clone(), method, sweep.monitor_every, sweep.observe)?;
        if let Some(settings) = control {
            problem = problem.under(Controlled { settings, span, saves })?;
        }
        Ok(Self { members, problem, span, dt_limit, budget })
    }
}

/// The WGSL that the sweep would run.
pub fn shader(sweep: &Sweep, notes: &Notes) -> Result<String> {
    gpu::shader_text(&Choices::new(sweep, notes)?.problem, &sweep.request)
}
