//! An expression of power series, by the recurrences of the textbooks. Twin: `kernel/expansion.rs`.

use crate::model::expr::{Expr, Kind, Symbol, Unary};

/// The terms from order 0 on. Within one expression all series are equally long.
type Series = Vec<f64>;

fn constant(value: f64, length: usize) -> Series {
    (0..length).map(|k| if k == 0 { value } else { 0.0 }).collect()
}

fn product(a: &[f64], b: &[f64]) -> Series {
    (0..a.len()).map(|k| (0..=k).map(|i| a[i] * b[k - i]).sum()).collect()
}

/// The series that starts with `first`, and whose term of order k follows from those before it.
fn recurrence(first: f64, length: usize, term: impl Fn(usize, &[f64]) -> f64) -> Series {
    (1..length).fold(vec![first], |mut series, k| {
        series.push(term(k, &series));
        series
    })
}

fn quotient(a: &[f64], b: &[f64]) -> Series {
    recurrence(a[0] / b[0], a.len(), |k, c| (a[k] - (0..k).map(|i| c[i] * b[k - i]).sum::<f64>()) / b[0])
}

/// The term of order k in a function of `a`, from the first k terms of the function's slope.
fn chain(k: usize, a: &[f64], slope: &[f64]) -> f64 {
    (1..=k).map(|i| i as f64 * a[i] * slope[k - i]).sum::<f64>() / k as f64
}

/// A power has no series at 0, unless it is a whole one. Its terms are then taken for 0, and step control sees the rest.
fn power(a: &[f64], p: f64, is_fixed: bool) -> Series {
    if a[0] == 0.0 && p.fract() == 0.0 && p >= 0.0 && (is_fixed || p <= 1.0) {
        return (0..(p as usize).min(a.len())).fold(constant(1.0, a.len()), |power, _| product(&power, a));
    }
    let weight = |k: usize, i: usize| p * (k - i) as f64 - i as f64;
    recurrence(a[0].powf(p), a.len(), |k, c| match a[0] {
        0.0 => 0.0,
        first => (0..k).map(|i| weight(k, i) * (a[k - i] / first) * c[i]).sum::<f64>() / k as f64,
    })
}

fn call(function: Unary, a: &[f64]) -> Series {
    let (first, length) = (function.apply(a[0]), a.len());
    match function {
        Unary::Neg => a.iter().map(|x| -x).collect(),
        Unary::Sqrt => power(a, 0.5, true),
        Unary::Exp => recurrence(first, length, |k, c| chain(k, a, c)),
        Unary::Ln => {
            let slope = quotient(&constant(1.0, length), a);
            recurrence(first, length, |k, _| chain(k, a, &slope))
        }
        Unary::Sin | Unary::Cos => {
            let (mut sin, mut cos) = (vec![a[0].sin()], vec![a[0].cos()]);
            for k in 1..length {
                sin.push(chain(k, a, &cos));
                cos.push(-chain(k, a, &sin));
            }
            if function == Unary::Sin { sin } else { cos }
        }
        Unary::Tanh => recurrence(first, length, |k, c| a[k] - chain(k, a, &product(c, c))),
        Unary::Step | Unary::LnOrAbsent | Unary::Ceil => constant(first, length),
    }
}

/// The series of an expression, where `term` gives each symbol's terms by their order. It is NaN if any part has no value.
pub fn expand(expr: &Expr, length: usize, term: &impl Fn(Symbol, usize) -> f64) -> Series {
    let part = |part: &Expr| expand(part, length, term);
    let series = match &expr.kind {
        Kind::Number(value) => constant(*value, length),
        Kind::Symbol(symbol) => (0..length).map(|k| term(*symbol, k)).collect(),
        Kind::Sum(terms) => terms.iter().fold(constant(0.0, length), |sum, (subtract, term)| {
            sum.iter().zip(part(term)).map(|(sum, x)| if *subtract { sum - x } else { sum + x }).collect()
        }),
        Kind::Product(factors) => factors.iter().fold(constant(1.0, length), |so_far, (divide, factor)| {
            if *divide { quotient(&so_far, &part(factor)) } else { product(&so_far, &part(factor)) }
        }),
        Kind::Power(pair) if pair[1].has_state => {
            call(Unary::Exp, &product(&part(&pair[1]), &call(Unary::Ln, &part(&pair[0]))))
        }
        Kind::Power(pair) => power(&part(&pair[0]), part(&pair[1])[0], pair[1].is_number()),
        Kind::Call(function, argument) => call(*function, &part(argument)),
    };
    if series[0].is_finite() { series } else { vec![f64::NAN; length] }
}
