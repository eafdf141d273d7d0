//! Expressions that driftgrid makes itself, from the user's. Nothing here simplifies: the tape does that later.

use super::{Expr, Kind, Part, Symbol, Unary, direct, inverse};
use std::ops::{Add, Div, Mul, Neg, Sub};

impl Add for Expr {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self::sum(vec![direct(self), direct(other)])
    }
}

impl Sub for Expr {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self::sum(vec![direct(self), inverse(other)])
    }
}

impl Neg for Expr {
    type Output = Self;
    fn neg(self) -> Self {
        Self::sum(vec![inverse(self)])
    }
}

impl Mul for Expr {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self::product(vec![direct(self), direct(other)])
    }
}

impl Div for Expr {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        Self::product(vec![direct(self), inverse(other)])
    }
}

impl Expr {
    /// An expression that comes from no text.
    pub fn of(kind: Kind) -> Self {
        Self::new(kind, 0..0)
    }

    pub fn number(value: f64) -> Self {
        Self::of(Kind::Number(value))
    }

    pub fn state(j: usize) -> Self {
        Self::of(Kind::Symbol(Symbol::State(j)))
    }

    pub fn parameter(k: usize) -> Self {
        Self::of(Kind::Symbol(Symbol::Parameter(k)))
    }

    pub fn sum(terms: Vec<Part>) -> Self {
        Self::of(Kind::Sum(terms))
    }

    pub fn product(factors: Vec<Part>) -> Self {
        Self::of(Kind::Product(factors))
    }

    pub fn pow(self, exponent: Self) -> Self {
        Self::of(Kind::power(self, exponent))
    }

    /// `function` of this expression.
    pub fn apply(self, function: Unary) -> Self {
        Self::of(Kind::Call(function, Box::new(self)))
    }

    /// `yes` where this expression is positive, and otherwise `no`.
    pub fn chooses(self, yes: Self, no: Self) -> Self {
        Self::of(Kind::choice(self, yes, no))
    }

    /// 1 where this expression is positive, and otherwise 0. Unlike a switch, it is not located.
    pub fn positive(&self) -> Self {
        self.clone().apply(Unary::Step)
    }

    pub fn negative(&self) -> Self {
        (-self.clone()).apply(Unary::Step)
    }

    /// 0 where this expression is 0, and otherwise 1.
    pub fn nonzero(&self) -> Self {
        self.positive() + self.negative()
    }

    pub fn sign(&self) -> Self {
        self.positive() - self.negative()
    }

    /// 0 where this expression is 1, and 1 where it is 0.
    pub fn complement(self) -> Self {
        Self::number(1.0) - self
    }

    /// The expression with a number in place of a state. A choice that this decides gives way to its branch.
    pub fn with_state_at(&self, state: usize, value: f64) -> Self {
        self.map(&mut |node| match &node.kind {
            Kind::Symbol(Symbol::State(j)) if *j == state => Some(Self::number(value)),
            Kind::Choice { test, yes, no } => {
                let test = test.with_state_at(state, value);
                let branch = |branch: &Self| branch.with_state_at(state, value);
                Some(match test.fixed_value() {
                    Some(test) => branch(if test > 0.0 { yes } else { no }),
                    None => test.chooses(branch(yes), branch(no)),
                })
            }
            _ => None,
        })
    }

    /// The sum of the absolute values of the terms, as if the expression were multiplied out. `a*(b - c)/(d - e)` gives
    /// `|a|*(|b| + |c|)/|d - e|`.
    pub fn size_of_terms(&self) -> Self {
        match &self.kind {
            Kind::Sum(terms) => Self::sum(terms.iter().map(|term| direct(term.expr.size_of_terms())).collect()),
            Kind::Product(factors) => {
                let sizes = factors.iter().map(|Part { is_inverse: divide, expr: factor }| {
                    if *divide { inverse(factor.absolute()) } else { direct(factor.size_of_terms()) }
                });
                Self::product(sizes.collect())
            }
            Kind::Choice { test, yes, no } => test.clone().chooses(yes.size_of_terms(), no.size_of_terms()),
            _ => self.absolute(),
        }
    }

    /// |x|, as x times its sign. Unlike the user's `abs`, it has no switch.
    pub fn absolute(&self) -> Self {
        let sign = Self::number(2.0) * self.clone().apply(Unary::Step) - Self::number(1.0);
        self.clone() * sign
    }

    /// The expression divided by a state, if that state is a factor of each of its terms. For the state x, `x*y - x`
    /// gives `1*y - 1`.
    pub fn without_factor(&self, state: usize) -> Option<Self> {
        match &self.kind {
            Kind::Number(0.0) => Some(self.clone()),
            Kind::Symbol(Symbol::State(j)) if *j == state => Some(Self::number(1.0)),
            Kind::Sum(terms) => {
                let mut quotients = Vec::new();
                for Part { is_inverse: subtract, expr: term } in terms {
                    quotients.push(Part { is_inverse: *subtract, expr: term.without_factor(state)? });
                }
                Some(Self::sum(quotients))
            }
            Kind::Product(factors) => product_without_factor(factors, state),
            Kind::Power { base, exponent } => power_without_factor(base, exponent, state),
            Kind::Choice { test, yes, no } => {
                let [yes, no] = [yes.without_factor(state)?, no.without_factor(state)?];
                Some(test.clone().chooses(yes, no))
            }
            _ => None,
        }
    }
}

/// Takes the state out of the first factor that has it, divisors aside.
fn product_without_factor(factors: &[Part], state: usize) -> Option<Expr> {
    for (position, Part { is_inverse: divide, expr: factor }) in factors.iter().enumerate() {
        if !divide && let Some(quotient) = factor.without_factor(state) {
            let before = &factors[..position];
            let after = &factors[position + 1..];
            return Some(Expr::product([before, &[direct(quotient)], after].concat()));
        }
    }
    None
}

/// b^p / x = (b / x) b^(p - 1), for a fixed exponent p of at least 1.
fn power_without_factor(base: &Expr, exponent: &Expr, state: usize) -> Option<Expr> {
    let exponent = exponent.fixed_value().filter(|&exponent| exponent >= 1.0)?;
    let quotient = base.without_factor(state)?;
    // The result holds the base twice, so powers within powers would grow at each level. Give up on a quotient that
    // has already outgrown one such doubling.
    if quotient.size > 2 * base.size {
        return None;
    }
    Some(quotient * base.clone().pow(Expr::number(exponent - 1.0)))
}
