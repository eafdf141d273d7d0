//! Binds a model to an ensemble, which gives a [`System`].
//!
//! Every number in the model is recorded on one tape, as a function of the values that the ensemble gives a member. A
//! number that the tape folds to a constant is fixed. Any other number becomes one of a member's inputs, and the tape
//! becomes the program that derives those inputs.

use super::{
    Definition, Model, Options,
    cancellation::costs_digits,
    coordinates::Coordinates,
    derivative::Differentiator,
    events::{Consequence, Event, Fall, Inequality, Updates, When},
    expr::{Expr, Kind, Symbol},
    field::{Field, QuadraticRows},
    gates::Found,
    loops::{Loops, states_in},
    lower::{Lowering, Polynomial},
    saltation::Saltation,
    start::Start,
    system::{BoundEvent, Quantity, System, Trigger},
    tangent::Tangent,
    transform::{Form, Rewritten, Written},
};
use crate::{
    base::error::{Error, Result},
    tape::{Condition, Program, Tape, Unary, Value},
};
use indexmap::IndexSet;
use sha2::{Digest, Sha256};
use std::sync::Arc;

/// A regular event that is due less than this share of its period before the start counts as due at the start, so that
/// round-off cannot lose that firing. The value is a judgement: far more than round-off, and far less than a user
/// means.
const PERIOD_SLACK: f64 = 1e-9;

impl System {
    /// `fixed` are the values that the ensemble gives all members alike. `free` are the symbols whose values differ
    /// between members, in the order in which the ensemble gives them.
    pub fn new(model: &Model, fixed: &[(Symbol, f64)], free: &[Symbol]) -> Result<Self> {
        Self::in_form(Form::Careful, model, fixed, free).or_else(|_| Self::in_form(Form::Compact, model, fixed, free))
    }

    fn in_form(form: Form, model: &Model, fixed: &[(Symbol, f64)], free: &[Symbol]) -> Result<Self> {
        let tape = Tape::default();
        let differentiator = Differentiator::default();
        let mut start = Start::new(model, &tape, fixed, free);
        let tangents = start.tangents(&differentiator)?;
        let rewritten = Rewritten::new(model, form, |symbol| start.is_given(symbol), &tangents, &differentiator)?;

        // Inputs are numbered in the order in which they are met, and those that kernels read must come first.
        let mut binder = Binder::new(&start);
        let initial = binder.quantities(&initial_values(&start, &tangents, &rewritten));
        binder.parameters = binder.quantities(&start.parameters);
        let polynomials = binder.polynomials(&rewritten.equations)?;
        let own = ..model.states.len();
        let multiplied_out = polynomials
            .as_ref()
            .filter(|polynomials| form == Form::Compact || !costs_digits(&rewritten.equations[own], &polynomials[own]));
        let BoundField { field, coefficients } = match multiplied_out {
            Some(polynomials) => binder.quadratic_field(polynomials),
            None => binder.smooth_field(&rewritten.equations),
        };
        let events = rewritten.events.iter().map(|event| binder.event(event)).collect();
        // The numbers of these stand in the equations and the events too.
        let consequences = rewritten.consequences.iter().map(|consequence| binder.consequence(consequence)).collect();
        let saltation = binder.saltation(&rewritten.saltation);
        let with_switches = rewritten.with_switches.as_ref().map(|written| binder.written(written));
        binder.take_numbers();
        let invariants = binder.definitions(&model.invariants, &rewritten.invariants);
        let invariant_numbers = binder.take_numbers();
        let kernel_width = binder.inputs.len();

        let outputs = binder.definitions(&model.outputs, &rewritten.outputs);
        let own_initial = binder.quantities(&start.states);
        let scales: Vec<Value> = tangents.iter().filter_map(|tangent| tangent.scale).collect();
        let scales = binder.quantities(&scales);
        let unused_rows =
            polynomials.as_ref().filter(|_| multiplied_out.is_none()).map(|polynomials| binder.rows(polynomials));

        let hidden = rewritten.equations.len() - model.states.len();
        let mut system = Self {
            model: Model { invariants, outputs, hidden, hidden_events: rewritten.hidden_events, ..model.clone() },
            digest: digest(model, fixed, free),
            derivation: binder.derivation(),
            parameters: binder.parameters,
            own_factors: field.own_factors(),
            time: rewritten.time,
            jumps: rewritten.jumps,
            initial,
            own_initial,
            scales,
            field,
            events,
            consequences,
            saltation,
            kernel_width,
            coefficients,
            invariant_numbers,
            unused_rows,
            gates: Vec::new(),
            condition_gates: Vec::new(),
            operations: Arc::default(),
            loops: Loops::default(),
            coordinates: Coordinates::default(),
            dips_matter: Vec::new(),
            traces_matter: Vec::new(),
        };
        system.validate_size()?;
        system.find_structure(&rewritten.equations[own]);
        system.find_coordinates(with_switches);
        Ok(system)
    }

