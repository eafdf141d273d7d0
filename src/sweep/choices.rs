//! What is decided about a sweep before a back end is chosen: its members, its method and its steps.

use super::Sweep;
use crate::{
    analysis::{
        audit::{Audit, USUAL_MEMBERS},
        budget::Budget,
        pilot::{
            Choice,
            default_step::{self, DEFAULT_DT, Need, default_steps},
            drift::Pilot,
            needs_logarithms, stiffness,
        },
    },
    backend::{Backend, Placement, Request, Workload, gpu},
    base::{
        error::{Result, refuse},
        notes::Notes,
    },
    ensemble::{Ensemble, Members, Shard},
    kernel::cost::cost_of_step,
    method::{Control, Controlled, EqualSteps, Method, Saves, Span, Stepping, validate_dt},
    model::{Model, Options, Transforms},
    problem::{Observe, Precision, Problem, Tracking, every_column},
    store::{Setup, StoredModel, StoredSpan, StoredTable, folder},
};

/// Members whose derived values are checked before anything runs. The rest are as their turn comes.
const CHECKED_AHEAD: u64 = 1 << 21;

impl Sweep {
    /// The model as this sweep transforms it, with logarithms or without, and for this tolerance or for equal steps.
    fn transformed(&self, log_states: bool, rtol: Option<f64>) -> Result<Model> {
        let Span { t_start, t_end } = self.uncut_span()?;
        let transient = self.transforms.transient.or(self.observe.regime.then(|| (t_end - t_start).abs() / 2.0));
        let least = if self.request.precision == Precision::F32 { 1e-5 } else { 1e-12 };
        self.model.with(Options {
            t_start,
            t_end,
            asked: Transforms { log_states, transient, ..self.transforms.clone() },
            exponents: self.observe.completed().exponents(self.model.states.len()),
            noise: rtol.map_or(least, |rtol| (30.0 * rtol).clamp(least, 1e-2)),
        })
    }

    pub(crate) fn members(&self, notes: &Notes) -> Result<Members> {
        self.model.note.iter().for_each(|note| notes.inform(note));
        let model = self.transformed(self.transforms.log_states, self.rtol)?;
        let members = Members::new(&model, &self.ensemble, &every_column(&model), notes)?;
        self.shard.map(|shard| Shard::new(shard.index, shard.count)).transpose()?;
        let range = self.shard.map_or(0..members.count, |shard| shard.members(members.count));
        let ahead = if members.system.derivation.arithmetic() > 0 { CHECKED_AHEAD } else { 1 };
        let end = range.end.min(range.start + ahead);
        (range.start..end)
            .step_by(1 << 12)
            .try_for_each(|first| members.inputs(first..end.min(first + (1 << 12))).map(drop))?;
        Ok(members)
    }

    fn uncut_span(&self) -> Result<Span> {
        self.dt.map(validate_dt).transpose()?;
        Span::new(self.t_start, self.t_end.or(self.model.t_end).unwrap_or(100.0))
    }

    /// The steps that were asked for, or else those of `default_dt`; and the `dt` that bounds them.
    pub(crate) fn usual_stepping(&self, default_dt: f64) -> Result<(Stepping, Option<f64>)> {
        let (span, dt) = (self.uncut_span()?, self.dt.or(self.model.dt).unwrap_or(default_dt));
        if self.steps.is_some() && self.dt.or(self.rtol).is_some() {
            refuse!("--steps takes the place of --dt and --rtol. Give one or the other");
        }
        Ok(match (self.control(span)?, self.steps) {
            (Some(control), _) => (Stepping::controlled(control, span), self.dt),
            (None, Some(count)) => (Stepping::Equal(EqualSteps::counted(count, span)?), None),
            (None, None) => (Stepping::Equal(EqualSteps::no_longer_than(dt, span)?), Some(dt)),
        })
    }

