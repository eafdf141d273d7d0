//! Finds the switches of a formula, and puts their modes in their place.

use super::{Role, Switch, Switches, is_down, is_up};
use crate::{
    base::{
        error::{Result, refuse},
        limits,
    },
    model::expr::{Expr, Kind, Part, SwitchKind, Unary, direct},
};
use std::sync::Arc;

/// A switch as a formula has it.
struct Wanted<'a> {
    role: Role,
    /// The margin, or the argument of a floor, with modes in place of its own switches.
    margin: Expr,
    text: &'a Arc<str>,
    /// The tests that hold where the formula needs it.
    path: &'a [Expr],
}

impl Switches<'_> {
    /// The formula with modes in place of its switches. Those that are new are added.
    pub fn locate(&mut self, formula: &Expr) -> Expr {
        if formula.contains(|node| matches!(node.kind, Kind::Switch { .. })) {
            self.locate_on(formula, &[])
        } else {
            formula.clone()
        }
    }

    /// Refuses switches that pass the limits. Formulas are left unfinished from then on, so the caller must ask before it uses any.
    pub fn validate_size(&self) -> Result<()> {
        if self.is_too_large() {
            refuse!(
                "the switches pass the limit of {} different ones, or of {} terms. Use fewer, and [forcing] for a series of values",
                limits::SWITCHES,
                limits::INSERTED_TERMS
            );
        }
        Ok(())
    }

    fn is_too_large(&self) -> bool {
        self.list.len() > limits::SWITCHES || self.copied > limits::INSERTED_TERMS
    }

    /// `path` holds the tests that hold where the expression is needed.
    fn locate_on(&mut self, expr: &Expr, path: &[Expr]) -> Expr {
        expr.map(&mut |node| match &node.kind {
            _ if !node.has_state || self.is_too_large() => Some(node.clone()),
            Kind::Choice { test, yes, no } => {
                let test = self.locate_on(test, path);
                self.copied += 2 * path.iter().chain([&test]).map(|test| test.size).sum::<usize>();
                let yes = self.locate_on(yes, &[path, std::slice::from_ref(&test)].concat());
                let no = self.locate_on(no, &[path, &[test.clone().complement()]].concat());
                Some(test.chooses(yes, no))
            }
            Kind::Switch { kind, argument, text } => {
                let margin = self.locate_on(argument, path);
                let wanted = |role: Role, margin: Expr| Wanted { role, margin, text, path };
                Some(match kind {
                    SwitchKind::Above => self.is_above(wanted(Role::Jump, margin)),
                    SwitchKind::Kink => self.is_above(wanted(Role::Kink, margin)),
                    SwitchKind::Floor => {
                        let (position, _) = self.find_or_add(wanted(Role::Level, margin.clone()));
                        let level = Expr::state(self.list[position].state);
                        level.clone() - self.is_above(wanted(Role::Jump, level - margin))
                    }
                })
            }
            Kind::Call(function @ (Unary::Sqrt | Unary::Ln), argument) => {
                Some(self.radicand(argument, Expr::number(1.0), path).apply(*function))
            }
            Kind::Power { base, exponent } if exponent.fixed_value().is_none_or(|fixed| fixed.fract() != 0.0) => {
                let fraction = *exponent.clone() - exponent.clone().apply(Unary::Floor);
                let is_root = if exponent.has_state { Expr::number(1.0) } else { fraction.positive() };
                Some(self.radicand(base, is_root, path).pow(self.locate_on(exponent, path)))
            }
            _ => None,
        })
    }

    /// The argument of a root or a logarithm. A step that is tried may end beyond a surface, and needs a value there to find the
    /// crossing. So beyond the surfaces that this argument depends on, it counts by its size. That holds where `is_root` is 1.
    fn radicand(&mut self, argument: &Expr, is_root: Expr, path: &[Expr]) -> Expr {
        let argument = self.locate_on(argument, path);
        let is_read = |switch: &&Switch| path.iter().chain([&argument]).any(|expr| expr.mentions_state(switch.state));
        let is_beyond = |Switch { state, margin, .. }: &Switch| {
            direct(margin.positive() * is_up(*state).complement() + margin.negative() * is_down(*state).complement())
        };
        let surfaces = self.list.iter().filter(|switch| switch.role != Role::Level);
        let beyond: Vec<Part> = surfaces.filter(is_read).map(is_beyond).collect();
        if beyond.is_empty() || !argument.has_state {
            return argument;
        }
        let turns = is_root * argument.negative() * Expr::sum(beyond);
        self.copied += turns.size;
        argument * turns.chooses(Expr::number(-1.0), Expr::number(1.0))
    }

    /// 1 where the mode says that the wanted margin is positive.
    fn is_above(&mut self, wanted: Wanted) -> Expr {
        let (position, is_opposite) = self.find_or_add(wanted);
        let state = self.list[position].state;
        if is_opposite { is_down(state) } else { is_up(state) }
    }

    /// The position of the wanted switch, and whether its margin is the opposite of the wanted one.
    fn find_or_add(&mut self, Wanted { role, margin, text, path }: Wanted) -> (usize, bool) {
        let terms = margin.terms();
        if let Some((position, is_opposite)) = self.find(role, &terms, path) {
            if role == Role::Jump {
                self.list[position].role = role;
            }
            return (position, is_opposite);
        }
        // Without a guard, more formulas can share the switch.
        let of_states = margin.contains(|node| may_lack_value(node).is_some_and(|part| part.has_state));
        let of_constants = margin.contains(|node| may_lack_value(node).is_some());
        let guard: Vec<Expr> =
            path.iter().filter(|test| if test.has_state { of_states } else { of_constants }).cloned().collect();

        let margin = if role == Role::Level { margin } else { self.scaler.margin(&margin) };
        let margin = guard.iter().rev().fold(margin, |margin, test| test.clone().chooses(margin, Expr::number(1.0)));
        self.copied += margin.size;
        let state = self.new_state();
        self.list.push(Switch { role, state, margin, terms, guard, text: text.clone(), sliding: None });
        (self.list.len() - 1, false)
    }

    /// As `find_or_add`, for a switch that has been added already.
    fn find(&self, role: Role, terms: &[Part], path: &[Expr]) -> Option<(usize, bool)> {
        let is_level = role == Role::Level;
        self.list.iter().enumerate().find_map(|(position, switch)| {
            let is_opposite = [false, true].into_iter().find(|&opposite| are_same(&switch.terms, terms, opposite))?;
            let is_guarded_alike = switch.guard.iter().all(|test| path.iter().any(|other| other.is_same_as(test)));
            let has_role = if is_level { switch.role == role && !is_opposite } else { switch.role != Role::Level };
            (has_role && is_guarded_alike).then_some((position, is_opposite))
        })
    }

    /// An output keeps its switches, except for those along which the member can slide. There it is averaged as the field is.
    pub fn in_output(&mut self, output: &Expr) -> Expr {
        if self.list.iter().all(|switch| switch.sliding.is_none()) {
            return output.clone();
        }
        let with_modes = self.with_sliding_modes(output, &[]);
        self.averaged(with_modes)
    }

    /// `path` holds the tests that hold where the expression is needed, as `locate` would have them.
    fn with_sliding_modes(&mut self, expr: &Expr, path: &[Expr]) -> Expr {
        expr.map(&mut |node| match &node.kind {
            Kind::Choice { test, yes, no } if test.has_state => {
                let located = self.without_adding(test, path);
                let yes = self.with_sliding_modes(yes, &[path, std::slice::from_ref(&located)].concat());
                let no = self.with_sliding_modes(no, &[path, &[located.complement()]].concat());
                Some(self.with_sliding_modes(test, path).chooses(yes, no))
            }
            Kind::Switch { kind: SwitchKind::Above, argument, .. } => {
                let terms = self.without_adding(argument, path).terms();
                let (position, is_opposite) = self.find(Role::Jump, &terms, path)?;
                let Switch { state, sliding, .. } = &self.list[position];
                sliding.as_ref().map(|_| if is_opposite { is_down(*state) } else { is_up(*state) })
            }
            _ => None,
        })
    }

    /// What `locate_on` gives. The switches that it adds are taken out again, so the result only serves to be compared.
    fn without_adding(&mut self, expr: &Expr, path: &[Expr]) -> Expr {
        let roles: Vec<Role> = self.list.iter().map(|switch| switch.role).collect();
        let next_state = self.next_state;
        let located = self.locate_on(expr, path);
        self.list.truncate(roles.len());
        for (switch, role) in self.list.iter_mut().zip(roles) {
            switch.role = role;
        }
        self.next_state = next_state;
        located
    }
}

