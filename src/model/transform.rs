//! Rewrites a model so that back ends see only states, their equations, and events that set states.
//!
//! The rewritten model has these states, in this order. All but the user's own are called hidden.
//!
//! 1. The user's own states. With `--log-states`, a logged state holds the logarithm of its density.
//! 2. The states of each tangent. See `tangent.rs`.
//! 3. Each parameter that an event sets.
//! 4. The time since the start, if any expression uses `t`.
//! 5. Whether the transient is over, if an event waits for that.
//! 6. The sum of what events have added to an invariant, for each invariant that an event can change.
//!
//! It has these events, in this order.
//!
//! 1. The model's events, with that of `--peaks` last.
//! 2. The extinction of each of the user's states, with `--extinction`.
//! 3. The end of the transient, with `--transient`.
//! 4. The stop of a member at rest, with `--until-steady`.

use super::{
    Model,
    derivative::Differentiator,
    events::{Assignment, Event, Inequality, When},
    expr::{Expr, Symbol, TIME},
    singular::{with_guarded_logarithms, with_limits},
    substitute::{Substitution, presence},
    system::Jump,
    tangent::Tangent,
};
use crate::{
    base::{
        error::{Result, refuse},
        flags::SENSITIVITY,
        limits,
    },
    tape::ABSENT,
};

/// The most states that a rewritten model may have, apart from those of tangents. The value is a judgement, which lets
/// the largest model have as many hidden states as it has states of its own. `docs/limits.md` states it.
const MOST_STATES: usize = 2 * limits::STATES;

/// How much may be spent on the accuracy of the equations.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Terms get their limits, and equations are multiplied out only if that costs no digits.
    Careful,
    /// For a model that would otherwise pass the limits on size: terms stay as they are, and quadratic equations are
    /// multiplied out.
    Compact,
}

/// A model in terms of all its states.
pub struct Rewritten {
    /// The derivative of each state.
    pub equations: Vec<Expr>,
    pub invariants: Vec<Expr>,
    pub events: Vec<Event>,
    /// The parameters that events set, in rising order, which is also the order of their states.
    pub set_parameters: Vec<usize>,
    /// The state that holds the time since the start.
    pub time: Option<usize>,
    pub jumps: Vec<Jump>,
}

impl Rewritten {
    /// `is_given` tells whether the ensemble gives a symbol its value, which then replaces the symbol's formula.
    pub fn new(
        model: &Model,
        form: Form,
        is_given: impl Fn(Symbol) -> bool,
        tangents: &[Tangent],
        differentiator: &Differentiator,
    ) -> Result<Self> {
        let asked = &model.options.asked;
        let mut rewriter = Rewriter::new(model, form, tangents, differentiator);
        rewriter.substitute_changing_parameters(is_given);
        rewriter.validate_sensitivities()?;
        rewriter.substitute_time();

        rewriter.add_own_equations();
        rewriter.add_tangent_equations();
        rewriter.add_parameter_and_time_equations();

        rewriter.add_own_events();
        if let Some(threshold) = asked.extinction {
            rewriter.add_extinctions(threshold);
        }
        rewriter.carry_tangents_across_events()?;
        if let Some(length) = asked.transient {
            rewriter.add_end_of_transient(length);
        }
        if asked.until_steady.is_some() {
            rewriter.add_stop_at_rest();
        }

        rewriter.add_invariants();
        rewriter.validate_size()?;
        Ok(rewriter.rewritten)
    }
}

/// Builds a `Rewritten` step by step. Its methods are called in the order in which they stand here.
struct Rewriter<'a> {
    model: &'a Model,
    form: Form,
    tangents: &'a [Tangent],
    differentiator: &'a Differentiator,
    substitution: Substitution<'a>,
    rewritten: Rewritten,
}

impl<'a> Rewriter<'a> {
    fn new(model: &'a Model, form: Form, tangents: &'a [Tangent], differentiator: &'a Differentiator) -> Self {
        let is_set = |k: usize| model.events.iter().any(|event| event.sets(Symbol::Parameter(k)));
        let rewritten = Rewritten {
            equations: Vec::new(),
            invariants: Vec::new(),
            events: Vec::new(),
            set_parameters: (0..model.parameters.len()).filter(|&k| is_set(k)).collect(),
            time: None,
            jumps: Vec::new(),
        };
        Self { model, form, tangents, differentiator, substitution: Substitution::new(&model.logged), rewritten }
    }

