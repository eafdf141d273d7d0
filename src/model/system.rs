//! A model that is bound to an ensemble: each number in it is either fixed, or one of a member's inputs.
//!
//! Throughout, `u` holds all the states of a member, and `inputs` holds its inputs.

use super::{
    Model,
    coordinates::Coordinates,
    events::{Column, Consequence, Inequality, Updates},
    expr::{Expr, Rounded, Symbol},
    field::{Field, Operations, QuadraticRows},
    gates::Gate,
    loops::Loops,
    saltation::Saltation,
    timetable::Timetable,
};
use crate::tape::{ABSENT, Program, Tape, Value};
use std::{
    borrow::Cow,
    ops::Range,
    sync::{Arc, OnceLock},
};

/// A number that stays the same while a member is integrated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    /// The same for all members, and so compiled into kernels.
    Fixed(f64),
    /// The member's input with this number.
    Varying(usize),
}

impl Quantity {
    /// The value for the member with these inputs.
    #[inline]
    pub fn of(self, inputs: &[f64]) -> f64 {
        match self {
            Self::Fixed(value) => value,
            Self::Varying(input) => inputs[input],
        }
    }

    /// The value on a tape that holds the member's inputs as `inputs`.
    pub fn record(self, tape: &Tape, inputs: &[Value]) -> Value {
        match self {
            Self::Fixed(value) => tape.constant(value),
            Self::Varying(input) => inputs[input],
        }
    }
}

/// When a bound event fires. Times are elapsed times: they count from the start of the span, in its direction.
#[derive(Debug, Clone)]
pub enum Trigger {
    /// At each of these times, which are in no particular order.
    Times(Vec<Quantity>),
    /// At the rows of a table, which also sets some states.
    Table(Arc<Timetable>),
    /// At `first`, and then after each `period` while the time is at most `last`.
    Periodic { first: Quantity, period: Quantity, last: Quantity },
    /// Each time that the inequality turns true.
    Condition(Inequality),
}

impl Trigger {
    pub fn condition(&self) -> Option<&Inequality> {
        if let Self::Condition(inequality) = self { Some(inequality) } else { None }
    }

    pub fn is_switch(&self) -> bool {
        self.condition().is_some_and(|condition| condition.is_switch)
    }
}

/// The bound counterpart of `events::Event`.
#[derive(Debug, Clone)]
pub struct BoundEvent {
    /// See `Event::name`.
    pub name: String,
    pub trigger: Trigger,
    /// The numbers that go with `Trigger::Times`. A firing puts its own into their states before all else.
    pub values: Vec<Column>,
    pub set: Updates,
    /// Whether the member ends when the event fires.
    pub stop: bool,
    /// Whether each firing adds a row to events.csv.
    pub record: bool,
    /// The numbers in the trigger and in the new values.
    pub(super) numbers: Vec<Quantity>,
}

/// A hidden state that sums up what events add to an invariant.
#[derive(Debug, Clone, Copy)]
pub struct Jump {
    pub state: usize,
    pub invariant: usize,
}

