//! Text to an expression, by recursive descent.
//!
//! ```text
//! sum     = product (("+" | "-") product)*
//! product = signed (("*" | "/") signed)*
//! signed  = ("+" | "-") signed | atom (("^" | "**") signed)?
//! atom    = number | name | name "(" sum ")" | "(" sum ")"
//! ```

use super::expr::{Expr, Fault, Kind, Symbol, TIME};
use crate::{
    base::{limits, text},
    tape::Unary,
};
use indexmap::IndexMap;

const MINUS: [&str; 2] = ["-", "\u{2212}"];

type Parsed = Result<Expr, Fault>;

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

/// Superscripts count as digits in Unicode, and `x²` must not pass for a name.
pub fn continues_name(c: char) -> bool {
    (c.is_alphanumeric() || c == '_') && !matches!(c, '¹' | '²' | '³' | '⁰'..='⁹')
}

pub fn is_name(name: &str) -> bool {
    name.starts_with(starts_name) && name.chars().all(continues_name) && name.chars().count() <= limits::NAME_CHARS
}

pub fn parse(text: &str, symbols: &IndexMap<String, Symbol>) -> Parsed {
    Parser { text, at: 0, end: 0, depth: 0, symbols }.rest()
}

/// A comparison as its larger side less its smaller one, and whether it also holds where the two are equal.
pub fn parse_condition(text: &str, symbols: &IndexMap<String, Symbol>) -> Result<(Expr, bool), Fault> {
    let mut parser = Parser { text, at: 0, end: 0, depth: 0, symbols };
    let left = parser.sum()?;
    let signs: [&[&str]; 4] = [&[">=", "≥"], &["<=", "≤"], &[">"], &["<"]];
    let Some(sign) = signs.iter().position(|tokens| parser.eat(tokens)) else {
        return Err(parser.fault_here(
            "a comparison should stand here",
            "Write a condition with one of < > <= and >=, as in x > 0.8",
        ));
    };
    let right = parser.rest()?;
    Ok((if sign % 2 == 0 { left - right } else { right - left }, sign < 2))
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    /// Where the last token ended; `at` may have moved on over spaces.
    end: usize,
    depth: usize,
    symbols: &'a IndexMap<String, Symbol>,
}

impl<'a> Parser<'a> {
    /// An expression that ends where the text does.
    fn rest(&mut self) -> Parsed {
        let expr = self.sum()?;
        match self.peek() {
            None => Ok(expr),
            Some(')') => Err(self.fault_here("this bracket closes nothing", "Remove it, or open one before it")),
            Some(_) => Err(self.missing_operator()),
        }
    }

    fn peek(&mut self) -> Option<char> {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest.chars().next()
    }

