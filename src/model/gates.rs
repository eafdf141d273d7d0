//! The *gates* of a formula: the inner quantities whose motion must be followed, however flat the formula itself is.
//!
//! In the tail of a pulse, neither a step's start nor its end shows the pulse. The argument of its `exp` or `tanh`, or its
//! divisor, does. `problem/gates.rs` says how far each kind of gate may move in one step.

use super::{
    Quantity, System,
    expr::{Expr, Factor, Kind, Part, Symbol, Unary, direct},
};
use rustc_hash::FxHashSet;
use std::mem::discriminant;

/// A power up to this one makes no pulse. Its series is too short to vanish in all the terms that a method sees.
const LOW_POWER: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum GateKind {
    /// The argument of a function that is flat or straight far from 0, such as `tanh`.
    Switch,
    /// The argument of `exp`. It is a switch, and its peaks are pulses too.
    Exponent,
    /// The argument of `sin` or `cos`, inside another gate or in a condition.
    Wave,
    /// A divisor, or a factor under a root or a logarithm. It may reach 0.
    Zero,
    /// The same, for a sum such as 1 + x², which stays away from 0.
    Trough,
    /// The base of a power with this exponent. Its peaks are pulses if the exponent is high.
    Base(Quantity),
}

#[derive(Debug, Clone)]
pub struct Gate {
    pub kind: GateKind,
    pub argument: Expr,
}

/// What a search for gates finds.
#[derive(Default)]
pub struct Found {
    pub gates: Vec<Gate>,
    /// The states that stand bare under a root or a logarithm.
    pub under_roots: Vec<usize>,
}

impl System {
    /// Searches these bound equations.
    pub(super) fn gates_of_equations(&self, equations: &[Expr]) -> Found {
        let mut finder = Finder::new(self);
        for equation in equations {
            finder.search(equation, Place::Open);
        }
        finder.finish()
    }

    /// The gates of the events' conditions. A condition is itself a switch.
    pub(super) fn gates_of_conditions(&self) -> Vec<Gate> {
        let mut finder = Finder::new(self);
        for condition in self.events.iter().filter_map(|event| event.trigger.condition()) {
            finder.search(&condition.margin, Place::InGate);
        }
        finder.finish().gates
    }
}

/// Where an expression stands. Step control follows a wave in the open by itself.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Open,
    InGate,
}

/// A power of a power is one power, so the outer exponent is carried inwards through products.
const NO_POWER: f64 = 1.0;

/// What is singular where an expression is 0.
#[derive(Clone, Copy, PartialEq)]
enum Singularity {
    Pole,
    /// A root or a logarithm. That of a bare state is no gate, since a state may rise from 0 or decay towards it for long.
    Branch,
}

struct Finder<'a> {
    system: &'a System,
    found: Found,
    /// The choices in whose branches the search is, from the outermost on.
    branches: Vec<Branch>,
}

struct Branch {
    test: Expr,
    is_yes: bool,
}

impl<'a> Finder<'a> {
    fn new(system: &'a System) -> Self {
        Self { system, found: Found::default(), branches: Vec::new() }
    }

    /// A gate in a branch that is not taken stands still at 1.
    fn add(&mut self, kind: GateKind, argument: &Expr) {
        let mut argument = argument.clone();
        for Branch { test, is_yes } in self.branches.iter().rev() {
            let idle = Expr::number(1.0);
            argument =
                if *is_yes { test.clone().chooses(argument, idle) } else { test.clone().chooses(idle, argument) };
        }
        self.found.gates.push(Gate { kind, argument });
    }

    fn in_each_branch(&mut self, test: &Expr, [yes, no]: [&Expr; 2], search: impl Fn(&mut Self, &Expr)) {
        for (branch, is_yes) in [(yes, true), (no, false)] {
            self.branches.push(Branch { test: test.clone(), is_yes });
            search(self, branch);
            self.branches.pop();
        }
    }

    fn search(&mut self, expr: &Expr, place: Place) {
        self.search_under_power(expr, place, NO_POWER);
    }

