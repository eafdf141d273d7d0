//! A model bound to an ensemble: each number in it is either fixed or one of a member's inputs.

use super::{
    Definition, Model,
    events::{Condition, Event},
    expr::{Expr, Symbol},
    field::Field,
};
use crate::{
    base::{
        error::{Result, refuse},
        limits, text,
    },
    tape::{ABSENT, Program, Tape, Value},
};
use std::{borrow::Cow, ops::Range};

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

/// Times count from the start of the span, in its direction.
#[derive(Debug, Clone)]
pub enum Trigger {
    Times(Vec<Quantity>),
    /// The first time, the period, and the last time allowed.
    Periodic([Quantity; 3]),
    Condition(Condition),
}

impl Trigger {
    pub fn condition(&self) -> Option<&Condition> {
        if let Self::Condition(condition) = self { Some(condition) } else { None }
    }
}

#[derive(Debug, Clone)]
pub struct BoundEvent {
    pub trigger: Trigger,
    /// States, each with its new value.
    pub set: Vec<(usize, Expr)>,
    pub stop: bool,
    pub record: bool,
    pub(super) numbers: Vec<Quantity>,
}

/// Its states are those of `transform`: the user's own, some of them as logarithms, and then hidden ones.
#[derive(Debug, Clone)]
pub struct System {
    /// Its invariants are bound.
    pub model: Model,
    /// Of all that it was made from. Systems with the same digest are the same, except for `without_invariants`.
    pub digest: [u8; 32],
    pub initial: Vec<Quantity>,
    /// The user's own initial values.
    pub densities: Vec<Quantity>,
    /// For each sensitivity, what its tangent is the derivative times.
    pub scales: Vec<Quantity>,
    /// The model's, and then those that only bound expressions name.
    pub parameters: Vec<Quantity>,
    pub field: Field,
    /// The user's, and then those that `transform` adds.
    pub events: Vec<BoundEvent>,
    /// The state that is the time since the start. Back ends set it from their clocks after each step.
    pub time: Option<usize>,
    /// The states that sum up what events add to invariants, each with its invariant.
    pub jumps: Vec<(usize, usize)>,
    /// From the values that the ensemble gives a member to its inputs.
    pub derivation: Program,
    /// How many of those inputs, from the first on, kernels may read.
    pub kernel_width: usize,
    pub(super) own_factors: Vec<bool>,
    /// The numbers in each equation, and in the invariants.
    pub(super) coefficients: Vec<Vec<Quantity>>,
    pub(super) invariant_numbers: Vec<Quantity>,
}

