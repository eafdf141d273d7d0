//! A model bound to an ensemble: each number in it is either fixed or one of a member's inputs.

use super::{
    Model,
    expr::{Expr, Kind, Symbol},
    lower::{Lowering, Monomial},
};
use crate::{
    base::{
        error::{Error, Result, refuse},
        limits, text,
    },
    tape::{Program, Tape, Value},
};
use indexmap::IndexSet;
use rustc_hash::FxHashMap;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    Fixed(f64),
    /// A column of the member's inputs.
    Varying(usize),
}

impl Quantity {
    #[inline]
    pub fn of(self, inputs: &[f64]) -> f64 {
        match self {
            Self::Fixed(value) => value,
            Self::Varying(column) => inputs[column],
        }
    }

    pub fn record(self, tape: &Tape, inputs: &[Value]) -> Value {
        match self {
            Self::Fixed(value) => tape.constant(value),
            Self::Varying(column) => inputs[column],
        }
    }
}

#[derive(Debug, Clone)]
pub struct System {
    pub model: Model,
    pub initial: Vec<Quantity>,
    pub parameters: Vec<Quantity>,
    /// For each state, the terms of its derivative. None is fixed at zero.
    pub field: Vec<Vec<(Monomial, Quantity)>>,
    /// For each invariant, its largest parts without states, in the order in which they are met.
    invariant_constants: Vec<Vec<Quantity>>,
    /// From the values that the ensemble gives a member to its inputs.
    pub derivation: Program,
}

/// Sorts recorded values into fixed ones and columns.
#[derive(Default)]
struct Columns(IndexSet<Value>);

impl Columns {
    fn quantity(&mut self, tape: &Tape, value: Value) -> Quantity {
        tape.as_constant(value).map_or_else(|| Quantity::Varying(self.0.insert_full(value).0), Quantity::Fixed)
    }
}

impl System {
    /// `free` are the symbols that the ensemble gives each member, in the order of its values.
    pub fn new(model: &Model, fixed: &[(Symbol, f64)], free: &[Symbol]) -> Result<Self> {
        let tape = Tape::default();
        let mut given: FxHashMap<Symbol, Value> =
            fixed.iter().map(|&(symbol, value)| (symbol, tape.constant(value))).collect();
        given.extend(free.iter().enumerate().map(|(index, &symbol)| (symbol, tape.input(index))));
        let value_of = |tape: &Tape, symbol: Symbol, expr: &Expr, parameters: &[Value]| {
            given.get(&symbol).copied().unwrap_or_else(|| expr.record_constant(tape, parameters))
        };
        let mut values = vec![Value::ZERO; model.parameters.len()];
        for &index in &model.parameter_order {
            values[index] = value_of(&tape, Symbol::Parameter(index), &model.parameters[index].expr, &values);
        }

        let mut columns = Columns::default();
        let mut initial = Vec::new();
        for (index, state) in model.states.iter().enumerate() {
            let value = value_of(&tape, Symbol::State(index), &state.expr, &values);
            initial.push(columns.quantity(&tape, value));
        }
        let parameters = values.iter().map(|&value| columns.quantity(&tape, value)).collect();
        let mut field = Vec::new();
        for equation in &model.equations {
            let terms = Lowering::new(&tape, &values).lower(equation).map_err(|fault| Error::input(fault.problem))?;
            let present = terms.into_iter().filter(|(_, value)| !value.is_zero());
            field.push(present.map(|(monomial, value)| (monomial, columns.quantity(&tape, value))).collect());
        }
        let mut invariant_constants = Vec::new();
        for invariant in &model.invariants {
            let mut constants = Vec::new();
            invariant.expr.record(&Tape::default(), &mut |_, part| {
                if !part.has_state {
                    let value = part.record_constant(&tape, &values);
                    constants.push(columns.quantity(&tape, value));
                }
                (!part.has_state || matches!(part.kind, Kind::Symbol(_))).then_some(Value::ONE)
            });
            invariant_constants.push(constants);
        }
        let derivation = tape.program(&Vec::from_iter(columns.0));
        Ok(Self { model: model.clone(), initial, parameters, field, invariant_constants, derivation })
    }