    /// Searches an expression that is raised to the `outer` power.
    fn search_under_power(&mut self, expr: &Expr, place: Place, outer: f64) {
        if !expr.has_state {
            return;
        }
        match &expr.kind {
            Kind::Number(_) | Kind::Symbol(_) | Kind::Switch { .. } => {}
            Kind::Choice { test, yes, no } => {
                self.in_each_branch(test, [yes, no], |finder, branch| finder.search_under_power(branch, place, outer));
            }
            Kind::Sum(terms) => terms.iter().for_each(|term| self.search(&term.expr, place)),
            Kind::Product(factors) => self.search_product(factors, place, outer),
            Kind::Power { base, exponent } if exponent.has_state => {
                let logarithm = *exponent.clone() * base.clone().apply(Unary::Ln);
                self.search_call(Unary::Exp, &logarithm, place);
            }
            Kind::Power { base, exponent } => self.search_power(base, exponent, place, outer),
            Kind::Call(function, argument) => self.search_call(*function, argument, place),
        }
    }

    fn search_product(&mut self, factors: &[Part], place: Place, outer: f64) {
        // Terms with a coefficient of 0 are common in sweeps, and have nothing to miss.
        if factors.iter().any(|factor| !factor.is_inverse && matches!(factor.expr.kind, Kind::Number(0.0))) {
            return;
        }
        self.add_mean_of_powers(factors);
        for Part { is_inverse: divides, expr: factor } in factors {
            if *divides {
                self.add_zeros(factor, Singularity::Pole);
                self.search(factor, Place::InGate);
            } else {
                self.search_under_power(factor, place, outer);
            }
        }
    }

    /// A rising power times a falling one is a pulse, though neither base has a peak. Their geometric mean has.
    fn add_mean_of_powers(&mut self, factors: &[Part]) {
        let mut powers: Vec<(&Expr, f64)> = Vec::new();
        for factor in factors.iter().filter(|factor| !factor.is_inverse) {
            if let Kind::Power { base, exponent } = &factor.expr.kind
                && let Some(exponent) = exponent.fixed_value().filter(|&exponent| exponent > LOW_POWER)
            {
                powers.push((base, exponent));
            }
        }
        if powers.len() > 1 {
            let total: f64 = powers.iter().map(|&(_, exponent)| exponent).sum();
            // The square makes a base positive.
            let share = |&(base, exponent): &(&Expr, f64)| {
                direct(base.clone().pow(Expr::number(2.0)).pow(Expr::number(exponent / total / 2.0)))
            };
            self.add(GateKind::Base(Quantity::Fixed(total)), &Expr::product(powers.iter().map(share).collect()));
        }
    }

    fn search_power(&mut self, base: &Expr, exponent: &Expr, place: Place, outer: f64) {
        // Binding has left a number or a parameter as the exponent.
        let exponent = match exponent.kind {
            Kind::Symbol(Symbol::Parameter(k)) => self.system.parameters[k],
            _ => Quantity::Fixed(exponent.fixed_value().unwrap_or(f64::NAN)),
        };
        let gates_before = self.found.gates.len();
        let mut whole_power = NO_POWER;
        match exponent {
            Quantity::Fixed(value) if value < 0.0 => self.add_zeros(base, Singularity::Pole),
            Quantity::Fixed(value) => {
                whole_power = outer * value;
                if value.fract() != 0.0 {
                    self.add_zeros(base, Singularity::Branch);
                }
                if whole_power > LOW_POWER {
                    self.add(GateKind::Base(Quantity::Fixed(whole_power)), base);
                }
            }
            Quantity::Varying(_) => {
                self.add_zeros(base, Singularity::Branch);
                self.add(GateKind::Base(exponent), base);
            }
        }
        let place = if self.found.gates.len() > gates_before { Place::InGate } else { place };
        self.search_under_power(base, place, whole_power);
    }

    fn search_call(&mut self, function: Unary, argument: &Expr, place: Place) {
        match function {
            Unary::Exp | Unary::Expm1 => self.add(GateKind::Exponent, argument),
            Unary::Log1p => self.add_zeros(&(Expr::number(1.0) + argument.clone()), Singularity::Branch),
            Unary::Atan
            | Unary::Tanh
            | Unary::Logistic
            | Unary::Softplus
            | Unary::Bernoulli
            | Unary::BernoulliSlope => self.add(GateKind::Switch, argument),
            Unary::Sqrt | Unary::Ln => self.add_zeros(argument, Singularity::Branch),
            Unary::Sin | Unary::Cos if place == Place::InGate => self.add(GateKind::Wave, argument),
            Unary::Sin | Unary::Cos | Unary::Neg | Unary::OrOne => return self.search(argument, place),
            // These are constant during a step.
            Unary::Step | Unary::LnOrAbsent | Unary::Floor | Unary::Ceil | Unary::LnGamma | Unary::Digamma => return,
        }
        self.search(argument, Place::InGate);
    }

