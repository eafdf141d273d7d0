//! Settles what a sweep's settings leave open: the method, the steps, logarithms and the kind of back end. Pilots choose these
//! for a new run, and a resumed run takes them over from its folder.

use super::asked::LimitedStepping;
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
        error::Result,
        flags::{LOG_STATES, TRANSIENT},
        notes::Notes,
    },
    ensemble::{Ensemble, Members},
    kernel::cost::cost_of_step,
    method::{Control, Controlled, EqualSteps, Method, Stepping},
    problem::{Observe, Precision, Problem, Tracking},
    settings::{Role, Settings, Sweep},
    store::{Setup, StoredModel, StoredSpan, StoredTable, folder},
};

/// The span counts as a whole number of intervals between saves if it misses one by less than this share. That is far more
/// than round-off, and far less than any interval that a user means to be different.
const NEARLY_WHOLE: f64 = 1e-9;

pub struct Choices {
    pub members: Members,
    pub choice: Choice,
    /// The user's request, with `auto` settled as far as that needs no device.
    pub request: Request,
    pub budget: Option<Budget>,
    /// What the setup stores as asked. In a resumed run, the settings of the steps are those that the run began with.
    asked: Settings,
    /// See `Setup::dt_limit`.
    dt_limit: Option<f64>,
    audit: Option<Audit>,
    observe: Observe,
    /// Whether the kernels keep the indicator of local error.
    local_error: bool,
}

/// The steps that were asked for. Where they are left open, these are the default steps, which a pilot has yet to judge.
fn stepping_before_pilots(sweep: &Sweep) -> Result<LimitedStepping> {
    if !sweep.settings.leaves_steps_open(&sweep.model) {
        return sweep.asked_stepping(DEFAULT_DT);
    }
    let span = sweep.asked_span()?;
    // There is no step control, but this refuses settings that would belong to it.
    sweep.settings.control(span)?;
    // If the default steps are too many, the pilot turns to step control.
    let steps = default_steps(span).unwrap_or(EqualSteps { span, count: 0 });
    Ok(LimitedStepping { stepping: Stepping::Equal(steps), dt_limit: Some(DEFAULT_DT) })
}

/// Adds a few equal steps, if that puts every saved time at the end of a step.
fn aligned_with_saves(stepping: Stepping, save_interval: Option<f64>) -> Stepping {
    let Some(steps) = stepping.equal_steps() else { return stepping };
    let Some(interval) = save_interval else { return stepping };
    let intervals = steps.span.duration() / interval;
    let is_whole = (intervals - intervals.round()).abs() < NEARLY_WHOLE * intervals;
    match steps.count.checked_next_multiple_of(intervals.round() as u32) {
        Some(count) if is_whole => Stepping::Equal(EqualSteps { count, ..steps }),
        _ => stepping,
    }
}

impl Choices {
    pub fn new(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let settings = &sweep.settings;
        let mut choices = Self::as_asked(sweep, notes)?;
        if settings.observe.regime && settings.transient.is_none() {
            notes.inform(format!("without {TRANSIENT}, regimes are judged on the second half of the span"));
        }
        let stored = match &settings.out {
            Some(path) if settings.resume => folder::stored_setup(path),
            _ => None,
        };
        let log_states = match stored {
            Some(stored) if choices.can_take_over(sweep, &stored) => {
                choices.take_over(&stored);
                stored.transforms.log_states
            }
            _ => {
                choices.run_pilots(sweep, &notes.during("pilot"))?;
                choices.has_logarithms()
            }
        };
        // The transformed model depends on both of these choices.
        let rtol = choices.choice.stepping.control().map(|control| control.rtol);
        if log_states != choices.has_logarithms() || rtol != settings.rtol {
            choices.members.rebind(&sweep.transformed_model(log_states, rtol)?)?;
        }
        Ok(choices)
    }