    /// Fills in what step control must know of the equations. `unbound` are the user's own, before they were bound.
    fn find_structure(&mut self, unbound: &[Expr]) {
        self.loops = Loops::new((0..self.dimension()).map(|state| self.field.dependencies(state)).collect());
        self.traces_matter = self.states_whose_traces_matter(unbound);
        self.dips_matter = self.states_that_may_regrow(unbound);
        self.condition_gates = self.gates_of_conditions();
        // A condition may watch for a small number.
        let conditions = self.events.iter().filter_map(|event| event.trigger.condition());
        let mut watched: Vec<usize> = conditions.flat_map(|condition| states_in(&condition.margin)).collect();
        if let Field::Smooth(equations) = &self.field {
            let Found { gates, under_roots } = self.gates_of_equations(&equations[..unbound.len()]);
            self.gates = gates;
            // A root magnifies the errors of a small number, and has no value if they make it negative.
            watched.extend(under_roots);
        }
        for state in watched.into_iter().filter(|&state| state < unbound.len()) {
            self.dips_matter[state] = true;
        }
    }
}

/// A hash of everything that a system is made from.
fn digest(model: &Model, fixed: &[(Symbol, f64)], free: &[Symbol]) -> [u8; 32] {
    let binding = format!("{:?}", (&model.options, &model.logged, &model.forcing_digest, fixed, free));
    Sha256::new_with_prefix(binding).chain_update(&model.source).finalize().into()
}

/// The initial value of each state, in the order that `transform.rs` describes.
fn initial_values(start: &Start, tangents: &[Tangent], rewritten: &Rewritten) -> Vec<Value> {
    let mut values = Vec::new();
    for (&value, &is_logged) in start.states.iter().zip(&start.model.logged) {
        values.push(if is_logged { start.tape.call(Unary::LnOrAbsent, value) } else { value });
    }
    for tangent in tangents {
        values.extend(&tangent.start);
    }
    values.extend(rewritten.set_parameters.iter().map(|&k| start.parameters[k]));
    // The other states start at 0, unless what follows gives them a value.
    values.resize(rewritten.equations.len(), Value::ZERO);
    for &(state, value) in &rewritten.forcings_at_start {
        values[state] = start.tape.constant(value);
    }
    for consequence in &rewritten.consequences {
        // At the start the states are as constant as the parameters, and so are numbered after them.
        let constants = [&start.parameters[..], &values].concat();
        let mut as_constant = |node: &Expr| match node.kind {
            Kind::Symbol(Symbol::State(j)) => Some(Expr::parameter(start.parameters.len() + j)),
            _ => None,
        };
        for (state, value) in &consequence.set {
            values[*state] = value.map(&mut as_constant).record_constant(start.tape, &constants);
        }
    }
    values
}

struct BoundField {
    field: Field,
    /// The numbers in each equation.
    coefficients: Vec<Vec<Quantity>>,
}

/// Turns recorded values into quantities, and gathers a member's inputs on the way.
struct Binder<'a> {
    tape: &'a Tape,
    options: &'a Options,
    /// The recorded value of each parameter that unbound expressions can name.
    parameter_values: &'a [Value],
    /// The distinct values that differ between members.
    inputs: IndexSet<Value>,
    /// What becomes `System::parameters`.
    parameters: Vec<Quantity>,
    /// The numbers of the equations, events or invariants that were bound since the last `take_numbers`.
    numbers: Vec<Quantity>,
}

impl<'a> Binder<'a> {
    fn new(start: &'a Start) -> Self {
        Self {
            tape: start.tape,
            options: &start.model.options,
            parameter_values: &start.parameters,
            inputs: IndexSet::new(),
            parameters: Vec::new(),
            numbers: Vec::new(),
        }
    }