    /// Adds a gate for each factor of `expr` that can make it 0, or nearly so.
    fn add_zeros(&mut self, expr: &Expr, singularity: Singularity) {
        for factor in expr.factors().list.into_iter().filter(|factor| !factor.divides && factor.expr.has_state) {
            match &factor.expr.kind {
                Kind::Power { base, exponent } if !exponent.has_state => self.add_zeros(base, singularity),
                Kind::Call(Unary::Sqrt | Unary::OrOne, argument) => self.add_zeros(argument, singularity),
                Kind::Choice { test, yes, no } => {
                    self.in_each_branch(test, [yes, no], |finder, branch| finder.add_zeros(branch, singularity));
                }
                Kind::Power { .. }
                | Kind::Call(Unary::Exp | Unary::Logistic | Unary::Softplus | Unary::Bernoulli | Unary::Step, _) => {}
                Kind::Symbol(symbol) if singularity == Singularity::Branch => {
                    self.found.under_roots.extend(symbol.state())
                }
                Kind::Sum(terms) if self.is_saturation(terms) => {}
                Kind::Sum(terms) if stays_positive(terms) => self.add(GateKind::Trough, factor.expr),
                _ => self.add(GateKind::Zero, factor.expr),
            }
        }
    }

    /// Whether a sum is like the 1 + a x of Holling's response: positive numbers, and positive multiples of positive species.
    ///
    /// A species is an exponential, which no step follows far. So such a sum has no trough that a step could pass over.
    fn is_saturation(&self, terms: &[Part]) -> bool {
        let is_positive_species = |state: usize| {
            let starts_positive = matches!(self.system.initial[state], Quantity::Fixed(start) if start > 0.0);
            self.system.is_plain(state)
                && self.system.never_reaches_zero(state)
                && (starts_positive || self.system.is_positive(state))
        };
        let is_positive = |factor: &Factor| match factor.expr.kind {
            Kind::Number(value) => value > 0.0,
            Kind::Symbol(symbol) => !factor.divides && symbol.state().is_some_and(is_positive_species),
            _ => false,
        };
        terms.iter().all(|term| {
            let factors = term.expr.factors();
            !term.is_inverse && !factors.is_negated && factors.list.iter().all(is_positive)
        })
    }

    /// What was found, without the gates that repeat an earlier one.
    fn finish(mut self) -> Found {
        // A tape records equal expressions once.
        let program = self.system.program(self.found.gates.iter().map(|gate| &gate.argument), true);
        let mut operations = program.outputs.into_iter();
        let mut seen = FxHashSet::default();
        self.found.gates.retain(|gate| {
            let operation = operations.next();
            // Powers of one base may differ in their exponents.
            matches!(gate.kind, GateKind::Base(_)) || seen.insert((discriminant(&gate.kind), operation))
        });
        self.found
    }
}

/// Whether the sum is a constant plus terms that cannot be negative, if its constants are positive.
fn stays_positive(terms: &[Part]) -> bool {
    let has_constant = terms.iter().any(|term| !term.expr.has_state);
    has_constant && terms.iter().all(|term| !term.is_inverse && is_never_negative(&term.expr))
}

fn is_never_negative(expr: &Expr) -> bool {
    let factors = expr.factors();
    let has_no_sign = |factor: &Expr| match &factor.kind {
        Kind::Number(value) => *value >= 0.0,
        _ if !factor.has_state => true,
        Kind::Power { exponent, .. } => exponent.fixed_value().is_none_or(|exponent| exponent.rem_euclid(2.0) != 1.0),
        Kind::Call(Unary::Exp | Unary::Logistic | Unary::Sqrt, _) => true,
        _ => factors.list.iter().filter(|other| other.expr.is_same_as(factor)).count().is_multiple_of(2),
    };
    !factors.is_negated && factors.list.iter().all(|factor| has_no_sign(factor.expr))
}
