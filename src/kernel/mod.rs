//! What both fast paths compute, recorded once. The CPU turns the routines into machine code, and the GPU turns them into WGSL.
//! `backend/reference` states the same things plainly, and shares no arithmetic with the kernel.
//!
//! Methods propose a step, a controller accepts it, and events and observers follow. Each file uses only the files before it
//! in this table. A test in `tests.rs` reads the table, and holds the imports to it.
//!
//! | Part | Files, in order |
//! |---|---|
//! | The model's algebra | `target`, `functions`, `expansion`, `quadratic`, `algebra`, `cost` |
//! | Recording | `variables`, `recorder` |
//! | States and their errors | `dense`, `states`, `sizes`, `tolerances`, `gates` |
//! | Methods | `methods/proposal`, `methods/kahan`, `methods/rosenbrock`, `methods/series`, `methods/step` |
//! | Methods under step control | `methods/planned`, `methods/taylor` |
//! | Controllers | `control/equal`, `control/controller`, `control/clock`, `control/cut`, `control/controlled` |
//! | What controllers with clocks share | `control/limits`, `control/pace`, `control/stiffness`, `control/acceptance` |
//! | Events | `events/times`, `events/conditions`, `events/schedule`, `events/hull` |
//! | Finding and firing events | `events/course`, `events/crossings`, `events/changes`, `events/firing` |
//! | Observers | `observers/observer`, `observers/drift`, `observers/range`, `observers/local_error` |
//! | Observers of periods | `observers/coordinates`, `observers/section`, `observers/returns`, `observers/period` |
//! | Observers of the long run | `observers/lyapunov`, `observers/rest`, `observers/regime` |
//! | Putting the parts together | `attempt`, `routines` |
//!
//! The `mod.rs` of a folder comes after the folder's other files. To read the kernel from the top, start with `attempt.rs`.

pub mod algebra;
mod attempt;
mod control;
pub mod cost;
mod dense;
mod events;
mod expansion;
mod functions;
mod gates;
mod methods;
mod observers;
mod quadratic;
mod recorder;
mod routines;
mod sizes;
mod states;
mod target;
#[cfg(test)]
mod tests;
mod tolerances;
pub mod variables;

pub use functions::Functions;
pub use methods::series::pair_orders;
pub use recorder::{Routine, Subroutine};
pub use routines::Routines;
pub use target::Target;

use crate::problem::Problem;
use algebra::Algebra;
use recorder::Sources;
use variables::{ARGUMENTS, RESULTS, Variable, Variables};

/// On the CPU, a step of more operations than this calls subroutines, so that its code stays within a second-level cache.
const INLINE_LIMIT: usize = 40_000;

/// The recorded routines of one problem, for one kind of processor.
pub struct Kernel {
    pub variables: Variables,
    pub routines: Routines<Routine>,
    /// The subroutines that the routines call, each with its body.
    pub subroutines: Vec<(Subroutine, Routine)>,
    /// How many trials follow a step that wants them. It is 0 if no observer ever does.
    pub trials: u32,
    /// The equal steps from one survey to the next. The last step has a survey too.
    pub survey_every: u32,
}

impl Kernel {
    pub fn new(problem: &Problem, target: Target) -> Self {
        let algebra = Algebra::on(&problem.system, target);
        let observers = observers::of(problem);
        let calls_subroutines = !target.is_gpu() && cost::step_cost(algebra.operations(), problem) > INLINE_LIMIT;

        let mut extra: Vec<Variable> = observers.iter().flat_map(|observer| observer.variables()).copied().collect();
        if calls_subroutines {
            extra.extend([ARGUMENTS, RESULTS]);
        }
        let variables = Variables::new(problem, &algebra, &extra);

        let sources = Sources { problem, target, algebra: &algebra, variables: &variables, calls_subroutines };
        let routines = routines::record(sources, &observers);
        Self {
            subroutines: record_subroutines(sources, &routines),
            routines,
            trials: routines::trials(problem, &observers),
            survey_every: cost::survey_every(&algebra, problem),
            variables,
        }
    }
}

/// Records each subroutine that the routines call, once.
fn record_subroutines(sources: Sources, routines: &Routines<Routine>) -> Vec<(Subroutine, Routine)> {
    let mut called = Vec::new();
    routines.map(|_, routine| {
        for call in &routine.calls {
            if !called.contains(&call.subroutine) {
                called.push(call.subroutine);
            }
        }
    });
    called.into_iter().map(|subroutine| (subroutine, sources.record_subroutine(subroutine))).collect()
}