    /// Lets a state stand for each parameter that an event sets. A parameter that is derived from such a one changes
    /// too, and so gives way to its formula.
    fn substitute_changing_parameters(&mut self, is_given: impl Fn(Symbol) -> bool) {
        for &k in &self.model.parameter_order {
            let parameter = Symbol::Parameter(k);
            let formula = &self.model.parameters[k].expr;
            if let Some(state) = self.state_of(parameter) {
                self.substitution.insert(parameter, Expr::state(state));
            } else if !is_given(parameter) && formula.mentions(|source| self.substitution.replaces(source)) {
                let formula = self.substitution.apply(formula);
                self.substitution.insert(parameter, formula);
            }
        }
    }

    /// Refuses a sensitivity that involves a changing parameter, since a tangent has no state for such a parameter.
    fn validate_sensitivities(&self) -> Result<()> {
        let options = &self.model.options;
        for (tangent, name) in self.tangents[options.vectors()..].iter().zip(&options.asked.sensitivity) {
            let changes_itself = self.substitution.replaces(self.model.symbol(name)?);
            let feeds_set_parameter = self.rewritten.set_parameters.iter().any(|&k| tangent.changes_parameter(k));
            if changes_itself || feeds_set_parameter {
                refuse!(
                    "{SENSITIVITY} cannot take `{name}`, since an event sets it, its source or a parameter derived from it. Make that parameter a state, with the equation \"0\""
                );
            }
        }
        Ok(())
    }

    /// Lets the start of the span plus a state stand for `t`, if the model uses `t` at all.
    fn substitute_time(&mut self) {
        let model = self.model;
        let invariants = model.invariants.iter().map(|invariant| &invariant.expr);
        let in_events = model.events.iter().flat_map(Event::expressions);
        if model.equations.iter().chain(invariants).chain(in_events).any(Expr::mentions_time) {
            let state = self.first_parameter_state() + self.rewritten.set_parameters.len();
            self.rewritten.time = Some(state);
            self.substitution.insert(TIME, Expr::number(model.options.t_start) + Expr::state(state));
        }
    }

    /// One of the user's formulas in terms of all states, with its singular terms given their limits.
    fn formula(&mut self, expr: &Expr) -> Expr {
        match self.form {
            Form::Careful => with_guarded_logarithms(&self.substitution.apply(&with_limits(expr))),
            Form::Compact => self.substitution.apply(expr),
        }
    }

    fn add_own_equations(&mut self) {
        for j in 0..self.model.states.len() {
            let equation = match self.model.rate_of_logarithm(j) {
                // The logarithm of an absent species must stay where it is.
                Some(rate) => presence(j) * self.formula(&rate),
                None => self.formula(&self.model.equations[j]),
            };
            self.add_state(equation);
        }
    }

    fn add_tangent_equations(&mut self) {
        for tangent in self.tangents {
            for j in 0..self.model.states.len() {
                let derivative = self.differentiator.along(tangent, &self.rewritten.equations[j]);
                self.add_state(derivative.unwrap_or(Expr::number(0.0)));
            }
        }
    }

    /// A parameter is constant between events, and time grows at the rate 1.
    fn add_parameter_and_time_equations(&mut self) {
        for _ in 0..self.rewritten.set_parameters.len() {
            self.add_state(Expr::number(0.0));
        }
        if self.rewritten.time.is_some() {
            self.add_state(Expr::number(1.0));
        }
    }

    /// Adds the model's events. Their times stay as they are, and so use the parameters' values at the start.
    fn add_own_events(&mut self) {
        for event in &self.model.events {
            let mut event = event.clone();
            if let When::Condition(inequality) = &mut event.when {
                inequality.margin = self.formula(&inequality.margin);
                if let Some(fall) = &mut inequality.fall {
                    fall.band = self.formula(&fall.band);
                }
            }
            event.set = event.set.iter().map(|assignment| self.assignment_to_state(assignment)).collect();
            self.rewritten.events.push(event);
        }
    }

    fn assignment_to_state(&mut self, assignment: &Assignment) -> Assignment {
        let Some(state) = self.state_of(assignment.target) else { unreachable!("what an event sets has a state") };
        let value = if self.substitution.is_logged(assignment.target) {
            self.substitution.new_logarithm(state, &assignment.value)
        } else {
            self.formula(&assignment.value)
        };
        Assignment::to_state(state, value)
    }

