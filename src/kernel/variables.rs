//! What a kernel keeps for a member between its routines. Each number has a slot: first the cells of
//! the record, then the variables.

use crate::problem::{Cell, Problem, Storage};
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
    /// Two vectors and a number, for a subroutine.
    Arguments,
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
/// The steps that the member had taken when it was loaded.
pub const STEPS_AT_ENTRY: Variable = Variable::one("steps_at_entry", Form::Total);
pub const STEP_LENGTH: Variable = Variable::one("step_length", Form::Real);
/// The result of a method that is written out in `shaders/`, and whether its solves can be trusted.
pub const INCREMENT: Variable = Variable::per_state("increment", Form::Real);
pub const SOLVED: Variable = Variable::one("solved", Form::Condition);

// A back end reads these.
/// Whether the latest step was taken. If not, the member is left to the reference.
pub const VALID: Variable = Variable::one("valid", Form::Condition);
/// Whether a state has come so near zero that f32 words lost digits.
pub const UNDERFLOW: Variable = Variable::one("underflow", Form::Condition);
/// Whether an observer wants trials: steps of `TRIAL_LENGTH` from `PREVIOUS`, the state before the latest step.
pub const WANTS_TRIALS: Variable = Variable::one("wants_trials", Form::Condition);
pub const TRIAL_LENGTH: Variable = Variable::one("trial_length", Form::Real);
pub const PREVIOUS: Variable = Variable::per_state("previous", Form::Real);

pub const ARGUMENTS: Variable = Variable { name: "arguments", form: Form::Real, length: Length::Arguments };
pub const RESULTS: Variable = Variable { name: "results", form: Form::Real, length: Length::Arguments };

const COMMON: [Variable; 10] =
    [GIVEN, STEPS_AT_ENTRY, STEP_LENGTH, INCREMENT, SOLVED, VALID, UNDERFLOW, WANTS_TRIALS, TRIAL_LENGTH, PREVIOUS];

pub struct Variables {
    pub all: Vec<(Variable, Range<usize>)>,
    pub slots: usize,
}

impl Variables {
    pub fn new(problem: &Problem, own: impl IntoIterator<Item = Variable>) -> Self {
        let (n, mut slots) = (problem.system.dimension(), problem.layout.width);
        let place = |variable: Variable| {
            let first = slots;
            slots += match variable.length {
                Length::One => 1,
                Length::States => n,
                Length::Inputs => problem.system.width(),
                Length::Arguments => 2 * n + 1,
            };
            (variable, first..slots)
        };
        Self { all: COMMON.into_iter().chain(own).map(place).collect(), slots }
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
