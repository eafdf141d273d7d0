//! The functions that a model file can call. Most are written out in a few simpler ones.

use super::{Parsed, Parser};
use crate::{
    base::{limits, text},
    model::{
        expr::{Expr, Kind, SwitchKind, Unary},
        fault::Fault,
    },
};
use std::{
    f64::consts::{LN_2, LN_10, SQRT_2},
    ops::Range,
    sync::Arc,
};

/// A model's own name does not hide these functions, as it does all others. Released model files rely on that.
const UNHIDDEN: [&str; 7] = ["ln", "log", "exp", "sqrt", "sin", "cos", "tanh"];

/// Makes the switches of one call.
pub(super) struct Switcher {
    /// What the user wrote.
    text: Arc<str>,
}

impl Switcher {
    pub fn new(written: &str) -> Self {
        Self { text: text::excerpt(written).into() }
    }

    pub fn switch(&self, kind: SwitchKind, argument: Expr) -> Expr {
        Expr::of(Kind::Switch { kind, argument: Box::new(argument), text: self.text.clone() })
    }

    /// `if_greater` where a is greater than b, and otherwise `if_not`. The two must be equal where a is b.
    fn by_greater(&self, a: &Expr, b: &Expr, if_greater: &Expr, if_not: &Expr) -> Expr {
        self.switch(SwitchKind::Kink, a.clone() - b.clone()).chooses(if_greater.clone(), if_not.clone())
    }
}

#[derive(Clone, Copy)]
enum Function {
    Basic(Unary),
    OfOne(fn(&Switcher, Expr) -> Expr),
    OfTwo(fn(&Switcher, Expr, Expr) -> Expr),
    /// It takes two or more arguments, and joins them two at a time.
    OfMany(fn(&Switcher, Expr, Expr) -> Expr),
    If,
}

fn number(value: f64) -> Expr {
    Expr::number(value)
}

fn cosh(x: Expr) -> Expr {
    (x.clone().apply(Unary::Exp) + (-x).apply(Unary::Exp)) / number(2.0)
}

/// The formulas for `sinh`, `asin` and `acos` are ones in which nothing cancels.
const FUNCTIONS: [(&str, Function); 26] = [
    ("ln", Function::Basic(Unary::Ln)),
    ("log", Function::Basic(Unary::Ln)),
    ("log10", Function::OfOne(|_, x| x.apply(Unary::Ln) / number(LN_10))),
    ("log2", Function::OfOne(|_, x| x.apply(Unary::Ln) / number(LN_2))),
    ("log1p", Function::Basic(Unary::Log1p)),
    ("exp", Function::Basic(Unary::Exp)),
    ("expm1", Function::Basic(Unary::Expm1)),
    ("sqrt", Function::Basic(Unary::Sqrt)),
    ("sin", Function::Basic(Unary::Sin)),
    ("cos", Function::Basic(Unary::Cos)),
    ("tan", Function::OfOne(|_, x| x.clone().apply(Unary::Sin) / x.apply(Unary::Cos))),
    (
        "asin",
        Function::OfOne(|_, x| {
            let cosine = ((number(1.0) - x.clone()) * (number(1.0) + x.clone())).apply(Unary::Sqrt);
            number(2.0) * (x / (number(1.0) + cosine)).apply(Unary::Atan)
        }),
    ),
    (
        "acos",
        Function::OfOne(|_, x| {
            let divisor = number(SQRT_2) + (number(1.0) + x.clone()).apply(Unary::Sqrt);
            number(4.0) * ((number(1.0) - x).apply(Unary::Sqrt) / divisor).apply(Unary::Atan)
        }),
    ),
    ("atan", Function::Basic(Unary::Atan)),
    ("sinh", Function::OfOne(|_, x| x.clone().apply(Unary::Tanh) * cosh(x))),
    ("cosh", Function::OfOne(|_, x| cosh(x))),
    ("tanh", Function::Basic(Unary::Tanh)),
    ("lgamma", Function::Basic(Unary::LnGamma)),
    ("abs", Function::OfOne(|s, x| s.switch(SwitchKind::Kink, x.clone()).chooses(x.clone(), -x))),
    ("sign", Function::OfOne(|s, x| s.switch(SwitchKind::Above, x.clone()) - s.switch(SwitchKind::Above, -x))),
    ("min", Function::OfMany(|s, a, b| s.by_greater(&a, &b, &b, &a))),
    ("max", Function::OfMany(|s, a, b| s.by_greater(&a, &b, &a, &b))),
    ("floor", Function::OfOne(|s, x| s.switch(SwitchKind::Floor, x))),
    ("ceil", Function::OfOne(|s, x| -s.switch(SwitchKind::Floor, -x))),
    ("mod", Function::OfTwo(|s, a, b| a.clone() - b.clone() * s.switch(SwitchKind::Floor, a / b))),
    ("if", Function::If),
];