    /// Checks the settings, and fills in the defaults of what they leave open.
    fn as_asked(sweep: &Sweep, notes: &Notes) -> Result<Self> {
        let settings = &sweep.settings;
        let LimitedStepping { stepping, dt_limit } = stepping_before_pilots(sweep)?;
        let method = settings.asked_method()?.unwrap_or_default();
        method.scheme()?;
        if stepping.control().is_some() {
            method.validate_control()?;
        }
        settings.saves(&stepping)?;
        let members = sweep.members(notes)?;
        if stepping.control().is_some() {
            // A pilot must not start with a tolerance that cannot be met. Equal steps are checked once they are chosen.
            Problem::new(members.system.clone(), method, stepping, Tracking::default())?
                .validate_for(settings.precision)?;
        }
        let mut budget = None;
        if let Some(max_drift) = settings.max_drift {
            budget.insert(Budget::new(&members, max_drift)?).validate(settings.precision)?;
        }
        let audited = settings.audit.unwrap_or(USUAL_MEMBERS);
        let mut request = sweep.full_request();
        // Starting a thread for each core can take longer than one member does.
        if members.count == 1 && settings.out.is_none() {
            request.threads.get_or_insert(1);
        }
        Ok(Self {
            members,
            choice: Choice { method, stepping },
            request,
            budget,
            // All shards ask the same, and so does their merge. The setup has its own key for the shard.
            asked: Settings { shard: None, ..settings.stored() },
            dt_limit,
            audit: (audited > 0).then_some(Audit { members: audited, asked: settings.audit.is_some() }),
            observe: settings.observe.completed(),
            local_error: false,
        })
    }

    fn has_logarithms(&self) -> bool {
        self.members.system.model.options.asked.log_states
    }

    /// Whether the stored run is the one that the sweep asks for, so that its choices hold.
    fn can_take_over(&self, sweep: &Sweep, stored: &Setup) -> bool {
        let asked_before = stored.asked_or_inferred();
        let asks_the_same = sweep.settings.agree_in(Role::Stepping, &asked_before);
        if !asks_the_same && !self.allows_steps_of(sweep, stored, &asked_before) {
            return false;
        }
        let own = self.setup(sweep, stored.placement.clone());
        let mut with_stored_choices = Setup {
            method: stored.method,
            span: StoredSpan { steps: stored.span.steps, ..own.span },
            control: stored.control,
            ..own
        };
        if stored.transforms.log_states && sweep.settings.may_take_logarithms(&sweep.model) {
            with_stored_choices.transforms.log_states = true;
        }
        stored.differences(&with_stored_choices).is_empty()
    }

    /// For a resume that words the steps differently, as the summary's own command does: whether the stored method and steps
    /// meet all that the sweep fixes. The sweep takes over whatever it leaves open.
    fn allows_steps_of(&self, sweep: &Sweep, stored: &Setup, asked_before: &Settings) -> bool {
        let settings = &sweep.settings;
        let same_method = stored.method == self.choice.method;
        if same_method && stored.stepping() == self.choice.stepping {
            return true;
        }
        if let Some(control) = self.choice.stepping.control() {
            // The tolerances are fixed. The method may be left open, to be Rosenbrock's or a series that switches to it.
            let Some(stored_control) = stored.control else { return false };
            let is_allowed = match stored.method {
                Method::Taylor { order } => {
                    stored_control.switches && settings.order.is_none_or(|asked| asked == order)
                }
                method => method == Method::Rosenbrock,
            };
            return !settings.names_method() && is_allowed && Control { switches: false, ..stored_control } == control;
        }
        if self.budget.is_some() && settings.steps.is_none() {
            // A budget leaves the steps open, within `--dt`. A method that is named with it has equal steps.
            let is_allowed = !settings.names_method() || (same_method && stored.control.is_none());
            return is_allowed && stored.dt_limit == settings.dt;
        }
        settings.leaves_steps_open(&sweep.model) && asked_before.leaves_steps_open(&sweep.model)
    }

