//! What a kernel keeps for a member between its routines, and shares with the back end that runs them.
//!
//! Each number has a *slot*. The cells of the record come first, and the variables follow.

use super::algebra::Algebra;
use crate::{
    method::Scheme,
    problem::{Cell, Problem, Storage},
};
use std::ops::Range;

/// The type of a number in a shader. On the CPU every number is an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    Condition,
    /// The hardware's own number, which is half of a pair in df64.
    Word,
    Real,
    /// A long running sum.
    Total,
}

impl Form {
    pub fn of(cell: &Cell) -> Self {
        if cell.storage == Storage::Real { Self::Real } else { Self::Total }
    }
}

/// How many slots a variable has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    One,
    States,
    Inputs,
    /// Enough for what any subroutine takes or gives: two vectors and a number, or a number for each bracket.
    Arguments,
    /// A vector for each node of the method.
    Nodes,
    /// A row of each timetable, and one more number.
    Rows,
}

impl Length {
    fn slots(self, problem: &Problem, algebra: &Algebra) -> usize {
        let n = problem.system.dimension();
        match self {
            Self::One => 1,
            Self::States => n,
            Self::Inputs => problem.system.input_width(),
            Self::Arguments => {
                let brackets = algebra.quadratic().map_or(0, |quadratic| quadratic.groups().len());
                brackets.max(2 * n + 1)
            }
            Self::Rows => problem.system.timetables().map(|(_, table)| table.width() + 1).sum(),
            Self::Nodes => match &problem.scheme {
                Scheme::Cdc { weights, .. } => n * (weights.middle_value.len() + 1),
                Scheme::Sdc { gauss, .. } => n * gauss.b.len(),
                _ => 0,
            },
        }
    }
}

/// A quantity that is not part of the record, and so is made again each time that a member is loaded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Variable {
    /// What the shaders call the variable.
    pub name: &'static str,
    pub form: Form,
    pub length: Length,
}

impl Variable {
    pub const fn one(name: &'static str, form: Form) -> Self {
        Self { name, form, length: Length::One }
    }

    pub const fn per_state(name: &'static str, form: Form) -> Self {
        Self { name, form, length: Length::States }
    }
}

// With any stepping.

/// The member's inputs, which are its varying initial values and coefficients. The back end sets them.
pub const GIVEN: Variable = Variable { name: "given", form: Form::Real, length: Length::Inputs };
/// Whether a state has come so near zero that the precision may have lost digits. The back end reads it.
pub const UNDERFLOW: Variable = Variable::one("underflow", Form::Condition);
/// The state before the latest equal step, if an observer uses trials. After an event, the state before that event.
pub const PREVIOUS: Variable = Variable::per_state("previous", Form::Real);

// In lockstep.

/// The equal steps that the member had taken when it was loaded. The back end sets it.
pub const STEPS_AT_ENTRY: Variable = Variable::one("steps_at_entry", Form::Total);
/// The equal steps that the member has taken. They are counted only for a model that depends on time.
pub const STEPS_SO_FAR: Variable = Variable::one("steps_so_far", Form::Total);
/// Whether the latest step was taken. If it was not, the back end leaves the member to the reference.
pub const VALID: Variable = Variable::one("valid", Form::Condition);
/// Whether an observer wants the back end to run trials. A *trial* takes a part of the latest step again, from `PREVIOUS`.
pub const WANTS_TRIALS: Variable = Variable::one("wants_trials", Form::Condition);
/// The length of the next trial.
pub const TRIAL_LENGTH: Variable = Variable::one("trial_length", Form::Real);

// On a GPU, where the method may run apart from the routine that uses its result.

/// The signed length of the step. In lockstep the back end sets it. Where members have clocks, the routine `plan` does.
pub const STEP_LENGTH: Variable = Variable::one("step_length", Form::Real);
/// The state from which the method starts. In lockstep, the routine `plan` reads it.
pub const ORIGIN: Variable = Variable::per_state("origin", Form::Real);
/// The signed length of the step from `ORIGIN`, which may be a whole step or a trial.
pub const ORIGIN_LENGTH: Variable = Variable::one("origin_length", Form::Real);
/// What the method's step adds to the state.
pub const INCREMENT: Variable = Variable::per_state("increment", Form::Real);
/// Whether the method's linear solves can be trusted.
pub const SOLVED: Variable = Variable::one("solved", Form::Condition);
/// Under step control, what the last correction of CDC or SDC changed at the step's end.
pub const LAST_CHANGE: Variable = Variable::per_state("last_change", Form::Real);
/// Under step control, CDC's nodes, or the slopes at SDC's nodes.
pub const STEP_NODES: Variable = Variable { name: "step_nodes", form: Form::Real, length: Length::Nodes };

// Where members have clocks, the back end sets these.