/// What back ends integrate. `transform.rs` lists its states and its events, of which the user's own come first.
#[derive(Debug, Clone)]
pub struct System {
    /// The model that was bound. Its invariants and outputs are replaced by their bound forms, and its other expressions are not.
    pub model: Model,
    /// A hash of everything that the system was made from. Systems with the same digest are the same, except that
    /// `without_invariants` keeps the digest.
    pub digest: [u8; 32],
    /// The initial value of every state, as back ends hold it.
    pub initial: Vec<Quantity>,
    /// The initial values of the user's own states as the user gave them, before any logarithm is taken.
    pub own_initial: Vec<Quantity>,
    /// For each name of `--sensitivity`, the number p such that its tangent holds p times the derivatives.
    pub scales: Vec<Quantity>,
    /// The model's parameters, and then those that tangents and binding add.
    pub parameters: Vec<Quantity>,
    /// The equations in the form in which they are integrated.
    pub field: Field,
    /// The equations multiplied out, if they are quadratic and yet integrated as they were written.
    pub(super) unused_rows: Option<QuadraticRows>,
    /// The kernel counts these when it first needs them. That takes long in a large model.
    pub operations: Arc<OnceLock<Operations>>,
    pub loops: Loops,
    pub coordinates: Coordinates,
    /// The gates of the user's own equations.
    pub gates: Vec<Gate>,
    /// The gates of the events' conditions.
    pub condition_gates: Vec<Gate>,
    pub events: Vec<BoundEvent>,
    /// They follow each firing, in this order.
    pub consequences: Vec<Consequence>,
    pub saltation: Saltation,
    /// The state that holds the time since the start. Back ends set it from their clocks after each step.
    pub time: Option<usize>,
    pub jumps: Vec<Jump>,
    /// Computes a member's inputs from the values that the ensemble gives the member.
    pub derivation: Program,
    /// Kernels read only the first `kernel_width` inputs. The remaining inputs serve the results.
    pub kernel_width: usize,
    /// For each state, whether it is a factor of each term of its own equation.
    pub(super) own_factors: Vec<bool>,
    /// For each of the user's own states, whether its digits count however small it gets. It may grow again, or start
    /// a state that does, or it stands in a condition or under a root.
    pub dips_matter: Vec<bool>,
    /// For each of the user's own states, whether the least trace of it may be amplified.
    pub traces_matter: Vec<bool>,
    /// The numbers in each equation.
    pub(super) coefficients: Vec<Vec<Quantity>>,
    /// The numbers in all the invariants.
    pub(super) invariant_numbers: Vec<Quantity>,
}

/// Which state is which.
impl System {
    /// The number of all states, the hidden ones included.
    pub fn dimension(&self) -> usize {
        self.initial.len()
    }

    /// The number of the user's own states, which come first.
    pub fn own_states(&self) -> usize {
        self.own_initial.len()
    }

    /// The states of tangent number k.
    pub fn tangent(&self, k: usize) -> Range<usize> {
        let first = self.own_states() * (1 + k);
        first..first + self.own_states()
    }

    /// The number of the user's own states and the tangents' states together. These come first, and step control holds
    /// them to a tolerance.
    pub fn controlled_states(&self) -> usize {
        self.own_states() * (1 + self.model.options.tangents())
    }

    /// The states of all the sensitivities, which follow those of the tangent vectors.
    fn sensitivity_states(&self) -> Range<usize> {
        self.tangent(self.model.options.vectors()).start..self.controlled_states()
    }

    /// If `state` belongs to a sensitivity, the user's state whose derivative it holds.
    pub fn differentiated_state(&self, state: usize) -> Option<usize> {
        self.sensitivity_states().contains(&state).then(|| state % self.own_states())
    }

    /// Whether the state is one of the user's own, and holds no logarithm.
    pub fn is_plain(&self, state: usize) -> bool {
        self.model.logged.get(state) == Some(&false)
    }

    /// Whether the state is one of the user's own, and holds the logarithm of its density.
    pub fn is_logged(&self, state: usize) -> bool {
        self.model.logged.get(state) == Some(&true)
    }

    /// Whether a member fails if this state turns negative.
    pub fn is_positive(&self, state: usize) -> bool {
        self.model.positive && self.is_plain(state)
    }

    /// Whether the exact solution cannot reach 0 in this state, so that only underflow can take the state there.
    pub fn never_reaches_zero(&self, state: usize) -> bool {
        let only_scales =
            |value: &Expr| value.without_factor(state).and_then(|factor| factor.fixed_value()) > Some(0.0);
        self.is_own_factor(state) && self.new_values(state).all(only_scales)
    }

    pub fn is_set_by_event(&self, state: usize) -> bool {
        self.new_values(state).next().is_some()
    }

    /// The values that events give to a state.
    pub fn new_values(&self, state: usize) -> impl Iterator<Item = &Expr> {
        self.updates_by_events().filter(move |&&(target, _)| target == state).map(|(_, value)| value)
    }

    /// All that events set, apart from switches, which move the user's states only by round-off.
    pub(super) fn updates_by_events(&self) -> impl Iterator<Item = &(usize, Expr)> {
        self.events.iter().filter(|event| !event.trigger.is_switch()).flat_map(|event| &event.set)
    }
}

