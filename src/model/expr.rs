//! Expressions as the user wrote them, and their plain evaluation.

use crate::tape::{Conversion, Tape, Unary, Value};
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Symbol {
    State(usize),
    Parameter(usize),
}

#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: Kind,
    /// Bytes of the expression's own text.
    pub span: Range<usize>,
    pub has_state: bool,
}

/// Sums and products are lists, so that a long one does not make a deep tree.
#[derive(Debug, Clone)]
pub enum Kind {
    Number(f64),
    Symbol(Symbol),
    /// Terms, each with whether it is subtracted.
    Sum(Vec<(bool, Expr)>),
    /// Factors, each with whether it divides.
    Product(Vec<(bool, Expr)>),
    Power(Box<[Expr; 2]>),
    Call(Unary, Box<Expr>),
}

/// What is wrong with a stretch of text.
#[derive(Debug, Clone)]
pub struct Fault {
    pub span: Range<usize>,
    pub problem: String,
    pub remedy: String,
}

impl Fault {
    pub fn new(span: Range<usize>, problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { span, problem: problem.into(), remedy: remedy.into() }
    }
}

/// A value and its derivative in some direction.
pub type Dual = (f64, f64);

impl Expr {
    pub fn new(kind: Kind, span: Range<usize>) -> Self {
        let mut expr = Self { kind, span, has_state: false };
        expr.has_state =
            matches!(expr.kind, Kind::Symbol(Symbol::State(_))) || expr.children().any(|child| child.has_state);
        expr
    }

    fn children(&self) -> impl Iterator<Item = &Expr> {
        let (listed, boxed): (&[(bool, Expr)], &[Expr]) = match &self.kind {
            Kind::Number(_) | Kind::Symbol(_) => (&[], &[]),
            Kind::Sum(parts) | Kind::Product(parts) => (parts, &[]),
            Kind::Power(pair) => (&[], &pair[..]),
            Kind::Call(_, argument) => (&[], std::slice::from_ref(argument)),
        };
        listed.iter().map(|(_, part)| part).chain(boxed)
    }