impl Function {
    /// How a call is written.
    fn arguments(self) -> &'static str {
        match self {
            Self::Basic(_) | Self::OfOne(_) => "(x)",
            Self::OfTwo(_) => "(a, b)",
            Self::OfMany(_) => "(a, b, ...)",
            Self::If => "(condition, value if true, value if false)",
        }
    }
}

impl Parser<'_> {
    /// A call of the function `name`, which stands at `span`. The next character must be the opening bracket.
    pub(super) fn call(&mut self, name: &str, span: Range<usize>) -> Parsed {
        if self.symbols.contains_key(name) && !UNHIDDEN.contains(&name) {
            // A product such as `x(1 - y)` lacks its `*`.
            return Err(self.missing_operator());
        }
        let Some(&(_, function)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            return Err(self.unknown_function(name, span));
        };
        let open = self.at;
        self.take(1);
        let mut arguments = vec![if let Function::If = function { self.condition()?.truth } else { self.sum()? }];
        while self.eat(&[","]) {
            arguments.push(self.sum()?);
        }
        self.close(open)?;

        let span = span.start..self.end;
        let switcher = Switcher::new(&self.text[span.clone()]);
        let call = match (function, &arguments[..]) {
            (Function::Basic(function), [_]) => arguments.remove(0).apply(function),
            (Function::OfOne(write_out), [x]) => self.counted(write_out(&switcher, x.clone()), x.size, &span)?,
            (Function::OfTwo(join), [_, _]) | (Function::OfMany(join), [_, _, ..]) => {
                self.joined(arguments, |a, b| join(&switcher, a, b), &span)?
            }
            (Function::If, [test, yes, no]) => test.clone().chooses(yes.clone(), no.clone()),
            _ => {
                let problem = format!("`{name}` cannot take {}", text::count(arguments.len() as u64, "argument"));
                let remedy = format!("Write {name}{}, and decimals with a point", function.arguments());
                return Err(Fault::new(span, problem, remedy));
            }
        };
        Ok(Expr { span, ..call })
    }

    /// Joins the operands two at a time, in a tree that is no deeper than it must be. There must be at least one.
    pub(super) fn joined(
        &mut self,
        mut operands: Vec<Expr>,
        join: impl Fn(Expr, Expr) -> Expr + Copy,
        span: &Range<usize>,
    ) -> Parsed {
        if operands.len() == 1 {
            return Ok(operands.remove(0));
        }
        let later = operands.split_off(operands.len() / 2);
        let a = self.joined(operands, join, span)?;
        let b = self.joined(later, join, span)?;
        let size_before = a.size + b.size;
        self.counted(join(a, b), size_before, span)
    }

    /// Refuses an expression that was written out from arguments of `size_before`, if the copies pass the limits.
    fn counted(&mut self, expr: Expr, size_before: usize, span: &Range<usize>) -> Parsed {
        self.copied += expr.size - size_before;
        if self.copied > limits::INSERTED_TERMS || expr.depth > limits::DEPTH {
            let problem = format!(
                "written out, the functions pass the limit of {} terms or {} levels here",
                limits::INSERTED_TERMS,
                limits::DEPTH
            );
            return Err(Fault::new(span.clone(), problem, "Use fewer functions within each other"));
        }
        Ok(expr)
    }

    /// The fault marks the argument too, if the argument can be parsed.
    fn unknown_function(&mut self, name: &str, span: Range<usize>) -> Fault {
        let end = self.bracketed().map_or(span.end, |argument| argument.span.end);
        let problem = format!("there is no function `{}`", text::excerpt(name));
        let names = FUNCTIONS.map(|(name, _)| name);
        Fault::new(span.start..end, problem, format!("The functions are {}", names.join(", ")))
    }
}
