//! The lines of a model file's TOML, and faults at their places.

use super::{
    expr::{Expr, Fault, Kind, Symbol},
    parse::parse,
};
use crate::base::text;
use indexmap::IndexMap;
use std::ops::Range;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

/// A `key = value` line.
pub struct Entry<'a> {
    pub name: &'a str,
    pub span: Range<usize>,
    pub value: &'a Spanned<DeValue<'a>>,
}

pub fn entries<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry> =
        table.iter().map(|(key, value)| Entry { name: key.get_ref(), span: key.span(), value }).collect();
    entries.sort_by_key(|entry| entry.span.start);
    entries
}

impl Entry<'_> {
    pub fn wrong_type(&self, wanted: &str) -> Fault {
        let problem =
            format!("`{}` cannot be of the type {}", text::excerpt(self.name), self.value.get_ref().type_str());
        Fault::new(self.value.span(), problem, format!("Give {wanted}"))
    }

    pub fn unknown<'a>(&self, what: &str, known: impl IntoIterator<Item = &'a str>) -> Fault {
        Fault::new(
            self.span.clone(),
            format!("`{}` is no {what}", text::excerpt(self.name)),
            text::suggestion(self.name, known),
        )
    }

    /// Moves a fault in this entry's string to its place in the file. Escapes shift the places, and
    /// then the whole string is marked.
    pub fn place(&self, source: &str, fault: Fault) -> Fault {
        let whole = self.value.span();
        let start = self
            .value
            .get_ref()
            .as_str()
            .and_then(|inner| source.get(whole.clone())?.find(inner))
            .map(|offset| whole.start + offset);
        Fault { span: start.map_or(whole, |start| start + fault.span.start..start + fault.span.end), ..fault }
    }

    pub fn expression(&self, source: &str, symbols: &IndexMap<String, Symbol>) -> Result<Expr, Fault> {
        let number = match self.value.get_ref() {
            DeValue::String(inner) => return parse(inner, symbols).map_err(|fault| self.place(source, fault)),
            DeValue::Integer(whole) if whole.radix() == 10 => whole.as_str().parse().ok(),
            DeValue::Integer(whole) => {
                i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64)
            }
            DeValue::Float(real) => real.as_str().parse().ok(),
            _ => return Err(self.wrong_type("a number, or an expression in quotes")),
        };
        match number {
            Some(value) if f64::is_finite(value) => Ok(Expr::new(Kind::Number(value), 0..0)),
            _ => Err(Fault::new(self.value.span(), "this is not a finite number", "Write numbers as 2, 0.5 or 1e-3")),
        }
    }
}