    /// The same members, for a run that measures no drift.
    pub fn without_invariants(&self) -> Self {
        let model = Model { invariants: Vec::new(), ..self.model.clone() };
        Self { model, invariant_constants: Vec::new(), ..self.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.initial.len()
    }

    pub fn invariants(&self) -> usize {
        self.model.invariants.len()
    }

    /// How many inputs a member has.
    pub fn width(&self) -> usize {
        self.derivation.outputs.len()
    }

    /// Every fixed number that a kernel is compiled with.
    pub fn fixed_numbers(&self) -> impl Iterator<Item = f64> {
        let coefficients = self.field.iter().flatten().map(|(_, coefficient)| coefficient);
        let all = coefficients.chain(&self.initial).chain(self.invariant_constants.iter().flatten());
        all.filter_map(|quantity| if let Quantity::Fixed(value) = *quantity { Some(value) } else { None })
            .filter(|value| value.is_finite())
    }

    /// A parameter, or a state's initial value.
    pub fn quantity(&self, symbol: Symbol) -> Quantity {
        match symbol {
            Symbol::State(index) => self.initial[index],
            Symbol::Parameter(index) => self.parameters[index],
        }
    }

    pub fn start(&self, inputs: &[f64]) -> Vec<f64> {
        self.initial.iter().map(|quantity| quantity.of(inputs)).collect()
    }

    /// Whether the state is a factor of its own equation, and so stays 0 once it is.
    pub fn is_own_factor(&self, state: usize) -> bool {
        self.field[state].iter().all(|&(monomial, _)| match monomial {
            Monomial::Constant => false,
            Monomial::Linear(a) => a == state,
            Monomial::Quadratic(a, b) => a == state || b == state,
        })
    }

    /// The derivative of the state's equation by the state itself. For a rare species it is the rate of growth.
    pub fn own_rate(&self, state: usize, u: &[f64], inputs: &[f64]) -> f64 {
        let only = |j: usize| f64::from(j == state);
        let slope = |monomial: Monomial| match monomial {
            Monomial::Constant => 0.0,
            Monomial::Linear(a) => only(a),
            Monomial::Quadratic(a, b) => only(a) * u[b] + u[a] * only(b),
        };
        self.field[state].iter().map(|&(monomial, coefficient)| coefficient.of(inputs) * slope(monomial)).sum()
    }

    /// The sum of the sizes of the terms in the state's equation.
    pub fn size_of_terms(&self, state: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.field[state].iter().map(|(monomial, coefficient)| (coefficient.of(inputs) * monomial.at(u)).abs()).sum()
    }

    /// An invariant's value as the user wrote it, or NaN.
    pub fn invariant(&self, index: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.model.invariants[index].expr.evaluate(&self.symbols(u, inputs))
    }

    /// How much an invariant's value is off at `u`, in units of one operation's round-off.
    pub fn round_off(&self, index: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.model.invariants[index].expr.round_off(&self.symbols(u, inputs)).1
    }

    pub fn symbols(&self, u: &[f64], inputs: &[f64]) -> impl Fn(Symbol) -> f64 {
        move |symbol| match symbol {
            Symbol::State(j) => u[j],
            Symbol::Parameter(k) => self.parameters[k].of(inputs),
        }
    }

    pub fn record_invariant(&self, index: usize, tape: &Tape, u: &[Value], inputs: &[Value]) -> Value {
        let mut constants = self.invariant_constants[index].iter();
        self.model.invariants[index].expr.record(tape, &mut |tape, part| match part.kind {
            Kind::Symbol(Symbol::State(j)) => Some(u[j]),
            _ if part.has_state => None,
            _ => constants.next().map(|constant| constant.record(tape, inputs)),
        })
    }

    /// Refuses a member that cannot be integrated at all.
    pub fn validate(&self, inputs: &[f64]) -> Result<()> {
        let model = &self.model;
        for &index in &model.parameter_order {
            let value = self.parameters[index].of(inputs);
            if !value.is_finite() {
                refuse!(
                    "the parameter `{}` comes out as {value}. Leave out the values that make its formula fail",
                    model.parameters[index].name
                );
            }
        }
        for ((state, initial), terms) in model.states.iter().zip(&self.initial).zip(&self.field) {
            model.validate_initial(&state.name, initial.of(inputs))?;
            if terms.iter().any(|(_, coefficient)| !coefficient.of(inputs).is_finite()) {
                refuse!(
                    "a coefficient in the equation of `{}` is not finite. Look for a division by zero, or a root or logarithm of a negative number",
                    state.name
                );
            }
        }
        Ok(())
    }
}

impl Model {
    pub(crate) fn validate_initial(&self, state: &str, value: f64) -> Result<()> {
        if value.is_nan() || value.abs() >= limits::MAGNITUDE {
            refuse!("`{state}` starts at {value:e}. An initial value must be under {:e} in size", limits::MAGNITUDE);
        }
        if self.positive && value < 0.0 {
            refuse!(
                "`{state}` starts at {}, but a density cannot be negative. Correct it, or remove `positive = true` from the model",
                text::number(value)
            );
        }
        Ok(())
    }
}
