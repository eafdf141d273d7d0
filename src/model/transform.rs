//! Rewrites a model so that back ends see only states, their equations, and events that set states.
//!
//! The rewritten model has these states, in this order. All but the user's own are called hidden.
//!
//! 1. The user's own states. With `--log-states`, a logged state holds the logarithm of its density.
//! 2. The states of each tangent. See `tangent.rs`.
//! 3. Each parameter that an event sets.
//! 4. The time since the start, if any expression uses `t`.
//! 5. Each forcing and its slope, and then the `values` of events. See `forcing.rs`.
//! 6. The modes of switches. See `switches`.
//! 7. Whether the transient is over, if an event waits for that.
//! 8. Each tangent's shift, if the time of an event shifts. See `saltation.rs`.
//! 9. The sum of what events have added to an invariant, for each invariant that an event can change.
//!
//! It has these events, in this order.
//!
//! 1. The model's events, with that of `--peaks` last.
//! 2. The extinction of each of the user's states, with `--extinction`.
//! 3. The end of the transient, with `--transient`.
//! 4. The stop of a member at rest, with `--until-steady`.
//! 5. The rows of the forcings, and then the switches. These events are called hidden.

use super::{
    Model,
    derivative::Differentiator,
    events::{Assignment, Column, Consequence, Event, When},
    expr::{Expr, Kind, Symbol, TIME, Unary},
    extinction,
    forcing::{Forcing, ForcingStates},
    saltation::{Carrier, Saltation},
    scaled::Scaler,
    singular::{with_guarded_logarithms, with_limits},
    substitute::{Substitution, presence},
    switches::{Setting, Switches},
    system::Jump,
    tangent::Tangent,
    timetable::Timetable,
};
use crate::base::{
    error::{Result, refuse},
    flags::SENSITIVITY,
    limits,
};
use std::sync::Arc;

/// The most states that a rewritten model may have, apart from those of tangents and switches. The value is a judgement, which lets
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
#[derive(Default)]
pub struct Rewritten {
    /// The derivative of each state.
    pub equations: Vec<Expr>,
    /// If the model has switches, the user's own formulas as they were before modes took the switches' place.
    pub with_switches: Option<Written>,
    pub invariants: Vec<Expr>,
    pub outputs: Vec<Expr>,
    pub events: Vec<Event>,
    /// How many events, at the end of the list, are hidden.
    pub hidden_events: usize,
    /// They follow in this order. They also hold at the start.
    pub consequences: Vec<Consequence>,
    pub saltation: Saltation,
    /// The states of the forcings, each with its initial value.
    pub forcings_at_start: Vec<(usize, f64)>,
    /// The parameters that events set, in rising order, which is also the order of their states.
    pub set_parameters: Vec<usize>,
    /// The state that holds the time since the start.
    pub time: Option<usize>,
    pub jumps: Vec<Jump>,
}

/// The formulas that decide how the user's states move.
#[derive(Default)]
pub struct Written {
    pub equations: Vec<Expr>,
    /// The margins of the events that set anything.
    pub margins: Vec<Expr>,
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
        let rows_of_forcings = rewriter.substitute_forcings();
        let first_value = rewriter.substitute_listed_values();
        let states_before_switches = rewriter.rewritten.equations.len();

        let mut switches = Switches::new(states_before_switches, Scaler::new(&model.logged));
        rewriter.add_own_equations(&mut switches);
        rewriter.add_own_events(first_value, &mut switches);
        switches.validate_size()?;
        rewriter.add_sliding(&mut switches);
        rewriter.add_tangent_equations();

        if let Some(threshold) = asked.extinction {
            rewriter.add_extinctions(threshold);
        }
        if let Some(length) = asked.transient {
            rewriter.add_end_of_transient(length);
        }
        if asked.until_steady.is_some() {
            rewriter.add_stop_at_rest();
        }
        rewriter.add_hidden_events(rows_of_forcings, &switches);
        rewriter.carry_tangents_across_events()?;

        rewriter.add_invariants();
        rewriter.add_outputs(&mut switches);
        rewriter.validate(switches.next_state - states_before_switches)?;
        let Rewriter { rewritten, written, .. } = rewriter;
        Ok(Self { with_switches: (!switches.is_empty()).then_some(written), ..rewritten })
    }
}

/// Builds a `Rewritten` step by step. Its methods are called in the order in which they stand here.
struct Rewriter<'a> {
    model: &'a Model,
    form: Form,
    tangents: &'a [Tangent],
    differentiator: &'a Differentiator,
    substitution: Substitution<'a>,
    scaler: Scaler<'a>,
    written: Written,
    /// Whether `lgamma` has been met with a state in its argument.
    varies_gamma: bool,
    rewritten: Rewritten,
}

