//! A recorded formula as a power series in its states' series. Order 0 is its value, order 1 a derivative, and the
//! orders beyond give Taylor's method. Twin: `reference/series.rs`.

use super::functions::Functions;
use crate::tape::{Binary, Condition, Id, Op, Program, Unary, Value};
use smallvec::SmallVec;

pub struct Expansion<'a> {
    f: Functions<'a>,
    program: &'a Program,
    /// For each order, the term of each operation.
    terms: Vec<Vec<Value>>,
    /// Likewise of the derivative of a sine, a cosine or a hyperbolic tangent by its argument.
    slopes: Vec<Vec<Value>>,
    /// Whether every operation has a value that keeps its digits.
    pub defined: Condition,
}

impl<'a> Expansion<'a> {
    /// The program's inputs are the states `u`, and then `given`.
    pub fn new(f: Functions<'a>, program: &'a Program, u: &[Value], given: &[Value]) -> Self {
        let (mut values, mut slopes, mut defined) = (Vec::new(), Vec::new(), Condition::TRUE);
        for &op in &program.ops {
            let (x, mut slope) = (|id: Id| values[id as usize], Value::ZERO);
            let anywhere = |value: Value| (value, Condition::TRUE);
            let (value, is_in_domain) = match op {
                Op::Input(index) => {
                    anywhere(u.get(index as usize).copied().unwrap_or_else(|| given[index as usize - u.len()]))
                }
                Op::Const(bits) => {
                    let value = f64::from_bits(bits);
                    (
                        f.constant(value),
                        if value.is_finite() && f.target.range().hold(value) {
                            Condition::TRUE
                        } else {
                            Condition::FALSE
                        },
                    )
                }
                Op::Convert(conversion, a) => anywhere(f.convert(conversion, x(a))),
                Op::Binary(Binary::Add, a, b) => anywhere(f.add(x(a), x(b))),
                Op::Binary(Binary::Sub, a, b) => anywhere(f.sub(x(a), x(b))),
                Op::Binary(Binary::Mul, a, b) => anywhere(f.mul(x(a), x(b))),
                Op::Binary(Binary::Div, a, b) => (f.div(x(a), x(b)), f.can_divide_by(x(b))),
                Op::MulAdd { a, b, c, subtract } => {
                    anywhere(f.mul_add(if subtract { -x(a) } else { x(a) }, x(b), x(c)))
                }
                Op::Pow(a, b) => f.pow(x(a), x(b)),
                Op::Unary(Unary::Neg, a) => anywhere(-x(a)),
                Op::Unary(Unary::Step, a) => anywhere(f.step(x(a))),
                Op::Unary(Unary::Sqrt, a) => f.sqrt(x(a)),
                Op::Unary(Unary::Ln, a) => f.ln(x(a)),
                Op::Unary(Unary::LnOrAbsent, a) => f.ln_or_absent(x(a)),
                Op::Unary(Unary::Exp, a) => f.exp(x(a)),
                Op::Unary(function @ (Unary::Sin | Unary::Cos), a) => {
                    let ([sin, cos], is_in_domain) = f.sin_cos(x(a));
                    slope = if function == Unary::Sin { cos } else { -sin };
                    (if function == Unary::Sin { sin } else { cos }, is_in_domain)
                }
                Op::Unary(Unary::Tanh, a) => {
                    let (value, is_in_domain) = f.tanh(x(a));
                    slope = f.mul_add(-value, value, Value::ONE);
                    (value, is_in_domain)
                }
                _ => unreachable!("no formula holds {op:?}"),
            };
            defined = f.and(defined, is_in_domain);
            values.push(value);
            slopes.push(slope);
        }
        Self { f, program, terms: vec![values], slopes: vec![slopes], defined }
    }

    /// The outputs' terms of the highest order so far.
    pub fn outputs(&self) -> Vec<Value> {
        self.program.outputs.iter().map(|&id| self.terms[self.terms.len() - 1][id as usize]).collect()
    }

    /// The outputs' derivatives in this direction. Any higher orders are forgotten.
    pub fn along(&mut self, direction: &[Value]) -> Vec<Value> {
        self.terms.truncate(1);
        self.slopes.truncate(1);
        self.extend(direction)
    }

    /// The outputs' terms of the next order, given the states'.
    pub fn extend(&mut self, states: &[Value]) -> Vec<Value> {
        let (k, count) = (self.terms.len(), self.program.ops.len());
        self.terms.push(vec![Value::ZERO; count]);
        self.slopes.push(vec![Value::ZERO; count]);
        for (place, &op) in self.program.ops.iter().enumerate() {
            self.terms[k][place] = self.term(op, place as Id, states);
            self.slopes[k][place] = match op {
                Op::Unary(Unary::Sin | Unary::Cos, a) => -self.chain(a, |order| self.terms[order][place]),
                Op::Unary(Unary::Tanh, _) => -self.square(place as Id, 0),
                _ => Value::ZERO,
            };
        }
        self.outputs()
    }