/// Events and invariants.
impl System {
    /// Whether there is any event. This agrees with `Model::has_events`, which lists what counts.
    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// Whether any event fires on a condition.
    pub fn has_conditions(&self) -> bool {
        self.events.iter().any(|event| event.trigger.condition().is_some())
    }

    /// The numbers of the events that forcings and switches have added.
    pub fn hidden_events(&self) -> Range<usize> {
        self.events.len() - self.model.hidden_events..self.events.len()
    }

    /// The numbers of all events, in the order in which they fire if they are due together. Forcings and switches in the time
    /// come first, so that the user's events see their new values.
    pub fn firing_order(&self) -> impl Iterator<Item = usize> {
        let is_first =
            |event: usize| self.hidden_events().contains(&event) && self.events[event].trigger.condition().is_none();
        let all = 0..self.events.len();
        all.clone().filter(move |&event| is_first(event)).chain(all.filter(move |&event| !is_first(event)))
    }

    /// The events that have tables, each with its number.
    pub fn timetables(&self) -> impl Iterator<Item = (usize, &Timetable)> {
        self.events.iter().enumerate().filter_map(|(number, event)| match &event.trigger {
            Trigger::Table(table) => Some((number, &**table)),
            _ => None,
        })
    }

    /// Puts each switch on the side that these states are on.
    pub fn settle_switches(&self, u: &mut [f64], inputs: &[f64]) {
        for consequence in self.consequences.iter().filter(|consequence| consequence.cause.is_some()) {
            self.update(&consequence.set, u, inputs);
        }
    }

    pub fn update(&self, updates: &Updates, u: &mut [f64], inputs: &[f64]) {
        let values: Vec<f64> = updates.iter().map(|(_, value)| value.evaluate(&self.symbols(u, inputs))).collect();
        for (&(state, _), value) in updates.iter().zip(values) {
            u[state] = value;
        }
    }

    /// Whether any event adds rows to events.csv.
    pub fn records_events(&self) -> bool {
        self.events.iter().any(|event| event.record)
    }

    /// The number of invariants.
    pub fn invariants(&self) -> usize {
        self.model.invariants.len()
    }

    /// The same states, inputs and events, for a run that measures no drift.
    pub fn without_invariants(&self) -> Self {
        let model = Model { invariants: Vec::new(), ..self.model.clone() };
        Self { model, invariant_numbers: Vec::new(), jumps: Vec::new(), ..self.clone() }
    }

    /// Lets `--peaks` take no more than this `noise` for the errors of the steps.
    pub fn limit_noise_of_peaks(&mut self, noise: f64) {
        let share = (noise / self.model.options.noise).min(1.0);
        for event in &mut self.events {
            if let Trigger::Condition(Inequality { margin, fall: Some(fall), .. }) = &mut event.trigger
                && share < 1.0
            {
                // The margin holds half of the band.
                *margin = margin.clone() + Expr::number((1.0 - share) / 2.0) * fall.band.clone();
                fall.band = Expr::number(share) * fall.band.clone();
            }
        }
    }

    /// The value of an invariant less what events have added to it, or NaN if it has no value.
    pub fn invariant(&self, invariant: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.model.invariants[invariant].expr.evaluate(&self.symbols(u, inputs))
    }

    /// A bound on the round-off in an invariant's value at `u`, divided by the relative error of one operation.
    pub fn round_off(&self, invariant: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.model.invariants[invariant].expr.round_off(&self.symbols(u, inputs)).error
    }
}

/// A member's numbers.
impl System {
    /// The number of a member's inputs.
    pub fn input_width(&self) -> usize {
        self.derivation.outputs.len()
    }

    /// Every finite fixed number that a kernel is compiled with.
    pub fn fixed_numbers(&self) -> impl Iterator<Item = f64> {
        let in_equations = self.coefficients.iter().flatten();
        let in_events = self.events.iter().flat_map(|event| &event.numbers);
        let all = in_equations.chain(&self.initial).chain(&self.invariant_numbers).chain(in_events);
        all.filter_map(|quantity| match *quantity {
            Quantity::Fixed(value) if value.is_finite() => Some(value),
            _ => None,
        })
    }