    fn take(&mut self, length: usize) -> &'a str {
        self.at += length;
        self.end = self.at;
        &self.text[self.at - length..self.at]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        self.take(rest.find(|c| !wanted(c)).unwrap_or(rest.len()))
    }

    fn eat(&mut self, tokens: &[&str]) -> bool {
        self.peek();
        let found = tokens.iter().find(|token| self.text[self.at..].starts_with(**token));
        found.map(|token| self.take(token.len())).is_some()
    }

    fn fault_here(&mut self, problem: &str, remedy: &str) -> Fault {
        let length = self.peek().map_or(0, char::len_utf8);
        Fault::new(self.at..self.at + length, problem, remedy)
    }

    fn missing_operator(&mut self) -> Fault {
        match self.peek() {
            Some(',') => self.fault_here("a comma has no meaning here", "Write decimals with a point: 0.5"),
            Some('<' | '>') => {
                self.fault_here("a comparison has no meaning here", "Only an event's `when` has one, and only one")
            }
            _ => self.fault_here("an operator is missing here", "Use + - * / or ^, and write products out: 2*x*y"),
        }
    }

    /// Parts joined by an operator or its inverse.
    fn chain(
        &mut self,
        part: fn(&mut Self) -> Parsed,
        [plain, inverse]: [&[&str]; 2],
        kind: fn(Vec<(bool, Expr)>) -> Kind,
    ) -> Parsed {
        let first = part(self)?;
        let start = first.span.start;
        let mut parts = vec![(false, first)];
        loop {
            let inverted = self.eat(inverse);
            if !inverted && !self.eat(plain) {
                break;
            }
            parts.push((inverted, part(self)?));
        }
        parts.shrink_to_fit();
        Ok(if parts.len() == 1 { parts.remove(0).1 } else { Expr::new(kind(parts), start..self.end) })
    }

    fn sum(&mut self) -> Parsed {
        self.chain(Self::product, [&["+"], &MINUS], Kind::Sum)
    }

    fn product(&mut self) -> Parsed {
        self.chain(Self::signed, [&["*"], &["/"]], Kind::Product)
    }

    fn signed(&mut self) -> Parsed {
        if self.depth > limits::NESTING {
            let problem = format!("the expression is nested more than {} deep", limits::NESTING);
            return Err(self.fault_here(&problem, "Remove brackets, or name a part of it as a parameter"));
        }
        self.peek();
        let start = self.at;
        self.depth += 1;
        let expr = if self.eat(&MINUS) {
            Expr::new(Kind::Sum(vec![(true, self.signed()?)]), start..self.end)
        } else if self.eat(&["+"]) {
            self.signed()?
        } else {
            let base = self.atom()?;
            if self.eat(&["^", "**"]) {
                Expr::new(Kind::Power(Box::new([base, self.signed()?])), start..self.end)
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(expr)
    }

    fn atom(&mut self) -> Parsed {
        match self.peek() {
            Some('(') => self.bracketed(),
            Some(c) if c.is_ascii_digit() || c == '.' => self.number(),
            Some(c) if starts_name(c) => self.name(),
            Some(_) => Err(self
                .fault_here("a number, a name or a bracket should stand here", "The operators are + - * / ^ and **")),
            None => Err(self.fault_here("the expression ends too soon", "Add the missing number or name")),
        }
    }

    fn bracketed(&mut self) -> Parsed {
        let open = self.at;
        self.take(1);
        let inner = self.sum()?;
        match self.peek() {
            Some(')') => {
                self.take(1);
                Ok(Expr { span: open..self.end, ..inner })
            }
            Some(_) => Err(self.missing_operator()),
            None => Err(Fault::new(open..open + 1, "this bracket is never closed", "Add a `)`")),
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..] =
            self.text.as_bytes()[self.at..]
        {
            self.take(2);
            self.take_while(|c| c.is_ascii_digit());
        }
        let span = start..self.at;
        match self.text[span.clone()].parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Expr::new(Kind::Number(value), span)),
            _ => Err(Fault::new(span, "this is not a finite number", "Write numbers as 2, 0.5 or 1e-3")),
        }
    }

    fn name(&mut self) -> Parsed {
        let start = self.at;
        let name = self.take_while(continues_name);
        let (span, shown) = (start..self.at, text::excerpt(name));
        if self.peek() == Some('(') {
            let function = match name {
                "ln" | "log" => Unary::Ln,
                "exp" => Unary::Exp,
                "sqrt" => Unary::Sqrt,
                "sin" => Unary::Sin,
                "cos" => Unary::Cos,
                "tanh" => Unary::Tanh,
                _ if self.symbols.contains_key(name) => return Err(self.missing_operator()),
                _ => {
                    let remedy = "The functions are ln, log, exp, sqrt, sin, cos and tanh. For a switch, a minimum or a maximum, use an event or a steep tanh";
                    let end = self.bracketed().map_or(span.end, |argument| argument.span.end);
                    return Err(Fault::new(start..end, format!("there is no function `{shown}`"), remedy));
                }
            };
            return Ok(Expr::new(Kind::Call(function, Box::new(self.bracketed()?)), start..self.end));
        }
        match self.symbols.get(name) {
            Some(&symbol) => Ok(Expr::new(Kind::Symbol(symbol), span)),
            None if name == "t" => Ok(Expr::new(Kind::Symbol(TIME), span)),
            None if name == "pi" || name == "π" => Ok(Expr::new(Kind::Number(std::f64::consts::PI), span)),
            None if name == "time" => Err(Fault::new(span, "`time` is no state or parameter", "Time is `t`")),
            None => {
                let nearest = text::suggestion(name, self.symbols.keys().map(String::as_str));
                Err(Fault::new(
                    span,
                    format!("`{shown}` is no state or parameter"),
                    format!("{nearest}. Correct it, or add it to [parameters]"),
                ))
            }
        }
    }
}
