//! What a kernel keeps for a member between its routines. Each number has a slot: first the cells of
//! the record, then the variables.

use super::algebra::Algebra;
use crate::{
    method::Scheme,
    problem::{Cell, Problem, Storage},
};
use std::ops::Range;

/// The type of a number in a shader. On the CPU every one is an f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    Condition,
    /// The hardware's own number.
    Word,
    Real,
    /// A long running sum.
    Total,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    One,
    States,
    Inputs,
    /// Two vectors and a number, or a number for each bracket, for a subroutine.
    Arguments,
    /// A vector for each node of the method.
    Nodes,
}

/// A quantity that is not part of the record, and so is made again in every dispatch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Variable {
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

// A back end sets these.
/// The member's varying initial values and coefficients.
pub const GIVEN: Variable = Variable { name: "given", form: Form::Real, length: Length::Inputs };
/// The equal steps that the member had taken when it was loaded.
pub const STEPS_AT_ENTRY: Variable = Variable::one("steps_at_entry", Form::Total);
/// Under step control the routine `plan` sets it.
pub const STEP_LENGTH: Variable = Variable::one("step_length", Form::Real);
/// The result of a method that is written out in `shaders/`, and whether its solves can be trusted.
pub const INCREMENT: Variable = Variable::per_state("increment", Form::Real);
pub const SOLVED: Variable = Variable::one("solved", Form::Condition);

// A back end reads these.
/// Whether the latest step was taken. If not, the member is left to the reference.
pub const VALID: Variable = Variable::one("valid", Form::Condition);
/// Whether a state has come so near zero that the precision may have lost digits.
pub const UNDERFLOW: Variable = Variable::one("underflow", Form::Condition);
/// Whether an observer wants trials: steps of `TRIAL_LENGTH` from `PREVIOUS`, the state before the latest step.
pub const WANTS_TRIALS: Variable = Variable::one("wants_trials", Form::Condition);
pub const TRIAL_LENGTH: Variable = Variable::one("trial_length", Form::Real);
pub const PREVIOUS: Variable = Variable::per_state("previous", Form::Real);

/// Where a GPU starts the routine `plan`, and over what length.
pub const ORIGIN: Variable = Variable::per_state("origin", Form::Real);
pub const ORIGIN_LENGTH: Variable = Variable::one("origin_length", Form::Real);

// Under step control, a back end sets these.
/// The elapsed time at which the member must next stop, to save its state or to end.
pub const NEXT_STOP: Variable = Variable::one("next_stop", Form::Real);
/// On the CPU, the lanes that `begin` applies to.
pub const STARTING: Variable = Variable::one("starting", Form::Condition);
/// From a method in `shaders/`: what its last correction changed, and its nodes or the slopes there.
pub const LAST_CHANGE: Variable = Variable::per_state("last_change", Form::Real);
pub const STEP_NODES: Variable = Variable { name: "step_nodes", form: Form::Real, length: Length::Nodes };

// And it reads these after each attempt.
pub const ARRIVED: Variable = Variable::one("arrived", Form::Condition);
/// The member cannot go on in the kernel, and is left to the reference.
pub const HALTED: Variable = Variable::one("halted", Form::Condition);
pub const PROVED_STIFF: Variable = Variable::one("proved_stiff", Form::Condition);
/// Any of those three, or of `STOPPED` and `LOGS`.
pub const INTERRUPTED: Variable = Variable::one("interrupted", Form::Condition);
pub const MEASURE_DUE: Variable = Variable::one("measure_due", Form::Condition);
/// The latest step's share of the span, by which sums over steps are weighted.
pub const STEP_SHARE: Variable = Variable::one("step_share", Form::Real);

/// Whether the routine `fire` is to follow the attempt.
pub const FIRE_DUE: Variable = Variable::one("fire_due", Form::Condition);
pub const STOPPED: Variable = Variable::one("stopped", Form::Condition);
/// Whether an event that is recorded has fired: which, when, and from the state `PREVIOUS`.
pub const LOGS: Variable = Variable::one("logs", Form::Condition);
pub const FIRED_EVENT: Variable = Variable::one("fired_event", Form::Real);
pub const FIRED_AT: Variable = Variable::one("fired_at", Form::Real);

/// With equal steps, those that are behind the member, for a model that depends on time.
pub const STEPS_SO_FAR: Variable = Variable::one("steps_so_far", Form::Total);

pub const ARGUMENTS: Variable = Variable { name: "arguments", form: Form::Real, length: Length::Arguments };
pub const RESULTS: Variable = Variable { name: "results", form: Form::Real, length: Length::Arguments };

const COMMON: [Variable; 13] = [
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
const FOR_CONTROL: [Variable; 15] = [
    NEXT_STOP,
    STARTING,
    LAST_CHANGE,
    STEP_NODES,
    ARRIVED,
    HALTED,
    PROVED_STIFF,
    INTERRUPTED,
    MEASURE_DUE,
    STEP_SHARE,
    FIRE_DUE,
    STOPPED,
    LOGS,
    FIRED_EVENT,
    FIRED_AT,
];

pub struct Variables {
    pub all: Vec<(Variable, Range<usize>)>,
    pub slots: usize,
}

impl Variables {
    pub fn new(problem: &Problem, algebra: &Algebra, own: impl IntoIterator<Item = Variable>) -> Self {
        let (n, mut slots) = (problem.system.dimension(), problem.layout.width);
        let for_control = FOR_CONTROL.into_iter().filter(|_| problem.clocked.is_some());
        let place = |variable: Variable| {
            let first = slots;
            slots += match variable.length {
                Length::One => 1,
                Length::States => n,
                Length::Inputs => problem.system.width(),
                Length::Arguments => {
                    (2 * n + 1).max(algebra.quadratic().map_or(0, |quadratic| quadratic.groups().len()))
                }
                Length::Nodes => {
                    n * match &problem.scheme {
                        Scheme::Cdc { weights, .. } => weights.middle_value.len() + 1,
                        Scheme::Sdc { gauss, .. } => gauss.b.len(),
                        _ => 0,
                    }
                }
            };
            (variable, first..slots)
        };
        Self { all: COMMON.into_iter().chain(for_control).chain(own).map(place).collect(), slots }
    }

    pub fn slots_of(&self, variable: Variable) -> Range<usize> {
        let found = self.all.iter().find(|(known, _)| *known == variable);
        found.map_or_else(|| unreachable!("{} is not declared", variable.name), |(_, slots)| slots.clone())
    }
}

impl Form {
    pub fn of(cell: &Cell) -> Self {
        if cell.storage == Storage::Real { Self::Real } else { Self::Total }
    }
}