/// The `Stop::number` of the member's next stop.
pub const NEXT_STOP: Variable = Variable::one("next_stop", Form::Real);
/// For the routine `fire`: of each timetable in turn, the cells and then the laps of the `Row` that is next.
pub const ROWS: Variable = Variable { name: "rows", form: Form::Real, length: Length::Rows };
/// On the CPU, whether the routine `begin` applies to this lane.
pub const STARTING: Variable = Variable::one("starting", Form::Condition);

// Under step control, the routine `enter` sets this.

/// The size of the smallest number in the member's model that is not 0, or 1 if that is less. Seeds are shares of it.
pub const SMALLEST_NUMBER: Variable = Variable::one("smallest_number", Form::Word);

// Where members have clocks, each attempt and each firing leaves these.

/// Whether the member is at its next stop, with no event left to fire.
pub const ARRIVED: Variable = Variable::one("arrived", Form::Condition);
/// Whether the member cannot go on in the kernel, and is left to the reference.
pub const HALTED: Variable = Variable::one("halted", Form::Condition);
/// Whether the member is to go on with Rosenbrock's method.
pub const PROVED_STIFF: Variable = Variable::one("proved_stiff", Form::Condition);
/// Whether an event has ended the member.
pub const STOPPED: Variable = Variable::one("stopped", Form::Condition);
/// Whether an event has fired that is to be logged. The row is `FIRED_EVENT`, `FIRED_AT` and `PREVIOUS`.
pub const LOGS: Variable = Variable::one("logs", Form::Condition);
/// Whether the back end has to act: any of `ARRIVED`, `HALTED`, `PROVED_STIFF`, `STOPPED`, `LOGS` and `SURVEY_DUE`.
pub const INTERRUPTED: Variable = Variable::one("interrupted", Form::Condition);
/// Whether the routine `fire` is to follow the attempt.
pub const FIRE_DUE: Variable = Variable::one("fire_due", Form::Condition);
/// Whether the routine `measure` is to follow the attempt.
pub const MEASURE_DUE: Variable = Variable::one("measure_due", Form::Condition);
/// Whether the routine `survey` is to follow the attempt.
pub const SURVEY_DUE: Variable = Variable::one("survey_due", Form::Condition);
/// The latest step's share of the span, by which its squared drift is weighted.
pub const STEP_SHARE: Variable = Variable::one("step_share", Form::Real);
/// The number of the event that fired last, in `System::events`.
pub const FIRED_EVENT: Variable = Variable::one("fired_event", Form::Real);
/// The time since the start at which that event fired.
pub const FIRED_AT: Variable = Variable::one("fired_at", Form::Real);

// On the CPU, if the kernel calls subroutines.

pub const ARGUMENTS: Variable = Variable { name: "arguments", form: Form::Real, length: Length::Arguments };
pub const RESULTS: Variable = Variable { name: "results", form: Form::Real, length: Length::Arguments };

/// The variables that every kernel has.
const COMMON: &[Variable] = &[
    GIVEN,
    STEPS_SO_FAR,
    STEPS_AT_ENTRY,
    STEP_LENGTH,
    INCREMENT,
    SOLVED,
    VALID,
    UNDERFLOW,
    WANTS_TRIALS,
    TRIAL_LENGTH,
    PREVIOUS,
    ORIGIN,
    ORIGIN_LENGTH,
];

/// The variables that a kernel has besides if its members have clocks.
const WITH_CLOCKS: &[Variable] = &[
    NEXT_STOP,
    ROWS,
    STARTING,
    LAST_CHANGE,
    STEP_NODES,
    ARRIVED,
    HALTED,
    PROVED_STIFF,
    INTERRUPTED,
    MEASURE_DUE,
    SURVEY_DUE,
    SMALLEST_NUMBER,
    STEP_SHARE,
    FIRE_DUE,
    STOPPED,
    LOGS,
    FIRED_EVENT,
    FIRED_AT,
];

/// The variables of one kernel.
pub struct Variables {
    /// Each variable, with its slots.
    pub all: Vec<(Variable, Range<usize>)>,
    /// How many slots a member has, including those of its record.
    pub slots: usize,
}

impl Variables {
    /// Gives slots to the variables that the problem needs, and then to the `extra` ones.
    pub fn new(problem: &Problem, algebra: &Algebra, extra: &[Variable]) -> Self {
        let with_clocks = if problem.stepping.has_clock() { WITH_CLOCKS } else { &[] };
        let mut all = Vec::new();
        let mut slots = problem.layout.width;
        for variable in [COMMON, with_clocks, extra].concat() {
            let first = slots;
            slots += variable.length.slots(problem, algebra);
            all.push((variable, first..slots));
        }
        Self { all, slots }
    }

    pub fn slots_of(&self, variable: Variable) -> Range<usize> {
        match self.all.iter().find(|(known, _)| *known == variable) {
            Some((_, slots)) => slots.clone(),
            None => unreachable!("{} is not declared", variable.name),
        }
    }
}