impl System {
    /// The same members, for a run that measures no drift.
    pub fn without_invariants(&self) -> Self {
        let model = Model { invariants: Vec::new(), ..self.model.clone() };
        Self { model, invariant_numbers: Vec::new(), jumps: Vec::new(), ..self.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.initial.len()
    }

    /// How many of the states are the user's own.
    pub fn own_states(&self) -> usize {
        self.densities.len()
    }

    /// The states of one of the tangents.
    pub fn tangent(&self, index: usize) -> Range<usize> {
        self.own_states() * (1 + index)..self.own_states() * (2 + index)
    }

    /// The user's own states and the tangents' after them. Step control holds these to a tolerance.
    pub fn controlled_states(&self) -> usize {
        self.own_states() * (1 + self.model.options.tangents())
    }

    /// For a state of a sensitivity's tangent, the user's state that it belongs to.
    pub fn differentiated_state(&self, state: usize) -> Option<usize> {
        let first = self.tangent(self.model.options.vectors()).start;
        (first..self.controlled_states()).contains(&state).then(|| state % self.own_states())
    }

    /// The derivative of each state by the first name of `--sensitivity`, then by the second, and so on.
    pub fn sensitivity(&self, index: usize, u: &[f64], inputs: &[f64]) -> f64 {
        u[self.tangent(self.model.options.vectors()).start + index] / self.scales[index / self.own_states()].of(inputs)
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn records_events(&self) -> bool {
        self.events.iter().any(|event| event.record)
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
        let in_events = self.events.iter().flat_map(|event| &event.numbers);
        let all =
            self.coefficients.iter().flatten().chain(&self.initial).chain(&self.invariant_numbers).chain(in_events);
        all.filter_map(|quantity| if let Quantity::Fixed(value) = *quantity { Some(value) } else { None })
            .filter(|value| value.is_finite())
    }

    /// A parameter, or a state's initial value.
    pub fn quantity(&self, symbol: Symbol) -> Quantity {
        match symbol {
            Symbol::State(index) => self.densities[index],
            Symbol::Parameter(index) => self.parameters[index],
        }
    }

    pub fn start(&self, inputs: &[f64]) -> Vec<f64> {
        self.initial.iter().map(|quantity| quantity.of(inputs)).collect()
    }

    /// Whether the state is one of the user's own, and no logarithm.
    pub fn is_plain(&self, state: usize) -> bool {
        self.model.logged.get(state) == Some(&false)
    }

    pub fn is_logged(&self, state: usize) -> bool {
        self.model.logged.get(state) == Some(&true)
    }

    /// Whether a member fails if this state turns negative.
    pub fn is_positive(&self, state: usize) -> bool {
        self.model.positive && self.is_plain(state)
    }

    /// Whether the state can only have become 0 by underflow.
    pub fn never_reaches_zero(&self, state: usize) -> bool {
        self.is_own_factor(state) && !self.is_set_by_event(state)
    }

    pub fn is_set_by_event(&self, state: usize) -> bool {
        self.events.iter().flat_map(|event| &event.set).any(|&(target, _)| target == state)
    }

    /// The user's value of a state that holds x.
    #[inline]
    pub fn shown(&self, state: usize, x: f64) -> f64 {
        if self.is_logged(state) { x.exp() } else { x }
    }

    /// The logarithm that a logged state holds, unless it is absent.
    pub fn logarithm(x: f64) -> Option<f64> {
        (x > ABSENT / 2.0).then_some(x)
    }

    /// The user's own states, as the user knows them.
    #[inline]
    pub fn shown_states<'a>(&self, u: &'a [f64]) -> Cow<'a, [f64]> {
        let own = &u[..self.own_states()];
        if self.model.options.asked.log_states {
            (0..own.len()).map(|j| self.shown(j, u[j])).collect()
        } else {
            own.into()
        }
    }

    /// A frame of all states and the drifts, as a row of a trajectory: those states, the drifts, and the sensitivities.
    pub fn shown_frame<'a>(&self, frame: &'a [f64], inputs: &[f64]) -> Cow<'a, [f64]> {
        if self.model.hidden == 0 && !self.model.options.asked.log_states {
            return frame.into();
        }
        let sensitivities =
            (0..self.scales.len() * self.own_states()).map(|index| self.sensitivity(index, frame, inputs));
        self.shown_states(frame).iter().chain(&frame[self.dimension()..]).copied().chain(sensitivities).collect()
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
        const CAUSES: &str = "Look for a division by zero, or a root or logarithm of a negative number";
        let are_finite = |numbers: &[Quantity]| numbers.iter().all(|number| number.of(inputs).is_finite());
        for (j, Definition { name, .. }) in model.states.iter().enumerate() {
            model.validate_initial(name, self.densities[j].of(inputs))?;
            if self.initial[j].of(inputs).is_nan() {
                refuse!("`{name}` starts under 0, where it has no logarithm. Leave out --log-states");
            }
            if !are_finite(&self.coefficients[j]) {
                refuse!("a coefficient in the equation of `{name}` is not finite. {CAUSES}");
            }
        }
        for (event, Event { name, .. }) in self.events.iter().zip(&model.events) {
            let least = model.options.duration() / f64::from(limits::CONTROLLED_STEPS);
            if let Trigger::Periodic([_, period, _]) = event.trigger
                && period.of(inputs) <= least
            {
                refuse!(
                    "`every` of the event `{name}` is {}. Make it longer than a billionth of the span",
                    text::number(period.of(inputs))
                );
            }
            if !are_finite(&event.numbers) {
                refuse!("a number in the event `{name}` is not finite. {CAUSES}");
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
