//! Binds a model to an ensemble: each number in it becomes either fixed, or one of a member's inputs.

use super::{
    Definition, Model, Options,
    events::{Condition, Event, When},
    expr::{Expr, Symbol},
    field::Field,
    lower::Lowering,
    system::{BoundEvent, Quantity, System, Trigger},
    tangent::Differentiator,
    transform::Rewritten,
};
use crate::{
    base::error::{Error, Result},
    tape::{Tape, Unary, Value},
};
use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

struct Binder<'a> {
    tape: &'a Tape,
    options: &'a Options,
    /// The parameters' values.
    values: &'a [Value],
    columns: IndexSet<Value>,
    /// The model's, and then each varying part without states of a bound expression.
    parameters: Vec<Quantity>,
    /// The numbers met since it was last emptied.
    numbers: Vec<Quantity>,
}

impl Binder<'_> {
    fn quantity(&mut self, value: Value) -> Quantity {
        let quantity = self
            .tape
            .as_constant(value)
            .map_or_else(|| Quantity::Varying(self.columns.insert_full(value).0), Quantity::Fixed);
        self.numbers.push(quantity);
        quantity
    }

    /// The expression with each largest part without states as a number, or as a parameter of its own.
    fn bind(&mut self, expr: &Expr) -> Expr {
        expr.map(&mut |part| {
            (!part.has_state).then(|| match self.quantity(part.record_constant(self.tape, self.values)) {
                Quantity::Fixed(value) => Expr::number(value),
                varying => {
                    self.parameters.push(varying);
                    Expr::parameter(self.parameters.len() - 1)
                }
            })
        })
    }

    /// The field, and the numbers of each equation.
    fn field(&mut self, equations: &[Expr]) -> Result<(Field, Vec<Vec<Quantity>>)> {
        let lower = |equation: &Expr| {
            Lowering::new(self.tape, self.values).lower(equation).map_err(|fault| Error::input(fault.problem))
        };
        let polynomials: Option<Vec<_>> = equations.iter().map(lower).collect::<Result<_>>()?;
        let (mut rows, mut bound, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
        for (index, equation) in equations.iter().enumerate() {
            self.numbers.clear();
            if let Some(polynomials) = &polynomials {
                let present = polynomials[index].iter().filter(|(_, value)| !value.is_zero());
                rows.push(present.map(|(&monomial, &value)| (monomial, self.quantity(value))).collect());
            } else {
                bound.push(self.bind(equation));
            }
            numbers.push(std::mem::take(&mut self.numbers));
        }
        Ok((if polynomials.is_some() { Field::Quadratic(rows) } else { Field::Smooth(bound) }, numbers))
    }

    /// How long after the start a time is.
    fn elapsed(&self, time: &Expr) -> Value {
        let Options { t_start, t_end, .. } = *self.options;
        let since = self.tape.sub(time.record_constant(self.tape, self.values), self.tape.constant(t_start));
        if t_end < t_start { -since } else { since }
    }

    /// Times far outside the span are all alike, and must not leave a GPU's range.
    fn near_span(&mut self, time: Value) -> Quantity {
        let never = self.tape.constant(self.options.never());
        self.quantity(self.tape.max(-never, self.tape.min(never, time)))
    }

    fn trigger(&mut self, when: &When) -> Trigger {
        let tape = self.tape;
        match when {
            When::At(times) => Trigger::Times(times.iter().map(|time| self.near_span(self.elapsed(time))).collect()),
            When::Every { period, from, until } => {
                let (period, from) = (
                    period.record_constant(tape, self.values),
                    from.as_ref().map_or(Value::ZERO, |from| self.elapsed(from)),
                );
                let missed = tape.call(Unary::Ceil, tape.sub(tape.div(-from, period), tape.constant(1e-9)));
                let first = tape.max(Value::ZERO, tape.mul_add(tape.max(Value::ZERO, missed), period, from));
                let last = until.as_ref().map_or(tape.constant(f64::MAX), |until| self.elapsed(until));
                Trigger::Periodic([first, period, last].map(|time| self.near_span(time)))
            }
            When::Condition(condition) => {
                Trigger::Condition(Condition { margin: self.bind(&condition.margin), ..*condition })
            }
        }
    }

    fn event(&mut self, Event { when, set, stop, record, .. }: &Event) -> BoundEvent {
        self.numbers.clear();
        let trigger = self.trigger(when);
        let set = set.iter().filter_map(|(symbol, value)| Some((symbol.state()?, self.bind(value)))).collect();
        BoundEvent { trigger, set, stop: *stop, record: *record, numbers: std::mem::take(&mut self.numbers) }
    }
}

