//! Clears a divisor of terms that can be infinite, by bringing them over a common denominator.
//!
//! Such a term has a divisor that can be 0, or an exponential. With L for the logistic function, exp(u) is L(u)/L(-u), and
//! neither of those overflows.

use super::exponentials::exponent_beside_one;
use crate::model::expr::{Expr, Factor, Factors, Kind, Part, Unary, direct, inverse};
use std::f64::consts::SQRT_2;

/// A sum with more different denominators than this stays as it is. Their product could leave the range of numbers.
const MOST_DENOMINATORS: usize = 4;
/// The most of them that come from exponentials. With three, every term could underflow where the user's form has a value.
const MOST_EXPONENTIALS: usize = 2;
/// A whole power up to this is written as repeated factors, so that other factors can cancel them one by one.
const MOST_REPEATS: f64 = 4.0;
/// A part with more nodes than this stays as it is, since rewriting copies it several times. The value is a judgement.
const LARGEST_PART: usize = 2000;

/// The product of the factors with its divisors cleared, if any needs that.
pub fn rewrite(factors: &Factors) -> Option<Expr> {
    let mut whole = Fraction::default();
    let mut others = Vec::new();
    for &factor in &factors.list {
        if needs_clearing(factor) {
            whole.multiply(Fraction::of_factor(factor));
        } else {
            others.push(factor);
        }
    }
    if others.len() == factors.list.len() {
        return None;
    }
    // In exp(u)/(1 + exp(u)) the dividend is infinite too. Its denominator cancels that of the divisor.
    for factor in others {
        let fraction = Fraction::of_factor(factor);
        if !fraction.below.is_empty() && whole.cancels(&fraction.below) {
            whole.multiply(fraction);
        } else {
            whole.above.push(factor.to_part());
        }
    }
    Some(factors.signed_product(whole.into_parts()))
}

/// Whether the factor divides by a sum, or by a power of a sum, that has a term that can be infinite.
fn needs_clearing(factor: Factor) -> bool {
    let (base, divides) = match &factor.expr.kind {
        Kind::Power { base, exponent } if !exponent.has_state => (&**base, factor.divides != is_negative(exponent)),
        _ => (factor.expr, factor.divides),
    };
    let is_sum = matches!(&base.kind, Kind::Sum(terms) if terms.len() > 1);
    if !divides || !is_sum {
        return false;
    }
    let sum = Fraction::of(base);
    !sum.below.is_empty() && (std::ptr::eq(base, factor.expr) || can_raise(&sum, factor.expr))
}

/// Whether the exponent is written with a minus sign.
fn is_negative(exponent: &Expr) -> bool {
    exponent.fixed_value().map_or_else(|| exponent.factors().is_negated, |value| value < 0.0)
}

fn is_logistic(expr: &Expr) -> bool {
    matches!(expr.kind, Kind::Call(Unary::Logistic, _))
}

/// Whether a divisor may well be 0. A sum with a constant term, such as K + x, is taken to stay away from 0.
fn can_vanish(expr: &Expr) -> bool {
    let has_constant = matches!(&expr.kind, Kind::Sum(terms) if terms.iter().any(|term| !term.expr.has_state));
    expr.has_state && !has_constant
}

/// How often the factors of a base are repeated for this exponent, if they are.
pub fn repeats(exponent: &Expr) -> Option<usize> {
    let size = exponent.fixed_value()?.abs();
    (size.fract() == 0.0 && size <= MOST_REPEATS).then_some(size as usize)
}

/// Whether `power` can be written with the fraction of its base. A logistic function underflows where a root of it would not.
fn can_raise(base: &Fraction, power: &Expr) -> bool {
    let Kind::Power { exponent, .. } = &power.kind else { return false };
    let has_logistic = base.below.iter().chain(base.above.iter().map(|part| &part.expr)).any(is_logistic);
    repeats(exponent).is_some() || (!has_logistic && base.size() <= LARGEST_PART)
}

/// An expression as the product of `above`, divided by the product of `below`. All of these are finite, and the expression is
/// infinite only where one of `below` is 0.
#[derive(Clone, Default)]
struct Fraction {
    above: Vec<Part>,
    below: Vec<Expr>,
}

impl Fraction {
    fn finite(expr: &Expr) -> Self {
        Self { above: vec![direct(expr.clone())], below: Vec::new() }
    }

    fn of(expr: &Expr) -> Self {
        if !expr.has_state || expr.size > LARGEST_PART {
            return Self::finite(expr);
        }
        let fraction = match &expr.kind {
            Kind::Sum(terms) => match exponent_beside_one(expr) {
                // L(-u) + L(u) is 1.
                Some(u) => Some(Self { above: Vec::new(), ..Self::of_exponential(&u) }),
                None => Self::of_sum(terms),
            },
            Kind::Product(_) => Some(Self::of_product(&expr.factors())),
            Kind::Power { base, exponent } if !exponent.has_state => Self::of_power(expr, base, exponent),
            _ => expr.as_exponential().map(|argument| Self::of_exponential(&argument)),
        };
        fraction.unwrap_or_else(|| Self::finite(expr))
    }