impl<'a> Rewriter<'a> {
    fn new(model: &'a Model, form: Form, tangents: &'a [Tangent], differentiator: &'a Differentiator) -> Self {
        let is_set = |k: usize| model.events.iter().any(|event| event.sets(Symbol::Parameter(k)));
        let set_parameters: Vec<usize> = (0..model.parameters.len()).filter(|&k| is_set(k)).collect();
        // A parameter is constant between events. The other equations are filled in later.
        let equations = vec![Expr::number(0.0); model.states.len() * (1 + tangents.len()) + set_parameters.len()];
        Self {
            model,
            form,
            tangents,
            differentiator,
            substitution: Substitution::new(&model.logged),
            scaler: Scaler::new(&model.logged),
            written: Written::default(),
            varies_gamma: false,
            rewritten: Rewritten { equations, set_parameters, ..Rewritten::default() },
        }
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
        let reported = model.invariants.iter().chain(&model.outputs).map(|definition| &definition.expr);
        let in_events = model.events.iter().flat_map(Event::expressions);
        if model.equations.iter().chain(reported).chain(in_events).any(Expr::mentions_time) {
            let state = self.add_state(Expr::number(1.0));
            self.rewritten.time = Some(state);
            self.substitution.insert(TIME, Expr::number(model.options.t_start) + Expr::state(state));
        }
    }

    /// Lets a state stand for each forcing. Returns the events that set those states, of which forcings with the same times share one.
    fn substitute_forcings(&mut self) -> Vec<Event> {
        let options = &self.model.options;
        let mut groups: Vec<(&Forcing, Vec<Column>)> = Vec::new();
        for (k, forcing) in self.model.forcings.iter().enumerate() {
            let slope = (!forcing.holds).then(|| self.add_state(Expr::number(0.0)));
            let states = ForcingStates { value: self.add_state(slope.map_or(Expr::number(0.0), Expr::state)), slope };
            self.substitution.insert(Symbol::forcing(k), Expr::state(states.value));
            self.rewritten.forcings_at_start.extend(forcing.at_start(states, options));
            let columns = forcing.columns(states, options);
            match groups.iter_mut().find(|(first, _)| first.has_times_of(forcing)) {
                Some((_, shared)) => shared.extend(columns),
                None => groups.push((forcing, columns)),
            }
        }
        let event = |(first, columns): (&Forcing, Vec<Column>)| Event {
            name: first.name.clone(),
            ..Event::unnamed(When::Table(Arc::new(first.timetable(&columns, options))))
        };
        groups.into_iter().map(event).collect()
    }

    /// Lets states stand for the `values` of events, and returns the first. Only one event fires at a time, so all share them.
    fn substitute_listed_values(&mut self) -> usize {
        let first = self.rewritten.equations.len();
        for k in 0..self.model.events.iter().map(|event| event.values.len()).max().unwrap_or(0) {
            let state = self.add_state(Expr::number(0.0));
            self.substitution.insert(Symbol::listed_value(k), Expr::state(state));
        }
        first
    }

    /// One of the user's formulas in terms of all states, with its singular terms given their limits.
    fn formula(&mut self, expr: &Expr) -> Expr {
        self.formula_with(expr, |expr| expr)
    }

    /// `formula`, with one more `change` while the formula is still in the user's own terms.
    fn formula_with(&mut self, expr: &Expr, change: impl Fn(Expr) -> Expr) -> Expr {
        let formula = match self.form {
            Form::Careful => with_guarded_logarithms(&self.substitution.apply(&change(with_limits(expr)))),
            Form::Compact => self.substitution.apply(&change(expr.clone())),
        };
        self.varies_gamma |=
            formula.contains(|node| node.has_state && matches!(node.kind, Kind::Call(Unary::LnGamma, _)));
        formula
    }

    fn add_own_equations(&mut self, switches: &mut Switches) {
        let model = self.model;
        let own_states = model.states.len();
        let for_extinction = |equation: Expr| match model.options.asked.extinction {
            Some(_) => extinction::with_extinct_terms_at_zero(&equation, own_states),
            None => equation,
        };
        for j in 0..own_states {
            let equation = match model.rate_of_logarithm(j) {
                // The logarithm of an absent species must stay where it is.
                Some(rate) if rate.contains(extinction::may_lack_value_at_zero) => {
                    presence(j).chooses(self.formula_with(&rate, for_extinction), Expr::number(0.0))
                }
                Some(rate) => presence(j) * self.formula_with(&rate, for_extinction),
                None => self.formula_with(&model.equations[j], for_extinction),
            };
            self.rewritten.equations[j] = switches.locate(&equation);
            self.written.equations.push(equation);
        }
    }

