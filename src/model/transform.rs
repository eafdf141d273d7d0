//! What is done by rewriting a model, so that back ends see only states and their equations.
//!
//! After the user's own states come hidden ones: each parameter that an event sets, the time since the start, and what
//! events have added to each invariant. A logged state holds the logarithm of its density.

use super::{
    Model,
    events::{Condition, Event, When},
    expr::{Expr, Kind, Symbol, TIME},
};
use crate::{
    base::{
        error::{Result, refuse},
        limits, text,
    },
    tape::{ABSENT, Unary},
};
use rustc_hash::FxHashMap;

/// The settings of a run that change its model.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Options {
    pub t_start: f64,
    pub t_end: f64,
    pub log_states: bool,
    pub extinction: Option<f64>,
}

impl Model {
    /// For each state, whether it is a density that is a factor of its own equation.
    pub(crate) fn loggable(&self) -> Vec<bool> {
        let is_negative = |j: usize| self.states[j].expr.evaluate(&|_| f64::NAN) < 0.0;
        (0..self.states.len()).map(|j| !is_negative(j) && self.equations[j].without_factor(j).is_some()).collect()
    }

    pub(crate) fn with(&self, options: Options) -> Result<Self> {
        if let Some(threshold) = options.extinction.filter(|threshold| !(1e-300..limits::MAGNITUDE).contains(threshold))
        {
            refuse!(
                "--extinction is {}, and must be from 1e-300 to under {:e}",
                text::number(threshold),
                limits::MAGNITUDE
            );
        }
        if options.extinction.is_some() && !self.positive {
            refuse!(
                "--extinction is for densities. If the states are such, put `positive = true` at the top of the model file"
            );
        }
        let logged = if options.log_states { self.loggable() } else { vec![false; self.states.len()] };
        if options.log_states && !logged.contains(&true) {
            refuse!(
                "--log-states is for a density that is a factor of its own equation, as in x*(1 - y), and the model has none. Leave it out"
            );
        }
        Ok(Self { options, logged, ..self.clone() })
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty() || self.options.extinction.is_some()
    }
}

/// A model in terms of all its states.
pub struct Rewritten {
    pub equations: Vec<Expr>,
    pub invariants: Vec<Expr>,
    /// The user's, and then each state's extinction. They set states alone.
    pub events: Vec<Event>,
    /// The parameters that are the first hidden states. The others start at 0.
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
        }),
        set: vec![(Symbol::State(state), Expr::number(zero))],
        stop: false,
        record: false,
    }
}

impl Rewritten {
    /// `is_given` tells whether the ensemble gives a parameter its value, in place of its formula.
    pub fn new(model: &Model, is_given: impl Fn(usize) -> bool) -> Result<Self> {
        let targets = || model.events.iter().flat_map(|event| &event.set).map(|&(symbol, _)| symbol);
        let parameters: Vec<usize> =
            (0..model.parameters.len()).filter(|&k| targets().any(|symbol| symbol == Symbol::Parameter(k))).collect();
        let own = model.states.len();
        let state_of = |symbol: Symbol| match symbol {
            Symbol::State(j) => Some(j),
            Symbol::Parameter(k) => Some(own + parameters.binary_search(&k).ok()?),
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
        let invariants = model.invariants.iter().map(|invariant| &invariant.expr);
        let mut all =
            model.equations.iter().chain(invariants.clone()).chain(model.events.iter().flat_map(Event::expressions));
        let time = all.any(|expr| expr.mentions(|symbol| symbol == TIME)).then_some(own + parameters.len());
        rewriter.changing.extend(time.map(|state| (TIME, Expr::number(model.options.t_start) + Expr::state(state))));

        let equation = |(j, equation): (usize, &Expr)| match equation.without_factor(j).filter(|_| model.logged[j]) {
            Some(rate) => presence(j) * rewriter.rewrite(&rate),
            None => rewriter.rewrite(equation),
        };
        let mut equations: Vec<Expr> = model.equations.iter().enumerate().map(equation).collect();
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
        events.extend((0..own).filter_map(|state| Some(extinction(model, state, model.options.extinction?))));

        let (mut invariants, mut jumps) = (Vec::from_iter(invariants.map(|expr| rewriter.rewrite(expr))), Vec::new());
        let is_set = |symbol: Symbol| events.iter().flat_map(|event| &event.set).any(|&(target, _)| target == symbol);
        for (index, invariant) in invariants.iter_mut().enumerate().filter(|(_, invariant)| invariant.mentions(is_set))
        {
            jumps.push((equations.len(), index));
            *invariant = invariant.clone() - Expr::state(equations.len());
            equations.push(Expr::number(0.0));
        }
        if rewriter.inserted > limits::INSERTED_TERMS || equations.len() > 2 * limits::STATES {
            refuse!(
                "the parameters that events set pass a limit: {} with the states, or {} terms with what is derived from them. Set fewer",
                2 * limits::STATES,
                limits::INSERTED_TERMS
            );
        }
        Ok(Self { equations, invariants, events, parameters, time, jumps })
    }
}