    fn of_factor(factor: Factor) -> Self {
        let fraction = Self::of(factor.expr);
        if factor.divides { fraction.reciprocal() } else { fraction }
    }

    fn of_product(factors: &Factors) -> Self {
        let mut product = if factors.is_negated { Self::finite(&Expr::number(-1.0)) } else { Self::default() };
        for &factor in &factors.list {
            product.multiply(Self::of_factor(factor));
        }
        product
    }

    fn of_exponential(argument: &Expr) -> Self {
        let above = vec![direct(argument.clone().apply(Unary::Logistic))];
        Self { above, below: vec![(-argument.clone()).apply(Unary::Logistic)] }
    }

    /// There is none if the sum is best left as it is.
    fn of_sum(terms: &[Part]) -> Option<Self> {
        let fractions: Vec<Self> = terms.iter().map(|term| Self::of(&term.expr)).collect();
        let mut common: Vec<Expr> = Vec::new();
        for fraction in &fractions {
            common.extend(without(&fraction.below, &common));
        }
        let exponentials = common.iter().filter(|expr| is_logistic(expr)).count();
        let is_too_large = fractions.iter().map(Self::size).sum::<usize>() > LARGEST_PART;
        if common.is_empty() || common.len() > MOST_DENOMINATORS || exponentials > MOST_EXPONENTIALS || is_too_large {
            return None;
        }
        let expand = |(term, mut fraction): (&Part, Self)| {
            fraction.above.extend(without(&common, &fraction.below).into_iter().map(direct));
            Part { is_inverse: term.is_inverse, expr: Expr::product(fraction.above) }
        };
        let sum = Expr::sum(terms.iter().zip(fractions).map(expand).collect());
        Some(Self { above: vec![direct(sum)], below: common })
    }

    /// There is none if the power is best left as it is.
    fn of_power(power: &Expr, base: &Expr, exponent: &Expr) -> Option<Self> {
        let base = Self::of(base);
        let is_plain = base.below.is_empty() && !is_negative(exponent);
        if is_plain || !can_raise(&base, power) {
            return None;
        }
        let (base, positive_exponent) =
            if is_negative(exponent) { (base.reciprocal(), -exponent.clone()) } else { (base, exponent.clone()) };
        if let Some(repeats) = repeats(exponent) {
            let mut power = Self::default();
            for _ in 0..repeats {
                power.multiply(base.clone());
            }
            return Some(power);
        }

        // (a/b)^n = (a/w)^n / (b/w)^n. With w of the size of |a| + |b|, neither power overflows and only one underflows.
        // With the sign of a, it keeps both bases positive where a/b is.
        let a = Expr::product(base.above);
        let b = Expr::product(base.below.into_iter().map(direct).collect());
        let relative_sign = Expr::number(1.0) - Expr::number(2.0) * (-(a.clone() * b.clone())).apply(Unary::Step);
        let w = a.clone() + relative_sign * b.clone();
        // The larger base is then within a factor of √2 of 1.
        let raise = |x: Expr| (Expr::number(SQRT_2) * x / w.clone()).pow(positive_exponent.clone());
        Some(Self { above: vec![direct(raise(a))], below: vec![raise(b)] })
    }

    fn reciprocal(self) -> Self {
        let mut reciprocal = Self { above: self.below.into_iter().map(direct).collect(), below: Vec::new() };
        for Part { is_inverse: divides, expr } in self.above {
            if !divides && can_vanish(&expr) {
                reciprocal.below.push(expr);
            } else {
                reciprocal.above.push(Part { is_inverse: !divides, expr });
            }
        }
        reciprocal
    }

    fn multipliers(&self) -> Vec<Expr> {
        self.above.iter().filter(|part| !part.is_inverse).map(|part| part.expr.clone()).collect()
    }

    /// Whether this fraction has all of `divisors` among its factors.
    fn cancels(&self, divisors: &[Expr]) -> bool {
        without(divisors, &self.multipliers()).is_empty()
    }

    /// Multiplies by another fraction, and cancels what then stands both above and below.
    fn multiply(&mut self, other: Self) {
        self.above.extend(other.above);
        for divisor in std::mem::take(&mut self.below).into_iter().chain(other.below) {
            match self.above.iter().position(|part| !part.is_inverse && part.expr.is_same_as(&divisor)) {
                Some(position) => drop(self.above.remove(position)),
                None => self.below.push(divisor),
            }
        }
    }

    fn into_parts(self) -> Vec<Part> {
        self.above.into_iter().chain(self.below.into_iter().map(inverse)).collect()
    }

    fn size(&self) -> usize {
        self.above.iter().map(|part| &part.expr).chain(&self.below).map(|expr| expr.size).sum()
    }
}

/// The factors that are left when each of `taken` has taken away one that is the same.
fn without(factors: &[Expr], taken: &[Expr]) -> Vec<Expr> {
    let mut left = factors.to_vec();
    for expr in taken {
        if let Some(position) = left.iter().position(|factor| factor.is_same_as(expr)) {
            left.remove(position);
        }
    }
    left
}