    /// Adds the model's events. Their times stay as they are, and so use the parameters' values at the start.
    fn add_own_events(&mut self, first_value: usize, switches: &mut Switches) {
        for event in &self.model.events {
            let mut event = event.clone();
            for (column, state) in event.values.iter_mut().zip(first_value..) {
                column.state = state;
            }
            match &mut event.when {
                When::Listed(times) => {
                    let table = Timetable::once(times, &std::mem::take(&mut event.values), &self.model.options);
                    event.when = When::Table(Arc::new(table));
                }
                When::Condition(inequality) => {
                    let margin = self.formula(&inequality.margin);
                    inequality.margin = switches.locate(&margin);
                    match &mut inequality.fall {
                        Some(fall) => fall.band = switches.locate(&self.formula(&fall.band)),
                        None => inequality.margin = self.scaler.margin(&inequality.margin),
                    }
                    if !event.set.is_empty() {
                        event.moment = Some(inequality.margin.clone());
                        self.written.margins.push(margin);
                    }
                }
                When::At(_) | When::Every { .. } | When::Table(_) => {}
            }
            event.set = event.set.iter().map(|assignment| self.assignment_to_state(assignment)).collect();
            self.rewritten.events.push(event);
        }
    }

    fn assignment_to_state(&mut self, assignment: &Assignment) -> Assignment {
        let Some(state) = self.state_of(assignment.target) else { unreachable!("what an event sets has a state") };
        let value = self.formula(&assignment.value);
        let is_logged = self.model.logged.get(state) == Some(&true);
        Assignment::to_state(state, if is_logged { self.scaler.logarithm(&value) } else { self.scaler.value(&value) })
    }

    /// Adds the states of the switches, and the motion along their surfaces. `--peaks` watches a rate, and so follows that motion.
    fn add_sliding(&mut self, switches: &mut Switches) {
        let Rewritten { equations, events, .. } = &mut self.rewritten;
        equations.resize(switches.next_state, Expr::number(0.0));
        switches.add_sliding(equations, self.model.options.direction(), self.differentiator);
        if let Some(peak) = self.model.peak
            && let When::Condition(inequality) = &mut events[peak.event].when
        {
            inequality.margin = switches.averaged(inequality.margin.clone());
        }
    }

    fn add_tangent_equations(&mut self) {
        let equations = &mut self.rewritten.equations;
        for tangent in self.tangents {
            for j in 0..self.model.states.len() {
                if let Some((state, derivative)) =
                    tangent.state_for(j).zip(self.differentiator.along(tangent, &equations[j]))
                {
                    equations[state] = derivative;
                }
            }
        }
    }

    fn add_extinctions(&mut self, threshold: f64) {
        self.rewritten.events.extend(extinction::events(self.model, threshold));
        self.rewritten.consequences.extend(extinction::of_fed_states(self.model, &self.written.equations, threshold));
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

    fn add_hidden_events(&mut self, mut events: Vec<Event>, switches: &Switches) {
        let Rewritten { equations, time, .. } = &self.rewritten;
        let setting =
            Setting { equations, time: *time, options: &self.model.options, differentiator: self.differentiator };
        events.extend(switches.events(setting));
        self.rewritten.hidden_events = events.len();
        self.rewritten.events.extend(events);
        self.rewritten.consequences.extend(switches.consequences(&self.model.options));
    }

    fn carry_tangents_across_events(&mut self) -> Result<()> {
        let Self { model, tangents, differentiator, rewritten, .. } = self;
        let carrier =
            Carrier { tangents, own_states: model.states.len(), own_events: model.events.len(), differentiator };
        if model.options.shows_tangents() {
            rewritten.saltation = carrier.carry(&mut rewritten.events, &mut rewritten.equations)?;
        } else {
            carrier.drop_removed_states(&mut rewritten.events);
        }
        differentiator.validate_size()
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

    fn add_outputs(&mut self, switches: &mut Switches) {
        for output in &self.model.outputs {
            let formula = self.formula(&output.expr);
            self.rewritten.outputs.push(switches.in_output(&formula));
        }
    }

    fn validate(&self, states_of_switches: usize) -> Result<()> {
        if self.varies_gamma {
            refuse!(
                "`lgamma` takes only parameters that no event sets. Let the event set the result of `lgamma` instead"
            );
        }
        let tangent_states = self.model.states.len() * self.tangents.len();
        let other_states = self.rewritten.equations.len() - tangent_states - states_of_switches;
        if self.substitution.is_too_large() || other_states > MOST_STATES {
            refuse!(
                "the forcings and the parameters that events set pass a limit: {MOST_STATES} with the states, or {} terms with what is derived from them. Use fewer",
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
