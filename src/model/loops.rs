//! The feedback loops among a model's states.
//!
//! Two states are in one *loop* if each depends on the other, directly or through further states.

use super::{
    Field, Monomial, System,
    expr::{Expr, Kind, Symbol},
};

impl System {
    /// For each state, the first state of its loop. A state that is in no loop with others stands for itself.
    pub fn loops(&self) -> Vec<usize> {
        first_of_each_loop((0..self.dimension()).map(|state| self.field.dependencies(state)).collect())
    }

    /// For each of the user's own states, whether it may grow again after it has all but vanished.
    ///
    /// That takes a loop whose gain can change: one with a link that is not linear with a constant coefficient, or with an
    /// event that does more than add a dose. A state that is only fed from such a loop forgets its dip when the loop returns.
    pub(super) fn states_that_may_regrow(&self) -> Vec<bool> {
        let states = 0..self.own_states();
        let is_own = |state: &usize| states.contains(state);
        let mut changing_links: Vec<Vec<usize>> =
            states.clone().map(|state| self.nonlinear_dependencies(state)).collect();
        for (state, value) in self.events.iter().flat_map(|event| &event.set) {
            if is_own(state) && !is_dose(*state, value) {
                changing_links[*state].extend(states_in(value));
            }
        }
        let all_links = |state: usize| {
            let links = self.field.dependencies(state).into_iter().chain(changing_links[state].iter().copied());
            links.filter(is_own).collect()
        };
        let loops = first_of_each_loop(states.clone().map(all_links).collect());

        let mut gain_can_change = vec![false; loops.len()];
        for state in states.clone() {
            let closes_loop = |source: &usize| is_own(source) && loops[*source] == loops[state];
            gain_can_change[loops[state]] |= changing_links[state].iter().any(closes_loop);
        }
        loops.iter().map(|&first| gain_can_change[first]).collect()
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

fn states_in(expr: &Expr) -> Vec<usize> {
    expr.symbols().into_iter().filter_map(Symbol::state).collect()
}

fn nonlinear_states_in(expr: &Expr) -> Vec<usize> {
    match &expr.kind {
        Kind::Number(_) | Kind::Symbol(_) => Vec::new(),
        Kind::Sum(terms) => terms.iter().flat_map(|term| nonlinear_states_in(&term.expr)).collect(),
        Kind::Product(factors) => match factors.iter().filter(|factor| factor.expr.has_state).collect::<Vec<_>>()[..] {
            [only] if !only.is_inverse => nonlinear_states_in(&only.expr),
            _ => states_in(expr),
        },
        Kind::Power { .. } | Kind::Call(..) => states_in(expr),
    }
}

/// Whether an event that sets the state to `value` adds a constant to it.
fn is_dose(state: usize, value: &Expr) -> bool {
    let Kind::Sum(terms) = &value.kind else { return false };
    let mut with_states = terms.iter().filter(|term| term.expr.has_state);
    with_states.next().is_some_and(|term| term.expr.is_same_as(&Expr::state(state))) && with_states.next().is_none()
}

/// `links[j]` are the states that state j depends on.
fn first_of_each_loop(mut links: Vec<Vec<usize>>) -> Vec<usize> {
    for sources in &mut links {
        sources.sort_unstable();
        sources.dedup();
    }
    let depends: Vec<Vec<bool>> = (0..links.len()).map(|state| all_sources(&links, state)).collect();
    let first_of_loop = |j: usize| (0..j).find(|&k| depends[j][k] && depends[k][j]).unwrap_or(j);
    (0..links.len()).map(first_of_loop).collect()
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
