//! A fault in a model file, marked under the line that holds it.

use super::expr::Fault;
use crate::base::{error::Error, text};

/// Characters shown on each side of a fault's start; an equation may be thousands long.
const CONTEXT: usize = 60;

pub fn locate(origin: &str, source: &str, fault: &Fault) -> Error {
    let start = source.floor_char_boundary(fault.span.start);
    let line = text::line_at(source.as_bytes(), start);
    let before = source[..start].rsplit('\n').next().unwrap_or_default();
    let after = source[start..].split('\n').next().unwrap_or_default();
    let column = before.chars().count() + 1;

    let head = before.chars().skip(column.saturating_sub(CONTEXT));
    let indent = " ".repeat(head.clone().count());
    let shown: String = head.chain(after.chars().take(CONTEXT)).map(|c| if c.is_control() { ' ' } else { c }).collect();
    let marks = "^".repeat(after[..after.floor_char_boundary(fault.span.len())].chars().count().clamp(1, CONTEXT));
    let Fault { problem, remedy, .. } = fault;
    Error::input(format!(
        "{origin}, line {line}, column {column}: {problem}\n  | {shown}\n  | {indent}{marks}\n{remedy}"
    ))
}
