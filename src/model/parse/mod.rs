//! Parses the text of an expression by recursive descent. Each rule of this grammar is a method of `Parser`.
//!
//! ```text
//! sum     = product (("+" | "-") product)*
//! product = signed (("*" | "/") signed)*
//! signed  = ("+" | "-") signed | atom (("^" | "**") signed)?
//! atom    = number | name | name "(" arguments ")" | "(" sum ")"
//! ```
//!
//! `calls.rs` has the functions, and `conditions.rs` the grammar of conditions.

mod calls;
mod conditions;

use super::{
    expr::{Expr, Kind, Part, Symbol, TIME, direct, inverse},
    fault::Fault,
};
use crate::base::{limits, text};
pub use conditions::parse_condition;
use indexmap::IndexMap;
use std::ops::Range;

/// The hyphen, and the minus sign of typeset text.
const MINUS: [&str; 2] = ["-", "\u{2212}"];

type Parsed = Result<Expr, Fault>;

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

/// Whether a character may stand in a name after the first.
pub fn continues_name(c: char) -> bool {
    // Unicode counts superscripts as digits, but `x²` must not pass for a name.
    let is_superscript = matches!(c, '¹' | '²' | '³' | '⁰'..='⁹');
    (c.is_alphanumeric() || c == '_') && !is_superscript
}

pub fn is_name(name: &str) -> bool {
    name.starts_with(starts_name) && name.chars().all(continues_name) && name.chars().count() <= limits::NAME_CHARS
}

/// Parses an expression, whose names stand for `symbols`.
pub fn parse(text: &str, symbols: &IndexMap<String, Symbol>) -> Parsed {
    let mut parser = Parser::new(text, symbols);
    let expr = parser.sum()?;
    parser.expect_end()?;
    Ok(expr)
}

