//! Expressions as the user wrote them, and their plain evaluation.

pub use crate::tape::Unary;
use crate::tape::{Conversion, Tape, Value};
use smallvec::SmallVec;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Symbol {
    State(usize),
    Parameter(usize),
}

impl Symbol {
    pub fn state(self) -> Option<usize> {
        if let Self::State(j) = self { Some(j) } else { None }
    }
}

/// `t`, until a model is bound and time becomes a state.
pub const TIME: Symbol = Symbol::State(usize::MAX);

#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: Kind,
    /// Bytes of the expression's own text.
    pub span: Range<usize>,
    /// Whether it depends on a state or on time.
    pub has_state: bool,
    /// Its numbers, names and operators, and how deep they lie.
    pub size: usize,
    pub depth: usize,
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

impl Expr {
    pub fn new(kind: Kind, span: Range<usize>) -> Self {
        let mut expr = Self { kind, span, has_state: false, size: 1, depth: 1 };
        expr.size += expr.children().map(|child| child.size).sum::<usize>();
        expr.depth += expr.children().map(|child| child.depth).max().unwrap_or(0);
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

    pub fn mentions(&self, wanted: impl Fn(Symbol) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |part| found |= matches!(part.kind, Kind::Symbol(symbol) if wanted(symbol)));
        found
    }

    /// The same with other parts, where `replace` gives one. It is asked about the larger parts first.
    pub fn map(&self, replace: &mut impl FnMut(&Expr) -> Option<Expr>) -> Expr {
        if let Some(other) = replace(self) {
            return Expr { span: self.span.clone(), ..other };
        }
        let mut each = |parts: &[(bool, Expr)]| parts.iter().map(|(flag, part)| (*flag, part.map(replace))).collect();
        let kind = match &self.kind {
            Kind::Number(_) | Kind::Symbol(_) => self.kind.clone(),
            Kind::Sum(terms) => Kind::Sum(each(terms)),
            Kind::Product(factors) => Kind::Product(each(factors)),
            Kind::Power(pair) => Kind::Power(Box::new([pair[0].map(replace), pair[1].map(replace)])),
            Kind::Call(function, argument) => Kind::Call(*function, Box::new(argument.map(replace))),
        };
        Expr::new(kind, self.span.clone())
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

    /// Adds `weight` times its derivative by each state to `gradient`. A root has the slope 0 at 0, as in the kernels.
    pub fn add_gradient(&self, symbol: &impl Fn(Symbol) -> f64, weight: f64, gradient: &mut [f64]) {
        match &self.kind {
            _ if !self.has_state => {}
            Kind::Symbol(Symbol::State(j)) => gradient[*j] += weight,
            Kind::Number(_) | Kind::Symbol(_) => {}
            Kind::Sum(terms) => {
                for (subtract, term) in terms {
                    term.add_gradient(symbol, if *subtract { -weight } else { weight }, gradient);
                }
            }
            Kind::Product(factors) => {
                let value =
                    |(divide, factor): &(bool, Expr)| factor.evaluate(symbol).powi(if *divide { -1 } else { 1 });
                let values: SmallVec<[f64; 4]> = factors.iter().map(value).collect();
                // The products of the factors after each one, and of those before it.
                let (mut after, mut before) = (SmallVec::<[f64; 4]>::from_elem(1.0, values.len()), weight);
                (1..values.len()).rev().for_each(|k| after[k - 1] = after[k] * values[k]);
                for (((divide, factor), value), after) in factors.iter().zip(values).zip(after) {
                    factor.add_gradient(symbol, before * after * if *divide { -value * value } else { 1.0 }, gradient);
                    before *= value;
                }
            }
            Kind::Power(pair) => {
                let (a, b) = (pair[0].evaluate(symbol), pair[1].evaluate(symbol));
                let slope = if a == 0.0 && b < 1.0 { 0.0 } else { b * a.powf(b - 1.0) };
                pair[0].add_gradient(symbol, weight * slope, gradient);
                pair[1].add_gradient(symbol, weight * a.powf(b) * a.ln(), gradient);
            }
            Kind::Call(function, argument) => {
                let a = argument.evaluate(symbol);
                let slope = match function {
                    Unary::Neg => -1.0,
                    Unary::Sqrt if a == 0.0 => 0.0,
                    Unary::Sqrt => 0.5 / a.sqrt(),
                    Unary::Ln | Unary::LnOrAbsent => 1.0 / a,
                    Unary::Exp => a.exp(),
                    Unary::Sin => a.cos(),
                    Unary::Cos => -a.sin(),
                    Unary::Tanh => 1.0 - a.tanh().powi(2),
                    Unary::Step | Unary::Ceil => 0.0,
                };
                argument.add_gradient(symbol, weight * slope, gradient);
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
            Kind::Call(Unary::Sin | Unary::Cos | Unary::Tanh, argument) => argument.round_off(symbol).1,
            Kind::Call(_, argument) => value.abs() * relative(argument),
        };
        (value, inherited + value.abs())
    }

    /// Records the expression, given each symbol's value. If it `fuses`, a product is added to a sum in one rounding.
    pub fn record(&self, tape: &Tape, symbol: &impl Fn(Symbol) -> Value, fuses: bool) -> Value {
        let factor = |factor: &Expr, whole: &Expr| match factor.record(tape, symbol, fuses) {
            // The tape would drop a product with 0, and with it a factor that has no value, as in 0 ln 0.
            value if value.is_zero() && whole.has_state => tape.convert(Conversion::Opaque, value),
            value => value,
        };
        let product = |factors: &[(bool, Expr)], whole: &Expr| {
            factors.iter().fold(Value::ONE, |product, (divide, part)| {
                if *divide { tape.div(product, factor(part, whole)) } else { tape.mul(product, factor(part, whole)) }
            })
        };
        match &self.kind {
            Kind::Number(value) => tape.constant(*value),
            Kind::Symbol(name) => symbol(*name),
            Kind::Sum(terms) => terms.iter().fold(Value::ZERO, |sum, (subtract, term)| {
                let [a, b] = match &term.kind {
                    Kind::Product(factors) if fuses && let Some(((false, last), others)) = factors.split_last() => {
                        [product(others, term), factor(last, term)]
                    }
                    _ => [term.record(tape, symbol, fuses), Value::ONE],
                };
                tape.mul_add(if *subtract { -a } else { a }, b, sum)
            }),
            Kind::Product(factors) => product(factors, self),
            Kind::Power(pair) => {
                let [base, exponent] = pair.each_ref().map(|part| part.record(tape, symbol, fuses));
                match (pair[0].has_state, pair[1].has_state) {
                    (_, true) => tape.call(Unary::Exp, tape.mul(exponent, tape.call(Unary::Ln, base))),
                    (true, false) => kernel_power(tape, base, exponent),
                    (false, false) => tape.pow(base, exponent),
                }
            }
            Kind::Call(function, argument) => tape.call(*function, argument.record(tape, symbol, fuses)),
        }
    }

    /// Records an expression without states, given the parameters' values.
    pub fn record_constant(&self, tape: &Tape, parameters: &[Value]) -> Value {
        let symbol = |symbol: Symbol| match symbol {
            Symbol::Parameter(index) => parameters[index],
            Symbol::State(_) => unreachable!("a constant has no state"),
        };
        self.record(tape, &symbol, false)
    }
}

/// A power of a state, as a root or as products where it can be.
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
        _ => tape.pow(base, exponent),
    }
}