    fn take_over(&mut self, stored: &Setup) {
        self.choice = Choice { method: stored.method, stepping: stored.stepping() };
        self.dt_limit = stored.dt_limit;
        self.asked.take_over(Role::Stepping, &stored.asked_or_inferred());
        let allows_cpu = self.request.is_open() && !self.request.precision.is_narrow();
        if allows_cpu && stored.placement.backend == Backend::Cpu {
            self.request.backend = Backend::Cpu;
        }
        // These two decide which cells a record has, and the checkpoint's records must still fit.
        self.local_error = stored.local_error;
        self.observe = stored.observe;
    }

    fn run_pilots(&mut self, sweep: &Sweep, notes: &Notes) -> Result<()> {
        let settings = &sweep.settings;
        if let Some(budget) = self.budget
            && settings.steps.is_none()
            && let Some(usual_steps) = self.choice.stepping.equal_steps()
        {
            self.meet_budget(sweep, budget, usual_steps, notes)?;
        } else if settings.leaves_steps_open(&sweep.model) {
            self.judge_default_step(sweep, notes)?;
        }
        self.settle_back_end(settings, notes)?;
        if let Stepping::Controlled(Controlled { control, span }) = &mut self.choice.stepping
            && !settings.names_method()
        {
            let method = stiffness::pick_method(&self.members, *control, *span, settings.order, &self.request, notes)?;
            control.switches = method != Method::Rosenbrock;
            self.choice.method = method;
        }
        // The indicator points the audit to the worst members. Under step control their numbers of steps do that.
        self.local_error = self.audits_only_some() && self.choice.stepping.control().is_none();
        Ok(())
    }

    fn audits_only_some(&self) -> bool {
        self.audit.is_some_and(|audit| audit.members < self.members.count)
    }

    fn take_logarithms(&mut self, sweep: &Sweep, notes: &Notes) -> Result<()> {
        notes.inform(format!(
            "a density falls out of the range of numbers and grows again, so this runs with {LOG_STATES}"
        ));
        self.members.rebind(&sweep.transformed_model(true, None)?)
    }

    /// Lets a pilot choose the steps for `--max-drift`, and the method unless one is named.
    fn meet_budget(&mut self, sweep: &Sweep, budget: Budget, usual_steps: EqualSteps, notes: &Notes) -> Result<()> {
        let settings = &sweep.settings;
        if settings.may_take_logarithms(&sweep.model)
            && needs_logarithms(&self.members, usual_steps.span, settings.precision)?
        {
            self.take_logarithms(sweep, notes)?;
        }
        let threads = self.request.threads;
        let mut pilot = Pilot::new(&self.members, budget, usual_steps, settings.monitor_every, threads, notes)?;
        let may_control_steps = settings.precision != Precision::F32;
        self.choice = pilot.choose(settings.asked_method()?, settings.dt, may_control_steps)?;
        self.choice.stepping = aligned_with_saves(self.choice.stepping, settings.save_interval);
        self.dt_limit = settings.dt;
        Ok(())
    }

    /// Lets a pilot try the default step, and turns to logarithms or to step control where that step will not do.
    fn judge_default_step(&mut self, sweep: &Sweep, notes: &Notes) -> Result<()> {
        let span = self.choice.stepping.span();
        let precision = sweep.settings.precision;
        let tracking = Tracking { local_error: self.audits_only_some(), ..self.tracking(sweep) };
        let mut need = default_step::judge(&self.members, span, tracking, precision, notes)?;
        if let Need::Logarithms = need {
            self.take_logarithms(sweep, notes)?;
            need = default_step::judge(&self.members, span, tracking, precision, notes)?;
        }
        if let Need::Control(control) = need {
            self.choice.stepping = Stepping::controlled(control, span);
            self.dt_limit = None;
        }
        Ok(())
    }

