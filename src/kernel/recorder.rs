//! Records one routine: what it loads from a member's slots, what it computes, and what it stores.
//!
//! Throughout the kernel, `r` is the `Recorder`. It has all the operations of its `Tape`.

use super::{
    algebra::{Algebra, Pivots},
    expansion::Expansion,
    functions::Functions,
    quadratic::Quadratic,
    target::Target,
    variables::{ARGUMENTS, GIVEN, RESULTS, STEP_LENGTH, Variable, Variables},
};
use crate::{
    method::Stepping,
    model::expr::Expr,
    problem::{
        Cells, Exponents, Feature, Precision, Problem,
        events::INSTANT,
        schema::{Clock, EventCells},
    },
    tape::{Condition, Program, Tape, Value},
};
use indexmap::IndexMap;
use std::{
    cell::{Cell, RefCell},
    ops::{Deref, Range},
};

pub type Vector = Vec<Value>;

/// A program whose inputs are slots.
pub struct Routine {
    pub program: Program,
    /// The slots to which the program's first outputs are stored, once all outputs have been computed.
    pub targets: Vec<usize>,
    /// The program's other outputs are the arguments of these calls.
    pub calls: Vec<Call>,
}

/// A part of the model's algebra that is called and not written out, which keeps the code of a large model small.
/// Each subroutine takes `ARGUMENTS` and leaves `RESULTS`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subroutine {
    /// Takes u. Leaves f(u), and then 1 if that has a value or 0 if it has none.
    Field,
    /// Takes u, the right-hand side and h. Leaves the solution, and then the smallest pivot.
    Solve,
    /// Takes x. Leaves the brackets of a quadratic field at x, without their constants.
    Brackets,
}

pub struct Call {
    pub subroutine: Subroutine,
    /// Which of the program's outputs are the call's arguments.
    pub arguments: Range<usize>,
    /// The program's inputs that stand for the call's results.
    pub results: Range<usize>,
}

/// A `Call` in a routine that is still being recorded.
struct PendingCall {
    subroutine: Subroutine,
    arguments: Vector,
    results: Range<usize>,
}

/// A program's inputs from this number on stand for the results of calls. No member has nearly so many slots.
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

impl Sources<'_> {
    /// The routine that `body` records.
    pub fn record(self, body: impl FnOnce(&Recorder)) -> Routine {
        let recorder = Recorder::new(self);
        body(&recorder);
        recorder.finish()
    }

    pub fn empty_routine(self) -> Routine {
        Recorder::new(self).finish()
    }

    /// The routine that `body` records if it `is_needed`, and otherwise an empty one.
    pub fn record_if(self, is_needed: bool, body: impl FnOnce(&Recorder)) -> Routine {
        if is_needed { self.record(body) } else { self.empty_routine() }
    }

    pub fn record_subroutine(self, subroutine: Subroutine) -> Routine {
        let written_out = Self { calls_subroutines: false, ..self };
        written_out.record(|r| r.set_vector(RESULTS, &r.results_of(subroutine)))
    }
}

pub struct Recorder<'a> {
    tape: Tape,
    sources: Sources<'a>,
    pub problem: &'a Problem,
    pub target: Target,
    pub precision: Precision,
    /// The range in which the target's numbers keep their digits.
    pub range: Exponents,
    /// The member's inputs.
    pub given: Vector,
    calls: RefCell<Vec<PendingCall>>,
    /// The latest value of each slot that the routine has stored to.
    stores: RefCell<IndexMap<usize, Value>>,
    defined: Cell<Condition>,
}

impl Deref for Recorder<'_> {
    type Target = Tape;
    fn deref(&self) -> &Tape {
        &self.tape
    }
}

impl<'a> Recorder<'a> {
    fn new(sources: Sources<'a>) -> Self {
        let tape = Tape::default();
        Self {
            given: tape.inputs(sources.variables.slots_of(GIVEN)),
            tape,
            sources,
            problem: sources.problem,
            target: sources.target,
            precision: sources.target.precision(),
            range: sources.target.range(),
            calls: RefCell::default(),
            stores: RefCell::default(),
            defined: Cell::new(Condition::TRUE),
        }
    }