    /// The method that the user has asked for, if any.
    fn asked_method(&self) -> Result<Option<Method>> {
        self.method.map_or_else(|| self.tuning.method(self.rtol), |method| Ok(Some(method)))
    }

    fn names_method(&self) -> bool {
        !matches!(self.asked_method(), Ok(None))
    }

    /// Whether neither the user nor the model has said anything about the steps.
    fn leaves_steps_open(&self) -> bool {
        let numbers = [self.dt, self.model.dt, self.rtol, self.max_drift];
        numbers.iter().all(Option::is_none) && !self.names_method() && self.steps.is_none()
    }

    /// Whether a pilot may turn on `--log-states`.
    fn may_take_logarithms(&self) -> bool {
        let is_open = [self.dt, self.rtol].iter().all(Option::is_none) && !self.names_method() && self.steps.is_none();
        is_open && (self.max_drift.is_some() || self.model.dt.is_none())
    }

    /// The step control that was asked for.
    fn control(&self, span: Span) -> Result<Option<Control>> {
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

    pub(super) fn saves(&self, stepping: &Stepping) -> Result<Option<Saves>> {
        if self.save_interval.is_some() && self.save_at.is_some() {
            refuse!("--save-interval and --save-at both say when to save. Give one of them");
        }
        Saves::new(stepping, self.save_interval, self.save_at.as_ref())
    }

    /// The span with a few more steps, if that makes the saved times those asked for.
    fn aligned_with_saves(&self, stepping: Stepping) -> Stepping {
        let Some(EqualSteps { span, count: steps }) = stepping.equal_steps() else { return stepping };
        let intervals = self.save_interval.map(|interval| span.length().abs() / interval);
        let intervals = intervals.filter(|count| (count - count.round()).abs() < 1e-9 * count);
        let aligned = intervals.and_then(|count| steps.checked_next_multiple_of(count.round() as u32));
        Stepping::Equal(EqualSteps { span, count: aligned.unwrap_or(steps) })
    }
}

pub struct Choices {
    pub members: Members,
    pub choice: Choice,
    /// The user's, with `auto` settled as far as that needs no device.
    pub request: Request,
    /// The `--dt` that bounds the steps.
    dt_limit: Option<f64>,
    pub budget: Option<Budget>,
    audit: Option<Audit>,
    observe: Observe,
    /// Whether the kernels keep the indicator of local error.
    local_error: bool,
}

impl Choices {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let span = sweep.uncut_span()?;
        let (stepping, dt_limit) = if sweep.leaves_steps_open() {
            sweep.control(span)?;
            (Stepping::Equal(default_steps(span).unwrap_or(EqualSteps { span, count: 0 })), Some(DEFAULT_DT))
        } else {
            sweep.usual_stepping(DEFAULT_DT)?
        };
        let choice = Choice { method: sweep.asked_method()?.unwrap_or_default(), stepping };
        choice.method.scheme()?;
        stepping.control().map(|_| choice.method.validate_control()).transpose()?;
        sweep.saves(&stepping)?;
        let members = sweep.members(notes)?;
        let budget = sweep.max_drift.map(|max_drift| Budget::new(&members, max_drift)).transpose()?;
        budget.map(|budget| budget.validate(sweep.request.precision)).transpose()?;
        let audited = sweep.audit.unwrap_or(USUAL_MEMBERS);
        let audit = (audited > 0).then_some(Audit { members: audited, asked: sweep.audit.is_some() });

