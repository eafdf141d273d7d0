//! An expression as a power series, given the series of its symbols. Counterpart: `kernel/expansion.rs`.
//!
//! Each function has a recurrence that gives a term from the terms before it. The comments call the result c.

use crate::method::control::OUTGROWN;
use crate::model::expr::{Expr, Kind, Symbol, Unary, bernoulli, flushed_base};

/// The terms from order 0 on. Within one expression, all series are equally long.
type Series = Vec<f64>;

fn constant(value: f64, length: usize) -> Series {
    (0..length).map(|k| if k == 0 { value } else { 0.0 }).collect()
}

fn product(a: &[f64], b: &[f64]) -> Series {
    (0..a.len()).map(|k| (0..=k).map(|i| a[i] * b[k - i]).sum()).collect()
}

/// The series that starts with `first`. `term` gives the term of order k from k and the terms before it.
fn recurrence(first: f64, length: usize, term: impl Fn(usize, &[f64]) -> f64) -> Series {
    let mut series = vec![first];
    for k in 1..length {
        series.push(term(k, &series));
    }
    series
}

/// a divided by b, from b c = a.
fn quotient(a: &[f64], b: &[f64]) -> Series {
    recurrence(a[0] / b[0], a.len(), |k, c| {
        let known: f64 = (0..k).map(|i| c[i] * b[k - i]).sum();
        (a[k] - known) / b[0]
    })
}

/// The chain rule: the term of order k in a function of `a`, from the first k terms of the function's slope.
fn chain(k: usize, a: &[f64], slope: &[f64]) -> f64 {
    (1..=k).map(|i| i as f64 * a[i] * slope[k - i]).sum::<f64>() / k as f64
}

fn is_outgrown(a: &[f64]) -> bool {
    a.get(1).is_some_and(|first_term| first_term.abs() > OUTGROWN * a[0].abs())
}

/// a to the power p, from a c' = p a' c. `is_fixed` says whether p is written as a number.
///
/// A power has no series at a base that is 0 or has been `OUTGROWN`, unless its exponent is whole. Its terms are then taken for 0, and step control sees
/// what is missing. Kernels do that too for an exponent that is more than 1 and is not fixed, even if it happens to be whole.
fn power(a: &[f64], p: f64, is_fixed: bool) -> Series {
    let length = a.len();
    let base = flushed_base(a[0], p);
    // A kernel divides by a whole power, where the exponent is a negative whole number.
    let is_quotient = is_fixed && p < 0.0 && p.fract() == 0.0;
    if base != 0.0 && (is_quotient || !is_outgrown(a)) {
        let weight = |k: usize, i: usize| p * (k - i) as f64 - i as f64;
        return recurrence(a[0].powf(p), length, |k, c| {
            (0..k).map(|i| weight(k, i) * (a[k - i] / a[0]) * c[i]).sum::<f64>() / k as f64
        });
    }
    let is_whole = p.fract() == 0.0 && p >= 0.0;
    if !is_whole || (!is_fixed && p > 1.0) {
        return constant(base.powf(p), length);
    }
    // Each factor moves the first nonzero term up by an order, so factors beyond the series's length change nothing.
    let factors = (p as usize).min(length);
    (0..factors).fold(constant(1.0, length), |power, _| product(&power, a))
}

/// The series of the sine and of the cosine, of which each is the other's slope.
fn sin_cos(a: &[f64]) -> (Series, Series) {
    let mut sin = vec![a[0].sin()];
    let mut cos = vec![a[0].cos()];
    for k in 1..a.len() {
        sin.push(chain(k, a, &cos));
        cos.push(-chain(k, a, &sin));
    }
    (sin, cos)
}

/// From c' = c (1 - c) a'. The first term of 1 - c is found without a subtraction.
fn logistic(a: &[f64]) -> Series {
    recurrence(Unary::Logistic.apply(a[0]), a.len(), |k, c| {
        let mut complement: Series = c.iter().map(|x| -x).collect();
        complement[0] = Unary::Logistic.apply(-a[0]);
        chain(k, a, &product(c, &complement))
    })
}

