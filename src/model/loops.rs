//! The feedback loops among a model's states.
//!
//! Two states are in one *loop* if each depends on the other, directly or through further states.

use super::{
    Field, Monomial, System,
    expr::{Expr, Kind, Symbol},
};

/// Which states depend on which.
#[derive(Debug, Clone, Default)]
pub struct Loops {
    /// For each state, the first state of its loop. A state that is in no loop with others stands for itself.
    pub first: Vec<usize>,
    /// All states, in an order in which each loop comes after those that feed it.
    pub order: Vec<usize>,
    /// Whether the state of each row depends on the state of each column, through any number of links.
    depends: Vec<Vec<bool>>,
}

impl Loops {
    /// `links[j]` are the states that state j depends on.
    pub(super) fn new(mut links: Vec<Vec<usize>>) -> Self {
        for sources in &mut links {
            sources.sort_unstable();
            sources.dedup();
        }
        let states = 0..links.len();
        let depends: Vec<Vec<bool>> = states.clone().map(|state| all_sources(&links, state)).collect();
        let first_of_loop = |j: usize| (0..j).find(|&k| depends[j][k] && depends[k][j]).unwrap_or(j);
        let mut order: Vec<usize> = states.clone().collect();
        order.sort_by_cached_key(|&j| states.clone().filter(|&k| k == j || depends[j][k]).count());
        Self { first: states.map(first_of_loop).collect(), order, depends }
    }
}

impl System {
    /// For each of the user's own states, whether the least trace of it may be amplified. `equations` are theirs, before binding.
    ///
    /// That takes a state that is fed from elsewhere, and that feeds itself too or is in a loop of such states. A species that
    /// nothing feeds stays absent, and amplifies no trace.
    pub(super) fn states_whose_traces_matter(&self, equations: &[Expr]) -> Vec<bool> {
        let states = 0..equations.len();
        let is_fed = |state: &usize| states.contains(state) && !self.is_own_factor(*state);
        let links = |state: usize| {
            let is_link = |source: &usize| is_fed(source) && feeds(&equations[state], *source, false);
            if is_fed(&state) { states.clone().filter(is_link).collect() } else { Vec::new() }
        };
        let Loops { depends, .. } = Loops::new(states.clone().map(links).collect());
        let amplifiers: Vec<usize> = states.clone().filter(|&state| depends[state][state]).collect();
        states.map(|state| amplifiers.iter().any(|&amplifier| depends[amplifier][state])).collect()
    }

    /// For each of the user's own states, whether it may grow again after it has all but vanished, or may start one that
    /// grows by itself. `equations` are theirs, before binding.
    ///
    /// That takes a loop whose gain can change: one with a link that is not linear with a constant coefficient, or with an
    /// event that does more than add a dose. A state that is only fed from such a loop forgets its dip when the loop returns.
    pub(super) fn states_that_may_regrow(&self, equations: &[Expr]) -> Vec<bool> {
        let states = 0..self.own_states();
        let is_own = |state: &usize| states.contains(state);
        let mut changing_links: Vec<Vec<usize>> =
            states.clone().map(|state| self.nonlinear_dependencies(state)).collect();
        for (state, value) in self.updates_by_events() {
            if is_own(state) && !is_dose(*state, value) {
                changing_links[*state].extend(states_in(value));
            }
        }
        let all_links = |state: usize| {
            let links = self.field.dependencies(state).into_iter().chain(changing_links[state].iter().copied());
            links.filter(is_own).collect()
        };
        let Loops { first: loops, depends, .. } = Loops::new(states.clone().map(all_links).collect());

        let mut gain_can_change = vec![false; loops.len()];
        for state in states.clone() {
            let closes_loop = |source: &usize| is_own(source) && loops[*source] == loops[state];
            gain_can_change[loops[state]] |= changing_links[state].iter().any(closes_loop);
        }
        let may_regrow = |state: usize| gain_can_change[loops[state]];
        let amplifies = |state: usize| may_regrow(state) || feeds(&equations[state], state, false);
        let fed_ones: Vec<usize> =
            states.clone().filter(|&state| amplifies(state) && !self.is_own_factor(state)).collect();
        states.map(|state| may_regrow(state) || fed_ones.iter().any(|&fed| depends[fed][state])).collect()
    }

