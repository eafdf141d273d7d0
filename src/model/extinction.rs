//! What `--extinction` adds to a model.

use super::{
    Model,
    events::{Assignment, Consequence, Event, Inequality, When},
    expr::{Expr, Factor, Kind, Symbol, Unary, direct},
    loops::{Loops, feeds},
};
use crate::tape::ABSENT;

/// For each of the user's states, an event that sets the density to 0 when it falls below `threshold`.
pub fn events(model: &Model, threshold: f64) -> impl Iterator<Item = Event> {
    model.logged.iter().enumerate().map(move |(j, &is_logged)| {
        let threshold = if is_logged { threshold.ln() } else { threshold };
        let extinct = if is_logged { ABSENT } else { 0.0 };
        let is_rare = Inequality {
            // A state that is fed from elsewhere may start below the threshold on its way up.
            fires_at_start: model.is_own_factor(j),
            ..Inequality::positive(Expr::number(threshold) - Expr::state(j))
        };
        let set = vec![Assignment::to_state(j, Expr::number(extinct))];
        Event { set, ..Event::unnamed(When::Condition(is_rare)) }
    })
}

/// A density that is fed from elsewhere can be under the threshold without being 0, and the stages of one species feed each other.
/// So each loop of such densities dies as a whole, once all are under the threshold and nothing outside feeds them.
///
/// `equations` are those of the user's states. A loop comes after those that feed it.
pub fn of_fed_states(model: &Model, equations: &[Expr], threshold: f64) -> Vec<Consequence> {
    let fed: Vec<usize> = (0..equations.len()).filter(|&j| !model.is_own_factor(j)).collect();
    let feeders = |state: usize| {
        let mut inflows = equations[state].terms();
        inflows.retain(|term| term.expr.without_factor(state).is_none());
        let inflow = Expr::sum(inflows);
        fed.iter().copied().filter(|&source| feeds(&inflow, source, false)).collect()
    };
    let links = (0..equations.len()).map(|state| if fed.contains(&state) { feeders(state) } else { Vec::new() });
    let Loops { first, order, .. } = Loops::new(links.collect());

    let death_of_loop = |leader: usize| {
        let stages: Vec<usize> = fed.iter().copied().filter(|&j| first[j] == leader).collect();
        let is_rare = |&j: &usize| (Expr::number(threshold) - Expr::state(j)).positive() - Expr::state(j).negative();
        let without_loop = |j: usize| stages.iter().fold(equations[j].clone(), |rate, &k| rate.with_state_at(k, 0.0));
        let are_rare = Expr::product(stages.iter().map(is_rare).map(direct).collect());
        let is_fed = Expr::sum(stages.iter().map(|&j| direct(without_loop(j).nonzero())).collect());
        let lives = are_rare.chooses(is_fed, Expr::number(1.0));
        let set = stages.iter().map(|&j| (j, lives.clone().chooses(Expr::state(j), Expr::number(0.0)))).collect();
        Consequence { cause: None, set }
    };
    order.into_iter().filter(|&j| first[j] == j && fed.contains(&j)).map(death_of_loop).collect()
}

/// One of the user's equations, in which a product with an extinct density as a factor is 0 even if its other factors have no value.
pub fn with_extinct_terms_at_zero(equation: &Expr, own_states: usize) -> Expr {
    equation.map(&mut |node| {
        let Kind::Product(_) = node.kind else { return None };
        let is_density = |factor: &&Factor| {
            !factor.divides && matches!(factor.expr.kind, Kind::Symbol(Symbol::State(j)) if j < own_states)
        };
        let factors = node.factors().list;
        let presences: Vec<_> = factors.iter().filter(is_density).map(|factor| direct(factor.expr.nonzero())).collect();
        let needs_test = !presences.is_empty() && node.contains(may_lack_value_at_zero);
        needs_test.then(|| Expr::product(presences).chooses(node.clone(), Expr::number(0.0)))
    })
}

/// A divisor with a constant term, such as K + x, is taken to stay away from 0.
pub fn may_lack_value_at_zero(expr: &Expr) -> bool {
    let can_vanish = |divisor: &Expr| divisor.has_state && divisor.terms().iter().all(|term| term.expr.has_state);
    match &expr.kind {
        Kind::Product(factors) => factors.iter().any(|factor| factor.is_inverse && can_vanish(&factor.expr)),
        Kind::Power { base, exponent } => exponent.is_negative() != Some(false) && can_vanish(base),
        Kind::Call(Unary::Ln, argument) => can_vanish(argument),
        _ => false,
    }
}
