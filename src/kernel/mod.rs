//! What both fast paths compute, recorded once. The CPU turns the routines into machine code, and the
//! GPU into WGSL. `backend/reference` states the same things plainly, and shares no arithmetic with them.

pub mod algebra;
mod control;
pub mod cost;
mod dense;
mod events;
mod expansion;
mod functions;
mod methods;
mod observers;
mod quadratic;
mod recorder;
mod rosenbrock;
mod step;
mod taylor;
pub mod variables;

pub use functions::Functions;
pub use recorder::{Routine, Subroutine};
pub use taylor::pair_orders;

use crate::{
    problem::{Exponents, LOCATING_STEPS, Precision, Problem},
    tape::Condition,
};
use algebra::Algebra;
use observers::Observer;
use recorder::{Recorder, Sources};
use variables::{ARGUMENTS, MEASURE_DUE, RESULTS, STARTING, STEPS_AT_ENTRY, STEPS_SO_FAR, Variable, Variables};

/// On the CPU, a step of more operations calls subroutines, so that its code stays within a
/// second-level cache.
const INLINE_LIMIT: usize = 40_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    /// The length of equal steps is compiled in.
    Cpu { dt: f64 },
    /// The device may flush subnormal numbers to 0.
    Gpu { precision: Precision, flushes: bool },
}

impl Target {
    fn precision(self) -> Precision {
        if let Self::Gpu { precision, .. } = self { precision } else { Precision::F64 }
    }

    fn range(self) -> Exponents {
        self.precision().exponents_on(matches!(self, Self::Gpu { flushes: true, .. }))
    }
}

/// The routines that a member goes through, in this order.
pub struct Routines<T> {
    /// Fills in the record of a member that starts.
    pub begin: T,
    /// Sets up the variables of a member that starts or goes on.
    pub enter: T,
    /// For a GPU, what must come before `step`. With equal steps that is the method, unless it is in
    /// `shaders/`. Under step control it is the length of the step, for a method that is.
    pub plan: T,
    /// Takes an equal step if it is `VALID`, and else changes nothing. Under step control it makes one
    /// attempt, observers included, and only `fire` and `measure` follow.
    pub step: T,
    /// After an attempt that leaves `FIRE_DUE`, fires the first event that is due.
    pub fire: T,
    /// Shows an equal step to the observers, which may set `WANTS_TRIALS`.
    pub observe: T,
    /// If so, this runs `Kernel::trials` times, and then `conclude` once. Both may also run for a
    /// member that wanted none.
    pub trial: T,
    pub conclude: T,
    /// Measures drift, after the steps at which that is due.
    pub measure: T,
    /// With equal steps, what need not be seen after each one: underflow, and the indicator of local error.
    pub survey: T,
}

impl<T> Routines<T> {
    /// `convert` also gets each routine's name.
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

pub struct Kernel {
    pub variables: Variables,
    pub routines: Routines<Routine>,
    /// Those that the routines call.
    pub subroutines: Vec<(Subroutine, Routine)>,
    /// The trials after a step that wants them; 0 if no observer ever does.
    pub trials: u32,
    /// The equal steps between surveys. The last step has one too.
    pub survey_every: u32,
}

impl Kernel {
    pub fn new(problem: &Problem, target: Target) -> Self {
        let (algebra, observers) = (Algebra::on(&problem.system, target), observers::of(problem));
        let calls_subroutines =
            matches!(target, Target::Cpu { .. }) && cost::step_cost(&algebra, problem) > INLINE_LIMIT;
        let own = observers.iter().flat_map(|observer| observer.variables()).copied();
        let own = own.chain([ARGUMENTS, RESULTS].into_iter().filter(|_| calls_subroutines));
        let variables = Variables::new(problem, &algebra, own);
        let sources = Sources { problem, target, algebra: &algebra, variables: &variables, calls_subroutines };

        let (on_gpu, control) = (matches!(target, Target::Gpu { .. }), problem.clocked.as_ref());
        let has_trials = control.is_none() && observers.iter().any(|observer| observer.uses_trials());
        let each = |r: &Recorder, wanted: bool, act: fn(&dyn Observer, &Recorder)| {
            observers.iter().filter(|_| wanted).for_each(|&observer| act(observer, r));
        };
        // Under step control the CPU's lanes are not in step, and some must sit a routine out.
        let lanes =
            |r: &Recorder, flag: Variable| if control.is_some() && !on_gpu { r.flag(flag) } else { Condition::TRUE };
        let routines = Routines {
            begin: sources.record(|r| {
                r.when(lanes(r, STARTING), || {
                    r.set_state(&r.start());
                    control.iter().for_each(|control| control::begin(r, control));
                    control
                        .filter(|_| problem.system.has_events())
                        .iter()
                        .for_each(|control| events::begin(r, control));
                    each(r, true, |observer, r| observer.begin(r));
                });
            }),
            enter: sources.record(|r| {
                if problem.system.time.is_some() && control.is_none() {
                    r.set(STEPS_SO_FAR, r.get(STEPS_AT_ENTRY));
                }
                each(r, true, |observer, r| observer.enter(r));
            }),
            fire: sources.record(|r| {
                control
                    .filter(|_| problem.system.has_events())
                    .iter()
                    .for_each(|control| events::fire(r, control, &observers));
            }),
            plan: sources.record(|r| match control {
                Some(control) if on_gpu && problem.scheme.uses_kahan() => control::plan(r, control),
                None if on_gpu => step::method(r),
                _ => {}
            }),
            step: sources.record(|r| match control {
                Some(control) => control::attempt(r, control, &observers),
                None => step::equal_step(r, has_trials),
            }),
            observe: sources.record(|r| each(r, control.is_none(), |observer, r| observer.after_step(r))),
            trial: sources.record(|r| {
                if has_trials {
                    let trial = step::trial(r);
                    observers.iter().for_each(|observer| observer.after_trial(r, &trial));
                }
            }),
            conclude: sources.record(|r| each(r, has_trials, |observer, r| observer.conclude(r))),
            measure: sources
                .record(|r| r.when(lanes(r, MEASURE_DUE), || each(r, true, |observer, r| observer.measure(r)))),
            survey: sources.record(|r| {
                if control.is_none() {
                    step::note_underflow(r);
                    each(r, true, |observer, r| observer.survey(r));
                }
            }),
        };
        let mut subroutines: Vec<(Subroutine, Routine)> = Vec::new();
        routines.map(|_, routine| {
            for call in &routine.calls {
                if subroutines.iter().all(|(known, _)| *known != call.subroutine) {
                    subroutines.push((call.subroutine, sources.record_subroutine(call.subroutine)));
                }
            }
        });
        Self {
            routines,
            subroutines,
            trials: if has_trials { LOCATING_STEPS } else { 0 },
            survey_every: cost::survey_every(&algebra, problem),
            variables,
        }
    }
}