    /// The initial values of the user's own states, and the numbers in their equations.
    pub fn own_numbers(&self) -> impl Iterator<Item = Quantity> {
        let own = ..self.own_states();
        self.initial[own].iter().chain(self.coefficients[own].iter().flatten()).copied()
    }

    /// A parameter, or a state's initial value as the user gave it.
    pub fn quantity(&self, symbol: Symbol) -> Quantity {
        match symbol {
            Symbol::State(j) => self.own_initial[j],
            Symbol::Parameter(k) => self.parameters[k],
        }
    }

    /// All the states of a member at the start.
    pub fn start(&self, inputs: &[f64]) -> Vec<f64> {
        self.initial.iter().map(|quantity| quantity.of(inputs)).collect()
    }

    /// The value of each symbol, in the form that `Expr::evaluate` takes for a bound expression.
    pub fn symbols(&self, u: &[f64], inputs: &[f64]) -> impl Fn(Symbol) -> f64 {
        move |symbol| match symbol {
            Symbol::State(j) => u[j],
            Symbol::Parameter(k) => self.parameters[k].of(inputs),
        }
    }
}

/// From the numbers that back ends hold to the numbers that the user is shown.
impl System {
    /// The user's value of a state that holds x.
    #[inline]
    pub fn shown(&self, state: usize, x: f64) -> f64 {
        if self.is_logged(state) { x.exp() } else { x }
    }

    /// The logarithm in a logged state that holds x, or `None` if the density is exactly 0.
    pub fn logarithm(x: f64) -> Option<f64> {
        (x > ABSENT / 2.0).then_some(x)
    }

    /// The user's values of the user's own states.
    #[inline]
    pub fn shown_states<'a>(&self, u: &'a [f64]) -> Cow<'a, [f64]> {
        let own = &u[..self.own_states()];
        if self.model.options.asked.log_states {
            (0..own.len()).map(|j| self.shown(j, own[j])).collect()
        } else {
            Cow::Borrowed(own)
        }
    }

    /// Sensitivity number k. The sensitivities are the derivatives of each state by the first name of `--sensitivity`,
    /// then by the second name, and so on.
    pub fn sensitivity(&self, k: usize, u: &[f64], inputs: &[f64]) -> f64 {
        let state = self.sensitivity_states().start + k;
        let scale = self.scales[k / self.own_states()].of(inputs);
        u[state] / scale
    }

    /// The value of one of the model's outputs, or NaN if it has none.
    pub fn output(&self, output: usize, u: &[f64], inputs: &[f64]) -> f64 {
        self.model.outputs[output].expr.evaluate(&self.symbols(u, inputs))
    }

    /// What an output's error is relative to, if those of the user's states at `u` are relative to these `scales`. It is no less
    /// than the output's terms.
    pub fn scale_of_output(&self, output: usize, u: &[f64], scales: &[f64], inputs: &[f64]) -> f64 {
        let value_of = self.symbols(u, inputs);
        let scaled = |symbol: Symbol| {
            let error = symbol.state().and_then(|j| scales.get(j)).copied().unwrap_or(0.0);
            Rounded { value: value_of(symbol), error }
        };
        // `max` turns a missing value into 0.
        self.model.outputs[output].expr.round_off_from(&scaled).error.max(0.0)
    }

    /// Turns a frame, which holds all the states and then the drifts, into a row of a trajectory. The row holds the
    /// user's own states, the drifts, the sensitivities, and then the outputs.
    pub fn shown_frame<'a>(&self, frame: &'a [f64], inputs: &[f64]) -> Cow<'a, [f64]> {
        let is_shown_as_held =
            self.model.hidden == 0 && !self.model.options.asked.log_states && self.model.outputs.is_empty();
        if is_shown_as_held {
            return Cow::Borrowed(frame);
        }
        let (u, drifts) = frame.split_at(self.dimension());
        let sensitivities = (0..self.sensitivity_states().len()).map(|k| self.sensitivity(k, u, inputs));
        let outputs = (0..self.model.outputs.len()).map(|output| self.output(output, u, inputs));
        self.shown_states(u).iter().chain(drifts).copied().chain(sensitivities).chain(outputs).collect()
    }
}