impl System {
    /// `free` are the symbols that the ensemble gives each member, in the order of its values.
    pub fn new(model: &Model, fixed: &[(Symbol, f64)], free: &[Symbol]) -> Result<Self> {
        let binding = format!("{:?}", (&model.options, &model.logged, fixed, free));
        let (digest, tape) =
            (Sha256::new_with_prefix(binding).chain_update(&model.source).finalize().into(), Tape::default());
        let mut given: FxHashMap<Symbol, Value> =
            fixed.iter().map(|&(symbol, value)| (symbol, tape.constant(value))).collect();
        given.extend(free.iter().enumerate().map(|(index, &symbol)| (symbol, tape.input(index))));
        let value_of = |symbol: Symbol, expr: &Expr, parameters: &[Value]| {
            given.get(&symbol).copied().unwrap_or_else(|| expr.record_constant(&tape, parameters))
        };
        let mut values = vec![Value::ZERO; model.parameters.len()];
        for &index in &model.parameter_order {
            values[index] = value_of(Symbol::Parameter(index), &model.parameters[index].expr, &values);
        }
        let starts = Vec::from_iter(
            model.states.iter().enumerate().map(|(j, state)| value_of(Symbol::State(j), &state.expr, &values)),
        );
        let (is_given, differentiator) = (|symbol: Symbol| given.contains_key(&symbol), Differentiator::default());
        let tangents = model.tangents(&tape, &starts, &mut values, is_given, &differentiator)?;
        let rewritten = Rewritten::new(model, |index| is_given(Symbol::Parameter(index)), &tangents, &differentiator)?;

        let (columns, parameters, numbers) = Default::default();
        let mut binder = Binder { tape: &tape, options: &model.options, values: &values, columns, parameters, numbers };
        let own = starts
            .iter()
            .zip(&model.logged)
            .map(|(&x, &logged)| if logged { tape.call(Unary::LnOrAbsent, x) } else { x });
        let hidden = rewritten.parameters.iter().map(|&index| values[index]).chain(std::iter::repeat(Value::ZERO));
        let initial = own
            .chain(tangents.iter().flat_map(|tangent| tangent.start.iter().copied()))
            .chain(hidden)
            .take(rewritten.equations.len())
            .map(|value| binder.quantity(value))
            .collect();
        binder.parameters = values.iter().map(|&value| binder.quantity(value)).collect();
        let (field, coefficients) = binder.field(&rewritten.equations)?;
        let events = rewritten.events.iter().map(|event| binder.event(event)).collect();
        let invariants = model.invariants.iter().zip(&rewritten.invariants);
        let invariants = invariants
            .map(|(Definition { name, .. }, expr)| Definition { name: name.clone(), expr: binder.bind(expr) });
        let model = Model {
            invariants: invariants.collect(),
            hidden: rewritten.equations.len() - starts.len(),
            ..model.clone()
        };
        let (invariant_numbers, kernel_width) = (std::mem::take(&mut binder.numbers), binder.columns.len());
        let system = Self {
            densities: starts.into_iter().map(|value| binder.quantity(value)).collect(),
            scales: tangents.iter().filter_map(|tangent| Some(binder.quantity(tangent.scale?))).collect(),
            digest,
            derivation: tape.program(&Vec::from_iter(binder.columns)),
            parameters: binder.parameters,
            own_factors: field.own_factors(),
            time: rewritten.time,
            jumps: rewritten.jumps,
            model,
            initial,
            field,
            events,
            coefficients,
            invariant_numbers,
            kernel_width,
        };
        system.validate_size().map(|()| system)
    }
}
