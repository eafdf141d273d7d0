//! Records one routine: what it loads from a member's slots, computes, and stores.

use super::{
    Target,
    algebra::{Algebra, Pivots},
    expansion::Expansion,
    functions::Functions,
    quadratic::Quadratic,
    variables::{ARGUMENTS, GIVEN, RESULTS, STEP_LENGTH, Variable, Variables},
};
use crate::{
    model::expr::Expr,
    problem::{Exponents, Feature, Precision, Problem},
    tape::{Condition, Conversion, Program, Tape, Value},
};
use indexmap::IndexMap;
use std::{
    cell::{Cell, RefCell},
    ops::{Deref, Range},
};

pub type Vector = Vec<Value>;

/// A program whose inputs are slots. Its first outputs are stored to `targets`, once all is computed;
/// the others are the arguments of `calls`.
pub struct Routine {
    pub program: Program,
    pub targets: Vec<usize>,
    pub calls: Vec<Call>,
}

/// A part of the model's algebra that is called and not written out, which keeps the code of a large
/// model small. Each takes `ARGUMENTS` and leaves `RESULTS`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subroutine {
    Field,
    Solve,
    /// The field's brackets without their constants.
    Brackets,
}

pub struct Call {
    pub subroutine: Subroutine,
    /// Which of the program's outputs are its arguments.
    pub arguments: Range<usize>,
    /// The program's inputs that stand for its results.
    pub results: Range<usize>,
}

/// Inputs from here on are no slots; they stand for the results of calls.
const FIRST_RESULT: usize = 1 << 30;

/// What all routines of a kernel are recorded from.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub problem: &'a Problem,
    pub target: Target,
    pub algebra: &'a Algebra,
    pub variables: &'a Variables,
    pub calls_subroutines: bool,
}

pub struct Recorder<'a> {
    tape: Tape,
    sources: Sources<'a>,
    pub problem: &'a Problem,
    pub target: Target,
    pub precision: Precision,
    pub range: Exponents,
    /// The member's varying initial values and coefficients.
    pub given: Vector,
    calls: RefCell<Vec<(Subroutine, Vector, Range<usize>)>>,
    stores: RefCell<IndexMap<usize, Value>>,
    /// Whether the field has had a value each time so far.
    pub defined: Cell<Condition>,
}

impl Deref for Recorder<'_> {
    type Target = Tape;
    fn deref(&self) -> &Tape {
        &self.tape
    }
}

impl Sources<'_> {
    pub fn record(self, body: impl FnOnce(&Recorder)) -> Routine {
        let (tape, Self { problem, target, .. }) = (Tape::default(), self);
        let given = tape.inputs(self.variables.slots_of(GIVEN));
        let (calls, stores) = Default::default();
        let recorder = Recorder {
            tape,
            sources: self,
            problem,
            target,
            precision: target.precision(),
            range: target.range(),
            given,
            calls,
            stores,
            defined: Cell::new(Condition::TRUE),
        };
        body(&recorder);

        let stores = recorder.stores.take().into_iter().filter(|&(slot, value)| value != recorder.input(slot));
        let (targets, mut outputs): (Vec<usize>, Vector) = stores.unzip();
        let mut calls = Vec::new();
        for (subroutine, arguments, results) in recorder.calls.take() {
            calls.push(Call { subroutine, arguments: outputs.len()..outputs.len() + arguments.len(), results });
            outputs.extend(arguments);
        }
        Routine { program: recorder.program(&outputs), targets, calls }
    }

    pub fn record_subroutine(self, subroutine: Subroutine) -> Routine {
        Self { calls_subroutines: false, ..self }.record(|r| {
            let (arguments, n) = (r.vector(ARGUMENTS), r.problem.system.dimension());
            let results = match subroutine {
                Subroutine::Field => {
                    [r.field(&arguments[..n]), vec![r.select(r.defined.get(), Value::ONE, Value::ZERO)]].concat()
                }
                Subroutine::Brackets => r
                    .algebra()
                    .quadratic()
                    .map_or(Vec::new(), |quadratic| r.linear_brackets(quadratic, &arguments[..n], &r.given)),
                Subroutine::Solve => {
                    let (x, pivot) = r.solve(&arguments[..n], arguments[2 * n], &arguments[n..2 * n]);
                    [x, vec![pivot]].concat()
                }
            };
            r.set_vector(RESULTS, &results);
        })
    }
}

/// Slots. A load sees the routine's earlier stores.
impl Recorder<'_> {
    fn load(&self, slot: usize) -> Value {
        self.stores.borrow().get(&slot).copied().unwrap_or_else(|| self.input(slot))
    }

    fn store(&self, first: usize, values: &[Value]) {
        self.stores.borrow_mut().extend((first..).zip(values.iter().copied()));
    }

    /// Records `body`, whose stores take effect only where `condition` holds.
    pub fn when(&self, condition: Condition, body: impl FnOnce()) {
        let before = self.stores.borrow().clone();
        body();
        for (&slot, value) in self.stores.borrow_mut().iter_mut() {
            *value = self.select(condition, *value, before.get(&slot).copied().unwrap_or_else(|| self.input(slot)));
        }
    }

    /// The feature's cells for the state or invariant `index`, in the schema's order.
    pub fn cells<const N: usize>(&self, feature: Feature, index: usize) -> [Value; N] {
        debug_assert_eq!(N, feature.schema().cells.len());
        std::array::from_fn(|cell| self.load(self.problem.layout.first(feature, index) + cell))
    }

    pub fn set_cells<const N: usize>(&self, feature: Feature, index: usize, cells: [Value; N]) {
        debug_assert_eq!(N, feature.schema().cells.len());
        self.store(self.problem.layout.first(feature, index), &cells);
    }

    pub fn state(&self) -> Vector {
        (0..self.problem.system.dimension()).map(|j| self.load(j)).collect()
    }

    /// The user's own states, without the hidden ones.
    pub fn own_state(&self) -> Vector {
        (0..self.problem.system.own_states()).map(|j| self.load(j)).collect()
    }

    pub fn set_state(&self, u: &[Value]) {
        self.store(0, u);
    }

    pub fn vector(&self, variable: Variable) -> Vector {
        self.sources.variables.slots_of(variable).map(|slot| self.load(slot)).collect()
    }

    pub fn set_vector(&self, variable: Variable, values: &[Value]) {
        self.store(self.sources.variables.slots_of(variable).start, values);
    }

    pub fn get(&self, variable: Variable) -> Value {
        self.load(self.sources.variables.slots_of(variable).start)
    }

    pub fn set(&self, variable: Variable, value: Value) {
        self.set_vector(variable, &[value]);
    }

    pub fn flag(&self, variable: Variable) -> Condition {
        Condition::from_input(self.get(variable))
    }

    pub fn set_flag(&self, variable: Variable, condition: Condition) {
        self.set(variable, condition.to_output());
    }
}