    fn finish(self) -> Routine {
        let mut targets = Vec::new();
        let mut outputs = Vec::new();
        for (slot, value) in self.stores.take() {
            let is_changed = value != self.input(slot);
            if is_changed {
                targets.push(slot);
                outputs.push(value);
            }
        }
        let mut calls = Vec::new();
        for PendingCall { subroutine, arguments, results } in self.calls.take() {
            let first = outputs.len();
            outputs.extend(arguments);
            calls.push(Call { subroutine, arguments: first..outputs.len(), results });
        }
        Routine { program: self.program(&outputs), targets, calls }
    }
}

/// A set of cells that all hold 0.
pub fn zero_cells<C: Cells<Number = Value>>() -> C {
    C::from_offsets(|_| Value::ZERO)
}

/// The member's cells and variables. A load sees the routine's earlier stores.
impl Recorder<'_> {
    fn load(&self, slot: usize) -> Value {
        self.stores.borrow().get(&slot).copied().unwrap_or_else(|| self.input(slot))
    }

    fn store(&self, slot: usize, value: Value) {
        self.stores.borrow_mut().insert(slot, value);
    }

    fn store_from(&self, first_slot: usize, values: &[Value]) {
        for (offset, &value) in values.iter().enumerate() {
            self.store(first_slot + offset, value);
        }
    }

    fn load_cells<C: Cells<Number = Value>>(&self, first_slot: usize) -> C {
        C::from_offsets(|offset| self.load(first_slot + offset))
    }

    fn store_cells<C: Cells<Number = Value>>(&self, first_slot: usize, cells: C) {
        cells.for_each(|offset, value| self.store(first_slot + offset, value));
    }

    /// Records `body`, whose stores take effect only for members for which `condition` holds.
    pub fn when(&self, condition: Condition, body: impl FnOnce()) {
        let before = self.stores.borrow().clone();
        body();
        for (&slot, value) in self.stores.borrow_mut().iter_mut() {
            let old_value = before.get(&slot).copied().unwrap_or_else(|| self.input(slot));
            *value = self.select(condition, *value, old_value);
        }
    }

    /// Reads a set of cells. Counterpart: `Layout::read`.
    pub fn read<C: Cells<Number = Value>>(&self, set: usize) -> C {
        self.load_cells(self.problem.layout.first(C::FEATURE, set))
    }

    pub fn write<C: Cells<Number = Value>>(&self, set: usize, cells: C) {
        self.store_cells(self.problem.layout.first(C::FEATURE, set), cells);
    }

    /// Changes some cells of a set, and keeps the others.
    pub fn update<C: Cells<Number = Value>>(&self, set: usize, change: impl FnOnce(&mut C)) {
        let mut cells = self.read(set);
        change(&mut cells);
        self.write(set, cells);
    }

    /// Reads the cells of one of `System::events`, whichever feature holds them.
    pub fn read_event(&self, event: usize) -> EventCells<Value> {
        self.load_cells(self.problem.layout.first_of_event(event))
    }

    pub fn write_event(&self, event: usize, cells: EventCells<Value>) {
        self.store_cells(self.problem.layout.first_of_event(event), cells);
    }

    /// Reads the cells of the one event of `Feature::Transient` or `Feature::Steady`.
    pub fn read_event_of(&self, feature: Feature) -> EventCells<Value> {
        self.load_cells(self.problem.layout.first(feature, 0))
    }

    pub fn write_event_of(&self, feature: Feature, cells: EventCells<Value>) {
        self.store_cells(self.problem.layout.first(feature, 0), cells);
    }

    pub fn clock(&self) -> Clock<Value> {
        self.read(0)
    }

    /// The longest time that the member's clock can hardly tell; see `INSTANT`.
    pub fn instant(&self) -> Value {
        self.mul(self.constant(INSTANT * self.precision.epsilon()), self.word(self.clock().elapsed))
    }

    /// The present state, which is the first cells of the record.
    pub fn state(&self) -> Vector {
        (0..self.problem.system.dimension()).map(|j| self.load(j)).collect()
    }

    /// The user's own states, without the hidden ones.
    pub fn own_state(&self) -> Vector {
        (0..self.problem.system.own_states()).map(|j| self.load(j)).collect()
    }

    pub fn set_state(&self, u: &[Value]) {
        self.store_from(0, u);
    }

    pub fn vector(&self, variable: Variable) -> Vector {
        self.sources.variables.slots_of(variable).map(|slot| self.load(slot)).collect()
    }

    pub fn set_vector(&self, variable: Variable, values: &[Value]) {
        self.store_from(self.sources.variables.slots_of(variable).start, values);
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

    /// Sets a flag if `condition` holds, and otherwise leaves the flag as it is.
    pub fn raise_flag(&self, variable: Variable, condition: Condition) {
        self.set_flag(variable, self.or(self.flag(variable), condition));
    }
}