    fn quantity(&mut self, value: Value) -> Quantity {
        if let Some(number) = self.tape.as_constant(value) {
            return Quantity::Fixed(number);
        }
        let (input, _) = self.inputs.insert_full(value);
        Quantity::Varying(input)
    }

    fn quantities(&mut self, values: &[Value]) -> Vec<Quantity> {
        values.iter().map(|&value| self.quantity(value)).collect()
    }

    /// The quantity of a number in an equation, an event or an invariant, which is also kept for `take_numbers`.
    fn number(&mut self, value: Value) -> Quantity {
        let quantity = self.quantity(value);
        self.numbers.push(quantity);
        quantity
    }

    fn take_numbers(&mut self) -> Vec<Quantity> {
        std::mem::take(&mut self.numbers)
    }

    /// The program that derives the inputs that were gathered so far.
    fn derivation(&self) -> Program {
        let inputs: Vec<Value> = self.inputs.iter().copied().collect();
        self.tape.program(&inputs)
    }

    /// Records an expression without states.
    fn record(&self, expr: &Expr) -> Value {
        expr.record_constant(self.tape, self.parameter_values)
    }

    /// Replaces each largest subexpression without states: by a number if it is fixed, and otherwise by a new
    /// parameter.
    fn bind(&mut self, expr: &Expr) -> Expr {
        self.bind_where(Condition::TRUE, expr)
    }

    /// `bind`, for an expression that a member needs only if its parameters make `is_needed` hold. For other members its numbers
    /// may have no value, and are 1.
    fn bind_where(&mut self, is_needed: Condition, expr: &Expr) -> Expr {
        let tape = self.tape;
        expr.map(&mut |node| match &node.kind {
            _ if !node.has_state => Some(match self.number(tape.select(is_needed, self.record(node), Value::ONE)) {
                Quantity::Fixed(value) => Expr::number(value),
                varying => {
                    self.parameters.push(varying);
                    Expr::parameter(self.parameters.len() - 1)
                }
            }),
            Kind::Choice { test, yes, no } if !test.has_state => {
                let holds = tape.less(Value::ZERO, self.record(test));
                let bound_test = self.bind_where(is_needed, test);
                Some(match holds {
                    Condition::TRUE => self.bind_where(is_needed, yes),
                    Condition::FALSE => self.bind_where(is_needed, no),
                    _ => bound_test.chooses(
                        self.bind_where(tape.and(is_needed, holds), yes),
                        self.bind_where(tape.unless(is_needed, holds), no),
                    ),
                })
            }
            _ => None,
        })
    }

    fn updates(&mut self, updates: &Updates) -> Updates {
        updates.iter().map(|(state, value)| (*state, self.bind(value))).collect()
    }

    fn consequence(&mut self, Consequence { cause, set }: &Consequence) -> Consequence {
        Consequence { cause: cause.as_ref().map(|cause| self.bind(cause)), set: self.updates(set) }
    }

    fn saltation(&mut self, Saltation { shifts, to_event, from_event }: &Saltation) -> Saltation {
        Saltation {
            shifts: shifts.iter().map(|shifts| self.updates(shifts)).collect(),
            to_event: self.updates(to_event),
            from_event: self.updates(from_event),
        }
    }

    fn written(&mut self, Written { equations, margins }: &Written) -> Written {
        let [equations, margins] = [equations, margins].map(|exprs| exprs.iter().map(|expr| self.bind(expr)).collect());
        Written { equations, margins }
    }

    /// The equations multiplied out, if all of them are quadratic.
    fn polynomials(&self, equations: &[Expr]) -> Result<Option<Vec<Polynomial>>> {
        let mut polynomials = Vec::new();
        for equation in equations {
            let mut lowering = Lowering::new(self.tape, self.parameter_values);
            match lowering.lower(equation).map_err(|fault| Error::input(fault.problem))? {
                Some(polynomial) => polynomials.push(polynomial),
                None => return Ok(None),
            }
        }
        Ok(Some(polynomials))
    }