/// The model, and the target's arithmetic.
impl Recorder<'_> {
    /// The member's initial state.
    pub fn start(&self) -> Vector {
        self.problem.system.initial.iter().map(|quantity| quantity.record(self, &self.given)).collect()
    }

    /// The length of the equal steps.
    pub fn dt(&self) -> Value {
        match (self.problem.clocked, self.target) {
            (Some(control), _) => self.constant(control.steps.dt()),
            (None, Target::Cpu { dt }) => self.constant(dt),
            (None, Target::Gpu { .. }) => self.get(STEP_LENGTH),
        }
    }

    fn call_subroutine(&self, subroutine: Subroutine, arguments: &[Value], results: usize) -> Vector {
        // A sign that is applied only when the program is finished would come after the call.
        let arguments = arguments.iter().map(|&value| self.settled(value)).collect();
        let mut calls = self.calls.borrow_mut();
        let first = calls.last().map_or(FIRST_RESULT, |call| call.2.end);
        calls.push((subroutine, arguments, first..first + results));
        self.inputs(first..first + results)
    }

    pub fn field(&self, u: &[Value]) -> Vector {
        let (slope, defined) = if self.sources.calls_subroutines {
            let results = self.call_subroutine(Subroutine::Field, u, u.len() + 1);
            let defined = if self.problem.system.is_quadratic() {
                Condition::TRUE
            } else {
                self.less(Value::ZERO, results[u.len()])
            };
            (results[..u.len()].to_vec(), defined)
        } else {
            self.sources.algebra.field(self, u, &self.given)
        };
        self.require(defined);
        slope
    }

    /// Adds to what `defined` stands for.
    pub fn require(&self, condition: Condition) {
        self.defined.set(self.and(self.defined.get(), condition));
    }

    pub fn functions(&self) -> Functions<'_> {
        Functions { tape: self, target: self.target }
    }

    /// A bound expression at `u`, and whether it has a value there.
    pub fn evaluate(&self, expr: &Expr, u: &[Value]) -> (Value, Condition) {
        let program = self.problem.system.program([expr], false);
        let expansion = Expansion::new(self.functions(), &program, u, &self.given);
        (self.renormalized(expansion.outputs()[0]), expansion.defined)
    }

    /// The user's value of a state that holds x.
    pub fn shown(&self, state: usize, x: Value) -> Value {
        if self.problem.system.is_logged(state) { self.functions().exp(x).0 } else { x }
    }

    /// Solves (I - h/2 f'(u)) x = rhs. Returns x and the smallest pivot.
    pub fn solve(&self, u: &[Value], h: Value, rhs: &[Value]) -> (Vector, Value) {
        if self.sources.calls_subroutines {
            let results = self.call_subroutine(Subroutine::Solve, &[u, rhs, &[h]].concat(), u.len() + 1);
            return (results[..u.len()].to_vec(), results[u.len()]);
        }
        self.sources.algebra.solve(self, u, h, rhs, &self.given, self.pivots())
    }

    pub fn pivots(&self) -> Pivots {
        if let Target::Gpu { .. } = self.target { Pivots::Guarded } else { Pivots::Bare }
    }

    pub fn algebra(&self) -> &Algebra {
        self.sources.algebra
    }

    /// The field's brackets at `x`, without their constants.
    pub fn linear_brackets(&self, algebra: &Quadratic, x: &[Value], given: &[Value]) -> Vector {
        if !self.sources.calls_subroutines {
            return algebra.brackets(self, x, given, false);
        }
        let results = self.call_subroutine(Subroutine::Brackets, x, algebra.groups().len());
        results
            .into_iter()
            .zip(algebra.bracket_terms())
            .map(|(value, terms)| if terms > 0 { value } else { Value::ZERO })
            .collect()
    }

    fn in_pairs(&self, conversion: Conversion, x: Value) -> Value {
        if self.precision == Precision::Df64 { self.convert(conversion, x) } else { x }
    }

    /// In df64 a difference needs this before it is kept or multiplied.
    pub fn renormalized(&self, x: Value) -> Value {
        self.in_pairs(Conversion::Renormalized, x)
    }

    /// For arithmetic that needs no more than seven digits, which df64 does much faster.
    pub fn word(&self, x: Value) -> Value {
        self.in_pairs(Conversion::Word, x)
    }

    pub fn words(&self, x: &[Value]) -> Vector {
        x.iter().map(|&x| self.word(x)).collect()
    }

    pub fn all_renormalized(&self, x: &[Value]) -> Vector {
        x.iter().map(|&x| self.renormalized(x)).collect()
    }
}
