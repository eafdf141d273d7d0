//! Parses conditions, for events and for `if`.
//!
//! ```text
//! condition   = conjunction ("or" conjunction)*
//! conjunction = negation ("and" negation)*
//! negation    = "not" negation | "(" condition ")" | sum ("<" | ">" | "<=" | ">=") sum
//! ```
//!
//! A later operand of `and` or `or` need have a value only where the earlier ones leave the answer open.

use super::{Parser, calls::Switcher, continues_name};
use crate::model::{
    events::Inequality,
    expr::{Expr, SwitchKind, Symbol},
    fault::Fault,
};
use indexmap::IndexMap;

pub(super) struct Condition {
    /// 1 where the condition holds, and otherwise 0.
    pub truth: Expr,
    /// The condition, if it is a single comparison.
    comparison: Option<Inequality>,
}

type Parsed = Result<Condition, Fault>;

/// Parses the condition of an event. The margin of a single comparison is the greater side less the lesser side. That of any
/// other condition jumps between -1/2 and 1/2 when its switches do.
pub fn parse_condition(text: &str, symbols: &IndexMap<String, Symbol>) -> Result<Inequality, Fault> {
    let mut parser = Parser::new(text, symbols);
    let Condition { truth, comparison } = parser.condition()?;
    parser.expect_end()?;
    Ok(comparison.unwrap_or_else(|| Inequality::positive(truth - Expr::number(0.5))))
}

fn starts_with_word(text: &str, word: &str) -> bool {
    text.strip_prefix(word).is_some_and(|rest| !rest.starts_with(continues_name))
}

impl Parser<'_> {
    fn eat_word(&mut self, word: &str) -> bool {
        self.skip_spaces();
        starts_with_word(&self.text[self.at..], word) && self.eat(&[word])
    }

    pub(super) fn condition(&mut self) -> Parsed {
        self.operands_of("or", Self::conjunction, |a, b| a.chooses(Expr::number(1.0), b))
    }

    fn conjunction(&mut self) -> Parsed {
        self.operands_of("and", Self::negation, |a, b| a.chooses(b, Expr::number(0.0)))
    }

    /// One or more operands with `word` between them. A single operand is returned as it is.
    fn operands_of(&mut self, word: &str, operand: fn(&mut Self) -> Parsed, join: fn(Expr, Expr) -> Expr) -> Parsed {
        let start = self.at;
        let first = operand(self)?;
        let mut truths = Vec::new();
        while self.eat_word(word) {
            truths.push(operand(self)?.truth);
        }
        if truths.is_empty() {
            return Ok(first);
        }
        truths.insert(0, first.truth);
        Ok(Condition { truth: self.joined(truths, join, &(start..self.end))?, comparison: None })
    }

    fn negation(&mut self) -> Parsed {
        if !self.symbols.contains_key("not") && self.eat_word("not") {
            let Condition { truth, comparison } = self.nested(Self::negation)?;
            let opposite =
                |old: Inequality| Inequality { inclusive: !old.inclusive, ..Inequality::positive(-old.margin) };
            return Ok(Condition { truth: truth.complement(), comparison: comparison.map(opposite) });
        }
        if self.peek() == Some('(') && self.bracket_holds_condition() {
            let open = self.at;
            self.take(1);
            let condition = self.nested(Self::condition)?;
            self.close(open)?;
            return Ok(condition);
        }
        self.comparison()
    }

    /// Whether the bracket that opens next is followed by what can follow a condition, and not by more of a comparison.
    fn bracket_holds_condition(&self) -> bool {
        let rest = &self.text[self.at..];
        let mut open_brackets = 0;
        let is_last = |c: char| {
            open_brackets += i32::from(c == '(') - i32::from(c == ')');
            open_brackets == 0
        };
        let Some(closing) = rest.find(is_last) else { return rest.contains(['<', '>', '≤', '≥']) };
        let after = rest[closing + 1..].trim_start();
        after.is_empty()
            || after.starts_with([')', ','])
            || starts_with_word(after, "and")
            || starts_with_word(after, "or")
    }

    fn comparison(&mut self) -> Parsed {
        self.skip_spaces();
        let start = self.at;
        let left = self.sum()?;
        // The longer tokens are tried first, since `>=` starts with `>`.
        let relations: [(&[&str], bool, bool); 4] =
            [(&[">=", "≥"], true, true), (&["<=", "≤"], false, true), (&[">"], true, false), (&["<"], false, false)];
        let Some((_, left_is_greater, inclusive)) = relations.into_iter().find(|(tokens, ..)| self.eat(tokens)) else {
            let remedy = "Write a condition with one of < > <= and >=, as in x > 0.8";
            return Err(self.fault_here("a comparison should stand here", remedy));
        };
        let right = self.sum()?;
        let margin = if left_is_greater { left - right } else { right - left };

        let switcher = Switcher::new(&self.text[start..self.end]);
        let truth = if inclusive {
            switcher.switch(SwitchKind::Above, -margin.clone()).complement()
        } else {
            switcher.switch(SwitchKind::Above, margin.clone())
        };
        Ok(Condition { truth, comparison: Some(Inequality { inclusive, ..Inequality::positive(margin) }) })
    }
}