    pub fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Number(_))
    }

    /// Calls `visit` on this expression and on every part of it.
    pub fn walk(&self, visit: &mut impl FnMut(&Expr)) {
        visit(self);
        self.children().for_each(|child| child.walk(visit));
    }

    /// The value. It is NaN if any part has none, even where a later operation would hide that.
    pub fn evaluate(&self, symbol: &impl Fn(Symbol) -> f64) -> f64 {
        let value = match &self.kind {
            Kind::Number(value) => *value,
            Kind::Symbol(name) => symbol(*name),
            Kind::Sum(terms) => terms.iter().fold(0.0, |sum, (subtract, term)| {
                if *subtract { sum - term.evaluate(symbol) } else { sum + term.evaluate(symbol) }
            }),
            Kind::Product(factors) => factors.iter().fold(1.0, |product, (divide, factor)| {
                if *divide { product / factor.evaluate(symbol) } else { product * factor.evaluate(symbol) }
            }),
            Kind::Power(pair) => pair[0].evaluate(symbol).powf(pair[1].evaluate(symbol)),
            Kind::Call(function, argument) => function.apply(argument.evaluate(symbol)),
        };
        if value.is_finite() { value } else { f64::NAN }
    }

    /// The value and its derivative, by forward differentiation.
    pub fn differentiate(&self, symbol: &impl Fn(Symbol) -> Dual) -> Dual {
        if !self.has_state {
            return (self.evaluate(&|name| symbol(name).0), 0.0);
        }
        match &self.kind {
            Kind::Number(value) => (*value, 0.0),
            Kind::Symbol(name) => symbol(*name),
            Kind::Sum(terms) => terms.iter().fold((0.0, 0.0), |(a, da), (subtract, term)| {
                let (b, db) = term.differentiate(symbol);
                if *subtract { (a - b, da - db) } else { (a + b, da + db) }
            }),
            Kind::Product(factors) => factors.iter().fold((1.0, 0.0), |(a, da), (divide, factor)| {
                let (b, db) = factor.differentiate(symbol);
                if *divide { (a / b, (da - a / b * db) / b) } else { (a * b, da * b + a * db) }
            }),
            Kind::Power(pair) => {
                let ((a, da), (b, db)) = (pair[0].differentiate(symbol), pair[1].differentiate(symbol));
                let through_exponent = if db == 0.0 { 0.0 } else { a.powf(b) * a.ln() * db };
                (a.powf(b), b * a.powf(b - 1.0) * da + through_exponent)
            }
            Kind::Call(function, argument) => {
                let (a, da) = argument.differentiate(symbol);
                let slope = match function {
                    Unary::Neg => -1.0,
                    Unary::Sqrt => 0.5 / a.sqrt(),
                    Unary::Ln => 1.0 / a,
                    Unary::Exp => a.exp(),
                };
                (function.apply(a), slope * da)
            }
        }
    }

    /// The value, and a bound on its error in units of the round-off of one operation, given that
    /// each symbol is off by that much too.
    pub fn round_off(&self, symbol: &impl Fn(Symbol) -> f64) -> (f64, f64) {
        let value = self.evaluate(symbol);
        let relative = |part: &Expr| match part.round_off(symbol) {
            (0.0, _) => 0.0,
            (value, error) => error / value.abs(),
        };
        let inherited = match &self.kind {
            Kind::Number(_) | Kind::Symbol(_) => 0.0,
            Kind::Sum(terms) => terms.iter().map(|(_, term)| term.round_off(symbol).1).sum(),
            Kind::Product(factors) => value.abs() * factors.iter().map(|(_, factor)| relative(factor)).sum::<f64>(),
            Kind::Power(pair) => (value * pair[1].evaluate(symbol)).abs() * relative(&pair[0]),
            Kind::Call(Unary::Ln, argument) => relative(argument),
            Kind::Call(Unary::Exp, argument) => value * argument.round_off(symbol).1,
            Kind::Call(_, argument) => value.abs() * relative(argument),
        };
        (value, inherited + value.abs())
    }

    /// Records the expression. `known` gives the value of every symbol, and of any larger part that
    /// is not to be looked into.
    pub fn record(&self, tape: &Tape, known: &mut impl FnMut(&Tape, &Expr) -> Option<Value>) -> Value {
        if let Some(value) = known(tape, self) {
            return value;
        }
        match &self.kind {
            Kind::Number(value) => tape.constant(*value),
            Kind::Symbol(_) => unreachable!("`known` gives every symbol"),
            Kind::Sum(terms) => terms.iter().fold(Value::ZERO, |sum, (subtract, term)| {
                let term = term.record(tape, known);
                tape.add(sum, if *subtract { -term } else { term })
            }),
            Kind::Product(factors) => factors.iter().fold(Value::ONE, |product, (divide, factor)| {
                let factor = factor.record(tape, known);
                // The tape would drop a product with 0, and with it a factor that has no value, as in 0 ln 0.
                let factor =
                    if factor.is_zero() && self.has_state { tape.convert(Conversion::Opaque, factor) } else { factor };
                if *divide { tape.div(product, factor) } else { tape.mul(product, factor) }
            }),
            Kind::Power(pair) => {
                let (base, exponent) = (pair[0].record(tape, known), pair[1].record(tape, known));
                if self.has_state { kernel_power(tape, base, exponent) } else { tape.pow(base, exponent) }
            }
            Kind::Call(function, argument) => {
                let argument = argument.record(tape, known);
                tape.call(*function, argument)
            }
        }
    }

    /// Records an expression without states, given the parameters' values.
    pub fn record_constant(&self, tape: &Tape, parameters: &[Value]) -> Value {
        self.record(tape, &mut |_, part| match part.kind {
            Kind::Symbol(Symbol::Parameter(index)) => Some(parameters[index]),
            _ => None,
        })
    }
}

/// A power from the operations that kernels have.
fn kernel_power(tape: &Tape, base: Value, exponent: Value) -> Value {
    match tape.as_constant(exponent) {
        Some(0.5) => tape.call(Unary::Sqrt, base),
        Some(whole) if whole.fract() == 0.0 && whole.abs() <= 1024.0 => {
            let (mut power, mut square, mut bits) = (Value::ONE, base, whole.abs() as u32);
            while bits > 0 {
                if bits & 1 == 1 {
                    power = tape.mul(power, square);
                }
                square = tape.mul(square, square);
                bits >>= 1;
            }
            if whole < 0.0 { tape.div(Value::ONE, power) } else { power }
        }
        _ => {
            let logarithm = tape.call(Unary::Ln, base);
            let product = tape.mul(exponent, logarithm);
            tape.call(Unary::Exp, product)
        }
    }
}
