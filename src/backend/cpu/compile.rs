//! Turns a problem's kernel into code that runs on workspaces.

use super::{
    code::{Blocks, Code, Slot},
    engine::{Engine, InstructionSet},
    lower::{Subroutines, lower},
    workspace::Workspace,
};
use crate::{
    backend::MemberMut,
    kernel::{
        Kernel, Routines, Target,
        variables::{
            ARGUMENTS, ARRIVED, FIRE_DUE, FIRED_AT, FIRED_EVENT, GIVEN, HALTED, INTERRUPTED, LOGS, MEASURE_DUE,
            NEXT_STOP, PREVIOUS, PROVED_STIFF, RESULTS, ROWS, STARTING, STEPS_AT_ENTRY, STOPPED, SURVEY_DUE, UNDERFLOW,
            VALID, Variable, WANTS_TRIALS,
        },
    },
    method::Scheme,
    problem::{Problem, Progress, schema::Locator},
};

/// The slot of the record's first cell. The kernel's variables follow the record, and the temporaries follow the variables.
pub const RECORD: Slot = 0;

/// A model of up to this many states has too little independent work in one vector to keep the processor busy, and gets two.
const MOST_STATES_FOR_TWO_VECTORS: usize = 6;

/// The first slots of the variables that the back end sets or reads. `kernel::variables` says what each means.
#[derive(Clone, Copy)]
pub struct Slots {
    pub given: Slot,
    pub steps_at_entry: Slot,
    pub valid: Slot,
    pub wants_trials: Slot,
    pub underflow: Slot,
    /// The slots before this one keep their meaning between routines.
    pub first_temporary: Slot,
}

/// The slots that the back end needs beside `Slots` where members go by attempts.
#[derive(Clone, Copy)]
pub struct AttemptSlots {
    pub next_stop: Slot,
    pub rows: Slot,
    pub starting: Slot,
    pub interrupted: Slot,
    pub arrived: Slot,
    pub halted: Slot,
    pub proved_stiff: Slot,
    pub measure_due: Slot,
    pub survey_due: Slot,
    pub fire_due: Slot,
    pub stopped: Slot,
    pub logs: Slot,
    /// The cell that counts the rows of the member's log.
    pub recorded_rows: Slot,
    pub fired_event: Slot,
    pub fired_at: Slot,
    pub fired_states: Slot,
}

/// A kernel that is ready to run.
pub struct Compiled {
    pub engine: Engine,
    pub slots: Slots,
    /// A kernel for lockstep has none.
    pub attempt_slots: Option<AttemptSlots>,
    pub routines: Routines<Blocks>,
    /// See `Kernel::trials`.
    pub trials: u32,
    /// See `Kernel::survey_every`.
    pub survey_every: u32,
}

impl Compiled {
    /// There is none if the system gives no memory for machine code.
    pub fn new(problem: &Problem, set: InstructionSet) -> Option<Self> {
        let kernel = Kernel::new(problem, Target::Cpu);
        let slots = Slots::of(&kernel);
        let has_clock = problem.stepping.has_clock();

        let mut code = Code { slots: slots.first_temporary, ..Code::default() };
        let subroutines = lower_subroutines(&mut code, &kernel);
        let routines = kernel.routines.map(|_, routine| lower(&mut code, routine, &subroutines));
        if has_clock {
            stagger_vectors(&mut code, &routines.step, &problem.scheme);
        }

        let vectors = if problem.system.dimension() <= MOST_STATES_FOR_TWO_VECTORS { 2 } else { 1 };
        Some(Self {
            engine: Engine::new(set, code, vectors)?,
            slots,
            attempt_slots: has_clock.then(|| AttemptSlots::of(&kernel, problem)),
            routines,
            trials: kernel.trials,
            survey_every: kernel.survey_every,
        })
    }
}

fn first_slot(kernel: &Kernel, variable: Variable) -> Slot {
    kernel.variables.slots_of(variable).start as Slot
}

fn lower_subroutines(code: &mut Code, kernel: &Kernel) -> Subroutines {
    let none = Subroutines::default();
    if kernel.subroutines.is_empty() {
        return none;
    }
    // A subroutine calls no other.
    let blocks = kernel.subroutines.iter().map(|(which, routine)| (*which, lower(code, routine, &none))).collect();
    Subroutines { blocks, arguments: first_slot(kernel, ARGUMENTS), results: first_slot(kernel, RESULTS) }
}

/// Lets the second vector run behind the first, so that each fills the other's waits. That needs an attempt that is a single block.
///
/// An attempt of Taylor's method starts with products, which keep the processor busy, and ends with a chain of operations that wait
/// for one another. Rosenbrock's has a short chain in each stage. The lags are those that were fastest on a Zen 4.
fn stagger_vectors(code: &mut Code, attempt: &Blocks, scheme: &Scheme) {
    let percent_behind = match scheme {
        Scheme::Taylor(_) => 40,
        Scheme::Rosenbrock(_) => 5,
        _ => 0,
    };
    if let [only] = attempt[..] {
        let block = &mut code.blocks[only];
        block.lag = block.instructions.len() * percent_behind / 100;
    }
}

impl Slots {
    fn of(kernel: &Kernel) -> Self {
        Self {
            given: first_slot(kernel, GIVEN),
            steps_at_entry: first_slot(kernel, STEPS_AT_ENTRY),
            valid: first_slot(kernel, VALID),
            wants_trials: first_slot(kernel, WANTS_TRIALS),
            underflow: first_slot(kernel, UNDERFLOW),
            first_temporary: kernel.variables.slots as Slot,
        }
    }

    /// Gives a member the record that its lane holds.
    #[inline]
    pub fn unload(&self, workspace: &mut Workspace, lane: usize, member: &mut MemberMut) {
        workspace.read(RECORD, lane, member.cells);
        if workspace.holds_in(self.underflow, lane) {
            member.progress.flags |= Progress::UNDERFLOW;
        }
    }
}

impl AttemptSlots {
    fn of(kernel: &Kernel, problem: &Problem) -> Self {
        Self {
            next_stop: first_slot(kernel, NEXT_STOP),
            rows: first_slot(kernel, ROWS),
            starting: first_slot(kernel, STARTING),
            interrupted: first_slot(kernel, INTERRUPTED),
            arrived: first_slot(kernel, ARRIVED),
            halted: first_slot(kernel, HALTED),
            proved_stiff: first_slot(kernel, PROVED_STIFF),
            measure_due: first_slot(kernel, MEASURE_DUE),
            survey_due: first_slot(kernel, SURVEY_DUE),
            fire_due: first_slot(kernel, FIRE_DUE),
            stopped: first_slot(kernel, STOPPED),
            logs: first_slot(kernel, LOGS),
            recorded_rows: problem.layout.positions::<Locator<usize>>(0).rows as Slot,
            fired_event: first_slot(kernel, FIRED_EVENT),
            fired_at: first_slot(kernel, FIRED_AT),
            fired_states: first_slot(kernel, PREVIOUS),
        }
    }
}
