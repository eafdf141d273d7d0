//! Tangent equations: how a small change of the start, or of a parameter, moves along with the solution.
//!
//! Each tangent adds a state for each of the user's own. That of a sensitivity holds the derivative times the value that it
//! is taken by, so that it has the units of the state. The tangent equations of a quadratic field are quadratic.

use super::{
    Model,
    events::{Event, When},
    expr::{Expr, Kind, Symbol},
};
use crate::{
    base::{
        error::{Result, refuse},
        limits, text,
    },
    tape::{Tape, Unary, Value},
};
use rustc_hash::FxHashMap;
use std::cell::Cell;

/// The terms that all derivatives together may have.
const MOST_TERMS: usize = 4 * limits::INSERTED_TERMS;

pub struct Tangent {
    /// The first of its states.
    first: usize,
    /// The state after those of all tangents.
    end_of_all: usize,
    pub start: Vec<Value>,
    /// For a sensitivity, what the derivative is multiplied by.
    pub scale: Option<Value>,
    /// For each parameter that changes along it, the added parameter that holds that change.
    parameters: FxHashMap<usize, usize>,
}

/// Takes derivatives, within a bound on their size.
#[derive(Default)]
pub struct Differentiator {
    terms: Cell<usize>,
}

fn power(base: &Expr, exponent: Expr) -> Expr {
    Expr::of(Kind::Power(Box::new([base.clone(), exponent])))
}

impl Differentiator {
    /// The derivative along a tangent, or `None` if it is 0.
    pub fn along(&self, tangent: &Tangent, expr: &Expr) -> Option<Expr> {
        if self.terms.get() > MOST_TERMS {
            return None;
        }
        let of = |part: &Expr| self.along(tangent, part);
        let times = |factor: Expr, change: Expr| {
            self.terms.update(|terms| terms + factor.size);
            factor * change
        };
        let terms: Vec<(bool, Expr)> = match &expr.kind {
            Kind::Number(_) => return None,
            Kind::Symbol(Symbol::State(j)) => {
                return (*j < tangent.start.len()).then(|| Expr::state(tangent.first + j));
            }
            Kind::Symbol(Symbol::Parameter(k)) => return Some(Expr::parameter(*tangent.parameters.get(k)?)),
            Kind::Sum(terms) => terms.iter().filter_map(|(subtract, term)| Some((*subtract, of(term)?))).collect(),
            Kind::Product(factors) => {
                let term = |(place, (divide, factor)): (usize, &(bool, Expr))| {
                    let change = of(factor)?;
                    let kept = if *divide { vec![(true, factor.clone()); 2] } else { Vec::new() };
                    let others =
                        [&[(false, Expr::number(1.0))], &factors[..place], &kept, &factors[place + 1..]].concat();
                    Some((*divide, times(Expr::of(Kind::Product(others)), change)))
                };
                factors.iter().enumerate().filter_map(term).collect()
            }
            Kind::Power(pair) => {
                let [base, exponent] = &**pair;
                let lower = || match exponent.evaluate(&|_| f64::NAN) {
                    fixed if fixed.is_finite() => Expr::number(fixed - 1.0),
                    _ => exponent.clone() - Expr::number(1.0),
                };
                let by_base = of(base).map(|change| times(exponent.clone() * power(base, lower()), change));
                let by_exponent =
                    of(exponent).map(|change| times(expr.clone() * base.clone().apply(Unary::Ln), change));
                by_base.into_iter().chain(by_exponent).map(|term| (false, term)).collect()
            }
            Kind::Call(function, argument) => {
                let (change, x) = (of(argument)?, (**argument).clone());
                let slope = match function {
                    Unary::Neg => Expr::number(-1.0),
                    Unary::Sqrt => Expr::number(0.5) / expr.clone(),
                    Unary::Ln | Unary::LnOrAbsent => Expr::number(1.0) / x,
                    Unary::Exp => expr.clone(),
                    Unary::Sin => x.apply(Unary::Cos),
                    Unary::Cos => Expr::number(-1.0) * x.apply(Unary::Sin),
                    Unary::Tanh => Expr::number(1.0) - power(expr, Expr::number(2.0)),
                    Unary::Step | Unary::Ceil => return None,
                };
                return Some(times(slope, change));
            }
        };
        (!terms.is_empty()).then(|| Expr::of(Kind::Sum(terms)))
    }

    pub fn validate_size(&self) -> Result<()> {
        if self.terms.get() > MOST_TERMS {
            refuse!(
                "the tangent equations pass the limit of {MOST_TERMS} terms. Ask for fewer exponents or sensitivities"
            );
        }
        Ok(())
    }

