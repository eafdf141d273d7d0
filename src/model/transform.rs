//! What is done by rewriting a model, so that back ends see only states and their equations.
//!
//! After the user's own states come hidden ones: the tangents, each parameter that an event sets, the time since the start,
//! whether the transient is over, and what events have added to each invariant. A logged state holds the logarithm of its density.

use super::{
    Model, Options,
    events::{Condition, Event, When},
    expr::{Expr, Kind, Symbol, TIME},
    tangent::{Differentiator, Tangent},
};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    tape::{ABSENT, Unary},
};
use rustc_hash::FxHashMap;

/// A model in terms of all its states.
pub struct Rewritten {
    pub equations: Vec<Expr>,
    pub invariants: Vec<Expr>,
    /// The user's; then each state's extinction, the end of the transient, and the stop at rest. They set states alone.
    pub events: Vec<Event>,
    /// The parameters that are the first states after the tangents. The others start at 0.
    pub parameters: Vec<usize>,
    pub time: Option<usize>,
    /// The states that sum up jumps, each with its invariant.
    pub jumps: Vec<(usize, usize)>,
}

/// 1 for a logged state that is there, and 0 for one that is absent.
fn presence(state: usize) -> Expr {
    (Expr::state(state) - Expr::number(ABSENT / 2.0)).apply(Unary::Step)
}

struct Rewriter<'a> {
    logged: &'a [bool],
    /// What stands for time, and for each parameter that changes on the way.
    changing: FxHashMap<Symbol, Expr>,
    inserted: usize,
}

impl Rewriter<'_> {
    fn is_logged(&self, symbol: Symbol) -> bool {
        matches!(symbol, Symbol::State(j) if self.logged.get(j) == Some(&true))
    }

    fn logged_state(&self, expr: &Expr) -> Option<usize> {
        let Kind::Symbol(symbol @ Symbol::State(j)) = expr.kind else { return None };
        self.is_logged(symbol).then_some(j)
    }

    /// The logarithm, with those of logged factors as they stand, so that it has a value where they underflow.
    fn logarithm(&mut self, argument: &Expr) -> Option<Expr> {
        match &argument.kind {
            Kind::Symbol(_) => self.logged_state(argument).map(|j| Expr::state(j) / presence(j)),
            Kind::Power(pair) if self.logged_state(&pair[0]).is_some() => {
                Some(self.logarithm(&pair[0])? * self.rewrite(&pair[1]))
            }
            Kind::Product(factors)
                if factors.iter().any(|(_, factor)| factor.mentions(|symbol| self.is_logged(symbol))) =>
            {
                let (mut terms, mut others) = (Vec::new(), vec![(false, Expr::number(1.0))]);
                for (divide, factor) in factors {
                    let is_product = matches!(factor.kind, Kind::Product(_));
                    match if is_product { None } else { self.logarithm(factor) } {
                        Some(term) => terms.push((*divide, term)),
                        None => others.push((*divide, self.rewrite(factor))),
                    }
                }
                Some(Expr::of(Kind::Sum(terms)) + Expr::of(Kind::Product(others)).apply(Unary::Ln))
            }
            _ => None,
        }
    }

    fn rewrite(&mut self, expr: &Expr) -> Expr {
        expr.map(&mut |part| match &part.kind {
            Kind::Call(Unary::Ln, argument) => self.logarithm(argument),
            Kind::Symbol(symbol) if let Some(other) = self.changing.get(symbol) => {
                self.inserted =
                    self.inserted.saturating_add(if other.depth > limits::DEPTH { usize::MAX } else { other.size });
                Some(if self.inserted > limits::INSERTED_TERMS { Expr::number(0.0) } else { other.clone() })
            }
            _ => self.logged_state(part).map(|j| Expr::state(j).apply(Unary::Exp)),
        })
    }

    /// The new logarithm of a density that is set to `value`. A multiple of itself keeps its digits however small it is.
    fn logged_value(&mut self, state: usize, value: &Expr) -> Expr {
        let terms = if let Kind::Sum(terms) = &value.kind { terms.clone() } else { vec![(false, value.clone())] };
        let (own, others): (Vec<_>, Vec<_>) =
            terms.into_iter().partition(|(_, term)| term.without_factor(state).is_some());
        let factor = Expr::of(Kind::Sum(own)).without_factor(state).unwrap_or(Expr::number(0.0));
        let [factor, added, whole] = [&factor, &Expr::of(Kind::Sum(others)), value].map(|expr| self.rewrite(expr));
        let adds = added.clone().apply(Unary::Step) + (Expr::number(0.0) - added).apply(Unary::Step);
        let scales = Expr::number(1.0) - adds.clone();
        let scaled =
            Expr::state(state) + presence(state) * (scales.clone() * factor + adds.clone()).apply(Unary::LnOrAbsent);
        scales * scaled + adds.clone() * (adds * whole).apply(Unary::LnOrAbsent)
    }
}