    /// Turns `--backend auto` into the CPU if a GPU would be slower.
    fn settle_back_end(&mut self, settings: &Settings, notes: &Notes) -> Result<()> {
        let Choice { method, stepping } = self.choice;
        let system = &self.members.system;
        let step_cost = cost_of_step(&Problem::new(system.clone(), method, stepping, Tracking::default())?);
        let operations = stepping.equal_steps().map(|steps| step_cost as f64 * f64::from(steps.count));
        let members = self.members.count / settings.shard.map_or(1, |shard| shard.count);
        self.request.settle(&Workload { system, members, operations }, notes);
        Ok(())
    }

    fn tracking(&self, sweep: &Sweep) -> Tracking {
        Tracking {
            monitor_every: sweep.settings.monitor_every,
            observe: self.observe,
            local_error: self.local_error,
            saves: sweep.settings.has_saves(),
        }
    }

    pub fn problem(&self, sweep: &Sweep) -> Result<Problem> {
        Problem::new(self.members.system.clone(), self.choice.method, self.choice.stepping, self.tracking(sweep))
    }

    fn stored_table(&self, sweep: &Sweep) -> Option<StoredTable> {
        let table = self.members.table.as_ref()?;
        let file = sweep.ensemble.table.as_ref();
        // A digest takes time. A table from memory needs one only if there is a folder, which may be resumed or merged.
        let needs_digest = file.is_some() || sweep.settings.out.is_some();
        Some(StoredTable {
            // A command would read members from memory on its standard input.
            path: file.map_or("-".to_owned(), |path| path.display().to_string()),
            dialect: sweep.ensemble.dialect.clone(),
            columns: table.symbols.iter().map(|&symbol| sweep.model.name_of(symbol).to_owned()).collect(),
            rows: table.rows(),
            sha256: if needs_digest { table.digest() } else { String::new() },
        })
    }

    pub fn setup(&self, sweep: &Sweep, placement: Placement) -> Setup {
        let Sweep { model, ensemble, settings, .. } = sweep;
        let system = &self.members.system;
        let control = self.choice.stepping.control();
        Setup {
            model: StoredModel {
                name: model.name().to_owned(),
                origin: model.origin.clone(),
                states: model.states().map(str::to_owned).collect(),
                events: system.model.events.iter().map(|event| event.name.clone()).collect(),
                outputs: model.outputs().map(str::to_owned).collect(),
                source: model.source.clone(),
                has_hidden_events: !system.hidden_events().is_empty(),
                forcing_sha256: model.forcing_digest.clone(),
            },
            // The key `table` stands for the ensemble's table.
            ensemble: Ensemble { table: None, dialect: Default::default(), columns: Vec::new(), ..ensemble.clone() },
            table: self.stored_table(sweep),
            members: self.members.count,
            shard: settings.shard,
            span: StoredSpan::of(&self.choice.stepping),
            method: self.choice.method,
            max_drift: settings.max_drift,
            dt_limit: self.dt_limit,
            monitor_every: settings.monitor_every,
            observe: self.observe,
            save_interval: settings.save_interval,
            save_at: settings.save_at.clone(),
            control,
            instead_of_default: control.is_some() && self.asked.leaves_steps_open(model),
            audit: self.audit,
            local_error: self.local_error,
            transforms: system.model.options.asked.clone(),
            records_events: system.records_events(),
            members_listed: !settings.no_members,
            placement,
            asked: Some(self.asked.clone()),
        }
    }
}

/// The shader that the sweep would run.
pub fn shader(sweep: &Sweep, pairs: Option<gpu::Pairs>, as_spirv: bool, notes: &Notes) -> Result<Vec<u8>> {
    let choices = Choices::new(sweep, notes)?;
    let problem = choices.problem(sweep)?;
    let request = sweep.full_request();
    // There is no shader of a sweep that `Plan::with` would refuse.
    if let Some(budget) = choices.budget
        && let Some(precision) = request.expected_on_gpu()
    {
        budget.validate(precision)?;
    }
    gpu::shader(&problem, &request, pairs, as_spirv, notes)
}