    /// Lets an event, whose expressions are in terms of all states, change a tangent as it changes the states.
    pub fn carry_across(&self, tangent: &Tangent, event: &mut Event, is_shown: bool) -> Result<()> {
        let (n, name) = (tangent.start.len(), &event.name);
        let changes = |expr: &Expr| self.along(tangent, expr).is_some();
        if is_shown && !event.set.is_empty() && event.timing().into_iter().any(changes) {
            let cause = if let When::Condition(_) = event.when {
                "on a condition"
            } else {
                "at a time that a sensitivity varies"
            };
            refuse!(
                "tangents cannot be carried across `{name}`, which sets values {cause}. Leave out the event, or the exponents, regimes and sensitivities"
            );
        }
        for (target, value) in event.set.clone() {
            match target.state().filter(|&j| j < n) {
                // A tangent that only tests for rest need only lose the species that die out.
                Some(j) if is_shown || value.is_number() => {
                    let change = self.along(tangent, &value).unwrap_or(Expr::number(0.0));
                    event.set.push((Symbol::State(tangent.first + j), change));
                }
                None if is_shown && target.state().is_some_and(|j| j >= tangent.end_of_all) && changes(&value) => {
                    refuse!(
                        "tangents cannot be carried across `{name}`, which sets a parameter from a state or from a name in --sensitivity. Make that parameter a state, with the equation \"0\""
                    )
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Tangent {
    pub fn changes_parameter(&self, index: usize) -> bool {
        self.parameters.contains_key(&index)
    }
}

/// Column k of a reflection that has no entry 0, so that the vectors start orthonormal and in no special direction.
fn general_direction(k: usize, n: usize) -> impl Iterator<Item = f64> {
    let normal = |j: usize| 1.0 + ((j + 1) as f64 * 0.618_033_988_749_895).fract();
    let square: f64 = (0..n).map(|j| normal(j).powi(2)).sum();
    (0..n).map(move |j| f64::from(j == k) - 2.0 * normal(j) * normal(k) / square)
}

impl Model {
    pub(super) fn validate_tangents(&self) -> Result<()> {
        let (options, asked) = (&self.options, &self.options.asked);
        for (place, name) in asked.sensitivity.iter().enumerate() {
            self.symbol(name).map_err(|error| error.at("--sensitivity"))?;
            if asked.sensitivity[..place].contains(name) {
                refuse!("--sensitivity names `{}` twice. Give each name once", text::excerpt(name));
            }
        }
        let count = options.tangents() * self.states.len();
        if count > limits::TANGENT_STATES {
            refuse!(
                "the tangents would add {count} states, and the limit is {}. Ask for the largest exponent alone, or for fewer sensitivities",
                limits::TANGENT_STATES
            );
        }
        for (flag, given) in [("--log-states", asked.log_states), ("--extinction", asked.extinction.is_some())] {
            if given && options.shows_tangents() {
                refuse!(
                    "exponents, regimes and sensitivities would be wrong for a species that dies out under {flag}. Leave out one or the other"
                );
            }
        }
        Ok(())
    }

    /// The tangents of a member that starts at `starts`. `values` are its parameters, and gain those that the tangents add.
    /// `is_given` tells whether the ensemble gives a symbol its value, in place of its formula.
    pub(super) fn tangents(
        &self,
        tape: &Tape,
        starts: &[Value],
        values: &mut Vec<Value>,
        is_given: impl Fn(Symbol) -> bool,
        differentiator: &Differentiator,
    ) -> Result<Vec<Tangent>> {
        let (n, options, loggable) = (starts.len(), &self.options, self.loggable());
        let fresh = |k: usize| Tangent {
            first: n * (1 + k),
            end_of_all: n * (1 + options.tangents()),
            start: vec![Value::ZERO; n],
            scale: None,
            parameters: FxHashMap::default(),
        };
        let mut all: Vec<Tangent> = (0..options.tangents()).map(fresh).collect();
        let (vectors, sensitivities) = all.split_at_mut(options.vectors());
        for (k, vector) in vectors.iter_mut().enumerate() {
            for (j, x) in general_direction(k, n).map(|x| tape.constant(x)).enumerate() {
                // That an absent species could invade does not keep a member from resting.
                let is_masked = options.exponents == 0 && loggable[j];
                vector.start[j] =
                    if is_masked { tape.select(tape.equal(starts[j], Value::ZERO), Value::ZERO, x) } else { x };
            }
        }
        for (tangent, name) in sensitivities.iter_mut().zip(&options.asked.sensitivity) {
            let by = self.symbol(name)?;
            let value = match by {
                Symbol::State(j) => starts[j],
                Symbol::Parameter(k) => values[k],
            };
            let scale = tape.select(tape.equal(value, Value::ZERO), Value::ONE, value);
            let change = |symbol: Symbol, formula: &Expr, tangent: &Tangent, values: &[Value]| match () {
                () if symbol == by => Some(scale),
                () if is_given(symbol) => None,
                () => Some(differentiator.along(tangent, formula)?.record_constant(tape, values)),
            };
            for &k in &self.parameter_order {
                if let Some(change) = change(Symbol::Parameter(k), &self.parameters[k].expr, tangent, values) {
                    tangent.parameters.insert(k, values.len());
                    values.push(change);
                }
            }
            for (j, state) in self.states.iter().enumerate() {
                tangent.start[j] = change(Symbol::State(j), &state.expr, tangent, values).unwrap_or(Value::ZERO);
            }
            tangent.scale = Some(scale);
        }
        Ok(all)
    }
}