        // Starting a thread for each core can take longer than one member does.
        let is_alone = members.count == 1 && sweep.output.folder.is_none();
        let mut choices = Self {
            members,
            choice,
            request: Request { threads: sweep.request.threads.or(is_alone.then_some(1)), ..sweep.request.clone() },
            dt_limit,
            budget,
            audit,
            observe: sweep.observe.completed(),
            local_error: false,
        };
        let stored = sweep.output.folder.as_deref().filter(|_| sweep.output.resume).and_then(folder::stored_setup);
        if sweep.observe.regime && sweep.transforms.transient.is_none() {
            notes.inform("without --transient, regimes are judged on the second half of the span");
        }
        let log_states = match stored.filter(|stored| choices.repeat(sweep, stored)) {
            Some(stored) => stored.transforms.log_states,
            None => {
                choices.run_pilots(sweep, &notes.during("pilot"))?;
                choices.members.system.model.options.asked.log_states
            }
        };
        let rtol = choices.choice.stepping.control().map(|control| control.rtol);
        if (log_states, rtol) != (choices.members.system.model.options.asked.log_states, sweep.rtol) {
            choices.members.rebind(&sweep.transformed(log_states, rtol)?)?;
        }
        Ok(choices)
    }

    /// Takes the choices of the run that is resumed, if they answer what the user asks now. Returns whether they do.
    fn repeat(&mut self, sweep: &Sweep, stored: &Setup) -> bool {
        let (asked, same_method) = (self.choice.stepping, stored.method == self.choice.method);
        let same_steps = stored.stepping() == asked && same_method;
        let was_picked = |control: Control| match (stored.method, control.switches) {
            (Method::Taylor { order }, true) => sweep.tuning.order.is_none_or(|picked| picked == order),
            (method, _) => method == Method::Rosenbrock,
        };
        let may_be_a_pilots = match asked.control() {
            Some(control) => {
                let picked = stored.control.filter(|&stored| !sweep.names_method() && was_picked(stored));
                picked.is_some_and(|picked| Control { switches: false, ..picked } == control)
            }
            None if self.budget.is_some() && sweep.steps.is_none() => {
                stored.dt_limit == sweep.dt && (!sweep.names_method() || (same_method && stored.control.is_none()))
            }
            None => sweep.leaves_steps_open() && stored.instead_of_default,
        };
        let mut repeated = Setup {
            method: stored.method,
            span: StoredSpan { steps: stored.span.steps, ..StoredSpan::of(&asked) },
            control: stored.control,
            ..self.setup(sweep, stored.placement.clone())
        };
        repeated.transforms.log_states |= stored.transforms.log_states && sweep.may_take_logarithms();
        let repeats = (same_steps || may_be_a_pilots) && stored.differences(&repeated).is_empty();
        if repeats {
            (self.choice, self.dt_limit) =
                (Choice { method: stored.method, stepping: stored.stepping() }, stored.dt_limit);
            if self.request.is_open() && !self.request.precision.is_narrow() && stored.placement.backend == Backend::Cpu
            {
                self.request.backend = Backend::Cpu;
            }
            // The records in a checkpoint have the cells that they have.
            (self.local_error, self.observe) = (stored.local_error, stored.observe);
        }
        repeats
    }

    fn run_pilots(&mut self, sweep: &Sweep, notes: &Notes) -> Result<()> {
        let Self { members, choice, request, dt_limit, .. } = self;
        let uncut = choice.stepping.span();
        let take_logarithms = |members: &mut Members| {
            notes.inform("a density falls out of the range of numbers and grows again, so this runs with --log-states");
            members.rebind(&sweep.transformed(true, None)?)
        };
        if let Some(budget) = self.budget.filter(|_| sweep.steps.is_none())
            && let Some(usual) = choice.stepping.equal_steps()
        {
            if sweep.may_take_logarithms() && needs_logarithms(members, uncut, request.precision)? {
                take_logarithms(members)?;
            }
            let mut pilot = Pilot::new(members, budget, usual, sweep.monitor_every, request.threads, notes)?;
            *choice = pilot.choose(sweep.asked_method()?, sweep.dt, request.precision != Precision::F32)?;
            (choice.stepping, *dt_limit) = (sweep.aligned_with_saves(choice.stepping), sweep.dt);
        } else if sweep.leaves_steps_open() {
            let mut need = default_step::judge(members, uncut, request.precision, notes)?;
            if let Need::Logarithms = need {
                take_logarithms(members)?;
                need = default_step::judge(members, uncut, request.precision, notes)?;
            }
            if let Need::Control(control) = need {
                (choice.stepping, *dt_limit) = (Stepping::controlled(control, uncut), None);
            }
        }
        let cost =
            cost_of_step(&Problem::new(members.system.clone(), choice.method, choice.stepping, Tracking::default())?);
        let operations = choice.stepping.equal_steps().map(|steps| cost as f64 * f64::from(steps.count));
        let share = members.count / sweep.shard.map_or(1, |shard| shard.count);
        request.settle(&Workload { system: &members.system, members: share, operations }, notes);
        if let Stepping::Controlled(Controlled { control, .. }) = &mut choice.stepping
            && !sweep.names_method()
        {
            choice.method = stiffness::pick_method(members, *control, uncut, sweep.tuning.order, request, notes)?;
            control.switches = choice.method != Method::Rosenbrock;
        }
        // If every member is audited, or their steps are counted, nothing need point to the worst.
        self.local_error =
            choice.stepping.control().is_none() && self.audit.is_some_and(|audit| audit.members < members.count);
        Ok(())
    }