    /// `base` plus the sum of left(i) right(k - i) over these i, for the newest order k. The products of the newest
    /// terms come last, so that the sum can begin before they are ready.
    fn convolve(
        &self,
        orders: impl Iterator<Item = usize>,
        left: impl Fn(usize) -> Value,
        right: impl Fn(usize) -> Value,
        base: Value,
    ) -> Value {
        let k = self.terms.len() - 1;
        let mut orders: SmallVec<[usize; 32]> =
            orders.filter(|&i| !right(k - i).is_zero() && !left(i).is_zero()).collect();
        orders.sort_by_key(|&i| i.max(k - i));
        let (oldest, newest) = orders.split_at(orders.partition_point(|&i| i.max(k - i) < k));
        let add = |sum: Value, &i: &usize| self.f.mul_add(left(i), right(k - i), sum);
        let old = oldest.iter().fold(Value::ZERO, add);
        newest.iter().fold(self.f.add(base, old), add)
    }

    /// The newest term of an operation's square, without the products that have a term under the order `least`.
    fn square(&self, id: Id, least: usize) -> Value {
        let (k, x) = (self.terms.len() - 1, |order: usize| self.terms[order][id as usize]);
        let middle = if k % 2 == 0 { self.f.mul(x(k / 2), x(k / 2)) } else { Value::ZERO };
        self.f.mul_add(self.f.constant(2.0), self.convolve(least..k.div_ceil(2), x, x, Value::ZERO), middle)
    }

    /// The term of this order in the operation's derivative, times the variable.
    fn weighted(&self, id: Id, order: usize) -> Value {
        self.f.mul(self.f.constant(order as f64), self.terms[order][id as usize])
    }

    /// The newest term of a function of the operation `a`, from the terms of the function's `slope`.
    fn chain(&self, a: Id, slope: impl Fn(usize) -> Value) -> Value {
        let k = self.terms.len() - 1;
        self.f.mul(self.f.constant(1.0 / k as f64), self.convolve(1..=k, |i| self.weighted(a, i), slope, Value::ZERO))
    }

    /// The newest term of the operation `own`.
    fn term(&self, op: Op, own: Id, states: &[Value]) -> Value {
        let (f, k) = (self.f, self.terms.len() - 1);
        let of = |id: Id| move |order: usize| self.terms[order][id as usize];
        let product = |a: Id, b: Id, base: Value| {
            if a == b { f.add(base, self.square(a, 0)) } else { self.convolve(0..=k, of(a), of(b), base) }
        };
        let share = || f.constant(1.0 / k as f64);
        match op {
            Op::Input(index) => states.get(index as usize).copied().unwrap_or(Value::ZERO),
            Op::Convert(_, a) => of(a)(k),
            Op::Unary(Unary::Neg, a) => -of(a)(k),
            Op::Binary(Binary::Add, a, b) => f.add(of(a)(k), of(b)(k)),
            Op::Binary(Binary::Sub, a, b) => f.sub(of(a)(k), of(b)(k)),
            Op::Binary(Binary::Mul, a, b) => product(a, b, Value::ZERO),
            Op::MulAdd { a, b, c, subtract: false } => product(a, b, of(c)(k)),
            Op::MulAdd { a, b, c, subtract: true } => -product(a, b, -of(c)(k)),
            Op::Binary(Binary::Div, a, b) => {
                f.mul(f.div(Value::ONE, of(b)(0)), -self.convolve(1..=k, of(b), of(own), -of(a)(k)))
            }
            Op::Unary(Unary::Sqrt, a) => {
                f.mul(f.mul(f.constant(0.5), f.inverse_or_zero(of(own)(0))), f.sub(of(a)(k), self.square(own, 1)))
            }
            Op::Unary(Unary::Ln, a) => {
                let known = self.convolve(1..k, |i| self.weighted(own, i), of(a), Value::ZERO);
                f.mul(f.div(Value::ONE, of(a)(0)), f.mul_add(-share(), known, of(a)(k)))
            }
            // From a c' = p a' c.
            Op::Pow(a, p) => {
                let rising = self.convolve(1..=k, |i| self.weighted(a, i), of(own), Value::ZERO);
                let known = self.convolve(1..k, |i| self.weighted(own, i), of(a), Value::ZERO);
                f.mul(f.mul(share(), f.inverse_or_zero(of(a)(0))), f.mul_add(of(p)(0), rising, -known))
            }
            Op::Unary(Unary::Exp, a) => self.chain(a, of(own)),
            Op::Unary(Unary::Sin | Unary::Cos | Unary::Tanh, a) => {
                self.chain(a, |order| self.slopes[order][own as usize])
            }
            _ => Value::ZERO,
        }
    }
}