/// If this operation has no value for some operands, the operand that decides.
fn may_lack_value(node: &Expr) -> Option<&Expr> {
    match &node.kind {
        Kind::Product(factors) => {
            let divisors = factors.iter().filter(|factor| factor.is_inverse && !factor.expr.is_number());
            divisors.map(|factor| &factor.expr).max_by_key(|divisor| divisor.has_state)
        }
        Kind::Power { exponent, .. }
            if exponent.fixed_value().is_some_and(|fixed| fixed >= 0.0 && fixed.fract() == 0.0) =>
        {
            None
        }
        Kind::Call(Unary::Sin | Unary::Cos | Unary::Tanh | Unary::Atan | Unary::Exp | Unary::Step, _) => None,
        Kind::Power { .. } | Kind::Call(..) => Some(node),
        _ => None,
    }
}

/// Whether the two sums have the same terms in some order, each with the same sign or else each with the `opposite` one.
fn are_same(ours: &[Part], theirs: &[Part], opposite: bool) -> bool {
    let mut unmatched: Vec<&Part> = theirs.iter().collect();
    ours.len() == theirs.len()
        && ours.iter().all(|term| {
            let matches =
                |other: &&Part| (other.is_inverse != term.is_inverse) == opposite && other.expr.is_same_as(&term.expr);
            unmatched.iter().position(matches).map(|position| unmatched.remove(position)).is_some()
        })
}
