//! What both fast paths compute, recorded once. The CPU turns the routines into machine code, and the
//! GPU into WGSL. `backend/reference` states the same things plainly, and shares no arithmetic with them.

pub mod algebra;
pub mod cost;
mod methods;
mod observers;
mod recorder;
mod step;
pub mod variables;

pub use recorder::{Routine, Subroutine};

use crate::problem::{LOCATING_STEPS, Precision, Problem};
use algebra::Algebra;
use observers::Observer;
use recorder::{Recorder, Sources};
use variables::{ARGUMENTS, RESULTS, Variables};

/// On the CPU, a step of more operations calls subroutines, so that its code stays within a
/// second-level cache.
const INLINE_LIMIT: usize = 40_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    /// The step's length is compiled in.
    Cpu {
        dt: f64,
    },
    Gpu(Precision),
}

impl Target {
    fn precision(self) -> Precision {
        if let Self::Gpu(precision) = self { precision } else { Precision::F64 }
    }
}

/// The routines that a member goes through, in this order.
pub struct Routines<T> {
    /// Fills in the record of a member that starts.
    pub begin: T,
    /// Sets up the variables of a member that starts or goes on.
    pub enter: T,
    /// Takes a step if it is `VALID`, and else changes nothing.
    pub step: T,
    /// Shows the step to the observers, which may set `WANTS_TRIALS`.
    pub observe: T,
    /// If so, this runs `Kernel::trials` times, and then `conclude` once. Both may also run for a
    /// member that wanted none.
    pub trial: T,
    pub conclude: T,
    /// Measures drift, after the steps at which that is due.
    pub measure: T,
}

impl<T> Routines<T> {
    /// `convert` also gets each routine's name.
    pub fn map<U>(&self, mut convert: impl FnMut(&'static str, &T) -> U) -> Routines<U> {
        Routines {
            begin: convert("begin", &self.begin),
            enter: convert("enter", &self.enter),
            step: convert("take_step", &self.step),
            observe: convert("observe", &self.observe),
            trial: convert("trial", &self.trial),
            conclude: convert("conclude", &self.conclude),
            measure: convert("measure", &self.measure),
        }
    }
}

pub struct Kernel {
    pub variables: Variables,
    pub routines: Routines<Routine>,
    /// In the order of `Subroutine`, if the routines call any.
    pub subroutines: Vec<Routine>,
    /// The trials after a step that wants them; 0 if no observer ever does.
    pub trials: u32,
}

impl Kernel {
    pub fn new(problem: &Problem, target: Target) -> Self {
        let (algebra, observers) = (Algebra::new(&problem.system), observers::of(problem));
        let calls_subroutines =
            matches!(target, Target::Cpu { .. }) && cost::step_cost(&algebra, problem) > INLINE_LIMIT;
        let own = observers.iter().flat_map(|observer| observer.variables()).copied();
        let variables =
            Variables::new(problem, own.chain([ARGUMENTS, RESULTS].into_iter().filter(|_| calls_subroutines)));
        let sources = Sources { problem, target, algebra: &algebra, variables: &variables, calls_subroutines };

        let has_trials = observers.iter().any(|observer| observer.uses_trials());
        let each =
            |r: &Recorder, act: fn(&dyn Observer, &Recorder)| observers.iter().for_each(|&observer| act(observer, r));
        let routines = Routines {
            begin: sources.record(|r| {
                r.set_state(&r.start());
                each(r, |observer, r| observer.begin(r));
            }),
            enter: sources.record(|r| each(r, |observer, r| observer.enter(r))),
            step: sources.record(|r| step::equal_step(r, has_trials)),
            observe: sources.record(|r| each(r, |observer, r| observer.after_step(r))),
            trial: sources.record(|r| {
                if has_trials {
                    let trial = step::trial(r);
                    observers.iter().for_each(|observer| observer.after_trial(r, &trial));
                }
            }),
            conclude: sources.record(|r| each(r, |observer, r| observer.conclude(r))),
            measure: sources.record(|r| each(r, |observer, r| observer.measure(r))),
        };
        let called = [Subroutine::Field, Subroutine::Solve].into_iter().filter(|_| calls_subroutines);
        let subroutines = called.map(|subroutine| sources.record_subroutine(subroutine)).collect();
        Self { routines, subroutines, trials: if has_trials { LOCATING_STEPS } else { 0 }, variables }
    }
}
