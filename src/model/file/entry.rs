//! One `key = value` line of a model file. Its methods read the value as one type, or give a fault that points at it.

use crate::{
    base::text,
    model::{
        expr::{Expr, Symbol},
        fault::Fault,
        parse::parse,
    },
};
use indexmap::IndexMap;
use std::ops::Range;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

pub struct Entry<'a> {
    /// The key.
    pub name: &'a str,
    /// The bytes of the key in the file.
    pub span: Range<usize>,
    pub value: &'a Spanned<DeValue<'a>>,
}

/// The entries of a table, in the order of the file.
pub fn entries<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry> =
        table.iter().map(|(key, value)| Entry { name: key.get_ref(), span: key.span(), value }).collect();
    entries.sort_by_key(|entry| entry.span.start);
    entries
}

pub fn find<'list, 'a>(entries: &'list [Entry<'a>], key: &str) -> Option<&'list Entry<'a>> {
    entries.iter().find(|entry| entry.name == key)
}

/// The value of a key that is `true` or `false`. A missing key counts as `false`.
pub fn switch(entries: &[Entry], key: &str) -> Result<bool, Fault> {
    let Some(entry) = find(entries, key) else { return Ok(false) };
    entry.value.get_ref().as_bool().ok_or_else(|| entry.wrong_type("true or false"))
}

impl<'a> Entry<'a> {
    /// The value as text. `wanted` tells the user what to give if it is none.
    pub fn text(&self, wanted: &str) -> Result<&'a str, Fault> {
        self.value.get_ref().as_str().ok_or_else(|| self.wrong_type(wanted))
    }

    /// The value as a table. `wanted` tells the user what to give if it is none.
    pub fn table(&self, wanted: &str) -> Result<Vec<Entry<'a>>, Fault> {
        self.value.get_ref().as_table().map(entries).ok_or_else(|| self.wrong_type(wanted))
    }

    /// The items of the value, if it is a list. Each item takes the list's name.
    pub fn items(&self) -> Option<Vec<Entry<'a>>> {
        let list = self.value.get_ref().as_array()?;
        Some(list.iter().map(|value| Entry { name: self.name, span: value.span(), value }).collect())
    }

    /// The value as a number or an expression. Names of definitions stay in it as they are written.
    pub fn expression(&self, source: &str, symbols: &IndexMap<String, Symbol>) -> Result<Expr, Fault> {
        let number: Option<f64> = match self.value.get_ref() {
            DeValue::String(text) => return parse(text, symbols).map_err(|fault| self.locate(source, fault)),
            // A decimal integer is read as a float, so that it may be larger than an i64.
            DeValue::Integer(whole) if whole.radix() == 10 => whole.as_str().parse().ok(),
            DeValue::Integer(whole) => {
                i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64)
            }
            DeValue::Float(real) => real.as_str().parse().ok(),
            _ => return Err(self.wrong_type("a number, or an expression in quotes")),
        };
        match number {
            Some(value) if value.is_finite() => Ok(Expr::number(value)),
            _ => Err(Fault::not_a_finite_number(self.value.span())),
        }
    }

    /// Takes a fault whose span counts within this entry's text, and makes the span count within the file `source`.
    ///
    /// If the text is written with escapes, the file does not hold it letter for letter, and the whole value is marked.
    pub fn locate(&self, source: &str, fault: Fault) -> Fault {
        let span = match self.start_of_text(source) {
            Some(start) => start + fault.span.start..start + fault.span.end,
            None => self.value.span(),
        };
        Fault { span, ..fault }
    }

    /// The byte of the file at which the value's text starts, after the opening quotes.
    fn start_of_text(&self, source: &str) -> Option<usize> {
        let text = self.value.get_ref().as_str()?;
        let quoted = source.get(self.value.span())?;
        Some(self.value.span().start + quoted.find(text)?)
    }

    /// A fault that marks the key.
    pub fn key_fault(&self, problem: impl Into<String>, remedy: impl Into<String>) -> Fault {
        Fault::new(self.span.clone(), problem, remedy)
    }

    /// A fault that marks the value.
    pub fn value_fault(&self, problem: impl Into<String>, remedy: impl Into<String>) -> Fault {
        Fault::new(self.value.span(), problem, remedy)
    }

    pub fn wrong_type(&self, wanted: &str) -> Fault {
        let name = text::excerpt(self.name);
        let found = self.value.get_ref().type_str();
        self.value_fault(format!("`{name}` cannot be of the type {found}"), format!("Give {wanted}"))
    }

    /// The fault of a key that is none of the `known` ones. It reads "`key` is no {what}".
    pub fn unknown<'k>(&self, what: &str, known: impl IntoIterator<Item = &'k str>) -> Fault {
        let problem = format!("`{}` is no {what}", text::excerpt(self.name));
        self.key_fault(problem, text::suggestion(self.name, known))
    }
}