fn extinction(model: &Model, state: usize, threshold: f64) -> Event {
    let (threshold, zero) = if model.logged[state] { (threshold.ln(), ABSENT) } else { (threshold, 0.0) };
    // A state that is fed from elsewhere may be on its way up.
    let fires_at_start = model.equations[state].without_factor(state).is_some();
    Event {
        name: String::new(),
        when: When::Condition(Condition {
            margin: Expr::number(threshold) - Expr::state(state),
            inclusive: false,
            fires_at_start,
            waits_for_transient: false,
        }),
        set: vec![(Symbol::State(state), Expr::number(zero))],
        stop: false,
        record: false,
    }
}

/// An event that driftgrid adds, at these times.
fn timed(times: Vec<Expr>, set: Vec<(Symbol, Expr)>, stop: bool) -> Event {
    Event { name: String::new(), when: When::At(times), set, stop, record: false }
}

/// Adds the end of the transient. Conditions that wait for it hold until then, through a state that turns from 0 to 1.
fn add_transient(options: &Options, time: f64, events: &mut Vec<Event>, equations: &mut Vec<Expr>) {
    let (is_over, mut set) = (Expr::state(equations.len()), Vec::new());
    for event in events.iter_mut() {
        if let When::Condition(Condition { margin, waits_for_transient: true, .. }) = &mut event.when {
            *margin = is_over.clone() * margin.clone() + (Expr::number(1.0) - is_over.clone());
            set = vec![(Symbol::State(equations.len()), Expr::number(1.0))];
        }
    }
    equations.extend(set.iter().map(|_| Expr::number(0.0)));
    events.push(timed(
        vec![Expr::number(options.t_start + time.copysign(options.t_end - options.t_start))],
        set,
        false,
    ));
}