    /// Adds an event for each of the user's states, which sets the density to 0 when it falls below `threshold`.
    fn add_extinctions(&mut self, threshold: f64) {
        for (j, &is_logged) in self.model.logged.iter().enumerate() {
            let threshold = if is_logged { threshold.ln() } else { threshold };
            let extinct = if is_logged { ABSENT } else { 0.0 };
            let is_rare = Inequality {
                // A state that is fed from elsewhere may start below the threshold on its way up.
                fires_at_start: self.model.is_own_factor(j),
                ..Inequality::positive(Expr::number(threshold) - Expr::state(j))
            };
            let set = vec![Assignment::to_state(j, Expr::number(extinct))];
            self.rewritten.events.push(Event { set, ..Event::unnamed(When::Condition(is_rare)) });
        }
    }

    fn carry_tangents_across_events(&mut self) -> Result<()> {
        let is_shown = self.model.options.shows_tangents();
        for tangent in self.tangents {
            for event in &mut self.rewritten.events {
                tangent.carry_across(event, is_shown, self.differentiator)?;
            }
        }
        self.differentiator.validate_size()
    }

    /// Adds an event at `length` after the start.
    ///
    /// If any inequality waits for the transient, the event also turns a new state from 0 to 1. While that state is 0,
    /// the margin of each such inequality is 1. The inequality then holds throughout, and so cannot turn true.
    fn add_end_of_transient(&mut self, length: f64) {
        let options = &self.model.options;
        let time = options.t_start + length.copysign(options.direction());
        let mut end = Event::unnamed(When::At(vec![Expr::number(time)]));

        let new_state = self.rewritten.equations.len();
        let is_over = || Expr::state(new_state);
        let mut is_awaited = false;
        for event in &mut self.rewritten.events {
            if let When::Condition(inequality) = &mut event.when
                && inequality.waits_for_transient
            {
                inequality.margin = is_over() * inequality.margin.clone() + (Expr::number(1.0) - is_over());
                if let Some(fall) = &mut inequality.fall {
                    fall.band = is_over() * fall.band.clone();
                }
                is_awaited = true;
            }
        }
        if is_awaited {
            self.add_state(Expr::number(0.0));
            end.set.push(Assignment::to_state(new_state, Expr::number(1.0)));
        }
        self.rewritten.events.push(end);
    }

    /// Adds an event that lists no time. A back end gives it a time once it finds the member at rest.
    fn add_stop_at_rest(&mut self) {
        self.rewritten.events.push(Event { stop: true, ..Event::unnamed(When::At(Vec::new())) });
    }

    /// Adds the invariants. What an event adds to an invariant is no drift, so a new state sums up those jumps and is
    /// subtracted from the invariant.
    fn add_invariants(&mut self) {
        for (number, invariant) in self.model.invariants.iter().enumerate() {
            let mut expr = self.formula(&invariant.expr);
            let can_jump = expr.mentions(|symbol| self.rewritten.events.iter().any(|event| event.sets(symbol)));
            if can_jump {
                let state = self.add_state(Expr::number(0.0));
                self.rewritten.jumps.push(Jump { state, invariant: number });
                expr = expr - Expr::state(state);
            }
            self.rewritten.invariants.push(expr);
        }
    }

    fn validate_size(&self) -> Result<()> {
        let tangent_states = self.model.states.len() * self.tangents.len();
        let other_states = self.rewritten.equations.len() - tangent_states;
        if self.substitution.is_too_large() || other_states > MOST_STATES {
            refuse!(
                "the parameters that events set pass a limit: {MOST_STATES} with the states, or {} terms with what is derived from them. Set fewer",
                limits::INSERTED_TERMS
            );
        }
        Ok(())
    }

    /// Adds a state with this derivative, and returns the state's number.
    fn add_state(&mut self, derivative: Expr) -> usize {
        self.rewritten.equations.push(derivative);
        self.rewritten.equations.len() - 1
    }

    fn first_parameter_state(&self) -> usize {
        self.model.states.len() * (1 + self.tangents.len())
    }

    /// The state that holds one of the user's symbols. A parameter has a state only if an event sets it.
    fn state_of(&self, symbol: Symbol) -> Option<usize> {
        match symbol {
            Symbol::State(j) => Some(j),
            Symbol::Parameter(k) => {
                let position = self.rewritten.set_parameters.binary_search(&k).ok()?;
                Some(self.first_parameter_state() + position)
            }
        }
    }
}