/// The problem and its model.
impl Recorder<'_> {
    /// The member's initial state.
    pub fn start(&self) -> Vector {
        self.problem.system.initial.iter().map(|quantity| quantity.record(self, &self.given)).collect()
    }

    /// The signed length of the equal steps. Step control has none.
    pub fn dt(&self) -> Value {
        match self.problem.stepping {
            // A shader for lockstep serves steps of any length.
            Stepping::Equal(_) if self.target.is_gpu() => self.get(STEP_LENGTH),
            Stepping::Equal(steps) | Stepping::Cut(steps) => self.constant(steps.dt()),
            Stepping::Controlled(_) => unreachable!("step control has no equal steps"),
        }
    }

    /// x times the direction of the span. That turns a length into a signed step, or a slope into a rate along the span.
    pub fn directed(&self, x: Value) -> Value {
        self.mul(self.constant(self.problem.span().direction()), x)
    }

    /// Whether the field has had a value each time that the routine has recorded it so far, and all else that was `require`d.
    pub fn defined(&self) -> Condition {
        self.defined.get()
    }

    /// Makes `defined` depend on one more condition.
    pub fn require(&self, condition: Condition) {
        self.defined.set(self.and(self.defined(), condition));
    }

    pub fn algebra(&self) -> &Algebra {
        self.sources.algebra
    }

    pub fn functions(&self) -> Functions<'_> {
        Functions { tape: self, target: self.target }
    }

    pub fn pivots(&self) -> Pivots {
        if self.target.is_gpu() { Pivots::Guarded } else { Pivots::Bare }
    }

    /// f(u). Whether it has a value goes into `defined`.
    pub fn field(&self, u: &[Value]) -> Vector {
        if !self.sources.calls_subroutines {
            let (slope, defined) = self.algebra().field(self, u, &self.given);
            self.require(defined);
            return slope;
        }
        let n = u.len();
        let results = self.call_subroutine(Subroutine::Field, u, n + 1);
        if !self.problem.system.is_multiplied_out() {
            self.require(self.less(Value::ZERO, results[n]));
        }
        results[..n].to_vec()
    }

    /// A bound on the round-off in each component of f(u), as a word. It is 0 where it cannot be large beside the state.
    pub fn round_off(&self, u: &[Value]) -> Vector {
        let bounds = self.algebra().round_off(self, u, &self.given).into_iter().enumerate();
        bounds.map(|(j, bound)| if self.problem.system.rate_may_cancel(j) { bound } else { Value::ZERO }).collect()
    }

    /// Solves (I - h/2 f'(u)) x = rhs. Returns x and the smallest pivot.
    pub fn solve(&self, u: &[Value], h: Value, rhs: &[Value]) -> (Vector, Value) {
        if !self.sources.calls_subroutines {
            return self.algebra().solve(self, u, h, rhs, &self.given, self.pivots());
        }
        let n = u.len();
        let results = self.call_subroutine(Subroutine::Solve, &[u, rhs, &[h]].concat(), n + 1);
        (results[..n].to_vec(), results[n])
    }

    /// The field's brackets at `x`, without their constants.
    pub fn linear_brackets(&self, quadratic: &Quadratic, x: &[Value], given: &[Value]) -> Vector {
        if !self.sources.calls_subroutines {
            return quadratic.linear_brackets(self, x, given);
        }
        let mut brackets = self.call_subroutine(Subroutine::Brackets, x, quadratic.groups().len());
        // The tape cannot see into a call, so it must be told which results are always 0.
        for (bracket, group) in brackets.iter_mut().zip(quadratic.groups()) {
            if !group.has_linear_terms() {
                *bracket = Value::ZERO;
            }
        }
        brackets
    }

    /// A bound expression at `u`, and whether it has a value.
    pub fn evaluate(&self, expr: &Expr, u: &[Value]) -> (Value, Condition) {
        let program = self.problem.system.program([expr], false);
        let expansion = Expansion::new(self.functions(), &program, u, &self.given);
        (self.renormalized(expansion.outputs()[0]), expansion.defined)
    }

    /// The user's value of a state that holds x, which may be that value's logarithm.
    pub fn shown(&self, state: usize, x: Value) -> Value {
        if !self.problem.system.is_logged(state) {
            return x;
        }
        let (density, _) = self.functions().exp(x);
        density
    }
}