impl Rewritten {
    /// `is_given` tells whether the ensemble gives a parameter its value, in place of its formula.
    pub fn new(
        model: &Model,
        is_given: impl Fn(usize) -> bool,
        tangents: &[Tangent],
        differentiator: &Differentiator,
    ) -> Result<Self> {
        let targets = || model.events.iter().flat_map(|event| &event.set).map(|&(symbol, _)| symbol);
        let parameters: Vec<usize> =
            (0..model.parameters.len()).filter(|&k| targets().any(|symbol| symbol == Symbol::Parameter(k))).collect();
        let (own, options) = (model.states.len(), &model.options);
        let first_parameter = own * (1 + tangents.len());
        let state_of = |symbol: Symbol| match symbol {
            Symbol::State(j) => Some(j),
            Symbol::Parameter(k) => Some(first_parameter + parameters.binary_search(&k).ok()?),
        };
        let mut rewriter = Rewriter { logged: &model.logged, changing: FxHashMap::default(), inserted: 0 };
        for (symbol, formula) in model
            .parameter_order
            .iter()
            .map(|&k| (Symbol::Parameter(k), (!is_given(k)).then(|| &model.parameters[k].expr)))
        {
            let follows = formula.filter(|formula| formula.mentions(|source| rewriter.changing.contains_key(&source)));
            let changing =
                state_of(symbol).map(Expr::state).or_else(|| follows.map(|formula| rewriter.rewrite(formula)));
            rewriter.changing.extend(changing.map(|expr| (symbol, expr)));
        }
        for (tangent, name) in tangents[options.vectors()..].iter().zip(&options.asked.sensitivity) {
            if rewriter.changing.contains_key(&model.symbol(name)?)
                || parameters.iter().any(|&k| tangent.changes_parameter(k))
            {
                refuse!(
                    "--sensitivity cannot take `{name}`, since an event sets it, its source or a parameter derived from it. Make that parameter a state, with the equation \"0\""
                );
            }
        }
        let invariants = model.invariants.iter().map(|invariant| &invariant.expr);
        let mut all =
            model.equations.iter().chain(invariants.clone()).chain(model.events.iter().flat_map(Event::expressions));
        let time = all.any(|expr| expr.mentions(|symbol| symbol == TIME)).then_some(first_parameter + parameters.len());
        rewriter.changing.extend(time.map(|state| (TIME, Expr::number(model.options.t_start) + Expr::state(state))));

        let equation = |(j, equation): (usize, &Expr)| match equation.without_factor(j).filter(|_| model.logged[j]) {
            Some(rate) => presence(j) * rewriter.rewrite(&rate),
            None => rewriter.rewrite(equation),
        };
        let mut equations: Vec<Expr> = model.equations.iter().enumerate().map(equation).collect();
        for tangent in tangents {
            let along = |expr: &Expr| differentiator.along(tangent, expr).unwrap_or(Expr::number(0.0));
            equations.extend(Vec::from_iter(equations[..own].iter().map(along)));
        }
        equations.extend(parameters.iter().map(|_| Expr::number(0.0)).chain(time.map(|_| Expr::number(1.0))));
        let mut events = model.events.clone();
        for event in &mut events {
            if let When::Condition(Condition { margin, .. }) = &mut event.when {
                *margin = rewriter.rewrite(margin);
            }
            for (symbol, value) in &mut event.set {
                let state = state_of(*symbol).unwrap_or_default();
                *value = if rewriter.is_logged(*symbol) {
                    rewriter.logged_value(state, value)
                } else {
                    rewriter.rewrite(value)
                };
                *symbol = Symbol::State(state);
            }
        }
        events.extend((0..own).filter_map(|state| Some(extinction(model, state, options.asked.extinction?))));
        for tangent in tangents {
            events
                .iter_mut()
                .try_for_each(|event| differentiator.carry_across(tangent, event, options.shows_tangents()))?;
        }
        differentiator.validate_size()?;
        options.asked.transient.inspect(|&time| add_transient(options, time, &mut events, &mut equations));
        // It has no time until a member is at rest.
        events.extend(options.asked.until_steady.map(|_| timed(Vec::new(), Vec::new(), true)));

        let (mut invariants, mut jumps) = (Vec::from_iter(invariants.map(|expr| rewriter.rewrite(expr))), Vec::new());
        let is_set = |symbol: Symbol| events.iter().flat_map(|event| &event.set).any(|&(target, _)| target == symbol);
        for (index, invariant) in invariants.iter_mut().enumerate().filter(|(_, invariant)| invariant.mentions(is_set))
        {
            jumps.push((equations.len(), index));
            *invariant = invariant.clone() - Expr::state(equations.len());
            equations.push(Expr::number(0.0));
        }
        if rewriter.inserted > limits::INSERTED_TERMS || equations.len() - own * tangents.len() > 2 * limits::STATES {
            refuse!(
                "the parameters that events set pass a limit: {} with the states, or {} terms with what is derived from them. Set fewer",
                2 * limits::STATES,
                limits::INSERTED_TERMS
            );
        }
        Ok(Self { equations, invariants, events, parameters, time, jumps })
    }
}