/// Bernoulli's function B for the `order` 0, and its slope for the order 1.
fn bernoulli_function(order: usize, a: &[f64]) -> Series {
    if a[0].abs() < bernoulli::NEAR_ZERO {
        let mut sum = constant(0.0, a.len());
        for coefficient in bernoulli::polynomial(order).into_iter().rev() {
            sum = product(&sum, a);
            sum[0] += coefficient;
        }
        return sum;
    }
    // With L for the logistic function, exp(a) = L(a)/L(-a).
    let rising = logistic(a);
    let falling = logistic(&call(Unary::Neg, a));
    let gap: Series = rising.iter().zip(&falling).map(|(x, y)| x - y).collect();
    let value = quotient(&product(a, &falling), &gap);
    if order == 0 {
        return value;
    }
    // From a B' = B (1 - B(-a)).
    let mut bracket = call(Unary::Neg, &quotient(&product(a, &rising), &gap));
    bracket[0] += 1.0;
    quotient(&product(&value, &bracket), a)
}

fn call(function: Unary, a: &[f64]) -> Series {
    let first = function.apply(a[0]);
    let length = a.len();
    match function {
        Unary::Neg => a.iter().map(|x| -x).collect(),
        Unary::Sqrt => power(a, 0.5, true),
        Unary::Exp => recurrence(first, length, |k, c| chain(k, a, c)),
        Unary::Ln if is_outgrown(a) => constant(first, length),
        Unary::Ln => {
            let slope = quotient(&constant(1.0, length), a);
            recurrence(first, length, |k, _| chain(k, a, &slope))
        }
        Unary::Sin | Unary::Cos => {
            let (sin, cos) = sin_cos(a);
            if function == Unary::Sin { sin } else { cos }
        }
        // From c' = (1 - c²) a'.
        Unary::Tanh => recurrence(first, length, |k, c| a[k] - chain(k, a, &product(c, c))),
        Unary::Atan | Unary::Log1p => {
            // The slope is 1/(1 + a²), or 1/(1 + a).
            let mut divisor = if function == Unary::Atan { product(a, a) } else { a.to_vec() };
            divisor[0] += 1.0;
            let slope = quotient(&constant(1.0, length), &divisor);
            recurrence(first, length, |k, _| chain(k, a, &slope))
        }
        Unary::Expm1 => {
            let exponential = call(Unary::Exp, a);
            recurrence(first, length, |k, _| exponential[k])
        }
        Unary::OrOne => recurrence(first, length, |k, _| a[k]),
        Unary::Logistic => logistic(a),
        Unary::Softplus => {
            let slope = logistic(a);
            recurrence(first, length, |k, _| chain(k, a, &slope))
        }
        Unary::Bernoulli => bernoulli_function(0, a),
        Unary::BernoulliSlope => bernoulli_function(1, a),
        Unary::Step | Unary::LnOrAbsent | Unary::Floor | Unary::Ceil | Unary::LnGamma | Unary::Digamma => {
            constant(first, length)
        }
    }
}

/// The first `length` terms of an expression, where `symbol_term` gives each symbol's term of each order.
/// All terms are NaN if any part of the expression has no value.
pub fn expand(expr: &Expr, length: usize, symbol_term: &impl Fn(Symbol, usize) -> f64) -> Series {
    let series_of = |part: &Expr| expand(part, length, symbol_term);
    let value_of = |symbol: Symbol| symbol_term(symbol, 0);
    let series = match &expr.kind {
        Kind::Number(value) => constant(*value, length),
        Kind::Symbol(symbol) => (0..length).map(|k| symbol_term(*symbol, k)).collect(),
        Kind::Sum(summands) => {
            let mut sum = constant(0.0, length);
            for summand in summands {
                for (total, x) in sum.iter_mut().zip(series_of(&summand.expr)) {
                    *total = if summand.is_inverse { *total - x } else { *total + x };
                }
            }
            sum
        }
        Kind::Product(factors) => {
            let mut so_far = constant(1.0, length);
            for factor in factors {
                let series = series_of(&factor.expr);
                so_far = if factor.is_inverse { quotient(&so_far, &series) } else { product(&so_far, &series) };
            }
            so_far
        }
        Kind::Power { base, exponent } => {
            if exponent.has_state {
                let logarithm = call(Unary::Ln, &series_of(base));
                call(Unary::Exp, &product(&series_of(exponent), &logarithm))
            } else {
                power(&series_of(base), series_of(exponent)[0], exponent.is_number())
            }
        }
        // A step is constant, so the higher terms of its argument are not needed.
        Kind::Call(Unary::Step, _) | Kind::Switch { .. } => constant(expr.evaluate(&value_of), length),
        Kind::Choice { test, yes, no } => series_of(Expr::taken(test, yes, no, &value_of)),
        Kind::Call(function, argument) => call(*function, &series_of(argument)),
    };
    if series[0].is_finite() { series } else { vec![f64::NAN; length] }
}