    pub fn problem(&self, sweep: &Sweep) -> Result<Problem> {
        let tracking = Tracking {
            monitor_every: sweep.monitor_every,
            observe: self.observe,
            local_error: self.local_error,
            saves: sweep.save_interval.is_some() || sweep.save_at.is_some(),
        };
        Problem::new(self.members.system.clone(), self.choice.method, self.choice.stepping, tracking)
    }

    pub fn setup(&self, sweep: &Sweep, placement: Placement) -> Setup {
        let (model, members, Choice { method, stepping }) = (&sweep.model, &self.members, self.choice);
        let (span, control) = (StoredSpan::of(&stepping), stepping.control());
        let table = members.table.as_ref().map(|table| StoredTable {
            // A command would read members from memory on its standard input.
            path: sweep.ensemble.table.as_ref().map_or("-".to_owned(), |path| path.display().to_string()),
            dialect: sweep.ensemble.dialect.clone(),
            columns: table.symbols.iter().map(|&symbol| model.name_of(symbol).to_owned()).collect(),
            rows: table.rows(),
            // Only a folder of a table in memory needs one, to be resumed or merged.
            sha256: sweep
                .ensemble
                .table
                .as_ref()
                .or(sweep.output.folder.as_ref())
                .map(|_| table.digest())
                .unwrap_or_default(),
        });
        Setup {
            model: StoredModel {
                name: model.name().to_owned(),
                origin: model.origin.clone(),
                states: model.states().map(str::to_owned).collect(),
                events: members.system.model.events.iter().map(|event| event.name.clone()).collect(),
                source: model.source.clone(),
            },
            ensemble: Ensemble {
                table: None,
                dialect: Default::default(),
                columns: Vec::new(),
                ..sweep.ensemble.clone()
            },
            table,
            members: members.count,
            shard: sweep.shard,
            span,
            method,
            max_drift: sweep.max_drift,
            dt_limit: self.dt_limit,
            monitor_every: sweep.monitor_every,
            observe: self.observe,
            save_interval: sweep.save_interval,
            save_at: sweep.save_at.clone(),
            control,
            instead_of_default: control.is_some() && sweep.leaves_steps_open(),
            audit: self.audit,
            local_error: self.local_error,
            transforms: members.system.model.options.asked.clone(),
            records_events: members.system.records_events(),
            members_listed: sweep.output.members,
            placement,
        }
    }
}

/// The shader that the sweep would run.
pub fn shader(sweep: &Sweep, pairs: Option<gpu::Pairs>, as_spirv: bool, notes: &Notes) -> Result<Vec<u8>> {
    gpu::shader(&Choices::new(sweep, notes)?.problem(sweep)?, &sweep.request, pairs, as_spirv, notes)
}