    fn rows(&mut self, polynomials: &[Polynomial]) -> QuadraticRows {
        let mut row = |polynomial: &Polynomial| {
            let nonzero = polynomial.iter().filter(|(_, coefficient)| !coefficient.is_zero());
            nonzero.map(|(&monomial, &coefficient)| (monomial, self.quantity(coefficient))).collect()
        };
        polynomials.iter().map(&mut row).collect()
    }

    fn quadratic_field(&mut self, polynomials: &[Polynomial]) -> BoundField {
        let rows = self.rows(polynomials);
        let coefficients = rows.iter().map(|row| row.iter().map(|&(_, coefficient)| coefficient).collect()).collect();
        BoundField { field: Field::Quadratic(rows), coefficients }
    }

    fn smooth_field(&mut self, equations: &[Expr]) -> BoundField {
        let mut bound = Vec::new();
        let mut coefficients = Vec::new();
        for equation in equations {
            bound.push(self.bind(equation));
            coefficients.push(self.take_numbers());
        }
        BoundField { field: Field::Smooth(bound), coefficients }
    }

    /// Invariants or outputs, with the names of the `declared` ones and the expressions of the `rewritten` ones.
    fn definitions(&mut self, declared: &[Definition], rewritten: &[Expr]) -> Vec<Definition> {
        let pairs = declared.iter().zip(rewritten);
        pairs.map(|(declared, expr)| Definition { name: declared.name.clone(), expr: self.bind(expr) }).collect()
    }

    fn event(&mut self, event: &Event) -> BoundEvent {
        let trigger = self.trigger(&event.when);
        let mut set = Vec::new();
        for assignment in &event.set {
            let Symbol::State(state) = assignment.target else { unreachable!("a rewritten event sets only states") };
            set.push((state, self.bind(&assignment.value)));
        }
        self.numbers.extend(event.values.iter().flat_map(|column| column.numbers.iter().copied()).map(Quantity::Fixed));
        let Event { name, values, stop, record, .. } = event.clone();
        BoundEvent { name, trigger, values, set, stop, record, numbers: self.take_numbers() }
    }

    fn trigger(&mut self, when: &When) -> Trigger {
        match when {
            When::At(times) => Trigger::Times(times.iter().map(|time| self.clamped(self.elapsed(time))).collect()),
            When::Listed(_) => unreachable!("a rewritten event has a table in place of its list"),
            When::Table(table) => {
                self.numbers.extend(table.extremes().map(Quantity::Fixed));
                Trigger::Table(table.clone())
            }
            When::Every { period, from, until } => self.periodic(period, from.as_ref(), until.as_ref()),
            When::Condition(inequality) => {
                let margin = self.bind(&inequality.margin);
                let fall = inequality.fall.as_ref().map(|fall| Fall { band: self.bind(&fall.band), ..*fall });
                Trigger::Condition(Inequality { margin, fall, ..*inequality })
            }
        }
    }

    fn periodic(&mut self, period: &Expr, from: Option<&Expr>, until: Option<&Expr>) -> Trigger {
        let tape = self.tape;
        let period = self.record(period);
        let from = from.map_or(Value::ZERO, |from| self.elapsed(from));

        // If `from` lies before the start, the firings before the start are skipped.
        let periods_before_start = tape.div(-from, period);
        let skipped = tape.call(Unary::Ceil, tape.sub(periods_before_start, tape.constant(PERIOD_SLACK)));
        let skipped = tape.max(Value::ZERO, skipped);
        let first = tape.max(Value::ZERO, tape.mul_add(skipped, period, from));
        let last = until.map_or(tape.constant(f64::MAX), |until| self.elapsed(until));

        let first = self.clamped(first);
        let period = self.clamped(period);
        let last = self.clamped(last);
        Trigger::Periodic { first, period, last }
    }

    /// How long after the start a time is, in the direction of the span.
    fn elapsed(&self, time: &Expr) -> Value {
        let Options { t_start, t_end, .. } = *self.options;
        let difference = self.tape.sub(self.record(time), self.tape.constant(t_start));
        if t_end < t_start { -difference } else { difference }
    }

    /// An elapsed time, limited in size to `Options::never`. All times far outside the span have the same effect, and a
    /// huge one would overflow the range of a GPU's numbers.
    fn clamped(&mut self, time: Value) -> Quantity {
        let never = self.tape.constant(self.options.never());
        self.number(self.tape.max(-never, self.tape.min(never, time)))
    }
}
