//! The routines that a back end runs, and what each is made of under each way of stepping.

use super::{
    attempt,
    control::{controller::Controller, cut::Cut, equal, pace},
    methods::step,
    observers::observer::Observer,
    recorder::{Recorder, Routine, Sources},
    sizes, states,
    variables::{MEASURE_DUE, PREVIOUS, STARTING, SURVEY_DUE, TRIAL_LENGTH, Variable},
};
use crate::{
    method::Stepping,
    problem::{LOCATING_STEPS, Problem},
    tape::Condition,
};

/// The routines that a member goes through, in this order. A routine that the stepping does not need is empty.
pub struct Routines<T> {
    /// Fills in the record of a member that starts.
    pub begin: T,
    /// Sets the variables of a member that starts or goes on.
    pub enter: T,
    /// What a GPU must run before `step`. In lockstep, that is the method itself, unless `shaders/` has the method. Where
    /// members have clocks, it is the choice of the step's length for a method that `shaders/` has.
    pub plan: T,
    /// In lockstep, takes a step if it is `VALID`. Where members have clocks, makes one attempt and shows it to the
    /// observers, so that only `fire`, `measure` and `survey` follow.
    pub step: T,
    /// Fires the first event that is due, after an attempt that leaves `FIRE_DUE`.
    pub fire: T,
    /// In lockstep, shows the step to the observers, which may set `WANTS_TRIALS`.
    pub observe: T,
    /// Runs `Kernel::trials` times after a step that leaves `WANTS_TRIALS`. It may also run for a member that wanted none.
    pub trial: T,
    /// Runs once after the trials.
    pub conclude: T,
    /// Measures drift, after the steps at which that is due.
    pub measure: T,
    /// Looks at what need not be seen after every step. In lockstep, that is underflow and the indicator of local error. Where
    /// members have clocks it is the member's pace, after an attempt that leaves `SURVEY_DUE`.
    pub survey: T,
}

impl<T> Routines<T> {
    /// Converts each routine. `convert` also gets the name that the routine has in a shader.
    pub fn map<U>(&self, mut convert: impl FnMut(&'static str, &T) -> U) -> Routines<U> {
        Routines {
            begin: convert("begin", &self.begin),
            enter: convert("enter", &self.enter),
            plan: convert("plan", &self.plan),
            step: convert("take_step", &self.step),
            fire: convert("fire", &self.fire),
            observe: convert("observe", &self.observe),
            trial: convert("trial", &self.trial),
            conclude: convert("conclude", &self.conclude),
            measure: convert("measure", &self.measure),
            survey: convert("survey", &self.survey),
        }
    }
}

/// How many trials follow a step that wants them. Only observers in lockstep ever do.
pub fn trials(problem: &Problem, observers: &[&dyn Observer]) -> u32 {
    let are_used = !problem.stepping.has_clock() && observers.iter().any(|observer| observer.uses_trials());
    if are_used { LOCATING_STEPS } else { 0 }
}

/// Chooses the problem's controller, and records all routines with it.
pub fn record(sources: Sources, observers: &[&dyn Observer]) -> Routines<Routine> {
    match sources.problem.stepping {
        Stepping::Equal(_) => in_lockstep(sources, observers),
        Stepping::Cut(steps) => by_attempts(sources, &Cut { steps }, observers),
        Stepping::Controlled(controlled) => by_attempts(sources, &controlled, observers),
    }
}

fn for_each(observers: &[&dyn Observer], record: impl Fn(&dyn Observer)) {
    for &observer in observers {
        record(observer);
    }
}

fn in_lockstep(sources: Sources, observers: &[&dyn Observer]) -> Routines<Routine> {
    let has_trials = trials(sources.problem, observers) > 0;
    let method_is_planned = sources.target.is_gpu() && !sources.problem.scheme.uses_kahan();
    Routines {
        begin: sources.record(|r| {
            r.set_state(&r.start());
            for_each(observers, |observer| observer.begin(r));
        }),
        enter: sources.record(|r| {
            equal::enter(r);
            for_each(observers, |observer| observer.enter(r));
        }),
        plan: sources.record_if(method_is_planned, step::record_for_shader),
        step: sources.record(|r| {
            if has_trials {
                r.set_vector(PREVIOUS, &r.state());
            }
            equal::take_step(r);
        }),
        fire: sources.empty_routine(),
        observe: sources.record(|r| for_each(observers, |observer| observer.after_step(r))),
        trial: sources.record_if(has_trials, |r| {
            let trial = step::step(r, &r.vector(PREVIOUS), r.get(TRIAL_LENGTH));
            for_each(observers, |observer| observer.after_trial(r, &trial));
        }),
        conclude: sources.record_if(has_trials, |r| for_each(observers, |observer| observer.conclude(r))),
        measure: sources.record(|r| for_each(observers, |observer| observer.measure(r))),
        survey: sources.record(|r| {
            states::note_underflow(r);
            for_each(observers, |observer| observer.survey(r));
        }),
    }
}

/// Records `body` for the members that have this flag. A GPU's thread tests the flag itself. The CPU's lanes are not in step,
/// and some must sit the routine out.
fn for_flagged_lanes(r: &Recorder, flag: Variable, body: impl FnOnce()) {
    let applies = if r.target.is_gpu() { Condition::TRUE } else { r.flag(flag) };
    r.when(applies, body);
}

fn by_attempts(sources: Sources, controller: &dyn Controller, observers: &[&dyn Observer]) -> Routines<Routine> {
    let length_is_planned = sources.target.is_gpu() && sources.problem.scheme.uses_kahan();
    Routines {
        begin: sources.record(|r| {
            for_flagged_lanes(r, STARTING, || {
                r.set_state(&r.start());
                attempt::begin(r, controller);
                for_each(observers, |observer| observer.begin(r));
            });
        }),
        enter: sources.record(|r| {
            sizes::enter(r);
            for_each(observers, |observer| observer.enter(r));
        }),
        plan: sources.record_if(length_is_planned, |r| attempt::plan(r, controller)),
        step: sources.record(|r| attempt::attempt(r, controller, observers)),
        fire: sources.record_if(sources.problem.system.has_events(), |r| attempt::fire(r, observers)),
        observe: sources.empty_routine(),
        trial: sources.empty_routine(),
        conclude: sources.empty_routine(),
        measure: sources.record(|r| {
            for_flagged_lanes(r, MEASURE_DUE, || for_each(observers, |observer| observer.measure(r)));
        }),
        survey: sources.record(|r| {
            if let Some(rules) = r.problem.stepping.pace() {
                for_flagged_lanes(r, SURVEY_DUE, || pace::end_window(r, rules));
            }
        }),
    }
}