    /// The states that enter the equation of `state` in any other way than with a constant coefficient.
    fn nonlinear_dependencies(&self, state: usize) -> Vec<usize> {
        match &self.field {
            Field::Quadratic(rows) => {
                let products = rows[state].iter().filter(|(monomial, _)| matches!(monomial, Monomial::Quadratic(..)));
                products.flat_map(|(monomial, _)| monomial.states()).collect()
            }
            Field::Smooth(equations) => nonlinear_states_in(&equations[state]),
        }
    }
}

pub(super) fn states_in(expr: &Expr) -> Vec<usize> {
    expr.symbols().into_iter().filter_map(Symbol::state).collect()
}

pub(super) fn nonlinear_states_in(expr: &Expr) -> Vec<usize> {
    match &expr.kind {
        Kind::Number(_) | Kind::Symbol(_) => Vec::new(),
        Kind::Sum(terms) => terms.iter().flat_map(|term| nonlinear_states_in(&term.expr)).collect(),
        Kind::Product(factors) => match factors.iter().filter(|factor| factor.expr.has_state).collect::<Vec<_>>()[..] {
            [only] if !only.is_inverse => nonlinear_states_in(&only.expr),
            _ => states_in(expr),
        },
        Kind::Power { .. } | Kind::Call(..) | Kind::Choice { .. } | Kind::Switch { .. } => states_in(expr),
    }
}

/// Whether an event that sets the state to `value` adds a constant to it.
fn is_dose(state: usize, value: &Expr) -> bool {
    let Kind::Sum(terms) = &value.kind else { return false };
    let mut with_states = terms.iter().filter(|term| term.expr.has_state);
    with_states.next().is_some_and(|term| term.expr.is_same_as(&Expr::state(state))) && with_states.next().is_none()
}

/// Whether the expression, or minus it if it `is_negated`, may have a term that rises with the state. Names count as positive.
pub(super) fn feeds(expr: &Expr, state: usize, is_negated: bool) -> bool {
    match &expr.kind {
        Kind::Number(_) => false,
        Kind::Symbol(symbol) => *symbol == Symbol::State(state) && !is_negated,
        Kind::Sum(terms) => terms.iter().any(|term| feeds(&term.expr, state, is_negated != term.is_inverse)),
        Kind::Product(factors) => {
            factors.iter().enumerate().filter(|(_, factor)| !factor.is_inverse).any(|(position, factor)| {
                if !factor.expr.has_state {
                    return false;
                }
                let others = factors.iter().enumerate().filter(|&(other, _)| other != position);
                match others
                    .map(|(_, other)| other.expr.is_negative())
                    .try_fold(is_negated, |sign, other| Some(sign != other?))
                {
                    Some(is_negated) => feeds(&factor.expr, state, is_negated),
                    None => factor.expr.mentions(|symbol| symbol == Symbol::State(state)),
                }
            })
        }
        Kind::Power { base: argument, .. } | Kind::Call(_, argument) => feeds(argument, state, is_negated),
        Kind::Choice { yes, no, .. } => feeds(yes, state, is_negated) || feeds(no, state, is_negated),
        Kind::Switch { argument, .. } => argument.mentions_state(state),
    }
}

/// For each state, whether `state` depends on it through any number of links.
fn all_sources(links: &[Vec<usize>], state: usize) -> Vec<bool> {
    let mut is_source = vec![false; links.len()];
    let mut to_follow = vec![state];
    while let Some(next) = to_follow.pop() {
        for &source in &links[next] {
            if !is_source[source] {
                is_source[source] = true;
                to_follow.push(source);
            }
        }
    }
    is_source
}