struct Parser<'a> {
    text: &'a str,
    /// The next byte to read.
    at: usize,
    /// The byte after the last token that was taken. `at` lies further on if spaces have been skipped since.
    end: usize,
    /// How many calls of `nested` are under way. Every cycle in the grammar passes through it.
    depth: usize,
    /// The nodes that functions have added, by using an argument more than once.
    copied: usize,
    symbols: &'a IndexMap<String, Symbol>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, symbols: &'a IndexMap<String, Symbol>) -> Self {
        Self { text, at: 0, end: 0, depth: 0, copied: 0, symbols }
    }

    /// Refuses any text that is left.
    fn expect_end(&mut self) -> Result<(), Fault> {
        match self.peek() {
            None => Ok(()),
            Some(')') => Err(self.fault_here("this bracket closes nothing", "Remove it, or open one before it")),
            Some(_) => Err(self.missing_operator()),
        }
    }

    /// Takes the bracket that closes the one at the byte `open`.
    fn close(&mut self, open: usize) -> Result<(), Fault> {
        match self.peek() {
            Some(')') => {
                self.take(1);
                Ok(())
            }
            Some(_) => Err(self.missing_operator()),
            None => Err(Fault::new(open..open + 1, "this bracket is never closed", "Add a `)`")),
        }
    }

    /// Applies a rule one level deeper.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T, Fault>) -> Result<T, Fault> {
        if self.depth > limits::NESTING {
            let problem = format!("the expression is nested more than {} deep", limits::NESTING);
            return Err(self.fault_here(&problem, "Remove brackets, or name a part of it as a parameter"));
        }
        self.depth += 1;
        let parsed = rule(self)?;
        self.depth -= 1;
        Ok(parsed)
    }

    fn skip_spaces(&mut self) {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
    }

    /// Skips any spaces, and returns the next character without taking it.
    fn peek(&mut self) -> Option<char> {
        self.skip_spaces();
        self.text[self.at..].chars().next()
    }

    /// Takes the next `length` bytes.
    fn take(&mut self, length: usize) -> &'a str {
        let start = self.at;
        self.at += length;
        self.end = self.at;
        &self.text[start..self.end]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        self.take(rest.find(|c| !wanted(c)).unwrap_or(rest.len()))
    }

    /// Takes one of the tokens if it comes next, and returns whether one did.
    fn eat(&mut self, tokens: &[&str]) -> bool {
        self.skip_spaces();
        let rest = &self.text[self.at..];
        let Some(token) = tokens.iter().find(|token| rest.starts_with(**token)) else { return false };
        self.take(token.len());
        true
    }

    /// A fault that marks the next character.
    fn fault_here(&mut self, problem: &str, remedy: &str) -> Fault {
        let length = self.peek().map_or(0, char::len_utf8);
        Fault::new(self.at..self.at + length, problem, remedy)
    }

    /// The fault for a next character that cannot follow a complete expression.
    fn missing_operator(&mut self) -> Fault {
        match self.peek() {
            Some(',') => self.fault_here("a comma has no meaning here", "Write decimals with a point: 0.5"),
            Some('<' | '>' | '≤' | '≥') => {
                let remedy = "Compare two things at a time, in an event's `when` or as in if(0 < x and x < 1, a, b)";
                self.fault_here("a comparison has no meaning here", remedy)
            }
            Some('&' | '|') => self.fault_here("this sign has no meaning here", "Join conditions with `and` and `or`"),
            _ => self.fault_here("an operator is missing here", "Use + - * / or ^, and write products out: 2*x*y"),
        }
    }

    fn sum(&mut self) -> Parsed {
        self.chain(Self::product, &["+"], &MINUS, Kind::Sum)
    }

    fn product(&mut self) -> Parsed {
        self.chain(Self::signed, &["*"], &["/"], Kind::Product)
    }

    /// One or more operands, joined by an operator or by its inverse. A single operand is returned as it is.
    fn chain(
        &mut self,
        operand: fn(&mut Self) -> Parsed,
        operator: &[&str],
        inverse_operator: &[&str],
        kind: fn(Vec<Part>) -> Kind,
    ) -> Parsed {
        let first = operand(self)?;
        let start = first.span.start;
        let mut parts = Vec::new();
        loop {
            if self.eat(inverse_operator) {
                parts.push(inverse(operand(self)?));
            } else if self.eat(operator) {
                parts.push(direct(operand(self)?));
            } else {
                break;
            }
        }
        if parts.is_empty() {
            return Ok(first);
        }
        parts.insert(0, direct(first));
        // A large model holds many short lists, whose spare room would add up.
        parts.shrink_to_fit();
        Ok(Expr::new(kind(parts), start..self.end))
    }

    fn signed(&mut self) -> Parsed {
        self.nested(|parser| {
            parser.skip_spaces();
            let start = parser.at;
            if parser.eat(&MINUS) {
                let negated = parser.signed()?;
                return Ok(Expr::new(Kind::Sum(vec![inverse(negated)]), start..parser.end));
            }
            if parser.eat(&["+"]) {
                return parser.signed();
            }
            let base = parser.atom()?;
            if !parser.eat(&["^", "**"]) {
                return Ok(base);
            }
            let exponent = parser.signed()?;
            Ok(Expr::new(Kind::power(base, exponent), start..parser.end))
        })
    }

    fn atom(&mut self) -> Parsed {
        match self.peek() {
            Some('(') => self.bracketed(),
            Some(c) if c.is_ascii_digit() || c == '.' => self.number(),
            Some(c) if starts_name(c) => self.name_or_call(),
            Some(_) => {
                let problem = "a number, a name or a bracket should stand here";
                Err(self.fault_here(problem, "The operators are + - * / ^ and **"))
            }
            None => Err(self.fault_here("the expression ends too soon", "Add the missing number or name")),
        }
    }

    /// A sum in brackets. The next character must be the opening bracket.
    fn bracketed(&mut self) -> Parsed {
        let open = self.at;
        self.take(1);
        let inner = self.sum()?;
        self.close(open)?;
        Ok(Expr { span: open..self.end, ..inner })
    }

    fn number(&mut self) -> Parsed {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        let has_exponent = matches!(
            self.text.as_bytes()[self.at..],
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..]
        );
        if has_exponent {
            // These two bytes are the `e`, and then a sign or the first digit.
            self.take(2);
            self.take_while(|c| c.is_ascii_digit());
        }
        let span = start..self.at;
        match self.text[span.clone()].parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Expr::new(Kind::Number(value), span)),
            _ => Err(Fault::not_a_finite_number(span)),
        }
    }

    fn name_or_call(&mut self) -> Parsed {
        let start = self.at;
        let name = self.take_while(continues_name);
        let span = start..self.at;
        if self.peek() == Some('(') { self.call(name, span) } else { self.resolve(name, span) }
    }

    /// What a name stands for. The model's own names take precedence over `t` and `pi`.
    fn resolve(&self, name: &str, span: Range<usize>) -> Parsed {
        if let Some(&symbol) = self.symbols.get(name) {
            return Ok(Expr::new(Kind::Symbol(symbol), span));
        }
        match name {
            "t" => Ok(Expr::new(Kind::Symbol(TIME), span)),
            "pi" | "π" => Ok(Expr::new(Kind::Number(std::f64::consts::PI), span)),
            "time" => Err(Fault::new(span, "`time` is no state or parameter", "Time is `t`")),
            _ => {
                let problem = format!("`{}` is no state or parameter", text::excerpt(name));
                let nearest = text::suggestion(name, self.symbols.keys().map(String::as_str));
                Err(Fault::new(span, problem, format!("{nearest}. Correct it, or add it to [parameters]")))
            }
        }
    }
}