/// Subroutines.
impl Recorder<'_> {
    /// Records a call, and returns the values that stand for its results.
    fn call_subroutine(&self, subroutine: Subroutine, arguments: &[Value], result_count: usize) -> Vector {
        // A sign that is applied only when the program is finished would come after the call.
        let arguments = arguments.iter().map(|&value| self.settled(value)).collect();
        let mut calls = self.calls.borrow_mut();
        let first = calls.last().map_or(FIRST_RESULT, |call| call.results.end);
        let results = first..first + result_count;
        calls.push(PendingCall { subroutine, arguments, results: results.clone() });
        self.inputs(results)
    }

    /// Records the body of a subroutine.
    fn results_of(&self, subroutine: Subroutine) -> Vector {
        let arguments = self.vector(ARGUMENTS);
        let n = self.problem.system.dimension();
        let u = &arguments[..n];
        match subroutine {
            Subroutine::Field => {
                let mut results = self.field(u);
                results.push(self.indicator(self.defined()));
                results
            }
            Subroutine::Solve => {
                let rhs = &arguments[n..2 * n];
                let h = arguments[2 * n];
                let (mut results, smallest_pivot) = self.solve(u, h, rhs);
                results.push(smallest_pivot);
                results
            }
            Subroutine::Brackets => match self.algebra().quadratic() {
                Some(quadratic) => self.linear_brackets(quadratic, u, &self.given),
                None => unreachable!("only a quadratic field has brackets"),
            },
        }
    }
}

/// Arithmetic beyond the tape's own.
impl Recorder<'_> {
    pub fn not(&self, condition: Condition) -> Condition {
        self.unless(Condition::TRUE, condition)
    }

    /// 1 if the condition holds, and otherwise 0.
    pub fn indicator(&self, condition: Condition) -> Value {
        self.select(condition, Value::ONE, Value::ZERO)
    }

    /// The count, plus 1 if the condition holds.
    pub fn count_if(&self, condition: Condition, count: Value) -> Value {
        self.select(condition, self.accumulate(count, Value::ONE), count)
    }

    /// In df64, a difference needs this before it is kept or multiplied. Other precisions leave x as it is.
    pub fn renormalized(&self, x: Value) -> Value {
        self.functions().renormalized(x)
    }

    pub fn all_renormalized(&self, x: &[Value]) -> Vector {
        x.iter().map(|&x| self.renormalized(x)).collect()
    }

    /// x for arithmetic that needs no more than seven digits, which df64 does much faster on one word of its pair.
    pub fn word(&self, x: Value) -> Value {
        self.functions().word(x)
    }

    pub fn words(&self, x: &[Value]) -> Vector {
        x.iter().map(|&x| self.word(x)).collect()
    }

    /// |x|, as a `word`.
    pub fn size(&self, x: Value) -> Value {
        self.abs(self.word(x))
    }

    /// The sum of `weights[k] vectors[k]`, renormalized.
    pub fn weighted_sum(&self, weights: &[f64], vectors: &[Vector]) -> Vector {
        let zero = vec![Value::ZERO; vectors[0].len()];
        self.all_renormalized(&self.combine(weights, vectors, &zero))
    }
}
